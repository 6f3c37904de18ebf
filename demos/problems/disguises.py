"""One diffusion problem, in the shapes in which programs hand it over."""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, LinearForm
from skfem.models import laplace

from .meshes import perforated_box
from .problem import Problem

BOUNDARIES = "clean", "rows", "huge", "penalty", "pinned"
CHANGES = "negative", "scaled", "rough"


def disguised(h: float, style: str = "clean", dim: int = 2) -> Problem:
    """A heated plate or block with given temperatures at x = 0 and x = 1, on a Gmsh mesh.

    ``style`` joins, with "+", one way to impose those values and any changes to the system:

    ========  ==================================================================
    clean     their rows and columns are those of the identity
    rows      only their rows are, as after ``MatZeroRows``
    huge      1e30 is added to their diagonal entries
    penalty   1e10 is
    pinned    all walls are insulated, and a single row is that of the identity
    negative  the stencil is [1 -2 1]; the boundary rows keep their sign
    scaled    each row is multiplied by a number between 0.01 and 100
    rough     each entry is off by 1e-8, as in a finite-difference Jacobian
    ========  ==================================================================
    """
    words = set(style.split("+"))
    if words - {*BOUNDARIES, *CHANGES} or len(words & set(BOUNDARIES)) > 1:
        raise ValueError(f"need one of {BOUNDARIES} and any of {CHANGES}, got {style!r}")
    mesh = perforated_box(h, dim)
    basis = Basis(mesh, mesh.elem())
    sign = -1 if "negative" in words else 1
    K = sign * laplace.assemble(basis)
    load = sign * LinearForm(lambda v, w: 10 * np.cos(3 * w.x[1]) * v).assemble(basis)
    fixed = np.isclose(abs(mesh.p[0] - 0.5), 0.5)
    if "pinned" in words:
        fixed = np.arange(len(load)) == len(load) // 2
    values = fixed * (1 + mesh.p[0] + mesh.p[1] ** 2)
    held, free = sp.diags(1.0 * fixed), sp.diags(1.0 * ~fixed)
    if words & {"huge", "penalty"}:
        weight = sign * (1e30 if "huge" in words else 1e10)
        A, b = K + weight * held, load + weight * values
    elif words & {"rows", "pinned"}:
        A, b = free @ K + held, free @ load + values
    else:
        A, b = free @ K @ free + held, free @ (load - K @ values) + values
    rng = np.random.default_rng(0)
    if "scaled" in words:
        weights = 10 ** rng.uniform(-2, 2, len(b))
        A, b = sp.diags(weights) @ A, weights * b
    A = sp.csr_matrix(A).sorted_indices()
    if "rough" in words:
        A.data *= 1 + 1e-8 * rng.standard_normal(A.nnz)
    return Problem(A, b)
