"""The command line and the output that the demos of this folder share."""

import numpy as np
from petsc4py import PETSc


def epsilons(name: str = "eps", default: str = "1e-2,1e-4,1e-6") -> list[float]:
    """The values of ``-eps A,B,...``."""
    return [float(eps) for eps in PETSc.Options().getString(name, default).split(",")]


def summary(iterations: int, x: np.ndarray, reference: np.ndarray) -> str:
    error = np.linalg.norm(x - reference) / np.linalg.norm(reference)
    return f"{iterations} iterations, error {error:.1e}"
