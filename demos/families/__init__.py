"""One short demo for each family of nearly singular finite-element systems.

Each takes ``-g CELLS`` for the size, ``-eps A,B,...``, ``-picture FILE`` and any PETSc option.
Importing the package initialises PETSc with the options below, which the command line overrides.
They forbid a sparse factor, so that the counts are the iteration's own.
"""

import sys

import petsc4py

OPTIONS = """
    -ksp_type cg -pc_type python -pc_python_type kakz_petsc.SymKaCD -pc_kacd_factor never
    -ksp_norm_type unpreconditioned -ksp_rtol 1e-8
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])
