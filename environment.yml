# The FEniCS project's own build of DOLFINx, and what must match it.
# The other dependencies come from pip, at the same versions as beside the wheel: see docs/install.md.
name: tonertu
channels:
  - conda-forge
  - nodefaults
dependencies:
  # On the newest 3.13, meshio 5.3 cannot read frames: see docs/output.md.
  - python=3.12
  - pip
  - fenics-dolfinx=0.11
  - petsc=3.25.*=real*
  - slepc4py
  - mpich
  - c-compiler
  # Left to itself, the solver may pair BLIS with the unoptimised reference LAPACK.
  - libblas=*=*openblas
