"""A positivity limiter by algebraic upwinding (Kuzmin and Turek, J. Comput. Phys. 175, 2002), on Bernstein
coefficients (Lohmann, Kuzmin, Shadid and Mabuza, J. Comput. Phys. 344, 2017).

In each cell the density is a sum of Bernstein's polynomials, which are the hat functions if it is linear.
They are nowhere negative, so neither is the density while their coefficients u are not. Galerkin's scheme,
m du/dt = k u, can drain a coefficient that is already zero, because m and k couple it to others with the
wrong sign. For a pair that differ severalfold, the limiter lumps the mass and adds the least diffusion that
mends the sign:

    -s_ij [m_ij d(u_i - u_j)/dt + max(-k_ij, -k_ji, 0) (u_i - u_j)].

The switch s_ij is our own: one once either reaches zero, and exactly zero where the density is resolved. The
limiter only moves mass within cells, so it conserves it. A further field is limited as the density is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import ufl
from ufl import dot, grad, max_value
from ufl.core.expr import Expr

from ..inputs.layout import DENSITY
from .terms import Fields, of_field

# The limiter starts when 4 a b / (a + b)^2 of a pair falls below this, which is a ratio of 1 to 3 for a
# linear density. A quadratic one can follow more within a cell, and may reach 1 to 9.
_ONSET = {1: 0.75, 2: 0.36}
# No pair whose ratio is above this, and that is above twice `_EMPTY`, is below the onset.
_SAFE_RATIO = {1: 0.4, 2: 0.12}
# Densities below about this fraction of the mean count as empty, which keeps the switch smooth at zero.
_EMPTY = 0.02
# Of a field's scale. It keeps the rate of a loss finite where nothing is left.
_TRACE = 1e-4
# The corners that each coefficient of a quadratic belongs to, in the order of Basix's nodes.
_QUADRATIC = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_CORNERS = ((0, 0), (1, 0), (0, 1))


@dataclass(frozen=True)
class Limiter:
    """For the scalar of this `name`, `degree` and `scale`. `reference` is the place in the reference cell.

    `frame` is the velocity of a moving frame, if the equations are stated in one.
    """

    f: Fields
    name: str
    degree: int
    reference: Expr
    scale: Expr
    frame: Expr | None = None

    @property
    def is_carried(self) -> bool:
        return self.name in (DENSITY, *self.f.carried)

    def in_cells(self, density_rate: Expr) -> Expr:
        """The term to add to the right-hand side."""
        f, shapes, rate = self.f, self._shapes(), self._coefficients(density_rate)
        gradients = [grad(shape) for shape in shapes]
        inflows = [dot(f.velocity, each) if self.is_carried else 0 for each in gradients]
        if self.frame is not None:
            inflows = [
                inflow - dot(self.frame, each) for inflow, each in zip(inflows, gradients, strict=True)
            ]
        if self.name == DENSITY:
            spreading, decay = f.parameters.diffusion, f.parameters.decay
        else:
            # A net loss is taken as a decay, after Patankar (Numerical Heat Transfer and Fluid Flow, 1980).
            spreading, loss = (
                of_field(f, self.name, "diffusion"),
                max_value(-of_field(f, self.name, "source"), 0),
            )
            decay = loss / (abs(f.field(self.name)) + _TRACE * self.scale)
        correction = 0
        for i, j, step, weight in self._pairs():
            lumping = shapes[i] * shapes[j]
            upwinding = max_value(max_value(-shapes[j] * inflows[i], -shapes[i] * inflows[j]), 0)
            # Across an obtuse angle, diffusion too couples the two with the wrong sign.
            obtuse = spreading * max_value(dot(gradients[i], gradients[j]), 0)
            diffusion = upwinding + obtuse + lumping * decay
            correction -= weight * (lumping * (rate[i] - rate[j]) + diffusion * step)
        return correction

    def at_outlet(self) -> Expr:
        """The same on an open boundary, where one node's outflow would else drain its empty neighbour."""
        shapes, speed = self._shapes(), max_value(dot(self.f.velocity, ufl.FacetNormal(self.f.mesh)), 0)
        return -speed * sum(weight * shapes[i] * shapes[j] * step for i, j, step, weight in self._pairs())

    def _shapes(self) -> list[Expr]:
        hats = [1 - self.reference[0] - self.reference[1], self.reference[0], self.reference[1]]
        return hats if self.degree == 1 else [(1 + (i != j)) * hats[i] * hats[j] for i, j in _QUADRATIC]

    def _coefficients(self, field: Expr) -> list[Expr]:
        """A field's coefficients less the first, from its derivatives anywhere in the cell."""
        jacobian, corners = ufl.Jacobian(self.f.mesh), [ufl.as_vector(corner) for corner in _CORNERS]
        derivative = dot(grad(field), jacobian)
        if self.degree == 1:
            return [0, derivative[0], derivative[1]]
        hessian = dot(grad(derivative), jacobian)
        first_derivative = derivative - dot(hessian, self.reference)
        return [
            0.5 * (dot(first_derivative, corners[i] + corners[j]) + dot(corners[i], dot(hessian, corners[j])))
            for i, j in _QUADRATIC
        ]

    def _pairs(self) -> Iterator[tuple[int, int, Expr, Expr]]:
        """Each pair, the step in density within it, and that in the test function times the switch."""
        field, test_function = {DENSITY: (self.f.density, self.f.density_test), **self.f.scalars}[self.name]
        density, test = self._coefficients(field), self._coefficients(test_function)
        first = field - sum(shape * rise for shape, rise in zip(self._shapes(), density, strict=True))
        values = [max_value(first + rise, 0) for rise in density]
        for i, j in combinations(range(len(values)), 2):
            switch = _switch(values[i], values[j], _EMPTY * self.scale, _ONSET[self.degree])
            yield i, j, density[i] - density[j], switch * (test[i] - test[j])


def coefficients_of(densities: np.ndarray) -> np.ndarray:
    """Bernstein's, from (3 or 6, cells) values at Basix's nodes."""
    if len(densities) == 3:
        return densities
    corners = densities[:3]
    return np.vstack([corners, 2 * densities[3:] + (corners - corners.sum(axis=0)) / 2])


def needs_limiter(
    lowest: np.ndarray | float, highest: np.ndarray | float, mean_density: float, degree: int = 1
) -> np.ndarray | bool:
    """Whether the limiter may be other than zero on cells with this range of coefficients."""
    ratio, floor = limiter_bounds(mean_density, degree)
    return (lowest < ratio * highest) | (lowest < floor)


def limiter_bounds(mean_density: float, degree: int) -> tuple[float, float]:
    """The limiter is zero while a cell's least coefficient is above this share of its greatest, and this."""
    return _SAFE_RATIO[degree], 2 * _EMPTY * mean_density


def _switch(a: Expr, b: Expr, empty: Expr, onset: float) -> Expr:
    """0 where the densities a and b are alike, rising smoothly to 1 where either vanishes."""
    evenness = 4 * a * b / ((a + b) * (a + b) + empty * empty)
    excess = max_value(1 - evenness * (1 / onset), 0)
    return excess * excess * (3 - 2 * excess)
