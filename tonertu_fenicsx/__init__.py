"""Toner-Tu flocking on curved surfaces. The names in `__all__` are the whole public API."""

import os
from importlib import import_module
from typing import Any

from .runtime.environment import start_mpi as _start_mpi

__version__ = "0.1.0"

# The ranks are the parallelism; threads inside each would only fight over the same cores.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

# Modules load on first use, so that reading a run or asking for help starts no solver.
_HOMES = {
    "support.errors": ("InputError", "RunError"),
    "surfaces": ("HeightField", "Surface", "curvature", "describe", "from_dolfinx", "save_surface"),
    "simulation.loading": ("load_surface",),
    "physics.model": ("Model",),
    "physics.terms": ("Fields",),
    "physics.operators": ("covariant_derivative", "divergence", "gradient", "project", "projector"),
    "discretisation.boundaries": ("Boundary",),
    "simulation.simulation": ("Simulation",),
    "results.run": ("Run", "open_run"),
    "plots.pictures": ("plot",),
    "plots.movies": ("movie",),
    "plots.curves": ("plot_curves",),
    "plots.diagrams": ("plot_branch",),
    "plots.reports": ("report",),
    "analysis.quantities": ("field",),
    "analysis.streamlines": ("streamlines",),
    "analysis.statistics": ("statistics",),
    "analysis.kymographs": ("kymograph",),
    "results.table": ("Table",),
    "bifurcation.steady": ("steady",),
    "bifurcation.stability": ("stability",),
    "bifurcation.continuation": ("continuation",),
    "analysis.defects": ("defects",),
    "analysis.measurements": ("along_line", "flux", "probe", "profile"),
    "analysis.classifier": ("classify",),
    "cases.sweeps": ("sweep",),
    "cases.case": ("Case", "load_case"),
    "cases.resuming": ("resume",),
    "convergence.study": ("converge",),
    "measured.flows": ("flow",),
    "fitting.study": ("fit",),
}
_SOLVERS = ("Simulation", "continuation", "converge", "fit", "flow", "load_surface", "stability", "steady")
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            if name in _SOLVERS:
                _start_mpi()
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
