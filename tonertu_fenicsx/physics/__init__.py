"""The equations, stated once, in UFL."""
