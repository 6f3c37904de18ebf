"""Fields that oscillate in time, K + iM with semidefinite K and M, on a Gmsh mesh."""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, BilinearForm, ElementTetN0, ElementTetP1, LinearForm
from skfem.helpers import curl, dot

from .assembly import mass, symmetrised
from .meshes import bar, perforated_box
from .problem import Problem
from .simplices import centres, diffusion, solid
from .vector_fields import incidence

ORDERS = ("paired", "stacked")


def eddy_currents(h: float, omega: float = 1e3, air: float = 1e-6) -> Problem:
    """A current in a slab of conductivity 1, in air of conductivity ``air``, within fixed walls.

    The walls' edges are eliminated, which leaves 38k at h = 0.05, and 104k at 0.036.
    ``kernel`` is the discrete gradient, with a column for every vertex.
    """
    mesh = perforated_box(h)
    basis = Basis(mesh, ElementTetN0(), intorder=2)
    slab = centres(mesh)[:, :1] < 0.3
    K = BilinearForm(lambda u, v, _: dot(curl(u), curl(v))).assemble(basis)
    M = BilinearForm(lambda u, v, _: np.where(slab, 1, air) * dot(u, v)).assemble(basis)
    b = LinearForm(lambda v, w: slab * (w.x[0] * v[1] - w.x[1] * v[0])).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs())
    gradient = incidence(mesh.edges, np.array([[-1.0], [1.0]]), mesh.nvertices)
    A = symmetrised((K + 1j * omega * M)[free][:, free])
    return Problem(A, b[free] + 0j, kernel=gradient[free], coordinates=mesh.p.T.copy())


def complex_diffusion(h: float, omega: float = 10.0, contrast: float = 1e4) -> Problem:
    """A potential in tissue that conducts, with lumps whose permittivity is ``contrast``."""
    mesh = perforated_box(h)
    lumps = np.sin(centres(mesh) * [6.5, 5.5, 6.0]).prod(axis=1) > 0.35
    problem = diffusion(mesh, 1.0)
    polarisation = diffusion(mesh, np.where(lumps, contrast, 1e-2)).A
    problem.A, problem.b = (problem.A + 1j * omega * polarisation).sorted_indices(), problem.b + 0j
    return problem


def damped_solid(h: float, omega: float = 0.02, loss: float = 0.3, length: float = 4.0) -> Problem:
    """A shaken bar with a lossy core. Its first resonance is near omega = 0.1 at length 4."""
    mesh = bar(length, h)
    problem = solid(mesh, 1.0)
    core = solid(mesh, np.where(abs(centres(mesh)[:, 1] - 0.5) < 0.25, loss, 0.01 * loss)).A
    free = sp.diags(1.0 * (mesh.p[0] > 1e-9))
    inertia = sp.kron(free @ mass.assemble(Basis(mesh, ElementTetP1())) @ free, sp.eye(3))
    problem.A = sp.csr_matrix(problem.A + 1j * core - omega**2 * inertia).sorted_indices()
    problem.b = problem.b + 0j
    return problem


def in_real_numbers(problem: Problem, order: str = "paired") -> Problem:
    """[K -M; M K], with an unknown's two parts side by side, or all real parts first."""
    if order not in ORDERS:
        raise ValueError(f"need an order among {ORDERS}, got {order!r}")
    K, M, size = problem.A.real, problem.A.imag, len(problem.b)
    A, b = sp.bmat([[K, -M], [M, K]], "csr"), np.append(problem.b.real, problem.b.imag)
    places = np.arange(2 * size).reshape(2, size).ravel("F" if order == "paired" else "C")
    return Problem(A[places][:, places].sorted_indices(), b[places])
