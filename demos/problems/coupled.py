"""Solids whose matrices are not symmetric, alone or coupled to other fields, on a Gmsh mesh."""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, BilinearForm, ElementTetP1, ElementVector, FacetBasis
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad, trace, transpose

from .assembly import mass
from .meshes import bar
from .problem import Problem
from .simplices import centres, diffusion, solid


def follower_load(h: float, pressure: float = 2e-3, length: float = 8.0) -> Problem:
    """A cantilever under a pressure that turns with its upper face."""
    mesh = bar(length, h)
    top = mesh.facets_satisfying(lambda x: x[2] > 1 - 1e-9, boundaries_only=True)

    @BilinearForm
    def turning(u, v, w):
        return pressure * dot(div(u) * w.n - mul(transpose(grad(u)), w.n), v)

    face = FacetBasis(mesh, ElementVector(ElementTetP1()), facets=top)
    return _plus(solid(mesh, 1.0), turning.assemble(face))


def plastic_solid(
    h: float, friction: float = 0.3, hardening: float = 0.1, length: float = 4.0
) -> Problem:
    """A bar whose middle yields in shear, by Drucker and Prager's law without dilatancy.

    Both Lamé parameters are 1, and the plastic modulus is ``hardening``.
    """
    mesh = bar(length, h)
    x = centres(mesh)[:, :1]
    angle, yielding = 0.3 * x, abs(x / length - 0.5) < 0.3
    cos, sin, zero = np.cos(angle), np.sin(angle), 0 * angle
    flow = np.array([[sin, zero, cos], [zero, zero, zero], [cos, zero, -sin]]) / 2**0.5

    @BilinearForm
    def softening(u, v, _):
        strain = sym_grad(u)
        loading = 2 * ddot(flow, strain) + 5 / 3 * friction * trace(strain)
        return -1.0 * yielding * loading * 2 * ddot(flow, sym_grad(v)) / (2 + hardening)

    basis = Basis(mesh, ElementVector(ElementTetP1()), intorder=1)
    return _plus(solid(mesh, 1.0), softening.assemble(basis))


def reservoir(h: float, dt: float = 1e3, length: float = 4.0) -> Problem:
    """A step in time for a layered rock, its pore pressure and its temperature, in SI units.

    The displacements come first, node by node, then all pressures and all temperatures. The
    fluid's mass balance is in kilograms and the heat balance in joules, and the fluid carries heat.
    """
    mesh = bar(length, h)
    layers = np.sin(9 * centres(mesh)[:, 2] + centres(mesh)[:, 0])
    rock = solid(mesh, 4e9 * (1.5 + layers))
    nodal = Basis(mesh, ElementTetP1())
    held = sp.diags(np.repeat(1.0 * (mesh.p[0] > 1e-9), 3))
    swelling = BilinearForm(lambda u, q, _: div(u) * q)
    B = swelling.assemble(nodal.with_element(ElementVector(ElementTetP1())), nodal) @ held
    M = mass.assemble(nodal)
    seepage = diffusion(mesh, dt * 1e-13 * 30**layers, clamped=False).A
    fluid = [1e3 * B, 1e3 * (1e-10 * M + seepage), -6e-2 * M]
    heat = [3e5 * block for block in fluid]
    heat[2] = heat[2] + 2.5e6 * M + diffusion(mesh, 2 * dt, clamped=False).A
    A = sp.bmat([[rock.A, -B.T, -1e5 * B.T], fluid, heat], "csr").sorted_indices()
    well = M @ np.exp(-8 * ((mesh.p.T - [0.7 * length, 0.5, 0.5]) ** 2).sum(axis=1))
    modes = np.pad(rock.near_null, ((0, 2 * nodal.N), (0, 0)))
    return Problem(A, np.concatenate([1e4 * rock.b, well, -1e7 * well]), near_null=modes)


def _plus(problem: Problem, term: sp.spmatrix) -> Problem:
    """With a term added to the matrix, but not in the clamped unknowns' rows and columns."""
    free = sp.diags(np.repeat(1.0 * (problem.coordinates[:, 0] > 1e-9), 3))
    problem.A = sp.csr_matrix(problem.A + free @ term @ free).sorted_indices()
    return problem
