"""Toner-Tu flocking on curved surfaces."""

__version__ = "0.1.0"
