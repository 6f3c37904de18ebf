"""Subspace corrections, and the sources of their subspaces."""
