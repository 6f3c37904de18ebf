"""Nearly incompressible elasticity, whose near kernel is the divergence-free fields."""

import numpy as np
import scipy.sparse as sp
from skfem import ElementTriP1, ElementTriP4, ElementVector, MeshTri

from .assembly import Space, body_force, clamp, unit_mesh
from .elasticity import stiffness
from .problem import Problem


def incompressible(g: int, eps: float) -> Problem:
    """P4 plane elasticity with mu = 1 and lambda = ``1 / eps``, on a square clamped at x = 0.

    The triangles are those of a ``g`` x ``g`` parent mesh, refined once, which gives
    ``2 (8 g + 1)**2`` unknowns. ``patches`` has the star of each vertex, and ``coarse_space`` is
    the prolongation from the parent's P4 space. Both include the clamped unknowns.
    """
    if g < 1 or eps <= 0:
        raise ValueError(f"need g >= 1 and eps > 0, got g={g}, eps={eps}")
    mesh = unit_mesh(MeshTri, 2 * g)
    space = Space(mesh, ElementVector(ElementTriP4()))
    nodes = space.points[:, ::2]
    A = space.matrix(stiffness(1 / eps))
    b = space.load(body_force(nodes, 2))
    clamp(A, b, np.isclose(space.points[0], 0))

    # A node is in the star of a vertex where that vertex's hat function is positive.
    hats = _evaluate(Space(mesh, ElementTriP1()), 2 * g, nodes)
    patches = hats.sign()[np.arange(len(b)) // 2]
    parent = _evaluate(Space(unit_mesh(MeshTri, g), ElementTriP4()), g, nodes)
    prolongation = sp.kron(parent, sp.identity(2), format="csr")
    prolongation.eliminate_zeros()
    return Problem(
        A, b, block_size=2, patches=patches, coarse_space=prolongation, **space.geometry()
    )


def _evaluate(space: Space, g: int, points: np.ndarray) -> sp.csr_matrix:
    """Points x unknowns: the values of the basis of a scalar space on the ``g`` x ``g`` mesh."""
    basis = space.basis
    centres = basis.mesh.p[:, basis.mesh.t].mean(axis=1)
    cells = np.argsort(_triangle_label(centres, g))[_triangle_label(points, g)]
    reference = basis.mapping.invF(points[:, :, None], tind=cells)[:, :, 0]
    values = np.column_stack([basis.elem.lbasis(reference, i)[0] for i in range(basis.Nbfun)])
    rows, local = np.nonzero(abs(values) > 1e-9)
    columns = space.cell_unknowns[cells[rows], local]
    return sp.csr_matrix((values[rows, local], (rows, columns)), (len(cells), basis.N))


def _triangle_label(points: np.ndarray, g: int) -> np.ndarray:
    """Label the triangle that holds each point, by its square and its side of the diagonal."""
    i, j = square = np.minimum((g * points).astype(int), g - 1)
    x, y = g * points - square
    return 2 * (g * j + i) + (y > x)
