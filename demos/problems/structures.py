"""Thin, slender and nearly incompressible bodies, clamped at x = 0, under their own weight."""

import numpy as np
from skfem import (
    Basis,
    BilinearForm,
    ElementTetP2,
    ElementTriMorley,
    ElementTriP2,
    ElementVector,
    LinearForm,
    Mesh,
    MeshTet,
)
from skfem.helpers import dd, ddot, trace
from skfem.models import unit_load

from .assembly import clamp, symmetrised
from .elasticity import stiffness
from .meshes import bar, perforated_box
from .problem import Problem
from .simplices import rigid_motions

_POISSON_RATIO = 0.3
_LAMBDA = 2 * _POISSON_RATIO / (1 - 2 * _POISSON_RATIO)


def thin_shell(n: int, thickness: float = 0.002) -> Problem:
    """A sheet bent through one radian, in ``n`` x ``n / 2`` x 1 cells of quadratic tetrahedra.

    Its length is 1, and it has about ``18 n**2`` unknowns.
    """
    if n < 2:
        raise ValueError(f"need n >= 2, got {n}")
    radii = 0.5 + np.array([0, thickness])
    flat = MeshTet.init_tensor(np.linspace(0, 1, n + 1), np.linspace(0, 1, n // 2 + 1), radii)
    x, angle, radius = flat.p
    bent = MeshTet(np.array([x, radius * np.sin(angle), radius * np.cos(angle)]), flat.t)
    return _quadratic_solid(bent, _LAMBDA)


def beam(n: int) -> Problem:
    """A cantilever ``n`` times as long as thick, of quadratic tetrahedra: ``280 n`` unknowns."""
    return _quadratic_solid(bar(n, 0.5), _LAMBDA)


def bare_incompressible(h: float, eps: float, dim: int = 2) -> Problem:
    """The perforated box with lambda = ``1 / eps``, of which only the rigid motions are known.

    The elements are quadratic. There are ``8 / h**2`` unknowns in the plane.
    """
    return _quadratic_solid(perforated_box(h, dim), 1 / eps)


def plate(h: float) -> Problem:
    """The perforated square as a Kirchhoff plate of Morley elements: ``4 / h**2`` unknowns."""

    @BilinearForm
    def bending(u, v, _):
        nu = _POISSON_RATIO
        return (1 - nu) * ddot(dd(u), dd(v)) + nu * trace(dd(u)) * trace(dd(v))

    basis = Basis(perforated_box(h, 2), ElementTriMorley())
    A, b = symmetrised(bending.assemble(basis)), -unit_load.assemble(basis)
    clamp(A, b, basis.doflocs[0] < 1e-9)
    return Problem(A, b)


def _quadratic_solid(mesh: Mesh, lam: float) -> Problem:
    dim = mesh.dim()
    basis = Basis(mesh, ElementVector(ElementTetP2() if dim == 3 else ElementTriP2()), intorder=2)
    A = symmetrised(stiffness(lam).assemble(basis))
    b = LinearForm(lambda v, _: -v[dim - 1]).assemble(basis)
    clamp(A, b, basis.doflocs[0] < 1e-9)
    return Problem(A, b, block_size=dim, near_null=rigid_motions(basis.doflocs[:, ::dim]))
