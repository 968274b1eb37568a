"""Surfaces from what has no triangles: scattered points in a plane or in space, and voxel masks."""
