"""From a surface and a model to a residual vector and a Jacobian matrix."""

from ..support.environment import start_mpi

start_mpi()
