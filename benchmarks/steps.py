"""Prints the seconds per step of the sphere transient on a given mesh, over steps 40 to 80. For speed.py."""

import sys
import time

import tonertu_fenicsx as tt

FIRST, LAST = 40, 80

simulation = tt.load_case(sys.argv[1], {"initial.velocity": ["-y/100", "x/100", "0"]}).simulation()
marks: list[tuple[float, float]] = []
simulation.ts.setMonitor(lambda ts, step, now, state: marks.append((time.perf_counter(), now)))
simulation.run(1000, diagnostics_every=1, observers=[lambda _: len(marks) > LAST], quiet=True)
if simulation.comm.rank == 0:
    print(*((marks[LAST][part] - marks[FIRST][part]) / (LAST - FIRST) for part in range(2)))
