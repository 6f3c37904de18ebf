"""Saddle points [K Bᵀ; B -C] on a Gmsh mesh, with the multipliers last."""

import numpy as np
import scipy.sparse as sp
from skfem import (
    Basis,
    BilinearForm,
    ElementTetP0,
    ElementTetP1,
    ElementTetP2,
    ElementTetRT0,
    ElementTriP0,
    ElementTriP1,
    ElementTriP2,
    ElementTriRT0,
    ElementVector,
    FacetBasis,
    LinearForm,
    Mesh,
)
from skfem.helpers import ddot, div, dot, grad, sym_grad

from .assembly import body_force, mass
from .meshes import perforated_box
from .problem import Problem
from .simplices import centres, rigid_motions

KINDS = ("stokes", "sinker", "rubber", "darcy", "mortar", "redundant", "stabilised")

_ELEMENTS = {
    2: (ElementTriP0, ElementTriP1, ElementTriP2, ElementTriRT0),
    3: (ElementTetP0, ElementTetP1, ElementTetP2, ElementTetRT0),
}
_divergence = BilinearForm(lambda u, q, _: div(u) * q)


def saddle(kind: str, h: float, eps: float | None = None, dim: int = 3) -> Problem:
    """A constrained problem in the perforated box, under a smooth body force or source.

    ========== ================================================== ============================
    kind       problem                                            ``eps``, and its default
    ========== ================================================== ============================
    stokes     Taylor-Hood flow, enclosed
    sinker     the same with viscous lumps, and an open lid       1 / contrast, 1e-4
    rubber     a mixed solid, clamped at x = 0                    1 / lambda, 1e-4
    darcy      Raviart-Thomas flow with permeable lumps           1 / contrast, 1e-5
    mortar     a floating solid, held at x = 0 by multipliers
    redundant  the same, with 12 more constraints that repeat     how far from exactly, 1e-4
    stabilised enclosed flow, with equal-order linear elements
    ========== ================================================== ============================

    The cells have size ``h`` for quadratic elements and ``0.6 h`` for the others. ``near_null``
    has the rigid motions, or for ``darcy`` the uniform flows, and is zero on the multipliers.
    ``kernel`` is the pressure constant where that is free.
    """
    if kind not in KINDS:
        raise ValueError(f"need a kind among {KINDS}, got {kind!r}")
    if eps is None:
        eps = 1e-5 if kind == "darcy" else 1e-4
    quadratic = kind in ("stokes", "sinker", "rubber")
    mesh = perforated_box(h if quadratic else 0.6 * h, dim)
    if kind == "darcy":
        return _darcy(mesh, eps)

    _, P1, P2, _ = _ELEMENTS[dim]
    motion = Basis(mesh, ElementVector(P2() if quadratic else P1()), intorder=2)
    nodes = motion.doflocs[:, ::dim]
    shear = 1 + _lumps(mesh) / eps if kind == "sinker" else 1.0
    K = BilinearForm(lambda u, v, _: 2 * shear * ddot(sym_grad(u), sym_grad(v))).assemble(motion)
    force = motion.interpolate(body_force(nodes, dim))
    f = LinearForm(lambda v, _: dot(force, v)).assemble(motion)
    walls = _walls(mesh, kind)
    if kind in ("mortar", "redundant"):
        traces = mass.assemble(FacetBasis(mesh, motion.elem, facets=walls))
        B = traces[motion.get_dofs(walls).all()]
        if kind == "redundant":
            B = sp.vstack([B, _repeats(B, eps)])
        return _problem(K, B, None, f, rigid_motions(nodes))

    pressure, free = motion.with_element(P1()), motion.complement_dofs(motion.get_dofs(walls))
    B, C = _divergence.assemble(motion, pressure)[:, free], None
    if kind == "rubber":
        C = eps * mass.assemble(pressure)
    elif kind == "stabilised":
        C = BilinearForm(lambda p, q, w: w.h**2 / 24 * dot(grad(p), grad(q))).assemble(pressure)
    problem = _problem(K[free][:, free], B, C, f[free], rigid_motions(nodes)[free])
    if kind in ("stokes", "stabilised"):
        problem.kernel = sp.csr_matrix(np.append(np.zeros(len(free)), np.ones(pressure.N))).T
    return problem


def _darcy(mesh: Mesh, eps: float) -> Problem:
    """A source that grows along x drains through the walls, where the pressure is zero."""
    P0, _, _, RT0 = _ELEMENTS[mesh.dim()]
    flux = Basis(mesh, RT0(), intorder=2)
    pressure = flux.with_element(P0())
    resistance = 1 / (1 + _lumps(mesh) / eps)
    K = BilinearForm(lambda u, v, _: resistance * dot(u, v)).assemble(flux)
    problem = _problem(
        K, _divergence.assemble(flux, pressure), None, np.zeros(flux.N), _uniform_flows(mesh)
    )
    problem.b[flux.N :] = LinearForm(lambda q, w: (1 + w.x[0]) * q).assemble(pressure)
    return problem


def _uniform_flows(mesh: Mesh) -> np.ndarray:
    """Facets x dimension: normals that are as long as their facets are large, up to a factor."""
    first, *others = mesh.p.T[mesh.facets]
    sides = [corner - first for corner in others]
    normals = np.cross(*sides) if mesh.dim() == 3 else sides[0][:, ::-1] * [1, -1]
    outward = np.sum(normals * (first - centres(mesh)[mesh.f2t[0]]), axis=1)
    return np.sign(outward)[:, None] * normals


def _lumps(mesh: Mesh) -> np.ndarray:
    """Cells x 1: true in a dozen rounded lumps, whose surfaces the mesh does not follow."""
    phases = centres(mesh) * [6.5, 5.5, 6.0][: mesh.dim()] + [0.3, 0.9, 0.0][: mesh.dim()]
    return np.sin(phases).prod(axis=1, keepdims=True) > 0.35


def _walls(mesh: Mesh, kind: str) -> np.ndarray:
    """The facets that do not move."""
    if kind in ("stokes", "stabilised"):
        return mesh.boundary_facets()
    if kind == "sinker":
        return mesh.facets_satisfying(lambda x: x[-1] < 1 - 1e-9, boundaries_only=True)
    return mesh.facets_satisfying(lambda x: x[0] < 1e-9, boundaries_only=True)


def _repeats(B: sp.csr_matrix, eps: float, count: int = 12) -> sp.csr_matrix:
    """Combinations of a hundredth of the rows of B, each off by ``eps`` in unknowns anywhere."""
    rng = np.random.default_rng(0)

    def scattered(width: int, share: float) -> sp.csr_matrix:
        each = 2 + int(share * width)
        places = np.repeat(np.arange(count), each), rng.integers(width, size=count * each)
        return sp.csr_matrix((rng.random(count * each), places), (count, width))

    return scattered(B.shape[0], 0.01) @ B + eps * B.max() * scattered(B.shape[1], 0.001)


def _problem(
    K: sp.spmatrix, B: sp.spmatrix, C: sp.spmatrix | None, f: np.ndarray, modes: np.ndarray
) -> Problem:
    lower = None if C is None else -(C + C.T) / 2
    A = sp.bmat([[(K + K.T) / 2, B.T], [B, lower]], format="csr").sorted_indices()
    count = B.shape[0]
    modes = np.pad(np.linalg.qr(modes)[0], ((0, count), (0, 0)))
    return Problem(A, np.pad(f, (0, count)), near_null=modes)
