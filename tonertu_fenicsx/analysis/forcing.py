"""Whether formulas of the time will do something to a flock that they have not done lately.

Each is sampled at a Weyl sequence of times, which no period aliases, and about each number in it, since a
switch or a pulse is placed by one.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..inputs.formulas import Expression, Formula
from ..inputs.layout import DENSITY, FieldValues
from ..physics.parameters import ParameterValues
from ..support.errors import InputError

# Times at which to sample, and values to work out at once.
_SAMPLES, _CHUNK, _MOST_VALUES = (64, 2048), 200_000, 4_000_000
# A forcing that fades as 1/t or faster has no more than so many times its recent change still to come.
_FADING = 4
_GOLDEN = (5**0.5 - 1) / 2


def forcing_to_come(
    parameters: ParameterValues,
    boundary_values: Iterable[Any],
    fields: FieldValues,
    times: tuple[float, float, float],
    uses_time: bool,
) -> str | None:
    """Words for what will change, or None if nothing will.

    Args:
        parameters: the model's.
        boundary_values: the densities and velocities of the openings, as they were stated.
        fields: the flock's at all nodes, at which formulas of the state are held.
        times: the start of the stretch whose motion was measured, its end, and how far to look ahead.
        uses_time: whether the equations do, which a custom term may where no formula shows it.
    """
    timed = [name for name in parameters.live if "t" in parameters.state_in(name)]
    if uses_time and not timed:
        return "a custom term uses t, which cannot be foreseen: state that in a formula under [parameters]"
    stated = [*(parameters.given[name] for name in timed), *boundary_values]
    clocks = {"t"} & parameters.state_names
    formulas = [text for text in _texts(stated) if clocks & parameters.evaluator.words(text)]
    if not formulas:
        return None
    since, now, until = times
    shares = np.arange(np.clip(_MOST_VALUES // len(fields[DENSITY]), *_SAMPLES)) * _GOLDEN % 1
    marks = np.outer(_numbers(parameters, formulas), [1 - 1e-9, 1, 1 + 1e-9]).ravel()
    recent = np.r_[now, since + (now - since) * shares[: len(shares) // 2]]
    future = np.r_[until, now + (until - now) * shares, marks[marks > now]]
    try:
        before, after = (_departures(parameters, formulas, fields, now, each) for each in (recent, future))
    except InputError:
        return "a formula of t makes no sense at some later time"
    is_new = (after > np.maximum(_FADING * before.max(axis=1, keepdims=True), 1e-9)).any(axis=0)
    if is_new.any():
        return f"a formula of t has yet to act: run on well beyond t = {future[is_new].min():.3g}"
    return None


def _texts(values: Iterable[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, str):
            yield value
        elif isinstance(value, list | tuple):
            yield from _texts(value)


def _numbers(parameters: ParameterValues, formulas: list[str]) -> np.ndarray:
    """The parts of the formulas that are plain numbers, and the sums of two, as in a delay and a start."""
    known = parameters.evaluator.known
    uniform = {name: value for name, value in known.items() if not np.ndim(value)}

    def parts(expression: Expression) -> Iterator[float]:
        if expression.names <= uniform.keys():
            yield abs(float(expression.evaluate(uniform)))
        else:
            for operand in set(expression.operands):
                yield from parts(operand)

    names = [*known, *parameters.names, *parameters.state_names]
    found = np.unique([0.0, *(part for text in formulas for part in parts(Formula(text, names).expression))])
    found = found[np.isfinite(found)]
    return np.unique(np.add.outer(found, found)) if len(found) < 20 else found


def _departures(
    parameters: ParameterValues, formulas: list[str], fields: FieldValues, now: float, times: np.ndarray
) -> np.ndarray:
    """(formulas, times): how far each is anywhere from its present value, over its largest present one."""
    state, count = parameters.state_of(now, fields), len(fields[DENSITY])

    def values(at: np.ndarray) -> np.ndarray:
        nodes = np.tile(np.arange(count), len(at))
        held = {name: np.repeat(at, count) if name == "t" else value[nodes] for name, value in state.items()}
        local = parameters.evaluator_at(nodes, **held)
        known = {name: value for name, value in local.known.items() if np.ndim(value) < 2}
        found = np.array([np.broadcast_to(Formula(text, known)(**known), nodes.shape) for text in formulas])
        # A boundary's formula need make sense only there.
        return np.where(np.isfinite(found), found, 0).reshape(len(formulas), len(at), count)

    present = values(np.array([now]))
    chunks = np.array_split(times, min(1 + len(times) * count // _CHUNK, len(times)))
    departures = np.hstack([np.abs(values(chunk) - present).max(axis=2) for chunk in chunks])
    return departures / np.maximum(np.abs(present).max(axis=2), 1e-100)
