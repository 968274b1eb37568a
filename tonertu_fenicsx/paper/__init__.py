"""Recomputing the results of Hueschen, Dunn and Phillips (arXiv:2206.01271) through the public API."""
