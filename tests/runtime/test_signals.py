"""A signal stops a script's loop over cases, whatever errors the loop catches."""

import signal

import pytest
from common import execute, python_command

LOOP = """
import os, signal, sys, threading
import tonertu_fenicsx as tt

number, work, handler = int(sys.argv[1]), sys.argv[2], sys.argv[3:]
# A job that a script starts in the background inherits SIGINT as ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
if handler:
    signal.signal(number, signal.SIG_IGN if handler == ["ignore"] else lambda *_: print("own handler"))
for case in range(2):
    simulation = tt.load_case("obstacle", {"geometry.size": 16, "initial.velocity": [1, 0, 0]}).simulation()
    simulation.run(1e-3, quiet=True)
    if case == 0 and simulation.comm.rank == simulation.comm.size - 1:
        threading.Timer(0.3, os.kill, (os.getpid(), number)).start()
    try:
        if work == "run":
            simulation.run(1 if case else 1e9, every=1e8, diagnostics_every=1e8, quiet=True)
        else:
            tt.stability(simulation, up_to=10, quiet=True)
    except Exception as error:
        print("caught", type(error).__name__)
print("went on")
"""


@pytest.mark.parametrize(
    ("number", "work", "ranks"),
    [
        (signal.SIGINT, "run", 1),
        (signal.SIGTERM, "run", 1),
        (signal.SIGINT, "stability", 1),
        (signal.SIGTERM, "stability", 2),
    ],
)
def test_a_signal_ends_the_loop(number, work, ranks):
    result = execute(python_command("-c", LOOP, int(number), work, ranks=ranks), status=1)
    assert not result.stdout
    assert f"Stopped by {number.name}" in result.stderr
    assert "error code" not in result.stderr


@pytest.mark.parametrize(
    ("number", "handler"), [(signal.SIGUSR1, []), (signal.SIGTERM, ["own"]), (signal.SIGINT, ["ignore"])]
)
def test_a_handler_of_run_errors_still_sees_other_stops(number, handler):
    printed = execute(python_command("-c", LOOP, int(number), "run", *handler)).stdout
    assert printed.splitlines() == [*["own handler"] * handler.count("own"), "caught RunError", "went on"]
