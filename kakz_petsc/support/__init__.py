"""PETSc and MPI plumbing."""
