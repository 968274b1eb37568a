"""The batched kernels against DOLFINx's own, and against differences."""

import numpy as np
import pytest
import ufl
from common import rms

import tonertu_fenicsx as tt
from tonertu_fenicsx.discretisation.system import Point
from tonertu_fenicsx.simulation.simulation import state_of
from tonertu_fenicsx.surfaces.mesh.surface import Surface


@pytest.mark.parametrize("is_planar", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_batched_kernels_match_dolfinx_and_the_jacobian_matches_differences(island, is_planar):
    island = Surface(island.points * [1, 1, 0], island.cells) if is_planar else island

    def odd(f):
        x, speed = f.position, ufl.sqrt(1 + ufl.dot(f.velocity, f.velocity))
        inside = ufl.And(ufl.gt(x[0], 0), ufl.Not(ufl.Or(ufl.lt(x[1], -50), ufl.ge(x[2], 20))))
        rate = ufl.conditional(inside, ufl.exp(-speed), abs(f.density - 0.11) ** 1.5) + ufl.min_value(
            speed, 1.2
        )
        return 0.01 * rate * ufl.dot(f.velocity, f.velocity_test)

    model = tt.Model(zeta=0.1, D="10 + z / 10", decay=0.01).with_term("odd", odd)
    generator, results = np.random.default_rng(1), []
    density = generator.uniform(0.001, 0.4, len(island.points))
    for vectorise in (False, True):
        simulation = tt.Simulation(island, model, vectorise=vectorise)
        simulation.start(density)
        system, state = state_of(simulation).system, simulation.unknowns

        def residual(unknowns, system=system):
            system.residual(Point(0, unknowns, 0.7 * unknowns), out := system.create_vector())
            return out.array.copy()

        direction, matrix = system.create_vector(), system.create_matrix()
        direction.array[:] = np.random.default_rng(2).standard_normal(direction.size)
        value = residual(state)
        system.jacobian(Point(0, state, 0.7 * state), matrix, shift=0.7)
        results.append(np.array([value, (matrix * direction).array]))
    assert np.abs(results[1] - results[0]).max() < 1e-12 * np.abs(results[0]).max()
    difference = (residual(state + 1e-7 * direction) - residual(state - 1e-7 * direction)) / 2e-7
    assert rms(difference - results[1][1]) < 1e-6 * rms(difference)


def test_a_term_that_is_not_finite_is_still_noticed_on_a_plane():
    def root(f):
        return ufl.sqrt(f.density - 0.3) * f.velocity_test[0]

    simulation = tt.Simulation(tt.load_surface("channel", size=60), tt.Model().with_term("root", root))
    with pytest.raises(tt.RunError, match="not a finite number"):
        simulation.run(1, quiet=True)


def test_a_row_that_is_too_long_for_its_offsets_is_assembled_too():
    angles, rim = np.linspace(0, 2 * np.pi, 600, endpoint=False), np.arange(600)
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), np.zeros(3)])
    fan = Surface(100 * points, np.column_stack([rim, np.roll(rim, -1), np.full(600, 600)]))
    products = []
    for vectorise in (False, True):
        simulation = tt.Simulation(fan, vectorise=vectorise)
        system, direction = state_of(simulation).system, simulation.unknowns.copy()
        direction.array[:] = np.random.default_rng(1).standard_normal(direction.size)
        system.jacobian(Point(0, direction), matrix := system.create_matrix(), shift=1)
        products.append((matrix * direction).array.copy())
    assert system.constraints.blocks.pattern.offsets.max() == 255
    assert rms(products[1] - products[0]) < 1e-12 * rms(products[0])
