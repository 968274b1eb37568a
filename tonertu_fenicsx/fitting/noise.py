"""The random parts of the fitted model, as the matrices of a linear state-space model.

The filter's state is the modes' amplitudes x, then the force on each mode of velocity with its first two
derivatives, then any error of measurement that lasts. The force's Gaussian correlation in time is that of
Hartikainen and Sarkka's third-order model (IEEE MLSP, 2010). Every other source of noise is independent
between modes, with a variance that is a power of the wavenumber.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, kron

from ..inputs.layout import VELOCITY
from .modes import Modes, smoothest

FORCE, LASTING = "force.", "lasting."
STRENGTH, LENGTH, TIME = (FORCE + name for name in ("strength", "length", "time"))
_LAGS = 3
# Over the squared scale. No mode is taken to be measured more truly than a mesh could follow it.
LEAST_ERROR = 1e-8
# A level holds at the wavenumber of this mode, and the smoothest few of each kind may start at any size.
_REFERENCE_MODE, _FREE_MODES = 20, 3


class Prior(NamedTuple):
    """A wide normal distribution, which holds a number that the data do not, and how far one step may go."""

    centre: float
    spread: float
    reach: float


def _level(first: float) -> Prior:
    return Prior(float(np.log(first)), 6.0, 1.3)


def _slope(first: float) -> Prior:
    return Prior(first, 1.5, 0.8)


def noise_priors(
    seen: Mapping[str, Sequence[int]], has_cuts: bool, hidden: Collection[str] = (), weight: float = 1.0
) -> dict[str, Prior]:
    """The logarithms of RMS sizes, in units of the scales and the usual step; and the spectra's slopes.

    Each kind is `seen` in some recordings. Little is known of further fields that are `hidden`, even at the
    start. The force's length is over a tenth of the root of the area. Its strength goes with `weight`: the
    inertia that the flock seems to have, over that which its equation is divided by.
    """
    priors = {STRENGTH: _level(0.05 * weight), LENGTH: Prior(-0.3, 1.5, 0.5), TIME: Prior(0.3, 1.5, 0.6)}
    priors[f"{LASTING}time"] = Prior(1.0, 1.5, 0.6)
    for kind, recordings in seen.items():
        priors |= {
            f"start.{kind}": _level(0.1 if kind in hidden else 0.03),
            f"start.{kind}.slope": _slope(-1.5),
        }
        priors |= {f"model.{kind}": _level(0.005), f"model.{kind}.slope": _slope(0.0)}
        priors |= {f"cut.{kind}": _level(0.02)} if has_cuts else {}
        if recordings:
            priors |= {f"error.{kind}.{number}": _level(0.01) for number in recordings}
            priors |= {f"error.{kind}.slope": _slope(0.0), f"{LASTING}{kind}": _level(0.004)}
    return priors


class Shocks(NamedTuple):
    """What chance does in one step.

    `spreading` takes the state to one that also holds the force's impulses, after x. `added` is the
    covariance that it gains then, and `afterwards` the one that x gains at the step's end.
    """

    spreading: Any
    added: Any
    afterwards: Any


class Layout:
    """What the noise of a fit depends on, apart from its numbers.

    Args:
        step: the usual time between frames.
        is_mass_known: whether rho0 is the mean density.
        near_cuts: for each kind, the covariance of the modes under white noise beside the cuts alone.
        hidden: the further fields that no data show.
        impulses: one for the force's integral over a step, or two for its ramp too, as in `Propagator`.
    """

    def __init__(
        self,
        modes: Modes,
        step: float,
        is_mass_known: bool,
        near_cuts: Mapping[str, np.ndarray],
        hidden: Collection[str] = (),
        impulses: int = 1,
    ) -> None:
        self.modes, self.step, self.near_cuts, self.hidden = modes, step, near_cuts, hidden
        self.impulses = impulses
        self.is_pinned = modes.is_mass & is_mass_known

    def spectrum(self, squares: np.ndarray, level: float, slope: float) -> np.ndarray:
        # By Weyl's law, this is the number of modes that are smoother.
        numbers = np.minimum(squares, self.modes.squares.max()) * self.modes.area / (4 * np.pi)
        return np.exp(2 * level) * ((numbers + 2) / _REFERENCE_MODE) ** slope


class Noise:
    """For values of some of `noise_priors`. The force, or the lasting errors, are left out with their names.

    Attributes:
        size: of the filter's state.
        forced: the modes that the force acts on.
        force, lasting: where the state has the force, and each mode's lasting error if it does.
    """

    def __init__(self, layout: Layout, values: Mapping[str, float]) -> None:
        self.layout, self.values, modes = layout, values, layout.modes
        self.count = modes.count
        self.forced = modes.slices[VELOCITY] if STRENGTH in values else slice(0, 0)
        self._forces = self.forced.stop - self.forced.start
        first = self.count + _LAGS * self._forces
        self.size = first + self.count * (f"{LASTING}time" in values)
        self.force = slice(self.count, first)
        self.lasting = slice(first, self.size) if self.size > first else None
        self.shocks: Callable[[float], Shocks] = cache(self._shocks)

    @cached_property
    def start(self) -> Any:
        """The covariance before a recording's first frame."""
        variances = self._by_mode("start")
        for kind, own in self.layout.modes.slices.items():
            # Patterns of a stated size would seem to measure a hidden field, and so all that multiplies it.
            free = 1 if kind in self.layout.hidden else _FREE_MODES
            variances[own] += smoothest(self.layout.modes.squares[own], free)
        parts = [diags_array(np.where(self.layout.modes.is_mass, 1.0, variances) * ~self.layout.is_pinned)]
        if self._forces:
            parts.append(kron(_force_model()[2], diags_array(self._force_variances)))
        if self.lasting:
            parts.append(diags_array(self._lasting_variances))
        return csr_array(block_diag(parts))

    def errors(
        self, recording: int, kind: str, squares: np.ndarray, with_lasting: bool = False
    ) -> np.ndarray:
        """The variances of observations with these squared wavenumbers."""
        level, slope = self.values[f"error.{kind}.{recording}"], self.values[f"error.{kind}.slope"]
        if with_lasting and self.lasting:
            level = np.logaddexp(2 * level, 2 * self.values[LASTING + kind]) / 2
        return self.layout.spectrum(squares, level, slope) + LEAST_ERROR

    @cached_property
    def kicks(self) -> np.ndarray:
        """The variance that the model's other errors add to each mode in the usual step."""
        return self._by_mode("model") * ~self.layout.is_pinned

    def random_changes(self, modes: slice) -> tuple[float, float]:
        """The mean squares that the kicks, and the force, add to these modes in the usual step."""
        shocks = self.shocks(self.layout.step)
        impulses = (shocks.spreading @ self.start @ shocks.spreading.T + shocks.added).diagonal()
        return float(self.kicks[modes].sum()), float(impulses[self.count :][: self._forces].sum())

    def _shocks(self, length: float) -> Shocks:
        layout, values, steps = self.layout, self.values, length / self.layout.step
        spreading, added = [eye_array(self.count)], [csr_array((self.count,) * 2)]
        if self._forces:
            carried, gained = _force_step(steps, float(np.exp(values[TIME])))
            if layout.impulses == 2:
                # The ramp is the step's length times the last force, less the integral.
                widen = np.insert(np.eye(_LAGS + 1), 1, [-1, steps, 0, 0], axis=0)
                carried, gained = widen @ carried, widen @ gained @ widen.T
            spreading.append(kron(carried, eye_array(self._forces), "csr"))
            added.append(kron(gained, diags_array(self._force_variances), "csr"))
        if self.lasting:
            kept = np.exp(-steps / np.exp(values[f"{LASTING}time"]))
            spreading.append(kept * eye_array(self.count))
            added.append(diags_array((1 - kept**2) * self._lasting_variances))
        afterwards = diags_array(self.kicks)
        if layout.near_cuts:
            afterwards += block_diag(
                [np.exp(2 * values[f"cut.{k}"]) * csr_array(near) for k, near in layout.near_cuts.items()]
            )
        return Shocks(*map(csr_array, (block_diag(spreading), block_diag(added), steps * afterwards)))

    @cached_property
    def _force_variances(self) -> np.ndarray:
        modes = self.layout.modes
        length = np.exp(self.values[LENGTH]) * modes.area**0.5 / 10
        return np.exp(2 * self.values[STRENGTH]) * modes.force_shares(length)

    @cached_property
    def _lasting_variances(self) -> np.ndarray:
        return self._by_mode(LASTING.rstrip("."), "error")

    def _by_mode(self, source: str, sloped_as: str | None = None) -> np.ndarray:
        modes = self.layout.modes
        return np.concatenate(
            [
                self.layout.spectrum(
                    modes.squares[own],
                    self.values.get(f"{source}.{kind}", -np.inf),
                    self.values.get(f"{sloped_as or source}.{kind}.slope", 0.0),
                )
                for kind, own in modes.slices.items()
            ]
        )


