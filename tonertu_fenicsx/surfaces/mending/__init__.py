"""Mending the faults of a mesh as it was read."""
