"""DOLFINx must find MPI already loaded."""

import mpi4py.MPI  # noqa: F401
