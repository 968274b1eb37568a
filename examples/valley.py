"""A herd let in at one end of a valley with a knoll, and out at the other, and its mass balance.

Takes about 15 s:  python examples/valley.py
"""

import numpy as np

import tonertu_fenicsx as tt


def height(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return y**2 / 300 + 20 * np.exp(-(x**2 + y**2) / 500)


outline = [(-150, -60), (150, -60), (150, 60), (-150, 60)]
surface = tt.load_surface(tt.HeightField(height, outline), size=9)
boundary = {
    "gate": tt.Boundary("inflow", density=0.25, where="x < -149.9"),
    "mouth": tt.Boundary("outflow", where="x > 149.9"),
    "default": "free-slip",
}
simulation = tt.Simulation(surface, tt.Model(zeta=0.03), boundary=boundary)
simulation.start(density=0.1, velocity=[0.5, 0, 0])
run = simulation.run(end=600, output="valley-run", every=100)

tt.plot(run, "valley.png")
tt.plot_curves(run, "valley-mass.png", ["mass", "mass_gained", "outflow_gate", "outflow_mouth"])
