"""Scalar equations in the plane that are hard for reasons other than a jump in a coefficient."""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP2, ElementTriP4, LinearForm, MeshTri
from skfem.helpers import dot
from skfem.models import laplace, mass, unit_load

from .assembly import clamp, symmetrised, unit_mesh
from .meshes import perforated_box
from .problem import Problem

_source = LinearForm(lambda v, w: v * np.exp(-40 * ((w.x[0] - 0.2) ** 2 + (w.x[1] - 0.7) ** 2)))


def high_order(h: float) -> Problem:
    """Poisson's equation with quartic elements on the perforated square: ``17 / h**2`` unknowns."""
    basis = Basis(perforated_box(h, 2), ElementTriP4())
    return _held_at_one_side(basis, laplace)


def anisotropic(h: float, eps: float) -> Problem:
    """Heat that flows along circles about the hole, and ``eps`` times as readily across them.

    The elements are quadratic, and the mesh knows nothing of the circles: ``4 / h**2`` unknowns.
    """

    @BilinearForm
    def conduction(u, v, w):
        x, y = np.asarray(w.x) - 0.5
        along = np.array([-y, x]) / np.hypot(x, y)
        return (1 - eps) * dot(along, u.grad) * dot(along, v.grad) + eps * dot(u.grad, v.grad)

    return _held_at_one_side(Basis(perforated_box(h, 2), ElementTriP2()), conduction)


def helmholtz(h: float, wavenumber: float = 4 * np.pi) -> Problem:
    """Sound in the perforated square, with hard walls: indefinite, with ``1 / h**2`` unknowns."""
    basis = Basis(perforated_box(h, 2), ElementTriP1())
    A = laplace.assemble(basis) - wavenumber**2 * mass.assemble(basis)
    return Problem(symmetrised(A), _source.assemble(basis))


def bordered_neumann(n: int) -> Problem:
    """Poisson's equation on an insulated square of ``n**2`` cells, with a mean value of zero.

    The last unknown is the multiplier of that constraint, whose row and column are full.
    """
    basis = Basis(unit_mesh(MeshTri, n), ElementTriP1())
    K, mean = laplace.assemble(basis), sp.csr_matrix(unit_load.assemble(basis))
    K.data = K.data.round(12)  # multiples of a half, of which the zeros are then dropped
    A = symmetrised(sp.bmat([[K, mean.T], [mean, None]]))
    return Problem(A, np.append(_source.assemble(basis), 0))


def _held_at_one_side(basis: Basis, form: BilinearForm) -> Problem:
    A, b = symmetrised(form.assemble(basis)), _source.assemble(basis)
    clamp(A, b, basis.doflocs[0] < 1e-9)
    return Problem(A, b)
