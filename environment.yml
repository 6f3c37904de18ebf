# Today's PETSc, with MUMPS, SuiteSparse, hypre and DOLFINx, and what the tests and benchmarks use.
name: kakz-petsc
channels:
  - conda-forge
  - nodefaults
dependencies:
  - petsc4py
  - petsc=*=real*
  - slepc4py
  - fenics-dolfinx
  - mpich
  - mpi4py
  - scipy
  - libblas=*=*openblas  # as with petsc4py alone; the solver would otherwise pick a slower one
  - c-compiler
  - pkg-config
  - python-gmsh
  - matplotlib-base
  - pip
  - setuptools
  - cython
