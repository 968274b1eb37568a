"""The fitted numbers as tables: the parameters, and what follows from them and the noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY
from ..physics.model import DECLARATIONS, unit_of
from ..physics.parameters import STATE_NAMES, ParameterValues
from ..physics.terms import STANDARD_TERMS
from ..physics.uniform_flock import QUANTITIES, uniform_flock
from ..results.table import Table
from .assimilation import Guess
from .force import FORCE_UNITS, FittedForce
from .intervals import Margins
from .judging import UNDETERMINED
from .noise import Noise
from .parameters import INERTIA, MEAN_DENSITY
from .problem import Problem
from .stages import Stages

NONE_FOUND, HELD = "none found", "held"


class _Rows(NamedTuple):
    """Numbers that `function` gives. Without `sizes` it gives their logarithms."""

    names: Sequence[str]
    units: Sequence[str]
    function: Callable[[Guess], np.ndarray]
    sizes: np.ndarray | None = None
    has_kinks: bool = False


def parameter_table(stages: Stages) -> tuple[Table, Margins]:
    problem, free, coordinates = stages.problem, stages.progress.free, stages.progress.guess.coordinates
    parameters, labels = problem.parameters, [problem.parameters.labels[index] for index in free]
    rows = _Rows(
        labels,
        [unit_of(parameters.model, label, problem.units) for label in labels],
        lambda guess: parameters.values(guess.coordinates)[free],
        parameters.value_sizes(coordinates)[free],
    )
    table, found = _table(stages, rows)
    table["low"] = np.maximum(np.where(is_floored(stages), -np.inf, table["low"]), parameters.lowest[free])
    table["first_guess"] = np.array(stages.progress.first_guess)[free]
    return table, found


def is_floored(stages: Stages) -> np.ndarray:
    """Which fitted parameters the mesh keeps from going lower."""
    parameters, free, coordinates = (
        stages.problem.parameters,
        stages.progress.free,
        stages.progress.guess.coordinates,
    )
    floors = parameters.floors(coordinates, stages.level.mesh)[free]
    step = stages.uncertainty.of(free, lambda guess: guess.coordinates[free]).step
    return (floors > 0) & (coordinates[free] + step < 1.01 * floors)


def quantity_table(stages: Stages, force_of: FittedForce) -> Table:
    problem = stages.problem
    names = [f"noise.{name}" for name in FORCE_UNITS]
    units = [problem.units.power(*powers) for powers in FORCE_UNITS.values()]
    if force_of(stages.progress.guess):
        force = _table(stages, _Rows(names, units, lambda each: np.log([*force_of(each).values()])))[0]
        if force_of.is_too_brief:
            rows = np.array([name != "length" for name in FORCE_UNITS])
            for column, value in (("value", np.nan), ("low", 0), ("high", np.inf), ("status", UNDETERMINED)):
                force[column][rows] = value
    else:
        force = _table(stages, _Rows(names, units, lambda _: np.full(len(names), np.nan)))[0]
        force["value"][0], force["status"][:] = 0, NONE_FOUND
    tables = [force, *(_table(stages, rows)[0] for rows in (*_flock_rows(stages), _error_rows(stages)))]
    return Table({name: np.concatenate([table[name] for table in tables]) for name in force})


def moves_where_empty(stages: Stages) -> bool:
    """Whether the fitted flock keeps half of its preferred speed as its density vanishes, with no goal."""
    if not _has_uniform_flock(problem := stages.problem):
        return False
    model, density = problem.model_at(stages.progress.guess.coordinates), problem.scales[DENSITY]
    parameters, speed = ParameterValues(model, problem.coarse), problem.scales[VELOCITY]
    empty, usual = (
        uniform_flock(parameters, each, speed, problem.surface.area)["speed"]
        for each in (1e-6 * density, density)
    )
    return not model.goals and usual > 0 and empty > max(usual, speed) / 2


def _has_uniform_flock(problem: Problem) -> bool:
    """Whether `uniform_flock` knows all the standard terms that move this one."""
    parameters = ParameterValues(problem.model_at(problem.parameters.plausible), problem.coarse)
    used = {*parameters.on, *problem.parameters.names[: problem.parameters.count]} - parameters.own
    is_coupled = any(
        parameters.state_in(name) - STATE_NAMES for name in parameters.live if name in DECLARATIONS
    )
    return not (is_coupled or used & {INERTIA, "potential", "sigma2"})


def _flock_rows(stages: Stages) -> list[_Rows]:
    """Speeds, and then times and lengths. Custom terms may change them, so with any there are none."""
    problem, surface = stages.problem, stages.problem.coarse
    if not _has_uniform_flock(problem):
        return []
    is_standard = all(term is STANDARD_TERMS.get(name) for name, term in problem.engine.model.terms.items())

    def rows(names: list[str], sizes: np.ndarray | None) -> _Rows:
        def values(guess: Guess) -> np.ndarray:
            if not is_standard:
                return np.full(len(names), np.nan)
            density = problem.numbers(guess.coordinates).get(MEAN_DENSITY, problem.scales[DENSITY])
            parameters = ParameterValues(problem.model_at(guess.coordinates), surface)
            found = uniform_flock(parameters, density, problem.scales[VELOCITY], surface.area)
            own = np.array([found[name] for name in names])
            return own if sizes is not None else np.log(np.where((own > 0) & (own < np.inf), own, np.nan))

        return _Rows(
            names, [problem.units.power(*QUANTITIES[name]) for name in names], values, sizes, has_kinks=True
        )

    speeds = [name for name, powers in QUANTITIES.items() if powers == (1, -1)]
    return [
        rows(speeds, np.full(len(speeds), problem.scales[VELOCITY] / 2)),
        rows([name for name in QUANTITIES if name not in speeds], None),
    ]


def _error_rows(stages: Stages) -> _Rows:
    """The error of one point that, if it were independent of all others, would leave as much in the modes."""
    problem, level, counts = stages.problem, stages.level, dict[tuple[int, str], float]()
    for frame in (frame for frames in problem.sequences for frame in frames):
        for kind in level.modes.slices:
            if kind in frame.means and frame.means[kind].points:
                counts[frame.recording, kind] = frame.means[kind].points

    def values(guess: Guess) -> np.ndarray:
        noise, modes = Noise(level.layout, guess.noise), level.modes
        variances = [
            count * noise.errors(number, kind, modes.squares[modes.slices[kind]], with_lasting=True).mean()
            for (number, kind), count in counts.items()
        ]
        return np.log(np.sqrt(variances) * [problem.scales[kind] for _, kind in counts])

    names = [f"measurement.{kind}" + f"-{number + 1}" * bool(number) for number, kind in counts]
    return _Rows(names, [problem.unit_of(kind) for _, kind in counts], values)


def _table(stages: Stages, rows: _Rows) -> tuple[Table, Margins]:
    found = stages.uncertainty.of(stages.progress.free, rows.function)
    # A search that stopped short of the best widens the interval by the step that was left.
    values, margin = found.values, np.hypot(found.margin, found.step)
    if rows.has_kinks:
        margin = np.maximum(margin, stages.uncertainty.reach(stages.progress.free, rows.function))
    sizes = 1 if rows.sizes is None else np.maximum(rows.sizes, np.abs(values))
    is_known = margin < stages.uncertainty.widest * sizes
    ends = [np.where(is_known, values + sign * margin, sign * np.inf) for sign in (-1, 1)]
    values, parts = np.where(is_known, values, np.nan), [found.statistical, found.from_mesh, found.from_modes]
    if rows.sizes is None:
        values, ends = np.exp(values), [np.exp(end) for end in ends]
        parts = [values * part for part in parts]
    table = Table(
        parameter=np.array(rows.names, object),
        value=values,
        low=ends[0],
        high=ends[1],
        status=np.select(
            [~is_known, margin > 0, values == 0], [UNDETERMINED, "determined", NONE_FOUND], HELD
        ).astype(object),
        first_guess=np.full(len(values), np.nan),
        from_noise=parts[0],
        from_mesh=parts[1],
        from_modes=parts[2],
        unit=np.array(rows.units, object),
    )
    return table, found
