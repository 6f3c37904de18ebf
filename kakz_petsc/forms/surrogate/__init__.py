"""Matrices that are not Hermitian: subspaces from a Hermitian surrogate, and all else on A."""
