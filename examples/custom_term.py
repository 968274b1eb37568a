"""A term of one's own: a chiral flock that keeps turning to its left, on a sphere.

Takes about 10 s, half of it to compile the new term:  python examples/custom_term.py
"""

import ufl

import tonertu_fenicsx as tt


def turning(f: tt.Fields) -> ufl.core.expr.Expr:
    """dv/dt = omega n x v"""
    normal = f.position / ufl.sqrt(ufl.dot(f.position, f.position))
    return f.parameters.omega * ufl.dot(ufl.cross(normal, f.velocity), f.velocity_test)


model = tt.Model().with_term("turning", turning, omega=0.004)
simulation = tt.Simulation(tt.load_surface("sphere", size=10), model)
simulation.start(velocity=["-y/100", "x/100", "0"])
run = simulation.run(end=1000, output="chiral-run", every=100)

# The band is pushed off the equator, towards the pole on its left.
if simulation.comm.rank == 0:
    print(f"Mean height of the flock: {run.diagnostics['centre_z'].mean():.1f} m")
tt.plot(run, "chiral.png")
