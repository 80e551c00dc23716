"""Equations, parameters and presets. Nothing here knows of meshes, PETSc or MPI."""
