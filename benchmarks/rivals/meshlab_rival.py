"""MeshLab's isotropic explicit remeshing, with its default ten passes.

MeshLab is under the GPL, so it gets an environment of its own:

    python3 -m venv meshlab && meshlab/bin/pip install pymeshlab==2025.7.post1
    export MESHLAB_PYTHON=$PWD/meshlab/bin/python
"""

import sys

import pymeshlab

source, size, output = sys.argv[1:]
meshes = pymeshlab.MeshSet()
meshes.load_new_mesh(source)
meshes.meshing_isotropic_explicit_remeshing(iterations=10, targetlen=pymeshlab.PureValue(float(size)))
meshes.save_current_mesh(output)
print(meshes.current_mesh().face_number())
