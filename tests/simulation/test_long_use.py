"""Long runs and many runs in one process leak nothing."""

from common import execute, python_command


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