@cache
def _force_model() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The drift, the noise and the steady covariance of (f, f', f''), in units of the correlation time.

    The spectrum is sqrt(2 pi) / (1 + u + u^2 / 2 + u^3 / 6) with u = w^2 / 2,
    for the true sqrt(2 pi) exp(-u).
    """
    roots = np.roots([-1 / 48, 0, 1 / 8, 0, -1 / 2, 0, 1])
    drift, noise = np.eye(_LAGS, k=1), np.zeros((_LAGS, _LAGS))
    drift[-1], noise[-1, -1] = -np.poly(roots[roots.real < 0]).real[:0:-1], 48 * np.sqrt(2 * np.pi)
    return drift, noise, solve_continuous_lyapunov(drift, -noise)


def _force_step(length: float, time: float) -> tuple[np.ndarray, np.ndarray]:
    """From (f, f', f'') to their values after a step, led by the integral of f; and the covariance gained.

    This is Van Loan's method (IEEE Trans. Autom. Control 23, 1978) for a short step, which is then doubled.
    """
    drift, noise = (np.pad(each, (1, 0)) / time for each in _force_model()[:2])
    drift[0, 1], doublings = 1, max(0, int(np.ceil(np.log2(length / time))))
    both = expm(np.block([[-drift, noise], [0 * noise, drift.T]]) * length / 2**doublings)
    carried = both[_LAGS + 1 :, _LAGS + 1 :].T
    gained = carried @ both[: _LAGS + 1, _LAGS + 1 :]
    for _ in range(doublings):
        carried, gained = carried @ carried, carried @ gained @ carried.T + gained
    return carried[:, 1:], (gained + gained.T) / 2
