"""A band that looks steady for thousands of seconds, and the eigenvalue that says it is not.

Takes about 10 s:  python examples/unstable_band.py
"""

import tonertu_fenicsx as tt

simulation = tt.Simulation(tt.load_surface("sphere", size=12), tt.Model(rho0=0.0625, sigma=20))
simulation.start(velocity=["-y/100", "x/100", "0"])
spectrum = tt.stability(simulation, up_to=0.03)

tt.plot_curves(spectrum, "spectrum.png")
tt.plot(spectrum.mode(spectrum.leading_index), "mode.png", caption="the growing mode")
