"""Seeded branches, against plain Newton's method in very short steps and against dense eigenvalues.

`TONERTU_TEST_CASES=50 pytest -m "" -s tests/bifurcation/test_random_branches.py` tries more of them.
"""

from collections import Counter

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from common import grid, icosphere
from random_cases import seeds

import tonertu_fenicsx as tt
from tonertu_fenicsx.discretisation.system import Point
from tonertu_fenicsx.physics.model import with_parameters
from tonertu_fenicsx.simulation.simulation import state_of


def random_branch(seed):
    """A simulation, a parameter and a few far-apart values. No surface has a continuous symmetry that moves
    its steady states, so only a conserved mass gives a neutral mode."""
    generator = np.random.default_rng(7000 + seed)
    uniform, chance = generator.uniform, lambda odds: generator.random() < odds
    kind = ("ring", "box", "ring", "ball", "open")[seed % 5]
    boundary = {"default": "no-slip" if chance(0.35) else "free-slip"}
    if kind == "ball":
        points, faces = icosphere(uniform(10, 14), 1)
        points, velocity = points * [0.75, 1, 1.35], ["-y / 12", "x / 12", 0]
    else:
        u, v, faces = grid(generator.integers(5, 8), generator.integers(3, 5))
        length, velocity = uniform(30, 50), [1, 0, 0]
        height = chance(0.6) * uniform(1, 3) * np.sin(2 * np.pi * u) * np.cos(2 * v)
        points = np.column_stack([length * u, uniform(15, 30) * v, height])
        types = {"ring": ("periodic", "periodic"), "open": ("inflow", "outflow")}.get(kind, ())
        for name, type_, where in zip(
            ("left", "right"), types, ("x < 1e-6", f"x > {length - 1e-6}"), strict=False
        ):
            boundary[name] = {"type": type_, "where": where}
        if kind == "open":
            boundary["left"] |= {"velocity": [uniform(0.3, 1), 0, 0], "density": 0.25}
    numbers = {
        "f": uniform(0.005, 0.05),
        "c": uniform(0.02, 0.15),
        "k": uniform(0, 0.3),
        "m": uniform(0.2, 0.3),
    }
    stated = {
        "alpha": uniform(0.3, 1),
        "beta": uniform(0.1, 0.3),
        "sigma": uniform(5, 20),
        "D": uniform(5, 25),
    }
    stated |= {"lambda_": uniform(0.5, 1.2), "rho_c": "c * (1 + k * cos(y / 9))", "diffusion": uniform(1, 5)}
    stated["force"] = ["f - f * y / 12", "f * x / 12", 0] if kind == "ball" else ["f", "f * k", 0]
    if chance(0.3):
        stated["ordering"] = "alpha * (rho - rho_c) * (1 - k * rho / m)"
    if chance(0.3):
        stated |= {"decay": 0.02, "source": "0.02 * m * (1 + k * sin(y / 7))"}
    ranges = {
        "f": (numbers["f"], -(10 ** uniform(-1.5, 0))),
        "c": (numbers["c"], uniform(0.3, 0.6)),
        "D": (stated["D"], uniform(40, 200)),
        "alpha": (stated["alpha"], uniform(0.02, 0.2)),
    }
    name = ("c", "c", "f", "c", "f", "D", "c", "f", "alpha")[seed % 9]
    values = np.linspace(*ranges[name], generator.integers(2, 5))
    if name == "c" and chance(0.75):
        # From rest toward order, with no force to hide the pitchfork, or only a weak one.
        values, velocity, numbers["f"] = values[::-1], [0, 0, 0], chance(0.4) * 1e-4
        stated["alpha"] *= 3
    simulation = tt.Simulation(
        tt.load_surface((points, faces)), tt.Model(**stated, extra=numbers), boundary=boundary
    )
    simulation.start(0.25, velocity)
    return simulation, name, values.tolist()


class ShortSteps:
    """Newton's method from the last state, in steps that change no unknown by over 2%, nor cover over 2% of
    the range, nor turn much from the step before. It shares only the equations with `continuation`."""

    def __init__(self, system, fields, name, values):
        self.system, self.name, self.value, self.span = system, name, values[0], np.ptp(values)
        self.unknowns, self.matrix = system.nearest_unknowns(fields), system.create_matrix()
        self.secant = None
        self.weights = np.zeros((int(system.closed[0]), system.size))
        self.weights[:, system.masses.rows] = system.masses.weights

    def jacobian(self, system, unknowns, **factors):
        system.jacobian(Point(0.0, unknowns), self.matrix, **factors)
        return scipy.sparse.csr_array(self.matrix.getValuesCSR()[::-1])

    def solved(self, system):
        unknowns, residual = self.unknowns.copy(), system.create_vector()
        for _ in range(30):
            system.residual(Point(0.0, unknowns), residual)
            matrix = scipy.sparse.block_array(
                [[self.jacobian(system, unknowns), self.weights.T], [self.weights, None]], format="csc"
            )
            update = scipy.sparse.linalg.spsolve(matrix, np.append(residual.array, [0] * len(self.weights)))
            unknowns.array[:] -= update[: system.size]
            if not np.abs(unknowns.array - self.unknowns.array).max() < 0.02:
                return None
            if np.abs(update).max() < 1e-7:
                return unknowns
        return None

    def turns(self, secant, step):
        """Without this, even short steps hop over the gap of a slightly imperfect pitchfork."""
        if self.secant is None:
            return False
        return np.abs(secant - self.secant).max() > 0.5 * np.abs(self.secant).max() + 1e-5 / step

    def reach(self, target):
        step = self.span / 50
        while self.value != target and step > 1e-6 * self.span:
            value = float(np.clip(target, self.value - step, self.value + step))
            system = self.system.with_model(with_parameters(self.system.model, {self.name: value}))
            unknowns = self.solved(system)
            secant = None if unknowns is None else (unknowns - self.unknowns).array / (value - self.value)
            if secant is None or self.turns(secant, abs(value - self.value)):
                step /= 3
            else:
                self.secant = secant
                self.system, self.unknowns, self.value = system, unknowns, value
                step = min(1.3 * step, self.span / 50)
        return self.value == target

    def growth_rate(self):
        return self.eigenvalues().real.max()

    def eigenvalues(self):
        """Of all disturbances that keep any conserved mass."""
        stiffness = self.jacobian(self.system, self.unknowns).toarray()
        mass = self.jacobian(self.system, self.unknowns, shift=1, stiffness=0).toarray()
        basis = scipy.linalg.null_space(self.weights) if len(self.weights) else np.eye(len(mass))
        return np.linalg.eigvals(-basis.T @ np.linalg.solve(mass, stiffness) @ basis)


