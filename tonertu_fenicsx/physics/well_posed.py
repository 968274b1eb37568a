"""Refusing a pressure or a potential with which no mesh would give the answer.

A wave of number q and rate s in a flock at rest, with the friction g and the viscosity nu = D + D_bulk, obeys

    inertia s + g + nu q^2 + sum_k p_k q^2 / (s + D_k q^2) = 0.

The sum is over the density and each carried field c_k, with its diffusion D_k and its pressure's slope
p_k = c_k d(potential)/d c_k, to which the density adds rho sigma. Short waves grow if the p_k of those that
do not diffuse add up to less than zero. If that sum and the viscosity are zero, they grow if
g + sum_k p_k / D_k < 0.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inputs.formulas import Expression
from ..support.errors import InputError
from .declarations import field_parameter
from .formulas import ParameterFormulas
from .parameters import COMPONENTS, ParameterValues
from .symbolic import unresolved_conditions

# Of the sum of their sizes: the pressures' slopes come from differences, and may cancel.
_SLACK = 1e-4
_PATHS, _HALVINGS = 200, 50


def may_be_ill_posed(parameters: ParameterValues) -> bool:
    """Whether `check_short_waves` could refuse any state."""
    is_plain = "sigma" not in parameters.live and (parameters.values["sigma"] >= 0).all()
    return not is_plain or bool({"potential", "sigma2"} & parameters.on) or parameters.is_overdamped


def check_short_waves(
    parameters: ParameterValues, state: Mapping[str, Any], nodes: np.ndarray | slice = slice(None)
) -> None:
    """`state` is what formulas see at the nodes."""
    if not may_be_ill_posed(parameters):
        return

    def value(name: str) -> Any:
        return parameters.trial(name, state, nodes)

    def optional(name: str) -> Any:
        return value(name) if name in parameters.on else 0.0

    def slope(by: str) -> Any:
        return parameters.slope("potential", by, state, nodes) if "potential" in parameters.on else 0.0

    place, density = parameters.evaluator.at(nodes).place, state["rho"]
    ordering = parameters.ordering({name: value(name) for name in parameters.ordering_names}, density)
    friction, is_viscous = np.maximum(-ordering, 0), value("D") + optional("D_bulk") > 0
    if parameters.is_overdamped and (is_free := np.asarray(~is_viscous & (friction == 0))).any():
        raise InputError(
            f"With model.inertia = 0, nothing resists the flow{place(is_free)}, so forces cannot balance. "
            "Raise model.D, or make model.ordering negative, which is a friction."
        )
    causes = {"model.sigma": value("sigma"), "model.potential": slope("rho")}
    causes["model.sigma2"] = np.minimum(optional("sigma2"), 0) * state["speed"] ** 2
    pressures = {"model.diffusion": density * sum(causes.values())}
    pressures |= {
        field_parameter(name, "diffusion"): state[name] * slope(name) for name in parameters.carried
    }
    slack = _SLACK * (density * sum(map(np.abs, causes.values())) + sum(map(np.abs, pressures.values())))
    diffusions = {key: value(key.removeprefix("model.")) for key in pressures}
    stiffness = sum(np.where(diffusions[key] > 0, 0, each) for key, each in pressures.items())
    with np.errstate(divide="ignore", invalid="ignore"):
        drag = friction + sum(
            np.where(diffusions[key] > 0, (each + slack) / diffusions[key], 0)
            for key, each in pressures.items()
        )
    lacks_diffusion = np.asarray(stiffness < -slack)
    lacks_viscosity = np.asarray(~is_viscous & (stiffness <= slack) & (drag < 0))
    if not (is_bad := lacks_diffusion if lacks_diffusion.any() else lacks_viscosity).any():
        return

    def lowest(values: Mapping[str, Any]) -> str:
        return min(values, key=lambda key: np.broadcast_to(values[key], is_bad.shape).flat[is_bad.argmax()])

    key = lowest(
        {key: each * ((diffusions[key] > 0) != lacks_diffusion.any()) for key, each in pressures.items()}
    )
    cause = lowest(causes) if key == "model.diffusion" else "model.potential"
    subject = "density" if key == "model.diffusion" else key.split(".")[1]
    remedy = f"Raise {key} above zero" if lacks_diffusion.any() else f"Raise model.D or {key}"
    raise InputError(falling_pressure(cause, subject, place(is_bad), remedy))


def falling_pressure(cause: str, subject: str, where: str, remedy: str) -> str:
    """Words for the refusal."""
    fault = f"has a negative slope{where}" if cause == "model.potential" else f"is negative{where}"
    return (
        f"{cause} {fault}, so the pressure falls with {subject}, and too little diffusion checks the "
        f"shortest waves: the problem is ill-posed. {remedy}, or change {cause}."
    )


def check_potential(parameters: ParameterValues, formulas: ParameterFormulas) -> None:
    """A gradient within cells would miss the force at a jump. One is sought between random states."""
    if "potential" not in parameters.on or "potential" not in parameters.live:
        return
    (potential,) = formulas.of("potential")
    generator, count = np.random.default_rng(0), len(parameters.evaluator.points)
    nodes = generator.integers(count, size=(2, _PATHS))
    ends = {
        name: np.broadcast_to(formulas.data[name], count)[nodes]
        for name in potential.names & formulas.data.keys()
    }
    for name in potential.names & parameters.state_names:
        size = np.abs(parameters.rest[name]).max() or 1.0
        signs = (
            generator.choice([-1, 1], nodes.shape) if name in COMPONENTS or name in parameters.fields else 1
        )
        ends[name] = signs * size * 10 ** generator.uniform(-3, 3, nodes.shape)

    def along(part: Expression, shares: np.ndarray) -> np.ndarray:
        return part.evaluate({name: first + shares * (last - first) for name, (first, last) in ends.items()})

    for condition in unresolved_conditions(potential, formulas.variables):
        low, high = np.zeros(_PATHS), np.ones(_PATHS)
        steps = []
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            at_low, at_middle, at_high = (along(condition, shares) for shares in (low, middle, high))
            is_before = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
            low, high = np.where(is_before, low, middle), np.where(is_before, middle, high)
            steps.append(np.abs(along(potential, high) - along(potential, low)))
        # Across a jump, the difference does not shrink with the interval.
        size = np.abs(along(potential, low))
        if ((steps[-1] > 0.5 * steps[-15]) & (steps[-1] > 1e-9 * size)).any():
            raise InputError(
                "model.potential jumps, so its gradient is no finite force. Smooth it, as with "
                "(1 + tanh((c - a)/w))/2 for c > a."
            )
