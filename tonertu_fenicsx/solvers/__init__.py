"""Time stepping, steady states and eigenvalues, with PETSc and SLEPc."""

from ..support.environment import start_mpi

start_mpi()
