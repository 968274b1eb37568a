"""Time stepping, steady states and eigenvalues, with PETSc and SLEPc."""
