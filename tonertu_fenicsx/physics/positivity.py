"""A local correction that keeps a linear density from going negative.

Galerkin's scheme can drain a node that is already empty, because its mass and transport matrices couple
neighbours with the wrong sign. On an edge whose two densities differ severalfold, the correction lumps
the mass and adds the least diffusion that mends the sign, which is algebraic upwinding. It is complete
once either density reaches zero, and exactly absent where the density is resolved. It only moves mass
along edges, so it conserves it.
"""

from collections.abc import Iterator

import numpy as np
import ufl
from ufl import dot, grad, max_value
from ufl.core.expr import Expr

from .terms import Fields

# The correction starts when 4 a b / (a + b)^2 of an edge's densities falls below this: a ratio of 1 to 3.
_ONSET = 0.75
# Densities below about this fraction of the mean count as empty, which keeps the switch smooth at zero.
_EMPTY = 0.02


def positivity_correction(f: Fields, density_rate: Expr, reference: Expr, mean_density: Expr) -> Expr:
    """The term to add to the right-hand side. `reference` is the position within the reference cell."""
    hats, rate = _hats(reference), _rises(f, density_rate)
    hat_gradients = [-grad(reference[0]) - grad(reference[1]), grad(reference[0]), grad(reference[1])]
    inflows = [dot(f.velocity, slope) for slope in hat_gradients]

    correction = 0
    for i, j, step, weight in _edges(f, reference, mean_density):
        lumping = hats[i] * hats[j]
        upwinding = max_value(max_value(-hats[j] * inflows[i], -hats[i] * inflows[j]), 0)
        # Across an obtuse angle, diffusion too couples the two nodes with the wrong sign.
        obtuse = f.parameters.diffusion * max_value(dot(hat_gradients[i], hat_gradients[j]), 0)
        diffusion = upwinding + obtuse + lumping * f.parameters.decay
        correction -= weight * (lumping * (rate[i] - rate[j]) + diffusion * step)
    return correction


def outlet_correction(f: Fields, reference: Expr, mean_density: Expr) -> Expr:
    """The same on an open boundary, where one node's outflow would otherwise drain its empty neighbour."""
    hats, speed = _hats(reference), max_value(dot(f.velocity, ufl.FacetNormal(f.mesh)), 0)
    edges = _edges(f, reference, mean_density)
    return -speed * sum(weight * hats[i] * hats[j] * step for i, j, step, weight in edges)


def _hats(reference: Expr) -> list[Expr]:
    return [1 - reference[0] - reference[1], reference[0], reference[1]]


def _rises(f: Fields, field: Expr) -> list[Expr]:
    """A linear field's value at each corner, less that at the first."""
    slope = dot(grad(field), ufl.Jacobian(f.mesh))
    return [0, slope[0], slope[1]]


def _edges(f: Fields, reference: Expr, mean_density: Expr) -> Iterator[tuple[int, int, Expr, Expr]]:
    """Each edge's corners, the step in density along it, and that in the test function times the switch."""
    density, test = _rises(f, f.density), _rises(f, f.density_test)
    first_corner = f.density - reference[0] * density[1] - reference[1] * density[2]
    corners = [max_value(first_corner + rise, 0) for rise in density]
    for i, j in ((0, 1), (1, 2), (2, 0)):
        switch = _switch(corners[i], corners[j], _EMPTY * mean_density)
        yield i, j, density[i] - density[j], switch * (test[i] - test[j])


def needs_correction(
    lowest: np.ndarray | float, highest: np.ndarray | float, mean_density: float
) -> np.ndarray | bool:
    """Whether the correction may be other than zero on cells with this range of densities."""
    return (lowest < 0.4 * highest) | (lowest < 2 * _EMPTY * mean_density)


def _switch(a: Expr, b: Expr, empty: Expr) -> Expr:
    """0 where the densities a and b are alike, rising smoothly to 1 where either vanishes."""
    evenness = 4 * a * b / ((a + b) * (a + b) + empty * empty)
    excess = max_value(1 - evenness * (1 / _ONSET), 0)
    return excess * excess * (3 - 2 * excess)
