"""The Kalman filter, and the derivatives of its likelihood.

With the innovations e (data less prediction) and their covariances S, the cost is the negative logarithm of
the likelihood, sum (e^T S^-1 e + log det S) / 2 (Schweppe, IEEE Trans. Inf. Theory 11, 1965). One pass
backwards gives its gradient by all parameters (Koopman and Shephard, Biometrika 79, 1992), and one more pass
forwards the average information (Gilmour, Thompson and Cullis, Biometrics 51, 1995).

A parameter moves the predicted mean, and adds D to the predicted covariance. With the smoother's adjoint r
and its covariance N, the score gains r^T (the move) + (r^T D r - tr(N D)) / 2. If p and q are the filter's
whitened responses to the move and to D r, the information is p^T p + p^T q + q^T p + q^T q / 2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, polar
from scipy.linalg.lapack import dtrtri

from .galerkin import Propagator
from .noise import Noise, Shocks


class Linearisation(NamedTuple):
    """How a step changes with each parameter of the equations: the changes of Z, and the end's moves."""

    exponents: np.ndarray
    moves: np.ndarray


class NoiseChange(NamedTuple):
    """The noise on both sides of one of its numbers, which are `width` apart."""

    below: Noise
    above: Noise
    width: float

    def of(self, part: Callable[[Noise], Any]) -> Any:
        return (part(self.above) - part(self.below)) / self.width


@dataclass
class Start:
    """The first of a sequence of frames."""


@dataclass
class Step:
    """`covariance` and `hidden`, the mean of the state beyond the modes, are those before it."""

    length: float
    propagator: Propagator
    covariance: np.ndarray
    hidden: np.ndarray
    reference: Any


@dataclass
class Transport:
    """The flock carries the force along, by this matrix on its modes."""

    matrix: np.ndarray


@dataclass
class Update:
    """With S = L L^T: `whitening` is L^-1, `observing` L^-1 H, `gain` P H^T L^-T, and `innovation` L^-1 e."""

    frame: Any
    errors: Callable[[Noise], np.ndarray]
    whitening: np.ndarray
    observing: np.ndarray
    gain: np.ndarray
    innovation: np.ndarray


type Event = Start | Step | Transport | Update


