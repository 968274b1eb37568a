"""Compiling UFL forms and assembling them into the space of the unknowns."""
