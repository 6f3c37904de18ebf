"""A saddle-point system, which is not what the plugin is for."""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP2, ElementVector, LinearForm
from skfem.helpers import div
from skfem.models import vector_laplace

from .meshes import perforated_box
from .problem import Problem


def stokes(h: float) -> Problem:
    """Taylor-Hood flow past a cylinder, pushed by a body force, with an outlet at x = 1."""
    mesh = perforated_box(h, 2)
    velocity = Basis(mesh, ElementVector(ElementTriP2()))
    pressure = velocity.with_element(ElementTriP1())
    walls = np.setdiff1d(mesh.boundary_facets(), mesh.facets_satisfying(lambda x: x[0] > 1 - 1e-9))
    free = velocity.complement_dofs(velocity.get_dofs(walls))
    viscous = vector_laplace.assemble(velocity)[free][:, free]
    divergence = BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)[:, free]
    force = LinearForm(lambda v, w: np.sin(4 * w.x[1]) * v[0]).assemble(velocity)[free]
    A = sp.bmat([[viscous, divergence.T], [divergence, None]], format="csr")
    return Problem(A.sorted_indices(), np.append(force, np.zeros(pressure.N)))
