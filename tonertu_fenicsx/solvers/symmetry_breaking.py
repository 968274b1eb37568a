"""What in the equations tells one place or direction from another, as read from the weak form itself.

Tensor algebra on the state and on the surface's shape has every symmetry of the surface. So only the other
things that the form reads can break one: fields, fixed vectors, components along an axis, and the position.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr, FixedIndex, Indexed, Jacobian, ListTensor, RealValue, Zero
from ufl.corealg.traversal import unique_pre_traversal

from ..discretisation.substitution import replaced
from ..discretisation.system import System
from ..inputs.layout import VELOCITY
from ..physics.parameters import COMPONENTS
from ..support.errors import InputError

_AXES = np.eye(3)


def fields_read(system: System, flocks: Iterable[Mapping[str, Any]]) -> list[np.ndarray]:
    """As (nodes, 1 or 3) values. Formulas of the state are taken for some uniform `flocks`."""
    parameters, count, reader = system.parameters, len(system.surface.points), _Reader(system)
    found = [field for integrand in acting_integrands(system) for field in reader.fields_in(integrand)]
    # A further field's start is a state, and no part of the equations.
    fixed = (name for name in parameters.values if parameters.state_in(name).isdisjoint(parameters.fields))
    tables = [{name: parameters.values[name] for name in fixed}]
    for flock in flocks if parameters.live else ():
        # A formula need not make sense for every flock.
        with suppress(InputError):
            tables.append(parameters.live_values(slice(None), **flock))
    for name in sorted(reader.parameters_read):
        found += [
            axis for axis, word in zip(_AXES, COMPONENTS, strict=True) if word in parameters.state_in(name)
        ]
        if not parameters.follows_shape(name):
            shape = system.forms.ingredients.parameters[name].ufl_shape
            found += [np.broadcast_to(table[name], (count, *shape)) for table in tables if name in table]
    fields = (np.broadcast_to(field, (count, 3)) if np.shape(field) == (3,) else field for field in found)
    distinct = {field.tobytes(): field.reshape(count, -1) for field in fields}.values()
    return [field for field in distinct if (field.any() if field.shape[1] == 3 else np.ptp(field))]


def acting_integrands(system: System) -> Iterator[Expr]:
    """The residual's, less the limiter's and those that a parameter of zero switches off."""
    parameters, of_limiter = system.parameters, system.discretisation.coefficients.reference_position
    zeros = {
        expression: Zero(expression.ufl_shape)
        for name, expression in system.forms.ingredients.parameters.items()
        if name not in parameters.live and isinstance(expression, ufl.Constant)
        if not parameters.values[name].any()
    }
    for integral in system.forms.residual.integrals():
        parts = set(unique_pre_traversal(integrand := integral.integrand()))
        if of_limiter in parts:
            continue
        # UFL refuses, say, a division by what is now zero.
        with suppress(Exception):
            if parts & zeros.keys() and isinstance(replaced(integrand, zeros), Zero):
                continue
        yield integrand


class _Reader:
    def __init__(self, system: System) -> None:
        on, made_of = system.discretisation, system.forms.ingredients
        self._points, self._parameters = system.surface.points, made_of.parameters
        self._states = (on.coefficients.state, on.coefficients.rate, ufl.TestFunction(on.space.functions))
        self._scalars = len(system.layout.scalars)
        self._auxiliary = on.auxiliary.beyond_shape(system.model)
        self._seen = {on.coefficients.split(state)[VELOCITY] for state in self._states}
        # These are tested along their own boundaries.
        self._seen |= set(made_of.outside_densities.values())
        self.parameters_read: set[str] = set()

    def fields_in(self, integrand: Expr) -> Iterator[np.ndarray]:
        """Each is a fixed vector, or has values at the nodes. Parameters are only noted."""
        waiting = [integrand]
        while waiting:
            if (part := waiting.pop()) in self._seen:
                continue
            self._seen.add(part)
            if names := {name for name, expression in self._parameters.items() if expression is part}:
                self.parameters_read |= names
            elif (fields := self._component(part)) is not None:
                yield from fields
            else:
                yield from self._own_fields(part)
                waiting += part.ufl_operands

    def _component(self, part: Expr) -> list[np.ndarray] | None:
        """If it is one of the state or of the position, all that it brings in."""
        if isinstance(part, Indexed) and isinstance(index := part.ufl_operands[1][0], FixedIndex):
            if isinstance(whole := part.ufl_operands[0], ufl.SpatialCoordinate):
                return [self._points[:, int(index)]]
            if whole in self._states:
                return [] if int(index) < self._scalars else [_AXES[int(index) - self._scalars]]
        return None

    def _own_fields(self, part: Expr) -> list[np.ndarray]:
        """Apart from those of its operands."""
        match part:
            case Indexed(ufl_operands=(whole, indices)) if not isinstance(whole, Jacobian):
                return [_AXES[int(index) % 3] for index in indices if isinstance(index, FixedIndex)]
            case ListTensor(ufl_operands=entries, ufl_shape=shape):
                is_fixed = shape == (3,) and all(isinstance(entry, RealValue | Zero) for entry in entries)
                return [np.array([float(entry) for entry in entries])] if is_fixed else list(_AXES)
            case ufl.SpatialCoordinate():
                return [self._points, np.square(self._points).sum(axis=1)]
            case ufl.Constant(ufl_shape=shape) if shape:
                return [np.array(part.value)] if shape == (3,) else list(_AXES)
            case ufl.Coefficient() if part in self._auxiliary:
                return self._auxiliary[part]
            case ufl.Coefficient():
                # Nothing is known of a user's own function, so it is taken to tell every place apart.
                return [*self._points.T, *_AXES]
        return []
