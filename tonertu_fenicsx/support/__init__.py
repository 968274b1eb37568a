"""Errors, text, formulas and MPI helpers that every other layer uses."""
