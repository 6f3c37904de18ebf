"""Finite-element assembly on uniform meshes, shared by the families."""

import numpy as np
import scipy.sparse as sp
from skfem import Basis, BilinearForm, Element, Mesh
from skfem.helpers import inner

mass = BilinearForm(lambda u, v, _: inner(u, v))


def spatial_order(points: np.ndarray) -> np.ndarray:
    """Sort points (dimension x count) layer by layer; equal points keep their order."""
    return np.lexsort(points.round(9))


def unit_mesh(mesh_type: type[Mesh], g: int) -> Mesh:
    """The unit square or cube with ``g`` cells to a side and its vertices in spatial order."""
    if g < 1:
        raise ValueError(f"need g >= 1, got {g}")
    mesh = mesh_type.init_tensor(*[np.linspace(0, 1, g + 1)] * mesh_type.elem.refdom.dim())
    order = spatial_order(mesh.p)
    return mesh_type(mesh.p.take(order, axis=1), np.argsort(order)[mesh.t])


def body_force(points: np.ndarray, components: int) -> np.ndarray:
    """A smooth field with no symmetry and nonzero mean, curl and divergence, node by node."""
    waves = np.array([[2.0, 1.0, -1.0], [-1.0, 3.0, 2.0], [1.5, -2.0, 1.0]])
    phases = points.T @ waves[: len(points), :components]
    return (0.5 + np.sin(phases + np.arange(components))).ravel()


def clamp(A: sp.csr_matrix, b: np.ndarray, fixed: np.ndarray) -> None:
    """Impose zero values in place: zero the rows and columns, and put 1 on the diagonal.

    ``fixed`` is a mask of the unknowns. The zeros stay in the sparsity pattern, as in DOLFINx.
    """
    rows = np.repeat(np.arange(len(b), dtype=A.indices.dtype), np.diff(A.indptr))
    touched = fixed[rows] | fixed[A.indices]
    A.data[touched] = rows[touched] == A.indices[touched]
    b[fixed] = 0.0


def symmetrised(A: sp.spmatrix) -> sp.csr_matrix:
    """Without the asymmetry that rounding has left, and with sorted indices."""
    return sp.csr_matrix((A + A.T) / 2).sorted_indices()


def graph_laplacian(ends: np.ndarray, weights: np.ndarray) -> sp.csr_matrix:
    """Of the edges whose ``ends`` are given as 2 x count. A weight of zero is stored too."""
    signs = np.array([1, 1, -1, -1])[:, None]
    places = ends[[0, 1, 0, 1]].ravel(), ends[[0, 1, 1, 0]].ravel()
    A = sp.csr_matrix(((signs * weights).ravel(), places))
    A.sum_duplicates()
    return A


class Space:
    """A finite-element space whose unknowns are numbered in spatial order.

    A uniform mesh has only a few kinds of cell, up to translation. scikit-fem integrates one of
    each kind, and its element matrix is copied to the rest. ``points`` overrides scikit-fem's
    locations of the degrees of freedom.
    """

    def __init__(self, mesh: Mesh, element: Element, points: np.ndarray | None = None) -> None:
        centre = mesh.refdom.p.mean(axis=1, keepdims=True)
        self.basis = Basis(mesh, element, quadrature=(centre, np.ones(1)))
        points = self.basis.doflocs if points is None else points
        self.permutation = spatial_order(points)
        self.points = points[:, self.permutation]
        unknowns = np.argsort(self.permutation).astype(np.int32)
        self.cell_unknowns = unknowns[self.basis.element_dofs.T]

        corners = mesh.p[:, mesh.t]
        traits = list(np.vstack(corners - corners[:, :1]).round(9))
        if hasattr(element, "orient"):
            traits += [element.orient(self.basis.mapping, i) for i in range(self.basis.Nbfun)]
        _, samples, kinds = np.unique(traits, axis=1, return_index=True, return_inverse=True)
        self._kinds = kinds.ravel()
        self._samples = Basis(mesh, element, elements=samples)

    def matrix(self, form: BilinearForm, weights: np.ndarray | None = None) -> sp.csr_matrix:
        """Assemble a symmetric form with constant coefficients, times one weight per cell."""
        values = self._cell_matrices(form)
        if weights is not None:
            values *= weights[:, None, None]
        rows = np.repeat(self.cell_unknowns, self.basis.Nbfun, axis=1).ravel()
        columns = np.tile(self.cell_unknowns, self.basis.Nbfun).ravel()
        A = sp.csr_matrix((values.ravel(), (rows, columns)))
        A.data = (A.data + A.T.tocsr().data) / 2
        return A

    def load(self, force: np.ndarray) -> np.ndarray:
        """The load vector of a force given by its coefficients in this space."""
        values = np.einsum("cij,cj->ci", self._cell_matrices(mass), force[self.cell_unknowns])
        return np.bincount(self.cell_unknowns.ravel(), values.ravel())

    def boundary(self) -> np.ndarray:
        """The mask of the unknowns on the boundary."""
        return np.isclose(abs(self.points - 0.5).max(axis=0), 0.5)

    def geometry(self) -> dict:
        """The fields of a `Problem` that describe the mesh."""
        return {
            "coordinates": self.basis.mesh.p.T.copy(),
            "basis": self.basis,
            "permutation": self.permutation,
        }

    def _cell_matrices(self, form: BilinearForm) -> np.ndarray:
        return form.elemental(self._samples).tolocal()[self._kinds]
