"""New triangles of a given size: Mmg lays them out, and their nodes go onto a smooth surface."""
