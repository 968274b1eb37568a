"""The process and its neighbours: MPI, launchers, signals and child processes."""
