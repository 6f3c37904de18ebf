"""Demonstrations and benchmarks of kakz_petsc."""
