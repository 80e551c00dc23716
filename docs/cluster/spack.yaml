# Spack builds what must match the cluster's MPI. Declare that MPI as an external package first.
# docs/clusters.md gives the commands that add the rest with pip.
spack:
  specs:
    - python@3.12
    - py-pip
    - py-fenics-dolfinx@0.11 +petsc4py +slepc4py
    - petsc ~complex +mumps
  concretizer:
    unify: true
  view: true
