"""Which runs a study makes: to measure a case as it is, or to meet an accuracy at the least cost.

The second is adaptive remeshing: solve, estimate the error (estimates.py), choose sizes (sizing.py), remesh,
and solve again from the start.
"""

import numpy as np

from ..cases.building import surface_of
from ..cases.case import settings_of
from ..runtime.parallel import on_root
from ..runtime.signals import check_signals
from ..support.errors import RunError
from ..surfaces.mesh.surface import nominal_size, place
from .estimates import WELL_APART, ErrorEstimator
from .meshes import check_fits, fits, mesh_of
from .sizing import Design, adapted, observed_order, refined
from .trials import RefinementStudy, Trial

# The share of a run's error that its reference is made to have, to measure it and to accept it.
_MEASURING_RATIO, _ACCEPTING_RATIO = 0.36, 0.5
# A twin that measures the time error has this much of the tolerance, and of the mean step as its longest,
# since stability may have kept the steps shorter than the tolerance would.
_TWIN_TOLERANCE, _TWIN_STEP = 0.1, 0.9
# The first tolerance, the time error allowed and the error aimed at, as shares of the accuracy.
_FIRST_TOLERANCE, _TIME_SHARE, _AIM = 0.01, 0.25, 0.85
# An error that was only extrapolated must be below this share of the accuracy.
_EXTRAPOLATED_SHARE = 0.7
# Until it is measured, the error in the worst frame is taken to be this many times the indicator.
_FIRST_ERROR_PER_INDICATOR = 2.0
# A mesh far too coarse misplaces the fronts. So if the indicator must fall by more than the first factor,
# a run that leaves it the second factor too high comes first.
_FAR, _PILOT = 3, 2.2
# A further run is worth making if it saves this factor, and none costs over this many times the dearest yet.
_WORTH_SAVING, _MOST_COST_GROWTH = 1.6, 8
# Fronts into empty regions are of first order at any degree, so cubic cells pay only above this rho/rho0.
_CUBIC_DENSITY = 0.15
# A run with more than this share of another's error cannot measure it.
_TOO_NEAR = 0.85
# A design is not tried if its cost is within this share of that of an earlier one.
_ANOTHER = 0.1
_NEAR_MISS = 1.5
_MOST_RUNS = 10


def measure(study: RefinementStudy) -> Trial:
    """Run the case as it is, with shorter steps, and on a finer mesh. Returns the first."""
    first = study.obtain("case", lambda: surface_of(settings_of(study.case)), {})
    finer = on_root(
        study.comm, lambda: refined(first, _MEASURING_RATIO, observed_order([], first.surface.order))
    )
    on_root(study.comm, lambda: check_fits(finer, "Measuring this case's error", "Raise geometry.size."))
    twin = _add_twin(study, first)
    _obtain(study, "reference", finer, twin.tolerance)
    return first


