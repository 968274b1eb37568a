"""Making a new mesh, and refining it until its two-sided Hausdorff distance from the old is within a bound.

Edits judge distances from samples of flat triangles. So each round measures the curved ones strictly, and
then inserts vertices or straightens cells where they are too far.

Botsch, Kobbelt, Pauly, Alliez and Lévy (2010), Polygon Mesh Processing, A K Peters, chapter 6.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..mending.degenerate import unfolded
from ..mesh import triangle
from ..mesh.distance import Sampling
from ..mesh.nodes import with_order
from ..mesh.quality import qualities
from ..mesh.sizes import Size, largest, nominal, size_at
from ..mesh.surface import Surface
from ..mesh.topology import edge_keys
from .draft import Draft
from .edits import Aims, Reference
from .hausdorff import HausdorffGauge, facets
from .healing import folded_cells, healed
from .projection import projected, snapped
from .target import target_of

# The allowed distance, in sizes. Samples miss the very farthest point, so they get only a share of it.
LIMIT, _SAMPLED = 0.1, 0.9
# In sizes: edges are halved above the first length and collapsed below the second, unless that passes the
# third. They are set so that the mean is the size, whether the old triangles are finer or coarser.
_SPLIT, _SHORTEST, _LONGEST = 1.15, 0.73, 1.47
# Later rounds heal only cells below the first quality. One below the second is a fault.
_POOR, _FAULTY = 0.25, 0.05
# Vertices are added in so many rounds at most, wherever this share of the limit is passed.
_ROUNDS, _REFINED = 8, 0.95
# Faults may yield to edits with these tolerances, in limits, which count only if the shape turns out kept.
_BOLD, _MENDINGS = (1.2, 3), 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A new mesh.

    Attributes:
        from_old, to_old: the greatest distances between it and the old surface, each way.
        far_points: the places where they are great, the worst first.
        far_cells: for each, the middle of the corners of the nearest curved cell.
        faults: the places of its slivers and folds.
    """

    mesh: Surface
    from_old: float
    to_old: float
    limit: float
    far_points: np.ndarray
    far_cells: np.ndarray
    faults: np.ndarray
    is_denoised: bool

    @property
    def distance(self) -> float:
        return max(self.from_old, self.to_old)

    @property
    def is_near(self) -> bool:
        return self.distance <= self.limit

    @property
    def rank(self) -> tuple[float, int]:
        """Lower is better."""
        return max(self.distance, self.limit), len(self.faults)


