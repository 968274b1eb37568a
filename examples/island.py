"""A herd on an island, with gravity, from a random start to a picture.

Takes about 10 s:  python examples/island.py   (or: mpirun -n 2 python examples/island.py)
"""

import tonertu_fenicsx as tt

surface = tt.load_surface("island")
simulation = tt.Simulation(surface, tt.Model(zeta=0.05))
simulation.start(density="rho0", velocity="random", seed=1)
run = simulation.run(end=500, output="island-run", every=20)
tt.plot(run, "island.png")
