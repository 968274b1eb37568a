"""The triangle surface itself, and what follows from its nodes and cells."""