class RemeshingProblem:
    """An old surface, the target that stands for it, and the size wanted."""

    def __init__(self, surface: Surface, size: Size, order: int, is_literal: bool = False) -> None:
        """A literal problem keeps to the old triangles themselves, noise and all."""
        typical, greatest = nominal(size), max(nominal(size), largest(size))
        self._size, self._order = size, order
        self._target = target = target_of(surface, typical, LIMIT * typical * (0.02 if is_literal else 1))
        limit = LIMIT * greatest
        self._sampling = Sampling(greatest / 2, _REFINED * _SAMPLED * limit, _SAMPLED * limit, limit)
        features = target.features
        creases = features.nodes[features.labels == features.crease_label]
        self._seed = self._shortened(Draft.of(target.flat, creases))
        self._allowance = LIMIT * max(typical, float(np.median(size_at(size, self._seed.points))))
        self._old = Reference(*facets(surface), 2 * self._allowance)
        self._gauge = HausdorffGauge(self._old, self._sampling)

    def solve(self, share: float, from_target: bool) -> Candidate:
        """The best mesh, if edits may take this share of the limit: from the old surface, or the target."""
        reference = (
            Reference(self._seed.points, self._seed.cells, self._old.spacing) if from_target else self._old
        )
        tolerance, bold = share * self._allowance, list(_BOLD)
        aims = replace(self._aims(self._seed, 1, _SHORTEST), corners=self._target.features.corners)
        draft = healed(self._seed, reference, tolerance, aims, self._project)
        # Corners and creases give way only to the poor cells that are left then.
        draft = healed(draft, reference, tolerance, self._aims(draft, _POOR), self._project)
        if not from_target:
            # This nearly always keeps the shape, so it need not wait for a round of its own.
            draft = self._without_faults(draft, _BOLD[0])
        straight = np.empty((0, 3))
        best = latest = self._measured(draft, straight)
        for _ in range(_ROUNDS):
            if not latest.is_near:
                is_bowed = self._is_near_if_flat(draft, latest.far_points)
                straight = np.vstack([straight, latest.far_points[is_bowed], latest.far_cells[is_bowed]])
                if len(places := latest.far_points[~is_bowed]):
                    draft, reference = self._with_vertices_at(draft, places), reference.watching(places)
                    aims = replace(
                        self._aims(draft, _POOR),
                        pins=np.arange(len(self._seed.points), len(draft.points)),
                        far=draft.cells[draft.tree.closest(places)[0]].ravel(),
                    )
                    draft = healed(draft, reference, tolerance, aims, self._project)
            elif len(latest.faults) and bold:
                before, draft = draft, self._without_faults(draft, bold.pop(0))
                if draft is before:
                    continue
            else:
                break
            latest = self._measured(draft, straight)
            best = min(best, latest, key=lambda candidate: candidate.rank)
        return best

    def _without_faults(self, draft: Draft, share: float) -> Draft:
        """The same draft, unless edits that take this share of the limit leave fewer faults."""
        best, faults = draft, _faults(draft)
        fewest = len(faults)
        for attempt in range(_MENDINGS):
            if not len(faults):
                break
            if attempt:
                # Edits that are stuck may get on with one more vertex, in the longest side of each fault.
                draft = draft.split(_longest_sides(draft, faults))
            aims = self._aims(draft, _POOR)
            draft = healed(draft, self._old, share * self._allowance, aims, self._project, start=faults)
            if len(faults := _faults(draft)) < fewest:
                best, fewest = draft, len(faults)
        return best

    def _aims(self, draft: Draft, poor: float, shortest: float = 0) -> Aims:
        sizes = size_at(self._size, draft.points)
        return Aims(poor, shortest * sizes, _LONGEST * sizes)

    def _shortened(self, draft: Draft) -> Draft:
        """With its long edges halved on the target. Periodic ones are halved all or none."""
        while True:
            excess = draft.lengths / size_at(self._size, draft.points)[draft.edges.nodes].min(axis=1)
            chosen, is_frozen = excess > _SPLIT, np.isin(draft.edge_labels, draft.frozen)
            if is_frozen.any():
                chosen[is_frozen] = np.median(excess[is_frozen]) > 1.5
                # Beside a long edge that stays, the others could be halved for ever.
                chosen &= chosen[is_frozen].any() | (draft.lengths > draft.lengths[is_frozen].max())
            if not chosen.any():
                return draft
            draft = draft.split(chosen)
            draft = replace(draft, points=snapped(self._surface(draft), draft.curves, self._target).points)

    def _project(self, points: np.ndarray) -> np.ndarray:
        return projected(Surface.of_points(points), np.empty((0, 2), int), self._target).points

    def _surface(self, draft: Draft) -> Surface:
        return draft.as_surface(self._target.flat)

    def _measured(self, draft: Draft, straight: np.ndarray) -> Candidate:
        """The cells nearest to the `straight` places stay flat."""
        compact = draft.compact()
        flat = with_order(self._surface(compact), self._order)
        mesh = snapped(flat, compact.curves, self._target)
        kept = flat.cells[draft.tree.closest(straight)[0]] if len(straight) else np.empty(0, int)
        points = np.vstack([compact.points, mesh.points[len(compact.points) :]])
        points[kept] = flat.points[kept]
        mesh = replace(mesh, points=points)
        from_old, to_old, far_points, far_cells = self._gauge(unfolded(mesh))
        return Candidate(
            mesh,
            from_old,
            to_old,
            self._sampling.enough,
            far_points,
            draft.points[draft.cells[far_cells]].mean(axis=1),
            draft.points[_faults(draft)].mean(axis=1),
            self._target.is_denoised,
        )

    def _is_near_if_flat(self, draft: Draft, places: np.ndarray) -> np.ndarray:
        """Whether the flat triangles and the old surface are near each other by each place."""
        there, back = draft.tree, self._old.tree
        gaps = np.maximum(there.distances(back.feet(places)), back.distances(there.feet(places)))
        return gaps < self._sampling.listed

    def _with_vertices_at(self, draft: Draft, places: np.ndarray) -> Draft:
        """For each cell near some of the places, a vertex on the target by the first of them."""
        cells, at = draft.tree.closest(places)
        cells, first = np.unique(cells, return_index=True)
        feet, (u, v), count = self._project(places[first]), at[first].T, len(draft.points)
        edges = draft.edges.of_side.reshape(-1, 3)[cells]
        # The edge that the place is nearest to, or if it is by a corner the longest.
        nearness = np.column_stack([(1 - u - v) * u, u * v, v * (1 - u - v)]) + 0.03
        merits = nearness * draft.lengths[edges] * ~np.isin(draft.edge_labels[edges], draft.frozen)
        edges, first = np.unique(edges[np.arange(len(edges)), merits.argmax(axis=1)], return_index=True)
        finer = draft.split(np.isin(np.arange(len(draft.keys)), edges))
        on_curves = projected(self._surface(finer), finer.curves, self._target).points[count:]
        new = np.where(draft.edge_labels[edges, None] < 0, feet[first], on_curves)
        # One that would all but meet an end of its edge stays in the middle.
        gaps = np.linalg.norm(draft.points[draft.edges.nodes[edges]] - new[:, None], axis=2).min(axis=1)
        new = np.where((gaps < 0.1 * draft.lengths[edges])[:, None], finer.points[count:], new)
        return replace(finer, points=np.vstack([draft.points, new]))


def _longest_sides(draft: Draft, cells: np.ndarray) -> np.ndarray:
    """For each edge, whether it is that of one of these cells, and not periodic."""
    edges = np.searchsorted(draft.keys, edge_keys(cells[:, triangle.EDGES]))
    longest = edges[np.arange(len(edges)), draft.lengths[edges].argmax(axis=1)]
    return np.isin(np.arange(len(draft.keys)), longest) & ~np.isin(draft.edge_labels, draft.frozen)


def _faults(draft: Draft) -> np.ndarray:
    """The slivers and folded cells."""
    return draft.cells[(qualities(draft.points, draft.cells) < _FAULTY) | folded_cells(draft)]
