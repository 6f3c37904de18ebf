"""Large kernels of sparse vectors, found in the bare matrix. See docs/coarse-spaces.md."""
