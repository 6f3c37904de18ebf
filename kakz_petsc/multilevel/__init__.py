"""Aggregation multigrid: coarsening, levels, the cycle and the coarse solver."""