class KalmanFilter:
    """Keeps the covariance, and the mean of the force and the lasting errors. The caller keeps the flock's.

    Attributes:
        events: all that has happened, for `derivatives`.
    """

    def __init__(self, noise: Noise, precision: type = np.float64) -> None:
        """Events are kept in this `precision`, but for those of a start, where the covariance collapses."""
        self.noise, self.cost, self._precision = noise, 0.0, precision
        self.events: list[Event] = []

    def start(self) -> None:
        self._covariance, self._updates = self.noise.start.toarray(), 0
        self.hidden = np.zeros(self.noise.size - self.noise.count)
        self.events.append(Start())

    def predict(self, length: float, propagator: Propagator, reference: Any) -> np.ndarray:
        """Returns what the force adds to the amplitudes. `reference` comes back to `derivatives`' caller."""
        noise, count = self.noise, self.noise.count
        shocks, matrix = noise.shocks(length), propagator.matrix(noise.forced)
        self.events.append(Step(length, propagator, self._kept(self._covariance), self.hidden, reference))
        spread = shocks.spreading @ np.ascontiguousarray((shocks.spreading @ self._covariance).T)
        _add(spread, shocks.added)
        width = matrix.shape[1]
        rows = matrix @ spread[:width]
        covariance = np.empty_like(self._covariance)
        corner = rows[:, :width] @ matrix.T
        covariance[:count, :count], covariance[count:, count:] = (
            (corner + corner.T) / 2,
            spread[width:, width:],
        )
        covariance[:count, count:], covariance[count:, :count] = rows[:, width:], rows[:, width:].T
        _add(covariance, shocks.afterwards)
        self._covariance = covariance
        pushed, self.hidden = carried(shocks, matrix, self.hidden)
        return pushed

    def transport(self, matrix: np.ndarray) -> None:
        noise = self.noise
        self.events.append(Transport(matrix))
        _turn_both(noise, matrix, self._covariance)
        self.hidden = transported(noise, matrix, self.hidden)

    def update(
        self, frame: Any, operator: np.ndarray, residual: np.ndarray, errors: Callable[[Noise], np.ndarray]
    ) -> np.ndarray:
        """Take in observations, less those of the flock's mean. Returns the correction of its amplitudes."""
        noise, count = self.noise, self.noise.count
        if noise.lasting:
            # Errors belong to the sites, so they are no smaller in a shape that those hardly see.
            operator = np.hstack([operator, polar(operator)[0]])
        across = operator @ _seen(noise, self._covariance)
        total = operator @ _seen(noise, across.T) + np.diag(errors(noise))
        factor = cholesky(total, lower=True, check_finite=False)
        whitening = dtrtri(factor, lower=True)[0]
        gain = (whitening @ across).T
        innovation = whitening @ (residual - operator @ _seen(noise, np.append(np.zeros(count), self.hidden)))
        self.cost += innovation @ innovation / 2 + np.log(np.diag(factor)).sum()
        self._covariance -= gain @ gain.T
        correction = gain @ innovation
        self.hidden = self.hidden + correction[count:]
        kept = map(self._kept, (whitening, whitening @ operator, gain))
        self.last_update = Update(frame, errors, next(kept), next(kept), next(kept), innovation)
        self.events.append(self.last_update)
        self._updates += 1
        return correction[:count]

    def _kept(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.astype(self._precision if self._updates > 2 else np.float64)


def carried(shocks: Shocks, matrix: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the mean force adds to the amplitudes in a step, and the hidden part of the state after it."""
    count, width = matrix.shape
    spread = shocks.spreading @ np.append(np.zeros(count), hidden)
    return matrix @ spread[:width], spread[width:]


def transported(noise: Noise, matrix: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    state = np.append(np.zeros(noise.count), hidden)
    _turn(noise, matrix, state)
    return state[noise.count :]


class Derivatives(NamedTuple):
    """Of the logarithm of the likelihood, by the parameters of the equations and then those of the noise.

    Attributes:
        scores, informations: each update's part of the gradient, and of the information.
        squares: the same of p^T p + q^T q / 2, which unlike the information is never negative.
        responses: for each update, what the gradient gains for each unit of its whitened innovation.
    """

    scores: np.ndarray
    informations: np.ndarray
    squares: np.ndarray
    responses: list[np.ndarray]


def derivatives(
    done: KalmanFilter,
    linearised: Callable[[Step], Linearisation],
    starts: np.ndarray,
    changes: Sequence[NoiseChange],
) -> Derivatives:
    """`starts` has a column for each parameter of the equations, with its move of the first amplitudes."""
    smoother = _Smoother(done.noise, linearised, starts, changes)
    sources = [smoother.back(event) for event in reversed(done.events)][::-1]
    noise, total = done.noise, starts.shape[1] + len(changes)
    scores, crossed, squares, responses, pending = [], [], [], [], np.zeros(total)
    for event, source in zip(done.events, sources, strict=True):
        pending += source.score
        if isinstance(event, Start):
            errors = source.forcing
        elif isinstance(event, Step):
            spread = noise.shocks(event.length).spreading @ errors
            errors = _forward(event.propagator.matrix(noise.forced), spread) + source.forcing
        elif isinstance(event, Transport):
            _turn(noise, event.matrix, errors)
        else:
            whitened = event.observing @ _seen(noise, errors) + source.forcing
            errors = errors - event.gain @ whitened
            of_mean, of_covariance = np.hsplit(whitened, 2)
            scores.append(pending + event.innovation @ of_mean)
            crossed.append(of_mean.T @ of_covariance)
            squares.append(of_mean.T @ of_mean + of_covariance.T @ of_covariance / 2)
            responses.append(of_mean + of_covariance)
            pending = np.zeros(total)
    informations = np.array(squares) + crossed + np.array(crossed).mT
    return Derivatives(np.array(scores), informations, np.array(squares), responses)


class _Source(NamedTuple):
    """An event's moves of the mean and columns D r, and its part (r^T D r - tr(N D)) / 2 of the score."""

    forcing: np.ndarray
    score: np.ndarray


class _Smoother:
    """The disturbance smoother of de Jong (J. Am. Stat. Assoc. 84, 1989), from the last event back."""

    def __init__(
        self,
        noise: Noise,
        linearised: Callable[[Step], Linearisation],
        starts: np.ndarray,
        changes: Sequence[NoiseChange],
    ) -> None:
        self._noise, self._linearised, self._starts, self._changes = noise, linearised, starts, changes
        self._first, self._total = starts.shape[1], starts.shape[1] + len(changes)
        self._shock_changes: dict[float, list[Shocks]] = {}
        self._forget()

    def back(self, event: Event) -> _Source:
        if isinstance(event, Update):
            return self._update(event)
        if isinstance(event, Transport):
            _turn(self._noise, event.matrix.T, self._adjoint)
            _turn_both(self._noise, event.matrix.T, self._variance)
            return _Source(np.empty(0), np.zeros(self._total))
        return self._step(event) if isinstance(event, Step) else self._start()

    def _forget(self) -> None:
        self._adjoint, self._variance = np.zeros(self._noise.size), np.zeros((self._noise.size,) * 2)

    def _start(self) -> _Source:
        moves, pulls = np.zeros((2, self._noise.size, self._total))
        moves[: self._noise.count, : self._first], traces = self._starts, np.zeros(self._total)
        for column, change in enumerate(self._changes, self._first):
            added = change.of(lambda noise: noise.start)
            pulls[:, column], traces[column] = added @ self._adjoint, _inner(added, self._variance)
        score = (self._adjoint @ pulls - traces) / 2
        self._forget()
        return _Source(np.hstack([moves, pulls]), score)

    def _update(self, event: Update) -> _Source:
        noise, variance = self._noise, self._variance
        gain, observing, whitening = (
            each.astype(float, copy=False) for each in (event.gain, event.observing, event.whitening)
        )
        left, through = event.innovation - self._adjoint @ gain, gain.T @ variance
        spread = np.eye(len(left)) + through @ gain
        by_error = np.zeros((len(left), self._total))
        for column, change in enumerate(self._changes, self._first):
            by_error[:, column] = change.of(event.errors)
        errors, own = left @ whitening, np.sum(whitening * (spread @ whitening), axis=0)

        places = [slice(noise.count), *([noise.lasting] if noise.lasting else [])]
        parts = list(zip(places, np.hsplit(observing, len(places)), strict=True))
        for place, part in parts:
            self._adjoint[place] += left @ part
            through[:, place] -= spread @ part / 2
        for place, part in parts:
            rows = part.T @ through
            variance[place] -= rows
            variance[:, place] -= rows.T
        pulls = whitening @ (errors[:, None] * by_error)
        return _Source(np.hstack([0 * pulls, pulls]), (errors**2 - own) @ by_error / 2)

    def _step(self, event: Step) -> _Source:
        noise, first, adjoint, variance = self._noise, self._first, self._adjoint, self._variance
        shocks, propagator, forced = noise.shocks(event.length), event.propagator, noise.forced
        matrix, before = propagator.matrix(forced), event.covariance.astype(float, copy=False)
        count, width = matrix.shape
        spreading, mean = shocks.spreading, np.append(np.zeros(count), event.hidden)

        # Back through the equations, to the state that holds the impulse.
        wide_adjoint = np.append(adjoint[:count] @ matrix, adjoint[count:])
        rows = np.hstack([variance[:count, :count] @ matrix, variance[:count, count:]])
        wide_variance = np.empty((len(wide_adjoint),) * 2)
        wide_variance[:width], wide_variance[width:, width:] = matrix.T @ rows, variance[count:, count:]
        wide_variance[width:, :width] = wide_variance[:width, width:].T
        narrowed = spreading.T @ wide_variance
        self._adjoint, self._variance = spreading.T @ wide_adjoint, spreading.T @ narrowed.T.copy()

        moves, pulls = np.zeros((2, len(wide_adjoint), self._total))
        afterwards, traces, smoothing = (
            np.zeros((count, self._total)),
            np.zeros(self._total),
            before @ self._adjoint,
        )
        for column, change in enumerate(self._changes_over(event.length), first):
            if change.spreading.nnz:
                moves[:, column] = change.spreading @ mean
                pulls[:, column] = change.spreading @ smoothing
                pulls[:, column] += spreading @ (before @ (change.spreading.T @ wide_adjoint))
                traces[column] = 2 * np.einsum("ij,ji", change.spreading @ before, narrowed)
            pulls[:, column] += change.added @ wide_adjoint
            afterwards[:, column] = change.afterwards @ adjoint[:count]
            traces[column] += _inner(change.added, wide_variance) + _inner(change.afterwards, variance)

        def forcing_of(wide: np.ndarray) -> np.ndarray:
            forcing = np.zeros((noise.layout.impulses, count))
            forcing[:, forced] = np.split(wide[count:width], len(forcing))
            return forcing

        if first:
            exponents, ends = self._linearised(event)
            columns = spreading @ (spreading[:width] @ before).T.copy() + shocks.added[:, :width]
            pulls[:, :first] = columns @ propagator.transposed_changes(exponents, adjoint[:count], forced)
            pulled = wide_adjoint @ columns
            afterwards[:, :first] = propagator.changes(exponents, pulled[:count], forcing_of(pulled))
            by_exponent = propagator.adjoint(rows @ columns, forced)
            traces[:first] = 2 * exponents.reshape(first, -1) @ by_exponent.ravel()
        moves, pulls = _forward(matrix, moves), _forward(matrix, pulls)
        pulls[:count] += afterwards
        if first:
            spread = spreading @ mean
            pushed = propagator.changes(exponents, spread[:count], forcing_of(spread))
            moves[:count, :first] = ends + pushed
        return _Source(np.hstack([moves, pulls]), (adjoint @ pulls - traces) / 2)

    def _changes_over(self, length: float) -> list[Shocks]:
        if length not in self._shock_changes:
            self._shock_changes[length] = [
                Shocks(
                    *(
                        (above - below) / change.width
                        for below, above in zip(
                            change.below.shocks(length), change.above.shocks(length), strict=True
                        )
                    )
                )
                for change in self._changes
            ]
        return self._shock_changes[length]


def _seen(noise: Noise, rows: np.ndarray) -> np.ndarray:
    """Observations are of the amplitudes and of their lasting errors."""
    return (
        np.concatenate([rows[: noise.count], rows[noise.lasting]]) if noise.lasting else rows[: noise.count]
    )


def _turn(noise: Noise, matrix: np.ndarray, rows: np.ndarray) -> None:
    """Multiply the force and each of its derivatives by a matrix, in place."""
    for first in range(noise.force.start, noise.force.stop, len(matrix)):
        rows[first : first + len(matrix)] = matrix @ rows[first : first + len(matrix)]


def _turn_both(noise: Noise, matrix: np.ndarray, square: np.ndarray) -> None:
    _turn(noise, matrix, square)
    _turn(noise, matrix, square.T)


def _forward(matrix: np.ndarray, wide: np.ndarray) -> np.ndarray:
    return np.vstack([matrix @ wide[: matrix.shape[1]], wide[matrix.shape[1] :]])


def _places(sparse: Any) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(np.arange(sparse.shape[0]), np.diff(sparse.indptr)), sparse.indices


def _add(dense: np.ndarray, sparse: Any) -> None:
    dense[_places(sparse)] += sparse.data


def _inner(sparse: Any, dense: np.ndarray) -> float:
    return float(sparse.data @ dense[_places(sparse)]) if sparse.nnz else 0.0
