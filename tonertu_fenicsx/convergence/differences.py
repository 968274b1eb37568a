"""The L2 distance between two runs of one case, frame by frame: sqrt(integral of |u - u'|^2 / area)."""

from dataclasses import dataclass

import numpy as np

from ..analysis.steadiness import magnitudes
from ..inputs.layout import DENSITY, VELOCITY
from ..results.run import Run
from ..surfaces.mesh.locate import nearest_places, quadrature_places

# Frames are decorrelated if they differ by this share of what unrelated ones would, and at least the second.
_DECORRELATED, _LEAST_DIFFERENCE = 0.4, 0.05
# A larger mesh is sampled at an even share of its quadrature points.
_MOST_POINTS = 20_000


@dataclass(frozen=True)
class Difference:
    """Area-weighted RMS differences in each frame that both runs have computed.

    Attributes:
        by_field: over rho0, U, and the highest RMS that each further field has in the run.
        decorrelation_time: from when the frames are as good as unrelated, as in chaos or after a drift of
            phase; None if they never are.
    """

    times: np.ndarray
    by_field: dict[str, np.ndarray]
    decorrelation_time: float | None

    @property
    def larger(self) -> np.ndarray:
        return np.max([*self.by_field.values()], axis=0)

    def worst(self, until: float = np.inf) -> float:
        return float(self.larger[: max(np.searchsorted(self.times, until, side="right"), 1)].max())

    def scaled(self, factor: float) -> "Difference":
        by_field = {name: factor * values for name, values in self.by_field.items()}
        return Difference(self.times, by_field, self.decorrelation_time)


def difference(run: Run, other: Run) -> Difference:
    """The start is left out, unless it is all there is: it is given, and its jumps are on no mesh's nodes."""
    places, areas = quadrature_places(run.surface, _MOST_POINTS)
    same_mesh = np.array_equal(run.surface.points, other.surface.points)
    others = places if same_mesh else nearest_places(other.surface, places.values(run.surface.points))
    times, indices, other_indices = np.intersect1d(run.times, other.times, return_indices=True)
    computed = (times > max(run.times[0], other.times[0])) | (len(run.times) == 1)
    layout, units, weights = run.layout, _units(run), areas / areas.sum()
    is_scalar = 1 - layout.row({VELOCITY: 1.0})
    sample, sample_other = places.matrix(len(run.surface.points)), others.matrix(len(other.surface.points))

    def sizes(fields: np.ndarray) -> np.ndarray:
        squares = layout.unpack(np.einsum("p,pf,pf->f", weights, fields, fields))
        return np.sqrt([each.sum() for each in squares.values()])

    apart, decorrelated = [], []
    for index, other_index in zip(indices[computed], other_indices[computed], strict=True):
        ours = sample @ layout.pack(run.all_fields(index)) / units
        theirs = sample_other @ layout.pack(other.all_fields(other_index)) / units
        unrelated = np.hypot(*(sizes(fields - is_scalar * (weights @ fields)) for fields in (ours, theirs)))
        apart.append(sizes(ours - theirs))
        decorrelated.append((apart[-1] > np.maximum(_DECORRELATED * unrelated, _LEAST_DIFFERENCE)).any())
    return Difference(
        times[computed],
        dict(zip(layout.columns, np.transpose(apart), strict=True)),
        float(times[computed][np.argmax(decorrelated)]) if any(decorrelated) else None,
    )


def difference_at_nodes(run: Run, other: Run, time: float) -> np.ndarray:
    """The largest of the fields' differences, scaled as in a `Difference`, at the first run's nodes."""
    theirs = nearest_places(other.surface, run.surface.points).values(
        run.layout.pack(other.all_fields(other.index_at(time)))
    )
    apart = run.layout.unpack((run.layout.pack(run.all_fields(run.index_at(time))) - theirs) / _units(run))
    return np.max([np.linalg.norm(each.reshape(len(theirs), -1), axis=1) for each in apart.values()], axis=0)


def _units(run: Run) -> np.ndarray:
    scales = run.info["scales"]
    sizes = {DENSITY: scales["density"], VELOCITY: scales["speed"]}
    for name, scale in scales.get("fields", {}).items():
        # A field that is nothing but round-off has no size of its own.
        sizes[name] = max(magnitudes(run.diagnostics, scales)[name].max(), 1e-3 * scale)
    return run.layout.row(sizes)
