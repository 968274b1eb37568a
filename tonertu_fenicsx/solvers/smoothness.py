"""Whether the residual has a derivative at a state, so that the Jacobian tells what small disturbances do.

UFL differentiates each branch of a switch, such as a comparison g(u) > 0, sign, abs, min or max. That is
wrong in two cases, and right in all others.

- The state crosses the switch, and the integrand jumps there by J. The line g = 0 then moves with a
  disturbance, which adds J delta(g) dg to the derivative. Quadrature never sees this, so J is measured.
- The state sits on the switch all over a cell, and fails a Taylor test there: a second difference of the
  integrand does not fall as the square of the step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl import classes
from ufl.classes import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..discretisation.assembly.compiler import compile_standard
from ..discretisation.substitution import replaced
from ..discretisation.system import Point, System
from ..inputs.layout import VELOCITY

# In units of the scales, the two steps of the Taylor test. A state nearer than that to a switch is on it.
_LONG, _SHORT = 1e-5, 1e-6
# Over these steps, a second difference falls to 1 at a jump, 0.1 at a corner, and 0.01 where all is smooth.
_SLOW_FALL = 0.05
# Differences below this share of the first are round-off.
_NEGLIGIBLE = 1e-4
# Enough for some points to lie close to any line through a cell.
_QUADRATURE = {"quadrature_degree": 10}


class _Integrals[T](NamedTuple):
    """What is integrated over each cell for one switch. The weight `nearness` picks out where g is least."""

    integrand: T
    distance: T
    above: T
    below: T
    jump: T
    nearness: T
    jump_nearby: T


def nonsmooth_place(system: System, at: Point) -> np.ndarray | None:
    """A point of the surface at which the residual has no derivative, if there is any. Collective."""
    if (form := _form(system)) is None:
        return None
    surface, space, compiled = system.surface, system.space, compile_standard(form, system.comm)
    places = compiled.function_spaces[0].dofmap.map()[:, 0]
    width = compiled.function_spaces[0].dofmap.bs
    direction = _direction(system, at)

    def integrals(step: float) -> np.ndarray:
        system.expose(Point(at.time, at.unknowns + step * direction))
        found = np.zeros((len(surface.cells), width))
        found[space.cell_numbers] = fem.assemble_vector(compiled).array.reshape(-1, width)[places]
        return (
            system.comm.allreduce(found).reshape(len(found), -1, len(_Integrals._fields)).transpose(2, 0, 1)
        )

    steps = [share * step for step in (_LONG, _SHORT) for share in (1, 0.5, -1)]
    moved = {step: _Integrals(*integrals(step)) for step in steps}
    here = _Integrals(*integrals(0.0))
    rises = {step: each.integrand - here.integrand for step, each in moved.items()}
    long, short = (
        np.abs(rises[step] + rises[-step]) + np.abs(rises[step] - 2 * rises[step / 2])
        for step in (_LONG, _SHORT)
    )
    rise = np.abs(rises[_SHORT]) + np.abs(rises[-_SHORT])
    is_on = here.distance < 0.5 * moved[_SHORT].distance
    fails = (
        is_on & (short > _SLOW_FALL * long) & (short > _NEGLIGIBLE * rise + 1e-13 * np.abs(here.integrand))
    )
    if fails.any():
        return surface.points[surface.cells[fails.any(axis=1).argmax()]].mean(axis=0)

    def round_corners(values: np.ndarray) -> np.ndarray:
        """A switch may be crossed between cells, so those at each corner are taken together."""
        sums = np.zeros((len(surface.points), values.shape[1]))
        np.add.at(sums, system.constraints.joined[surface.cells[:, :3]], values[:, None])
        return sums

    near = _Integrals(*map(round_corners, here))
    # Where the branches meet, their difference is far less beside the switch than elsewhere.
    persists = near.jump_nearby * (near.above + near.below) > 0.5 * near.jump * near.nearness
    jumps = (near.above > 0) & (near.below > 0) & persists & (near.jump > round_corners(rise))
    return surface.points[jumps.any(axis=1).argmax()] if jumps.any() else None


def _direction(system: System, at: Point) -> PETSc.Vec:
    """A random change of the unknowns, the same on any number of ranks. It leaves empty places empty."""
    generator, fields = np.random.default_rng(0), system.fields(at)
    change = {
        field.name: generator.uniform(1, 2, fields[field.name].shape)
        * (fields[field.name] if field.name in system.evaluated.non_negative else system.scales.of(field))
        for field in system.layout
    }
    change[VELOCITY] *= [0.4, 0.7, 1]
    return system.nearest_unknowns(change)


def _form(system: System) -> ufl.Form | None:
    """The `_Integrals` of each switch in turn, or None if there is no switch."""
    forms, mesh = system.forms, system.space.mesh
    # The open boundaries' own switches are upwinding, which is continuous.
    integrals = [*forms.residual.integrals_by_type("cell")]
    integrals += [part for form in forms.custom.values() for part in form.integrals_by_type("exterior_facet")]
    found = [
        (integral, switch) for integral in integrals for switch in _switches(system, integral.integrand())
    ]
    if not found:
        return None
    # One test function stands for all. It is affine, so that terms with its gradient count too.
    generator, width = np.random.default_rng(0), system.layout.width
    slopes = generator.uniform(0.1, 0.3, (width, 3)) / np.ptp(system.surface.points, axis=0).max()
    offsets = generator.uniform(1, 2, width) - slopes @ system.surface.points.mean(axis=0)
    test = fem.Constant(mesh, offsets) + fem.Constant(mesh, slopes) * ufl.SpatialCoordinate(mesh)
    test = ufl.as_vector([test[index] for index in range(width)])
    count = len(_Integrals._fields)
    element = basix.ufl.element("DG", "triangle", 0, shape=(count * len(found),))
    slots, parts = ufl.TestFunction(fem.functionspace(mesh, element)), []
    for number, (integral, (g, branches)) in enumerate(found):
        integrand = replaced(integral.integrand(), {forms.residual.arguments()[0]: test})
        sides = [replaced(integrand, branch) for branch in branches]
        jump, nearness = abs(sides[0] - sides[1]) if sides else 0, 1 / (g**4 + 1e-150)
        above, below = (ufl.conditional(is_so(g, 0), 1, 0) for is_so in (ufl.gt, ufl.lt))
        values = _Integrals(integrand, abs(g), above, below, jump, nearness, jump * nearness)
        total = sum(value * slots[count * number + index] for index, value in enumerate(values))
        parts.append(integral.reconstruct(integrand=total, metadata=_QUADRATURE))
    return ufl.Form(parts)


def _switches(system: System, integrand: Expr) -> Iterator[tuple[Expr, list[dict[Expr, Expr]]]]:
    """Each g that depends on the state and, if there may be a jump at g = 0, what stands on either side."""
    # The floor under a non-negative field is never reached by a change that is in proportion to it.
    coefficients, floors = system.discretisation.coefficients, set(system.forms.symbols.values())
    for part in unique_pre_traversal(integrand):
        operands, sides = part.ufl_operands, list[Expr]()
        match part:
            case classes.LT() | classes.LE() | classes.GT() | classes.GE():
                g, sides = operands[0] - operands[1], [ufl.gt(1, 0), ufl.gt(0, 1)]
            case classes.EQ() | classes.NE() | classes.MinValue() | classes.MaxValue() if part not in floors:
                g = operands[0] - operands[1]
            case classes.Abs() | classes.Sqrt():
                g = operands[0]
            case classes.Power() if not isinstance(operands[1], classes.IntValue):
                g = operands[0]
            case _:
                continue
        if not g.ufl_shape and not g.ufl_free_indices and coefficients.state in set(unique_pre_traversal(g)):
            yield g, [{part: side} for side in sides]
