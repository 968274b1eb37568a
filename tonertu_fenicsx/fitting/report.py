"""One HTML page that shows a fit."""

from collections.abc import Iterator, Sequence

from .. import __version__
from ..physics.model import unit_of
from ..support.errors import InputError
from ..support.pages import element, figure, page, table
from .figures import plot_forecasts, plot_innovations, plot_intervals, side_by_side
from .findings import Fit, in_words
from .forecasts import FORECASTS, training_part
from .judging import CANNOT_TELL, FAILS, FITS, UNDETERMINED, memories
from .stages import Stages

_STYLE = """
.fits, .fails, .open { padding: .8rem 1rem; border-left: .4rem solid; font-size: 1.1rem }
.fits { border-color: #16702e; background: #eef7f0 } .fails { border-color: #c00; background: #fdeeee }
.open { border-color: #b07800; background: #fdf6e4 }
"""
_CLASSES = {FITS: "fits", FAILS: "fails", CANNOT_TELL: "open"}
_MEANINGS = {
    "noise.strength": "RMS of the random force",
    "noise.length": "its correlation length",
    "noise.time": "its correlation time",
    "speed": "preferred speed at the mean density",
    "sound_fast": "faster long wave along the flow",
    "sound_slow": "slower long wave along the flow",
    "sound_across": "long wave across the flow",
    "speed_relaxation": "time to regain the preferred speed",
    "heading_relaxation": "time for the longest bend in the flow to fade",
    "coupling_length": "distance over which neighbours' speeds agree",
}


def report_page(found: Fit, stages: Stages, remarks: Sequence[str]) -> str:
    parts = _numbers(found), _forecasts(found, stages), _checks(found, stages), _method(stages, remarks)
    return page(
        "A Toner-Tu model fitted to measured flows", (line for part in parts for line in part), _STYLE
    )


def _numbers(found: Fit) -> Iterator[str]:
    yield element("p", found.verdict, _CLASSES[found.outcome])
    yield element("h2", "Parameters")
    yield table(["Parameter", "Value", "95% interval"], in_words(found.table))
    yield from (element("p", remark) for remark in found.remarks)
    if (found.table["status"] != UNDETERMINED).any():
        yield figure(
            "The intervals allow for the noise, for the mesh, and for the limited number of modes. They take "
            "the model's form and its other numbers as exact.",
            [plot_intervals(found.table)],
        )
    yield element("h2", "Noise, speeds and scales")
    rows = ((*row, _MEANINGS.get(row[0], "RMS error of one point")) for row in in_words(found.quantities))
    yield table(["Quantity", "Value", "95% interval", "Meaning"], rows)


def _forecasts(found: Fit, stages: Stages) -> Iterator[str]:
    problem, scores = stages.problem, found.forecast
    if not stages.progress.forecasts:
        return
    yield element("h2", "Forecasts")
    yield element(
        "p",
        "The model was first fitted without the last fifth of the frames, and then forecast them. These RMS "
        "errors are over the scales that the data resolve. The noise floor is the error of measurement in "
        "the earlier frames, which the model cannot beat unless the later ones are cleaner. Skill is the "
        "share of the best simple forecast's squared error that the model removes."
        + " The flow across the cuts was held as it was at each forecast's start."
        * bool(problem.cuts),
    )
    rows = (
        (
            problem.units.label(field, problem.unit_of(field)),
            f"{scores['wavelength'][row]:.3g} {problem.units.length}",
            *(f"{scores[name][row]:.3g}" for name in (*FORECASTS, "noise_floor")),
            f"{scores['skill'][row]:.0%}",
        )
        for row, field in enumerate(scores["field"])
    )
    yield table(
        ["Field", "Wavelengths over", *map(str.capitalize, FORECASTS.values()), "Noise floor", "Skill"], rows
    )
    yield figure("Each point is the mean over up to twelve starts.", [plot_forecasts(found.leads, problem)])


def _checks(found: Fit, stages: Stages) -> Iterator[str]:
    problem, level, evaluation = stages.problem, stages.level, stages.optimum.evaluation
    yield element("h2", "Data beside the model")
    frames = max(problem.sequences, key=len)
    ahead = frames[max(min(len(training_part([frames])[0]) - 1, len(frames) - 4), 0) :][:4]
    try:
        yield figure(
            f"{problem.recordings[frames[0].recording].recording.name}: the data are smoothed, and grey "
            "where there are none. Arrows have one scale.",
            side_by_side(level, evaluation, frames[0], ahead),
            columns=3,
        )
    except InputError as failure:
        yield element("p", f"No pictures: {failure}")
    correlations = (
        f"{each.correlation:.2f} for the {kind}" for kind, each in memories(level, evaluation).items()
    )
    yield figure(
        "What the filter's forecast of each frame misses, noise included. A true model leaves no memory. "
        f"Its greatest correlation with earlier frames is {' and '.join(correlations) or 'unknown'}.",
        [plot_innovations(evaluation, problem)],
    )
    if len(found.statistics["statistic"]):
        yield element("h2", "A free run")
        yield element(
            "p",
            "The fitted case, with its random force, ran from the first frame with no further correction. "
            "It was measured as the data were. This is one history, so it differs by chance too.",
        )
        rows = (
            (
                name,
                *(
                    f"{value:.3g} {unit}" if value < float("inf") else "over half the recording"
                    for value in values
                ),
            )
            for name, *values, unit in zip(*found.statistics.values(), strict=True)
        )
        yield table(["Statistic", "Data", "Model"], rows)

    yield element("h2", "Which terms the data support")
    yield element(
        "p",
        "Each number is estimated as if it were fitted too. The evidence is its distance from zero, in "
        "standard errors. For a number that was held, this is a first step only: fit it to be sure.",
    )
    model = problem.parameters.model
    terms = (
        (
            name,
            f"{held:.3g}",
            f"{value:.3g} ± {margin:.2g} {unit_of(model, name, problem.units)}",
            f"{evidence:.1f}",
            status,
        )
        for name, held, value, margin, evidence, status in zip(*found.terms.values(), strict=True)
    )
    yield table(["Parameter", "In the fit", "Estimate", "Evidence", "Finding"], terms)


def _method(stages: Stages, remarks: Sequence[str]) -> Iterator[str]:
    yield element("h2", "How it was done")
    check = f", and was checked on {stages.checked_on:,}" if stages.checked_on else ""
    last = (
        f"The numbers maximise the likelihood of an extended Kalman filter. It ran on "
        f"{len(stages.level.mesh.cells):,} triangles{check}, with tonertu_fenicsx {__version__}."
    )
    yield from (element("p", line) for line in (*remarks, *stages.problem.remarks, last))
