"""From a surface and a model to a residual vector and a Jacobian matrix."""

from ..runtime.environment import start_mpi

start_mpi()
