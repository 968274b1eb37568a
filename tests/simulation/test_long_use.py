"""Long runs and many runs in one process leak nothing."""

import pytest
from common import execute, python_command


@pytest.mark.slow
def test_memory_grows_neither_with_steps_nor_with_simulations(tmp_path):
    script = """
import sys, tempfile
import tonertu_fenicsx as tt

def resident():
    return int(open("/proc/self/statm").read().split()[1])

sizes = {}
simulation = tt.load_case("obstacle", {"geometry.size": 25}).simulation()
observers = [lambda now: sizes.update({now.time: resident()})]
simulation.run(3000, sys.argv[1], every=3, observers=observers, quiet=True)
assert sizes[3000] < 1.05 * sizes[300], sizes[3000] / sizes[300]
for count in range(1, 101):
    with tempfile.TemporaryDirectory() as folder:
        changes = {"geometry.size": 16, "time.end": 0.02, "output.every": 1, "model.D": count}
        tt.load_case("obstacle", changes).run(folder, quiet=True)
    sizes[count] = resident()
assert sizes[100] < 1.05 * sizes[10], sizes[100] / sizes[10]
"""
    execute(python_command("-c", script, tmp_path))


@pytest.mark.slow
def test_many_simulations_on_two_ranks_leak_no_communicators():
    """MPICH has about 2,000, so counting the free ones shows a leak long before it would abort a run."""
    script = """
import tonertu_fenicsx as tt
from mpi4py import MPI

def free_communicators():
    taken = []
    try:
        while len(taken) < 5000:
            taken.append(MPI.COMM_WORLD.Dup())
    except MPI.Exception:
        pass
    for comm in taken:
        comm.Free()
    return len(taken)

surface, counts = tt.load_surface("channel", length=100, size=50), []
for count in range(61):
    simulation = tt.Simulation(surface)
    simulation.run(0.01, every=1, quiet=True)
    if count % 50 == 10:
        counts.append(free_communicators())
assert counts[1] > counts[0] - 30, counts
"""
    execute(python_command("-c", script, ranks=2))
