"""Measuring the error of a case, and finding the cheapest mesh and tolerance that meet a target."""
