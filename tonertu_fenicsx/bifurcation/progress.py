"""How far a continuation has come, and its way to and from the disk."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..discretisation.system import System
from ..physics.scales import Scales
from ..results.continuation_file import read_continuation, write_continuation
from ..runtime.parallel import on_root
from ..simulation.state import State
from ..solvers.corrector import PhaseConditions
from ..solvers.extended import Extended
from .crossings import Crossing
from .curve import BranchPoint
from .family import Family
from .listed_values import Event


@dataclass
class Progress:
    """The same on every rank.

    Attributes:
        request: the arguments of `continuation`, and `problem` a fingerprint of what they were applied to.
        rows, motions, special: those of branch.csv, motion.csv and events.csv.
        branch: the number that the next row gets.
        sides: those of a branch point that are still to be followed.
        points: "last", from which the branch goes on, and any others that are still needed. None at the end.
    """

    request: dict[str, Any]
    problem: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)
    motions: list[list[float]] = field(default_factory=list)
    special: list[dict[str, Any]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    changes: list[Crossing] = field(default_factory=list)
    branch: int = 0
    sides: list[int] = field(default_factory=list)
    points: dict[str, BranchPoint] = field(default_factory=dict)

    def save(self, folder: Path, system: System) -> None:
        """Collective. Fields are stored by node, so that any number of ranks can go on from them."""
        index: dict[str, Any] = {item.name: getattr(self, item.name) for item in fields(self)} | {
            "points": {}
        }
        arrays = {}
        for name, point in self.points.items():
            index["points"][name] = {
                "scales": asdict(point.system.scales),
                **{key: getattr(point, key) for key in ("step", "reach", "held", "holds", "boldest")},
            }
            for part in ("solution", "tangent"):
                each = getattr(point, part)
                index["points"][name][part] = [each.value, each.frame.tolist()]
                at_nodes = system.space.gather_fields(point.system.local_change(each.unknowns))
                arrays[f"{name}_{part}"] = system.layout.pack(at_nodes)
        on_root(system.comm, lambda: write_continuation(folder, index, arrays))

    @classmethod
    def restored(cls, index: dict[str, Any], arrays: dict[str, np.ndarray], family: Family) -> Self:
        """From what `read_continuation` gives. Collective."""
        points = {}
        for name, stored in index["points"].items():
            system = family.system(stored["solution"][0], Scales(**stored["scales"]))
            solution, tangent = (
                Extended(
                    system.nearest_unknowns(system.layout.unpack(arrays[f"{name}_{part}"])),
                    stored[part][0],
                    np.array(stored[part][1]),
                )
                for part in ("solution", "tangent")
            )
            held = PhaseConditions(*stored["held"])
            points[name] = BranchPoint(
                system,
                solution,
                tangent,
                stored["step"],
                stored["reach"],
                held,
                stored["holds"],
                stored["boldest"],
            )
        events = [Event(*event) for event in index["events"]]
        changes = [Crossing(change, tuple(between), *rest) for change, between, *rest in index["changes"]]
        return replace(cls(**index), points=points, events=events, changes=changes)


def unfinished(folder: Path, state: State) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """What a folder holds of a continuation that can go on. Collective."""
    stored = on_root(state.system.comm, lambda: read_continuation(folder))
    return stored if stored and stored[0]["points"] else None


def fingerprint(state: State) -> str:
    """Of the mesh, the start and the present model."""
    description = state.describe()
    stated = json.dumps([description.physics, description.case.get("initial")], sort_keys=True)
    points = state.system.surface.points.astype(np.float32)
    return hashlib.sha256(stated.encode() + points.tobytes()).hexdigest()
