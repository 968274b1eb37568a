"""Heights over a map, from rasters and tables, as a surface in true lengths."""
