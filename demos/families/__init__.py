"""One short demo for each family of nearly singular finite-element systems.

Each takes ``-g CELLS`` for the size, ``-eps A,B,...``, ``-picture FILE`` and any PETSc option.
"""
