"""Fail unless this environment can mesh, compile and solve, which an import alone does not show."""

import tonertu_fenicsx as tt

# An open boundary needs DOLFINx's own compiler as well as ours.
changes = {"geometry.size": 40, "boundary.left": "inflow", "boundary.right": "outflow"}
tt.load_case("channel", changes).simulation().run(1e-3, quiet=True)
