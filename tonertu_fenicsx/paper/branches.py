"""Beyond the paper's runs: the rotating patch and the band on the sphere, followed as branches."""

from typing import Any

import numpy as np

import tonertu_fenicsx as tt

from . import wedge
from .study import Findings, Study

# For each D: the density and the frequency of the band's Hopf point, by an axisymmetric calculation.
HOPF_POINTS = {10: (0.2046, 0.02306), 20: (0.1484, 0.01938)}


def _patch(found: Findings) -> None:
    case = found.case("wedge", {"geometry.size": 25} if found.quick else {})
    branch = tt.continuation(case.simulation(), "sigma", span=(5, 20), travelling=True, quiet=True)
    period, table = 2 * np.pi / branch.table["angular_speed"][0], branch.table
    found.claim(
        "At sigma = 5 a patch rotates for ever",
        f"{found.word('verdict', table['verdict'][0])}, period {found.number('period', period, 's')}",
        "stable",
        table["verdict"][0] == "stable",
        needs_full=True,
    )
    points: Any = branch.special_points
    for kind, value in zip(points["kind"], points["value"], strict=True):
        if kind != "hopf":
            what = (
                "The patch lasts up to a fold" if kind == "fold" else "Its unstable branch ends on the band"
            )
            found.measure(what, f"at sigma = {found.number(kind, value)}")
    seen = tt.classify(found.runs["wedge-5"]).period or np.nan
    found.check(
        "relative difference of the patch's period from that of the run", abs(period / seen - 1), 0.01
    )
    found.diagram("The patch as the pressure rises.", branch)


def _sloshing(found: Findings) -> None:
    for coupling, expected in list(HOPF_POINTS.items())[found.quick :]:
        case = found.case("sphere", {"model.D": coupling} | ({"geometry.size": 20} if found.quick else {}))
        branch = tt.continuation(case.simulation(), "rho0", span=(0.25, 0.12), quiet=True)
        density, frequency, _ = branch.crossings[0] if branch.crossings else (np.nan, np.nan, "")
        label = f"D = {coupling}"
        found.measure(
            f"With {label}, the band sloshes",
            f"below rho0 = {found.number(label, density)}, "
            f"with period {found.number(f'{label} period', 2 * np.pi / frequency, 's')}",
        )
        error = np.abs(np.divide((density, frequency), expected) - 1).max()
        found.check(f"relative error of that density and period with {label}, against 1D", error, 0.03)
        found.diagram(f"The band as the density falls, with {label}.", branch)


STUDIES = {
    "patch": Study(
        "How far the rotating patch lasts",
        _patch,
        lambda quick: {"wedge-5": wedge.STUDIES["wedge"].cases(quick)["wedge-5"]},
    ),
    "sloshing": Study("The density below which the band sloshes", _sloshing),
}
