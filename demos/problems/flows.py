"""Steps of Picard's and Newton's methods for the Navier-Stokes equations, on a Gmsh mesh."""

from itertools import product

import numpy as np
import scipy.sparse as sp
from skfem import Basis, ElementTetP1, ElementTetP2, ElementTriP1, ElementTriP2

from .meshes import perforated_box
from .problem import Problem

_ELEMENTS = {2: (ElementTriP1, ElementTriP2), 3: (ElementTetP1, ElementTetP2)}
_RADIUS = 0.2  # of the mesh's ball


def navier_stokes(
    h: float,
    reynolds: float = 100.0,
    newton: bool = True,
    dt: float | None = None,
    enclosed: bool = False,
    stabilised: bool = False,
    dim: int = 3,
) -> Problem:
    """Flow past a ball, through a duct along x or, if ``enclosed``, driven by a lid.

    The matrix is [F Bᵀ; B -C] with the pressures last, for the step from a flow without
    divergence that meets the walls' conditions. The box's side and the fastest wall's speed are 1,
    and the viscosity is 1 / ``reynolds``. The walls' unknowns are eliminated.

    The elements are Taylor-Hood's in cells of size ``h``: 45k unknowns at h = 0.075, and 108k at
    0.055. If ``stabilised``, all are linear in cells of 0.6 ``h``, with streamline diffusion and a
    pressure Laplacian. ``null_space`` is the pressure constant where that is free.
    """
    mesh = perforated_box(0.6 * h if stabilised else h, dim)
    linear, quadratic = _ELEMENTS[dim]
    basis = Basis(mesh, linear() if stabilised else quadratic(), intorder=2 if stabilised else 4)
    velocity, pressure = _Shapes(basis), _Shapes(basis.with_element(linear()))
    units, viscosity = np.eye(dim), 1 / reynolds

    flow = _first_flow(basis.doflocs, enclosed)
    wind = np.einsum("cqa,iac->icq", velocity.values, flow[:, basis.element_dofs])
    along = np.einsum("icq,icqa->cqa", wind, velocity.slopes)
    scalar = viscosity * velocity.laplacian() + velocity.pair(velocity.values, along)
    C = sp.csr_matrix((pressure.size,) * 2)
    if stabilised:
        size = basis.dx.sum(axis=1, keepdims=True) ** (1 / dim) * dim**0.5
        rates = 12 * viscosity / size**2 + 2 * np.linalg.norm(wind, axis=0) / size
        tau = 1 / (rates + (2 / dt if dt else 0))[:, :, None]
        scalar += velocity.pair(tau * along, along)
        C = pressure.laplacian(tau)
    F = residual = sp.kron(scalar, units, "csr")
    if dt:
        F = F + sp.kron(velocity.pair(velocity.values, velocity.values) / dt, units, "csr")
    for i, j in product(range(dim if newton else 0), repeat=2):
        shear = np.einsum("cqa,ac->cq", velocity.slopes[j], flow[i, basis.element_dofs])
        reaction = velocity.pair(velocity.values, shear[:, :, None] * velocity.values)
        F = F + sp.kron(reaction, sp.csr_matrix(np.outer(units[i], units[j])), "csr")
    B = -sum(
        sp.kron(pressure.pair(pressure.values, slopes, velocity), sp.csr_matrix(unit), "csr")
        for slopes, unit in zip(velocity.slopes, units, strict=True)
    )

    walls = mesh.facets_satisfying(lambda x: enclosed | (x[0] < 1 - 1e-9), boundaries_only=True)
    free = np.repeat(~np.isin(np.arange(basis.N), basis.get_dofs(walls).all()), dim)
    A = sp.bmat([[F[free][:, free], B[:, free].T], [B[:, free], -C]], "csr").sorted_indices()
    u = flow.T.ravel()
    problem = Problem(A, -np.append((residual @ u)[free], B @ u))
    if enclosed:
        constant = np.append(np.zeros(free.sum()), np.full(pressure.size, pressure.size**-0.5))
        problem.b -= constant * (constant @ problem.b)
        problem.null_space = constant[:, None]
    return problem


def _first_flow(points: np.ndarray, enclosed: bool) -> np.ndarray:
    """Dimension x points: the curl of a stream function in the x-y plane that avoids the ball."""

    def stream(x: np.ndarray) -> np.ndarray:
        gap = np.linalg.norm(x - 0.5, axis=0) - _RADIUS
        near = np.clip(gap / (0.5 - _RADIUS), 0, 1)
        near = near**2 * (3 - 2 * near)
        y, across = x[1], 4 * x[2] * (1 - x[2]) if len(x) == 3 else 1
        if enclosed:
            return across * near * 16 * (x[0] * (1 - x[0])) ** 2 * y**2 * (y - 1)
        return across * near * (2 * y**2 - 4 / 3 * y**3 - 1 / 3)

    steps = 1e-6 * np.eye(len(points))[:2, :, None]
    by_x, by_y = ((stream(points + step) - stream(points - step)) / 2e-6 for step in steps)
    return np.array([by_y, -by_x, 0 * by_x][: len(points)])


class _Shapes:
    """A scalar basis's functions, as cells x quadrature points x functions of a cell."""

    def __init__(self, basis: Basis) -> None:
        self.size, self._unknowns, self._dx = basis.N, basis.element_dofs.T, basis.dx[:, :, None]
        self.values = np.stack([np.asarray(shape[0]) for shape in basis.basis], axis=-1)
        self.slopes = np.stack([shape[0].grad for shape in basis.basis], axis=-1)

    def pair(
        self, tests: np.ndarray, trials: np.ndarray, other: "_Shapes | None" = None
    ) -> sp.csr_matrix:
        """The matrix of the products' integrals, where the trial functions are `other`'s."""
        other = other or self
        local = (tests * self._dx).transpose(0, 2, 1) @ trials
        rows, columns = np.broadcast_arrays(self._unknowns[:, :, None], other._unknowns[:, None])
        places = rows.ravel(), columns.ravel()
        return sp.csr_matrix((local.ravel(), places), (self.size, other.size))

    def laplacian(self, weights: np.ndarray | float = 1.0) -> sp.csr_matrix:
        return sum(self.pair(weights * slopes, slopes) for slopes in self.slopes)
