"""The kakz-petsc command: its arguments, reports, pictures and files."""
