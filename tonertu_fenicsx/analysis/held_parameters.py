"""The values that a model's parameters had in any state of a run."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..inputs.settings import FROM_PYTHON
from ..physics.fields import with_field_parameters
from ..physics.model import DECLARATIONS, Model, declaration_of, label_of, unit_of, with_parameters
from ..physics.parameters import COMPONENTS, ParameterValues
from ..results.run import Run
from ..support.errors import InputError
from ..support.units import Units
from ..surfaces.mesh.surface import Surface


class HeldParameters:
    """Each of `models` holds from its time in `starts` on."""

    def __init__(self, surface: Surface, models: Sequence[Model], starts: Sequence[float] = (0.0,)) -> None:
        self._surface, self._models, self._starts = surface, models, starts
        self._evaluated: tuple[Model, ParameterValues, set[str]] | None = None
        self.labels = list(self._at(starts[-1])[1].names)

    @classmethod
    def of_run(cls, run: Run) -> "HeldParameters":
        own, segments = run.case.get("parameters", {}), run.info["segments"] or [{}]
        names = {label_of(name): name for name in DECLARATIONS if name not in own}
        tables = (segment.get("model") or run.case.get("model", {}) | own for segment in segments)
        # A start that only a script had is of no account here.
        fields = {
            name: table | {"initial": 1.0} if table.get("initial") == FROM_PYTHON else table
            for name, table in run.case.get("fields", {}).items()
        }
        models = [
            Model(
                **{name: table[label] for label, name in names.items() if label in table},
                extra={name: table.get(name, value) for name, value in own.items()},
                goal=table.get("goal", ()),
                fields=with_field_parameters(fields, table),
            )
            for table in tables
        ]
        return cls(run.surface, models, [segment.get("start", 0.0) for segment in segments])

    def unit(self, label: str, units: Units) -> str:
        return unit_of(self._models[-1], label, units) if label in self.labels else ""

    def values(self, time: float) -> ParameterValues:
        return self._at(time)[1]

    def value(self, label: str, time: float, fields: FieldValues) -> np.ndarray:
        """Of a vector, its length."""
        model, values, lost = self._at(time)
        name = values.names[label]
        needed = values.ordering_names if name == "ordering" and name not in model.extra else (name,)
        if missing := lost & {word for each in needed for word in (label_of(each), *values.used_by(each))}:
            raise InputError(
                f"{min(missing)} came from a script, so the run does not hold it. Draw its array."
            )
        state = values.state_of(time, fields)
        found = values.at_state(time, fields[DENSITY], state["speed"], **state)[name]
        if name not in model.extra and declaration_of(name).is_vector:
            found = np.linalg.norm(found, axis=-1)
        seen = (
            fields | {"rho": fields[DENSITY]} | dict.fromkeys(("speed", *COMPONENTS), fields[VELOCITY][:, 0])
        )
        gaps = [np.isnan(seen.get(word, np.nan)) for word in values.state_in(name) - {"t"}]
        return np.where(reduce(np.logical_or, gaps, np.zeros(len(fields[DENSITY]), bool)), np.nan, found)

    def _at(self, time: float) -> tuple[Model, ParameterValues, set[str]]:
        """The model, its values, and the labels of those that only a script had. They get stand-ins."""
        model = self._models[max(bisect_right(self._starts, time) - 1, 0)]
        if self._evaluated is None or self._evaluated[0] is not model:
            stand_ins: dict[str, Any] = {
                name: 1.0 if name in model.extra else declaration_of(name).default
                for name, value in model.parameters.items()
                if FROM_PYTHON[:-1] in str(value)
            }
            values = ParameterValues(with_parameters(model, stand_ins), self._surface)
            self._evaluated = model, values, set(map(label_of, stand_ins))
        return self._evaluated
