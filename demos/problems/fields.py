"""Edge and face elements on Gmsh's meshes, in the mesher's numbering, with physical loads.

``kernel`` is the discrete gradient or curl, and ``coarse_space`` interpolates nodal vector fields.
With ``essential``, the boundary's unknowns are fixed at zero and keep their rows.
"""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, BilinearForm, ElementTetN0, ElementTetRT0, ElementTriN1, LinearForm
from skfem.helpers import curl, div, dot, inner

from .assembly import clamp
from .hexahedra import ElementHexEdge, bored_box
from .meshes import perforated_box
from .problem import Problem
from .vector_fields import circulation, incidence, nodal_interpolation

_curl_curl = BilinearForm(lambda u, v, w: w.nu * inner(curl(u), curl(v)) + w.sigma * dot(u, v))


@LinearForm
def _source(v, w):
    """A smooth field that has both a curl and a divergence."""
    x = w.x
    return dot(np.array([0.5 + np.sin(2 * x[0] + 3 * x[1] - x[-1] + i) for i in range(len(x))]), v)


@LinearForm
def _coil(v, w):
    """A current that circles a vertical axis, and has no divergence."""
    return np.exp(-20 * ((w.x - 0.3) ** 2).sum(axis=0)) * curl(v)[2]


def edges(h: float, eps: float, essential: bool = False) -> Problem:
    """``curl curl + eps`` on tetrahedra: 24k unknowns at h = 0.065, and 122k at 0.036."""
    return _uniform(Basis(perforated_box(h), ElementTetN0(), intorder=2), eps, essential)


def hex_edges(h: float, eps: float, essential: bool = False) -> Problem:
    """``curl curl + eps`` on hexahedra: 24k unknowns at h = 0.056, and 135k at 0.031."""
    return _uniform(Basis(bored_box(h), ElementHexEdge(), intorder=3), eps, essential)


def plane_edges(h: float, eps: float, essential: bool = False) -> Problem:
    """``curl curl + eps`` on triangles: 5k unknowns at h = 0.025."""
    return _uniform(Basis(perforated_box(h, 2), ElementTriN1(), intorder=2), eps, essential)


def magnet(h: float, air: float, core: float = 1.0) -> Problem:
    """A coil beside an iron core of conductivity ``core``, in air of conductivity ``air``.

    With ``air = 0`` the matrix is singular and the system consistent: only the curl of x, and x in
    the core, are defined.
    """
    mesh = perforated_box(h)
    basis = Basis(mesh, ElementTetN0(), intorder=2)
    iron = np.all(abs(mesh.p[:, mesh.t].mean(axis=1) - 0.5) < 0.3, axis=0)
    iron = np.broadcast_to(iron[:, None], basis.dx.shape)
    A = _curl_curl.assemble(basis, nu=np.where(iron, 1e-3, 1), sigma=np.where(iron, core, air))
    return _edge_problem(basis, A, _coil.assemble(basis), False)


def faces(h: float, eps: float, essential: bool = False) -> Problem:
    """``-grad div + eps`` on tetrahedra: 21k unknowns at h = 0.08."""
    mesh = perforated_box(h)
    basis = Basis(mesh, ElementTetRT0(), intorder=2)
    A = BilinearForm(lambda u, v, _: div(u) * div(v) + eps * dot(u, v)).assemble(basis)
    kernel, normals = circulation(mesh, np.arange(mesh.nfacets), mesh.edges)
    nodal = nodal_interpolation(mesh.facets, normals, mesh.nvertices)
    return _problem(basis, A, _source.assemble(basis), kernel, nodal, essential)


def _uniform(basis: Basis, eps: float, essential: bool) -> Problem:
    A = _curl_curl.assemble(basis, nu=1.0, sigma=eps)
    return _edge_problem(basis, A, _source.assemble(basis), essential)


def _edge_problem(basis: Basis, A: sp.csr_matrix, b: np.ndarray, essential: bool) -> Problem:
    mesh = basis.mesh
    ends = mesh.edges if mesh.dim() == 3 else mesh.facets
    gradient = incidence(ends, np.array([[-1.0], [1.0]]), mesh.nvertices)
    nodal = nodal_interpolation(ends, gradient @ mesh.p.T, mesh.nvertices)
    return _problem(basis, A, b, gradient, nodal, essential)


def _problem(
    basis: Basis,
    A: sp.csr_matrix,
    b: np.ndarray,
    kernel: sp.csr_matrix,
    nodal: sp.csr_matrix,
    essential: bool,
) -> Problem:
    A = sp.csr_matrix((A + A.T) / 2)
    A.sort_indices()
    if essential:
        clamp(A, b, np.isin(np.arange(len(b)), basis.get_dofs().flatten()))
    points = basis.mesh.p.T.copy()
    return Problem(A, b, kernel=kernel, coarse_space=nodal, coordinates=points, basis=basis)
