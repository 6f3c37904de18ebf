"""Linear elasticity with shear modulus 1."""

import numpy as np
from skfem import BilinearForm
from skfem.helpers import ddot, div, sym_grad


def stiffness(lam: float = 1.0) -> BilinearForm:
    """The strain-energy form for Lamé's first parameter ``lam``."""
    return BilinearForm(lambda u, v, _: 2 * ddot(sym_grad(u), sym_grad(v)) + lam * div(u) * div(v))


def rigid_modes(points: np.ndarray) -> np.ndarray:
    """Three translations and three rotations of points (3 x count), as orthonormal columns.

    The points must fill a box of the grid, whose symmetry makes the modes orthogonal.
    """
    arms = points.T - points.mean(axis=1)
    translations = [np.tile(axis, len(arms)) for axis in np.eye(3)]
    rotations = [np.cross(axis, arms).ravel() for axis in np.eye(3)]
    modes = np.column_stack(translations + rotations)
    return modes / np.linalg.norm(modes, axis=0)
