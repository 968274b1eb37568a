"""Everything that goes through Gmsh: scripts, STEP files, its meshes and live models."""
