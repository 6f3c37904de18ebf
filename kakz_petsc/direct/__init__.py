"""Sparse factorisations from other libraries, and the rule by which one is bought."""