@pytest.fixture(scope="module")
def tally():
    yield (counts := Counter())
    print(dict(counts))
    assert counts["undecided"] <= max(1, counts["rows"] / 10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(5))
def test_a_random_case_has_the_branch_of_short_steps_and_the_verdicts_of_all_eigenvalues(
    tmp_path, tally, seed
):
    simulation, name, values = random_branch(seed)
    system = state_of(simulation).system
    branch = tt.continuation(simulation, name, values, tmp_path, quiet=True)
    run, table = tt.open_run(tmp_path), branch.table
    system = system.with_model(with_parameters(system.model, {name: values[0]}))
    short = ShortSteps(system, dict(zip(("density", "velocity"), run.fields(0), strict=True)), name, values)
    crossings = list(branch.crossings)
    for row, verdict in enumerate(table["verdict"]):
        while crossings and abs(crossings[0][0] - values[0]) < abs(values[row] - values[0]):
            assert short.reach(crossings.pop(0)[0])
            assert abs(short.growth_rate()) < 0.01 * np.abs(table["growth_rate"]).max()
        assert short.reach(values[row])
        expected = short.system.fields(Point(0.0, short.unknowns))
        for found, field in zip(run.fields(row), ("density", "velocity"), strict=True):
            assert np.abs(found - expected[field]).max() < 1e-4
        assert verdict in ("undecided", "unstable" if short.growth_rate() > 0 else "stable")
        assert table["stable"][row] == (verdict == "stable")
        tally.update(["rows", verdict])
    if not branch.complete:
        assert not short.reach(values[len(table[name])])
        assert branch.events[-1].first == pytest.approx(short.value, abs=1e-4 * short.span)
    tally.update([event.kind for event in branch.events] + ["crossing"] * len(branch.crossings))


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2))
def test_over_a_range_every_eigenvalue_that_crosses_the_axis_has_its_special_point(tmp_path, tally, seed):
    simulation, name, values = random_branch(seed + 1)
    branch = tt.continuation(simulation, name, output=tmp_path, span=(values[0], values[-1]), quiet=True)
    run, table, system = tt.open_run(tmp_path), branch.table, state_of(simulation).system
    assert branch.complete
    assert table[name][-1] in (values[0], values[-1])
    frequencies = dict(zip(branch.special_points["row"], branch.special_points["frequency"], strict=True))
    growing, crossed = None, 0
    for row, (value, event, verdict) in enumerate(
        zip(table[name], table["event"], table["verdict"], strict=True)
    ):
        system = system.with_model(with_parameters(system.model, {name: value}))
        dense = ShortSteps(
            system, dict(zip(("density", "velocity"), run.fields(row), strict=True)), name, values
        )
        system.residual(Point(0.0, dense.unknowns), residual := system.create_vector())
        assert np.abs(residual.array).max() < 1e-5
        eigenvalues = dense.eigenvalues()
        # Where the flow through an outlet turns round, upwinding makes the eigenvalues jump.
        outlet = system.boundaries.get("right")
        speeds = run.fields(row)[1][outlet.nodes, 0] if outlet and outlet.is_open else np.ones(1)
        may_jump = speeds.min() < 0 < speeds.max()
        if event:
            gap = np.abs(eigenvalues - 1j * frequencies[row]).min()
            assert may_jump or gap < 1e-3 * np.abs(table["growth_rate"]).max()
            crossed += 1 + (event == "hopf")
            continue
        assert verdict in ("undecided", "unstable" if eigenvalues.real.max() > 0 else "stable")
        before, growing = growing, np.sum(eigenvalues.real > 0)
        if before is not None and abs(growing - before) not in range(crossed, -1, -2):
            assert may_jump
            assert before * growing or "no special point was found" in repr(branch)
        crossed = 0
        tally.update(["rows", verdict])
    tally.update(f"{kind} in a range" for kind in branch.special_points["kind"])