class AccuracySearch:
    """Finds the cheapest run whose measured error is within an accuracy.

    The indicator says where to refine, and by how much once a reference has shown what error it stands for.
    """

    def __init__(self, study: RefinementStudy, estimates: ErrorEstimator, accuracy: float) -> None:
        self._study, self._estimates, self._accuracy = study, estimates, accuracy
        self._error_per_indicator, self._cheaper_runs = _FIRST_ERROR_PER_INDICATOR, 0
        self._tried_costs: list[float] = []

    def run(self) -> Trial:
        study, estimates = self._study, self._estimates
        self._begin()
        while True:
            check_signals(study.comm)
            if (unpredictable := self._calibrate()) is not None:
                return unpredictable
            design = self._cheapest_design()
            winner = min(
                filter(self._is_accepted, self._meshes()), key=lambda trial: trial.cost, default=None
            )
            spent = len(study.trials) >= _MOST_RUNS
            if winner and (spent or not self._may_save(winner, design)):
                return winner
            if spent:
                raise RunError(self._shortfall())
            is_new = all(abs(np.log(design.cost / cost)) > _ANOTHER for cost in self._tried_costs)
            if winner and not is_new:
                return winner
            if not winner and ((unverified := self._unverified(design)) or not is_new):
                self._add_reference(unverified or estimates.best)
            else:
                self._cheaper_runs += bool(winner)
                self._tried_costs.append(design.cost)
                self._add("candidate", design)

    def _may_save(self, winner: Trial, design: Design) -> bool:
        """Whether to try a cheaper mesh. One that was designed, and has no error to spare, is as good."""
        is_tight = winner.role == "candidate" and self._estimates.in_space(winner) > _AIM * self._accuracy
        return not (self._cheaper_runs or is_tight) and winner.cost >= _WORTH_SAVING * design.cost

    def _unverified(self, design: Design) -> Trial | None:
        """The latest run that may well meet the accuracy, but that no other is fine enough to measure."""
        estimates = self._estimates
        for trial in reversed(self._meshes()):
            if (
                estimates.ratio(trial) > (_TOO_NEAR if estimates.baseline else WELL_APART)
                and self._error_per_indicator * trial.indicator < 1.2 * self._accuracy
                and (trial.cost < _WORTH_SAVING * design.cost or trial.role == "candidate")
            ):
                return trial
        return None

    def _begin(self) -> None:
        """Run the case's own mesh, and choose the tolerance from the time error that it shows."""
        study, settings = self._study, settings_of(self._study.case)
        self._tolerance = _rounded(np.clip(_FIRST_TOLERANCE * self._accuracy, 1e-10, 1e-4))
        degree = max(settings.solver.degree, 2)
        first = study.obtain(
            "case", lambda: surface_of(settings, order=degree), {"time.tolerance": self._tolerance}
        )
        lowest = first.run.diagnostics["min_density"].min() / first.run.info["scales"]["density"]
        self._degrees = (
            [2, 3] if lowest > _CUBIC_DENSITY or degree == 3 or not settings.solver.positivity else [2]
        )
        # This refuses a hopeless accuracy before any more is spent on it.
        self._check_fits(self._designs(self._accuracy)[0])
        _add_twin(study, first)
        self._reference_tolerance = self._tolerance
        if timed := self._estimates.in_time(first):
            excess = timed.worst(timed.decorrelation_time / 3 if timed.decorrelation_time else np.inf) / (
                _TIME_SHARE * self._accuracy
            )
            self._tolerance = _rounded(max(self._tolerance / np.clip(excess**1.3, 1, 300), 1e-11))
            # A reference must make less of the time error too, unless that is negligible.
            self._reference_tolerance = _rounded(self._tolerance / np.clip(4 * excess, 1, 4))

    def _calibrate(self) -> Trial | None:
        """Learn what error the indicator stands for. Returns a run if no mesh could keep all its frames."""
        estimates, baseline = self._estimates, self._estimates.baseline
        if baseline is None or estimates.best.role != "reference":
            return None
        fields, error = estimates.of(baseline).fields, estimates.in_space(baseline)
        if fields.decorrelation_time:
            # Where the mesh resolves the flow and the frames still part so soon, it is the flow's own doing.
            is_resolved = _FIRST_ERROR_PER_INDICATOR * baseline.indicator < 1.1 * self._accuracy
            if fields.decorrelation_time < fields.times[-1] / 2 and is_resolved:
                return baseline
            if not is_resolved:
                return None
            error = fields.worst(fields.decorrelation_time) * fields.times[-1] / fields.decorrelation_time
        self._error_per_indicator = max(error / baseline.indicator, 0.1)
        return None

    def _is_accepted(self, trial: Trial) -> bool:
        estimates = self._estimates
        if estimates.baseline is None or (trial is estimates.best and trial.role != "reference"):
            return False
        if trial is not estimates.best and estimates.ratio(trial) > _TOO_NEAR:
            return False
        estimate = estimates.of(trial)
        return not estimate.fields.decorrelation_time and estimate.worst() <= self._accuracy * (
            1 if estimate.is_measured else _EXTRAPOLATED_SHARE
        )

    def _cheapest_design(self) -> Design:
        indicator = _AIM * self._accuracy / self._error_per_indicator
        design = self._designs(indicator)[0]
        if self._estimates.best.role == "reference":
            design = self._corrected(design)
            self._check_fits(design)
        if self._estimates.best.indicator > _FAR * (2 if self._tried_costs else 1) * indicator:
            design = self._designs(indicator := _PILOT * indicator)[0]
        # A long leap would rest on too little.
        while design.cost > _MOST_COST_GROWTH * max(trial.cost for trial in self._meshes()):
            design = self._designs(indicator := 1.3 * indicator)[0]
        return design

    def _corrected(self, design: Design) -> Design:
        """Refining a candidate that just missed is surer than a new design, unless that is far cheaper."""
        last = [trial for trial in self._meshes() if trial.role == "candidate"][-1:]
        for trial in last:
            if 1 < (excess := self._estimates.of(trial).worst() / self._accuracy) < _NEAR_MISS:
                finer = self._refined(trial, _AIM / excess)
                return finer if finer.cost < 2 * design.cost else design
        return design

    def _designs(self, indicator: float) -> list[Design]:
        """One for each degree, the cheapest first. A change of degree must be clearly worth it."""

        def design(degree: int) -> Design:
            alike = [trial for trial in self._meshes() if trial.surface.order == degree] or [
                self._estimates.best
            ]
            nearest = min(alike, key=lambda trial: abs(np.log(trial.indicator / indicator)))
            return adapted(nearest, degree, indicator, observed_order(self._study.trials, degree))

        designs = on_root(self._study.comm, lambda: [design(degree) for degree in self._degrees])
        present = self._meshes()[-1].surface.order
        return sorted(designs, key=lambda design: design.cost * (1 if design.degree == present else 1.3))

    def _refined(self, trial: Trial, ratio: float) -> Design:
        power = observed_order(self._study.trials, trial.surface.order)
        return on_root(self._study.comm, lambda: refined(trial, ratio, power))

    def _add_reference(self, trial: Trial) -> None:
        best = self._estimates.best
        # A reference that fell short, as at a scan's creases, is refined further rather than made again.
        fell_short = best.role == "reference" and best is not trial
        basis, ratio = (best, _MEASURING_RATIO) if fell_short else (trial, _ACCEPTING_RATIO)
        self._add("reference", self._refined(basis, ratio))
        if (
            (latest := self._study.trials[-1]).role == "reference"
            and latest.cost > basis.cost
            and self._estimates.ratio(basis) > _TOO_NEAR
        ):
            raise RunError(
                f"A finer mesh resolves the flow no better near {place(latest.worst_place)}, so the error "
                "cannot be measured. Smooth any jump in the case there, or any crease with geometry.smooth."
            )

    def _add(self, role: str, design: Design) -> None:
        study = self._study
        if not on_root(study.comm, lambda: fits(design)):
            self._check_fits(design)
        tolerance = self._reference_tolerance if role == "reference" else self._tolerance
        _obtain(study, role, design, tolerance)

    def _check_fits(self, design: Design) -> None:
        purpose = f"An accuracy of {self._accuracy:g}"
        on_root(
            self._study.comm,
            lambda: check_fits(design, purpose, "Ask for less, or smooth any jump in the case."),
        )

    def _meshes(self) -> list[Trial]:
        return [trial for trial in self._study.trials if trial.role != "time"]

    def _shortfall(self) -> str:
        best = self._estimates.best
        return (
            f"An accuracy of {self._accuracy:g} was not reached in {_MOST_RUNS} runs. The best, "
            f"'{best.run.folder}', has about {self._estimates.of(best).worst():.1e}. Ask for less, or smooth "
            "any jump in the case."
        )


def _add_twin(study: RefinementStudy, first: Trial) -> Trial:
    """The first run again with shorter steps, unless it has none."""
    if study.subject != "run":
        return first
    steps = sum(segment.get("steps", 0) for segment in first.run.info["segments"])
    changes = {
        "time.tolerance": _rounded(np.clip(_TWIN_TOLERANCE * first.tolerance, 1e-12, 1e-5)),
        "time.max_step": _rounded(_TWIN_STEP * first.run.times[-1] / max(steps - 15, 1)),
    }
    return study.obtain("time", lambda: first.surface, changes)


def _obtain(study: RefinementStudy, role: str, design: Design, tolerance: float) -> Trial:
    first = study.trials[0].surface
    return study.obtain(
        role,
        lambda: mesh_of(design, settings_of(study.case), nominal_size(first)),
        {"time.tolerance": tolerance},
    )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
