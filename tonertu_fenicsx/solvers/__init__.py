"""Time stepping, steady states and eigenvalues, with PETSc and SLEPc."""

from ..runtime.environment import start_mpi

start_mpi()
