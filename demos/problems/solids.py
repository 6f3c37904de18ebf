"""Isotropic solids of Lagrange elements on any mesh, with any supports."""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, Element, Mesh

from .assembly import body_force, clamp
from .problem import Problem
from .simplices import rigid_motions


class Solid:
    """The stiffness matrix of a free body, with a modulus and a Poisson ratio for each cell.

    ``element`` is scalar. ``points`` (dimension x nodes) are the places of its nodes.
    """

    def __init__(
        self,
        mesh: Mesh,
        element: Element,
        modulus: np.ndarray | float = 1.0,
        poisson_ratio: np.ndarray | float = 0.3,
    ) -> None:
        simplex = len(mesh.t) == mesh.dim() + 1
        basis = Basis(mesh, element, intorder=max(2 * element.maxdeg - 2, 1) if simplex else 3)
        self.points, self.dim = basis.doflocs, mesh.dim()
        gradients = np.array([function[0].grad for function in basis.basis])
        products = np.einsum("iacq,jbcq,cq->cijab", gradients, gradients, basis.dx, optimize=True)
        shear = np.reshape(modulus / (2 + 2 * poisson_ratio), (-1, 1, 1, 1, 1))
        lame = shear * np.reshape(2 * poisson_ratio / (1 - 2 * poisson_ratio), (-1, 1, 1, 1, 1))
        trace = np.einsum("cijaa->cij", products)[..., None, None] * np.eye(self.dim)
        values = lame * products + shear * (products.swapaxes(3, 4) + trace)
        unknowns = self.dim * basis.element_dofs.T[..., None] + np.arange(self.dim, dtype=np.int32)
        rows, columns = np.broadcast_arrays(
            unknowns[:, :, None, :, None], unknowns[:, None, :, None, :]
        )
        self.stiffness = sp.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())))
        self.stiffness.data = (self.stiffness.data + self.stiffness.T.tocsr().data) / 2
        shares = np.tile(basis.dx.sum(axis=1) / basis.Nbfun, basis.Nbfun)
        self.masses = np.repeat(np.bincount(basis.element_dofs.ravel(), shares), self.dim)

    def problem(self, fixed: np.ndarray | bool = False, density: float = 0.0) -> Problem:
        """Under a smooth body force. ``fixed`` masks the nodes, or dimension x nodes unknowns."""
        A = self.stiffness.copy()
        A.setdiag(A.diagonal() + density * self.masses)
        b, modes = self.masses * body_force(self.points, self.dim), rigid_motions(self.points)
        clamp(A, b, np.broadcast_to(fixed, self.points.shape).T.ravel())
        if not (np.any(fixed) or density):
            b -= modes @ (modes.T @ b)
        return Problem(A, b, block_size=self.dim, near_null=modes, coordinates=self.points.T.copy())
