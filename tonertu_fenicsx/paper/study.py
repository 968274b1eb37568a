"""What a study is: the runs that it needs, and a function that turns them into figures and verdicts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import tonertu_fenicsx as tt

from ..inputs.settings import TimeSettings
from ..plots.pages import save_figure
from ..support.error_bars import with_error_bar

AGREES, DIFFERS, UNDECIDED, MEASURED = "agrees", "differs", "undecided", "measured"
PASSES, FAILS = "passes", "fails"
# Half the triangles, and this much more tolerance, double the errors in space and in time. So a number
# differs between the two calculations by its own error.
_COARSE_SIZE, _COARSE_TOLERANCE = 2**0.5, 2.5
# Two calculations may agree by chance, so no error is taken to be below this share of the value.
_LEAST_ERROR = 1e-3


def coarsened(case: Any) -> Any:
    size = case.tables["geometry"].get("size") or case.surface().size
    tolerance = case.tables.get("time", {}).get("tolerance", TimeSettings().tolerance)
    return case.changed(
        {"geometry.size": _COARSE_SIZE * size, "time.tolerance": _COARSE_TOLERANCE * tolerance}
    )


@dataclass
class Findings:
    """Collects what one study finds. Files go into `folder`.

    A full study is examined twice. The first time it `is_coarse`, draws nothing, and only gathers the
    `stated` values, which are the second's `coarse_values`.
    """

    folder: Path
    runs: Mapping[str, Any]
    quick: bool
    is_coarse: bool = False
    coarse_values: Mapping[str, Any] = field(default_factory=dict)
    stated: dict[str, Any] = field(default_factory=dict)
    verdicts: list[dict[str, str]] = field(default_factory=list)
    exhibits: list[dict[str, Any]] = field(default_factory=list)

    def case(self, name: str, changes: Mapping[str, Any]) -> Any:
        """For what a study solves by itself."""
        case = tt.load_case(name, changes)
        return coarsened(case) if self.is_coarse else case

    def number(self, name: str, value: float, unit: str = "") -> str:
        """A result with its error bar. `name` tells it from the study's others."""
        self.stated[name] = value
        factor = 100 if unit == "%" else 1
        error = np.maximum(abs(value - self.coarse_values.get(name, np.nan)), _LEAST_ERROR * abs(value))
        text = with_error_bar(factor * value, factor * error)
        return text + " " * (unit not in ("", "%")) + unit

    def word(self, name: str, word: str) -> str:
        """A result in words, with the coarse calculation's if that is another."""
        self.stated[name] = word
        coarse = self.coarse_values.get(name, word)
        return word if coarse == word else f"{word} (coarser: {coarse})"

    def claim(
        self, claim: str, ours: str, tolerance: str, holds: object, *, needs_full: bool = False
    ) -> None:
        """A statement of the paper. Coarse, short runs cannot judge one that `needs_full` ones."""
        outcome = UNDECIDED if needs_full and self.quick else AGREES if holds else DIFFERS
        self.verdicts.append({"claim": claim, "ours": ours, "tolerance": tolerance, "outcome": outcome})

    def claim_of_behaviour(
        self, claim: str, ours: str, kind: str, holds: object, *, needs_full: bool = False
    ) -> None:
        """A statement about how a run ends. It stays undecided if the `kind` from the classifier is."""
        self.claim(claim, ours, "classifier", holds, needs_full=needs_full)
        if kind == UNDECIDED:
            self.verdicts[-1]["outcome"] = UNDECIDED

    def measure(self, what: str, ours: str) -> None:
        """An effect for which the paper gives no number."""
        outcome = UNDECIDED if self.quick else MEASURED
        self.verdicts.append({"claim": what, "ours": ours, "tolerance": "none", "outcome": outcome})

    def check(self, what: str, error: float, limit: float) -> None:
        """A test of our own numerics, whose failure fails the command."""
        outcome = PASSES if error <= limit else FAILS
        self.verdicts.append(
            {"claim": f"Check: {what}", "ours": f"{error:.1e}", "tolerance": f"{limit:g}", "outcome": outcome}
        )

    def check_runs(self) -> None:
        masses = [run.diagnostics["mass"] for run in self.runs.values()]
        self.check("relative change of mass", max(np.abs(mass / mass[0] - 1).max() for mass in masses), 1e-10)
        lowest = min(
            part.get("lowest_density", 0) / run.info["scales"]["density"]
            for run in self.runs.values()
            for part in run.info["segments"]
        )
        self.check("negative density over rho0", max(0.0, -lowest), 1e-3)

    @contextmanager
    def figure(self, caption: str, panels: int = 1) -> Iterator[Any]:
        """Gives the axes of a figure, which is saved when the block ends."""
        figure = Figure(figsize=(5.2 * panels, 3.9), layout="constrained")
        yield figure.subplots(1, panels)
        for axes in figure.axes:
            if axes.get_legend_handles_labels()[0] and not figure.legends:
                axes.legend(fontsize=8)
        if not self.is_coarse:
            save_figure(figure, self._exhibit(caption, 1, ".png")[0], 100)

    def pictures(self, caption: str, views: Sequence[tuple[Any, dict[str, Any]]], columns: int) -> None:
        """Each view is a source for `plot` and its options."""
        if self.is_coarse:
            return
        for (source, options), path in zip(
            views, self._exhibit(caption, len(views), ".png", columns), strict=True
        ):
            usual: dict[str, Any] = {"width": 1600 // max(columns, 2), "arrows": 300}
            tt.plot(source, path, **(usual | options))

    def diagram(self, caption: str, branch: Any) -> None:
        if not self.is_coarse:
            tt.plot_branch(branch, self._exhibit(caption, 1, ".png")[0])

    def movie(self, caption: str, runs: Sequence[Any], **options: Any) -> None:
        if not self.is_coarse:
            tt.movie(runs, self._exhibit(caption, 1, ".mp4")[0], **options)

    def _exhibit(self, caption: str, count: int, suffix: str, columns: int = 1) -> list[Path]:
        names = [f"{len(self.exhibits) + 1}-{number + 1}{suffix}" for number in range(count)]
        self.exhibits.append({"caption": caption, "files": names, "columns": columns})
        return [self.folder / name for name in names]


@dataclass(frozen=True)
class Study:
    """`cases` is given whether the mode is quick. Studies share runs that have the same label."""

    title: str
    examine: Callable[[Findings], None]
    cases: Callable[[bool], dict[str, Any]] = lambda quick: {}


def at(run: Any, time: float, **options: Any) -> tuple[Any, dict[str, Any]]:
    """A view of the frame nearest to a time, or of the last one if the run is shorter."""
    return run, {"frame": run.index_at(min(time, run.times[-1])), **options}


def late(run: Any, column: str) -> np.ndarray:
    """A diagnostic over the last quarter of a run."""
    return run.diagnostics[column][run.diagnostics["time"] >= 0.75 * run.times[-1]]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
