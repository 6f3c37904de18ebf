"""Demonstrations of kakz_petsc."""
