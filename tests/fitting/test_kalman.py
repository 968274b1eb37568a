"""The filter and its derivatives on small linear models, against Gaussian algebra and differences."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm, sqrtm
from scipy.special import erf
from scipy.stats import multivariate_normal

from tonertu_fenicsx.fitting.force import Force, merged
from tonertu_fenicsx.fitting.galerkin import Propagator
from tonertu_fenicsx.fitting.kalman import KalmanFilter, Linearisation, NoiseChange, derivatives
from tonertu_fenicsx.fitting.noise import LENGTH, STRENGTH, TIME, Layout, Noise, noise_priors

COUNT, SEEN = 6, 5
SQUARES = np.array([0.0, 30, 10, 20, 50, 90])
MODES = SimpleNamespace(
    count=COUNT,
    area=1.0,
    squares=SQUARES,
    is_mass=SQUARES == 0,
    slices={"density": slice(0, 2), "velocity": slice(2, 6)},
    force_shares=lambda length: np.exp(-SQUARES[2:] * length**2 / 2) / 4,
)
KINDS = {"density": [0], "velocity": [0]}
NEAR_CUTS = {"density": np.full((2, 2), 0.5), "velocity": np.eye(4) + 0.3}
LAYOUT = Layout(MODES, 1.0, False, NEAR_CUTS)


class Linear:
    """dx/dt = A(p) x + p_2 b and the force, seen through matrices that change, at uneven times."""

    def __init__(self, seed, without=(), is_carried=False, frames=7, is_overdamped=False):
        self.has_mass = (np.arange(COUNT) < 2) | (not is_overdamped)
        self.layout = Layout(MODES, 1.0, False, NEAR_CUTS, impulses=1 + is_overdamped)
        random = np.random.default_rng(seed)
        self.rates = 0.4 * random.normal(size=(4, COUNT, COUNT)) - np.eye(COUNT) * [
            [[0.5]],
            [[0]],
            [[0]],
            [[0]],
        ]
        self.push, self.start = random.normal(size=(2, COUNT)) / 20
        self.lengths = random.choice([0.6, 1.0], frames)
        self.operators, self.data = (
            random.normal(size=(frames, SEEN, COUNT)),
            random.normal(size=(frames, SEEN)) / 10,
        )
        turn = random.normal(size=(4, 4))
        self.turn = expm(turn - turn.T) if is_carried else None
        priors = {
            name: prior for name, prior in noise_priors(KINDS, True).items() if not name.startswith(without)
        }
        self.names = list(priors)
        self.values = np.append(
            [0.3, -0.2, 0.5], [prior.centre + random.uniform(0, 1) for prior in priors.values()]
        )

    def noise(self, values):
        return Noise(self.layout, dict(zip(self.names, values[3:], strict=True)))

    def errors(self, noise):
        return np.append(noise.errors(0, "density", SQUARES[:2]), noise.errors(0, "velocity", SQUARES[3:]))

    def propagator(self, values, length):
        return Propagator(
            length * np.tensordot([1, *values[:3]], self.rates, 1), self.has_mass, self.layout.impulses
        )

    def filtered(self, values):
        done, mean = KalmanFilter(self.noise(values)), values[0] * self.start
        done.start()
        for number, (length, operator, data) in enumerate(
            zip(self.lengths, self.operators, self.data, strict=True)
        ):
            if number:
                propagator = self.propagator(values, length)
                after = propagator.matrix(slice(0)) @ mean + propagator.phi(values[2] * length * self.push)
                mean = after + done.predict(length, propagator, mean)
                if self.turn is not None:
                    done.transport(self.turn)
            mean = mean + done.update(number, operator, data - operator @ mean, self.errors)
        return done

    def derivatives(self):
        def linearised(step):
            exponents, push = step.length * self.rates[1:], step.length * self.push
            moves = step.propagator.changes(exponents, step.reference, self.values[2] * push)
            return Linearisation(exponents, moves + np.outer(step.propagator.phi(push), [0, 0, 1]))

        steps = 1e-5 * np.eye(len(self.values))[3:]
        changes = [
            NoiseChange(self.noise(self.values - step), self.noise(self.values + step), 2e-5)
            for step in steps
        ]
        return derivatives(self.filtered(self.values), linearised, np.outer(self.start, [1, 0, 0]), changes)

    def moments(self, values):
        """Of all the data at once, with no filter."""
        noise = self.noise(values)
        mean, joint, rows = np.pad(values[0] * self.start, (0, noise.size - COUNT)), noise.start.toarray(), 0
        means = []
        for number, (length, operator) in enumerate(zip(self.lengths, self.operators, strict=True)):
            if number:
                shocks, propagator = noise.shocks(length), self.propagator(values, length)
                matrix = propagator.matrix(noise.forced)
                step = np.zeros((noise.size, shocks.spreading.shape[0]))
                step[:COUNT, : matrix.shape[1]], step[COUNT:, matrix.shape[1] :] = (
                    matrix,
                    np.eye(noise.size - COUNT),
                )
                if self.turn is not None:
                    step[noise.force] = np.kron(np.eye(3), self.turn) @ step[noise.force]
                whole = step @ shocks.spreading
                mean = whole @ mean
                mean[:COUNT] += propagator.phi(values[2] * length * self.push)
                joint[rows:] = whole @ joint[rows:]
                joint[:, rows:] = joint[:, rows:] @ whole.T
                joint[rows:, rows:] += step @ shocks.added @ step.T
                joint[rows : rows + COUNT, rows : rows + COUNT] += shocks.afterwards.toarray()
            seen = operator @ np.eye(COUNT, noise.size)
            if noise.lasting:
                seen[:, noise.lasting] = np.linalg.solve(sqrtm(operator @ operator.T), operator)
            means.append(seen @ mean)
            widen = np.insert(np.eye(len(joint)), [rows] * SEEN, np.pad(seen, ((0, 0), (rows, 0))), axis=0)
            joint = widen @ joint @ widen.T
            joint[rows : rows + SEEN, rows : rows + SEEN] += np.diag(self.errors(noise))
            rows += SEEN
        return np.concatenate(means), joint[:rows, :rows]


FORMS = [{}, {"is_carried": True}, {"without": ("lasting.",)}, {"without": ("force.", "lasting.")}]
FORMS += [{"is_overdamped": True}]


@pytest.mark.parametrize("form", FORMS)
def test_the_cost_is_that_of_all_the_data_as_one_normal_variable(form):
    model = Linear(0, **form)
    expected = -multivariate_normal(*model.moments(model.values)).logpdf(model.data.ravel())
    assert model.filtered(model.values).cost + model.data.size * np.log(2 * np.pi) / 2 == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_the_score_agrees_with_plain_differences_to_six_digits(seed, form):
    model = Linear(seed, **form)
    costs = [
        [model.filtered(model.values + times * step).cost for times in (-2, -1, 1, 2)]
        for step in 1e-3 * np.eye(len(model.values))
    ]
    plain = -np.array(costs) @ [1, -8, 8, -1] / 12e-3
    assert model.derivatives().scores.sum(axis=0) == pytest.approx(plain, rel=1e-6, abs=1e-7)


@pytest.mark.slow
def test_the_average_information_is_fishers_on_average():
    model, random = Linear(1, without=("lasting.",), frames=5), np.random.default_rng(0)
    mean, covariance = model.moments(model.values)
    ends = [
        [model.moments(model.values + sign * step) for sign in (-1, 1)]
        for step in 1e-5 * np.eye(len(model.values))
    ]
    by_mean, by_covariance = (
        np.array([(high[part] - low[part]) / 2e-5 for low, high in ends]) for part in (0, 1)
    )
    relative = np.linalg.solve(covariance, by_covariance)
    fisher = (
        by_mean @ np.linalg.solve(covariance, by_mean.T) + np.einsum("iab,jba->ij", relative, relative) / 2
    )
    # The information is quadratic in the data, so these points give its mean exactly.
    axes = (
        np.linalg.cholesky(covariance)
        @ np.linalg.qr(random.normal(size=covariance.shape))[0]
        * len(mean) ** 0.5
    )
    found = []
    for data in np.vstack([mean + axes.T, mean - axes.T]):
        model.data = data.reshape(-1, SEEN)
        found.append(model.derivatives().informations.sum(axis=0))
    sizes = np.sqrt(np.outer(np.diag(fisher), np.diag(fisher)))
    assert np.mean(found, axis=0) / sizes == pytest.approx(fisher / sizes, abs=1e-4)


@pytest.mark.parametrize("time", [0.05, 0.5, 1.5, 8])
def test_the_impulses_have_nearly_the_covariance_of_a_force_with_a_gaussian_correlation(time):
    values = {
        name: prior.centre for name, prior in noise_priors(KINDS, True).items() if "lasting" not in name
    }
    noise = Noise(LAYOUT, values | {STRENGTH: 0.0, LENGTH: -20.0, TIME: np.log(time)})
    spreading, added, _ = noise.shocks(1.0)
    joint = (spreading @ noise.start @ spreading.T + added).toarray()
    assert joint[10:, 10:] == pytest.approx(noise.start.toarray()[COUNT:, COUNT:], abs=1e-9)
    found, column = [joint[COUNT, COUNT]], joint[:, COUNT]
    for _ in range(5):
        column = spreading @ np.delete(column, range(COUNT, 10))
        found.append(column[COUNT])
    lags = np.arange(-1, 7) / time
    twice_integrated = time**2 * (np.sqrt(np.pi / 2) * lags * erf(lags / 2**0.5) + np.exp(-(lags**2) / 2))
    exact = np.diff(twice_integrated, 2) / 4
    assert found == pytest.approx(exact, abs=0.08 * exact[0])


def test_the_propagator_is_of_fifth_order_and_damps_stiff_modes():
    rates = np.random.default_rng(0).normal(size=(5, 5))
    errors = [
        np.abs(Propagator(rates * step).matrix(slice(0)) - expm(rates * step)).max() for step in (0.04, 0.02)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.2)
    assert Propagator(np.array([[-1e4]])).matrix(slice(1))[0] == pytest.approx([0, 1e-4], abs=1e-3, rel=1e-3)


def test_modes_with_no_mass_follow_the_others_and_the_last_force():
    """dx/dt = -x + v / 2 and 0 = x - 2 v + f, for f = 3 + 4 t. So dx/dt = -3 x / 4 + f / 4."""
    step, start = 0.2, 1.5
    matrix = Propagator(step * np.array([[-1, 0.5], [1, -2]]), np.array([True, False]), 2).matrix(slice(1, 2))
    last, mean = 3 + 4 * step, 3 + 2 * step
    x = (start + 7 / 9) * np.exp(-0.75 * step) + 4 * step / 3 - 7 / 9
    assert matrix @ [start, 99, step * mean, step * (last - mean)] == pytest.approx(
        [x, (x + last) / 2], rel=1e-5
    )


@pytest.mark.parametrize("length", [0.1, 0.3])
def test_kicks_and_a_force_of_one_length_merge_into_a_force_of_that_length_and_their_power(length):
    force, kicks = Force(0.3, length, 2.0), 0.5 * MODES.force_shares(length)
    alone, both = merged(MODES, None, kicks, 0.01), merged(MODES, force, kicks, 0.01)
    # The integral of a force over a long time gains a variance of sqrt(2 pi) strength^2 time in each step.
    powers = [np.sqrt(2 * np.pi) * each.strength**2 * each.time for each in (alone, force, both)]
    assert [alone.length, both.length] == pytest.approx([length] * 2)
    assert [powers[0], powers[2]] == pytest.approx([0.5, 0.5 + powers[1]])
    assert alone.time < both.time < force.time
    assert merged(MODES, force, 0 * kicks, 0.01) == pytest.approx(force)
    assert merged(MODES, None, np.ones(4), 0.01).length == 0.01


def test_degenerate_modes_start_alike():
    squares = np.array([0.0, 30, 1e-17, 0, 20, 20 + 1e-12, 50, 50])
    changes = {"count": 8, "squares": squares, "is_mass": np.arange(8) == 0}
    modes = SimpleNamespace(**vars(MODES) | changes | {"slices": MODES.slices | {"velocity": slice(2, 8)}})
    variances = Noise(Layout(modes, 1.0, False, {}), {}).start.diagonal()
    assert variances[2:].tolist() == [1, 1, 1, 1, 0, 0]
