"""Errors, and the safe reading, writing and locking of files."""
