"""What a run leaves on disk: writing it safely, and reading it back without MPI."""
