"""Time stepping, steady states and eigenvalues, with PETSc and SLEPc."""

from importlib import import_module

from ..runtime.environment import check_version, start_mpi

start_mpi()
check_version("PETSc", import_module("petsc4py").__version__)
check_version("DOLFINx", import_module("dolfinx").__version__)
