"""The square form for a nonsymmetric matrix on which Gauss-Seidel by points contracts."""

from __future__ import annotations

from itertools import islice

import numpy as np
import scipy.sparse as sp

from ..kernel.given import null_vectors, subspace_rows
from ..multilevel.hierarchy import Hierarchy
from ..multilevel.square import square_hierarchy
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.krylov import minimal_residual
from ..support.matrices import Owner, Product, adjoint, from_local_rows, scaled
from .base import Request, square_diagonal
from .nonsymmetric import NonsymmetricForm, refusal, row_sizes
from .orientation import Orientation, orient
from .symmetrization import FIXED
from .systems import Scales

_SMALL = 2000  # unknowns; a trial solve on so few costs nothing worth saving
_AMPLE = 0.09  # with this much dominance in every row, sweeps alone are quicker than levels
_FEW_NULL = 3  # each takes a trial solve, and the rows form needs none
_MAGNIFYING = 3  # of a random vector, most of which has no part in the magnified direction
_SHARP = 1e-10, 100  # the relative step at which a near-null vector is good, and the most steps


class SquareForm(NonsymmetricForm):
    """Corrections on clusters of single unknowns, for a scalar field or a Markov chain."""

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given, settings, comm = request.given, request.settings, A.comm.tompi4py()
        diagonal = square_diagonal(A, refusal)
        if comm.allreduce(np.any(diagonal == 0), op=MPI.LOR):
            raise refusal("is nonsymmetric, and has a zero on its diagonal")
        layout = A.getSizes()[0]
        attached_null = null_vectors(given.null, layout, A.comm)
        hints = null_vectors(given.near_null or given.null, layout, A.comm)
        self._comm, self._diagonal = comm, abs(diagonal)
        self._lengths, couplings = row_sizes(A)
        self._fixed = couplings < FIXED * self._diagonal
        self._phases = (diagonal.conj() / abs(diagonal))[:, None]
        with Owner() as temporary:
            K = scaled(temporary(A.duplicate(copy=True)), self._phases)
            self._view = view = orient(K, abs(diagonal), hints)
            subspace = _attached(A, request)
            if subspace is not None:  # it holds right vectors, and serves on the left as it is
                self._view = view = Orientation(False, np.ones(layout[0]), view.right, False)
            K = scaled(temporary(adjoint(K)) if view.flipped else K, view.left)
            floor = blocks.ROUNDING * abs(diagonal) * view.left
            easy = view.conserving and view.margin >= _AMPLE
            self._has_levels = (settings.searching and not easy) or subspace is not None
            self._omega, self._levels_owner = settings.omega, request.own(Owner())
            self._build(K, view.right, floor, subspace)
            if self._has_levels and view.flipped and not settings.own_solver:
                self._sharpen(K, floor)

        levels = self._levels
        # Our own solvers must know of every null vector, and the levels can miss one.
        safe = view.regular if settings.own_solver else view.conserving
        assured = safe and not levels.stalled and layout[1] > _SMALL
        evidence = "it is a diagonally dominant M-matrix" if assured else "a trial solve converges"
        self.reason = f"the matrix is nonsymmetric, and {evidence}"
        self._nullity, self._is_sound = levels.nullity, view.conserving
        self._may_stall = view.regular and not levels.stalled
        # PETSc's own solvers remove only an attached null space.
        lacking = settings.own_solver and levels.nullity > attached_null.shape[1]
        if self._guessing and levels.nullity > max(_FEW_NULL, layout[1] / _SMALL):
            raise refusal("is nonsymmetric, and has a null vector for each of many small parts")
        needs_null = self._guessing or settings.own_solver
        self._to_probe = attached_null if (needs_null and not assured) or lacking else None

    def apply(self, r: Array, z: Array) -> None:
        self._solve(r * self._phases, z, self._view.flipped)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self._solve(v, z, not self._view.flipped)
        z *= self._phases.conj()

    @property
    def smallest(self) -> float:
        """An M-matrix with a tiny decay is what the user means, as a floating body is."""
        return 1.0 if self._view.conserving else blocks.EPS

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("smoother: Gauss-Seidel by points\n")
        if self._has_levels:
            self._cycle.view(viewer)
        super().view(viewer)

    def _build(self, K: PETSc.Mat, shape: Array, floor: Array, subspace: PETSc.Mat | None) -> None:
        self._levels_owner.destroy()
        settings = self._view.conserving, self._omega, self._levels_owner
        self._cycle = square_hierarchy(K, shape, floor, *settings, subspace, self._has_levels)
        self._levels = self._cycle.summary

    def _sharpen(self, K: PETSc.Mat, floor: Array) -> None:
        """Rebuild with A's true left near-null vector, if B A magnifies for want of it.

        PETSc's own solvers, which trust the preconditioned residual, would stop on a wrong x.
        """
        if self._levels.nullity:
            return
        with Owner() as own:
            shape = near_null_vector(
                Product(K, own), self._cycle, self._view.right, floor / blocks.ROUNDING
            )
        if shape is not None:
            self._build(K, shape, floor, None)

    def _scales(self, transposed: bool) -> Scales:
        view = self._view
        unknowns = (view.left if view.flipped != transposed else view.right) ** -2.0
        # A huge diagonal must not add to an unknown's weight, or it would hide the rest.
        least = self._comm.allreduce(unknowns.min(initial=np.inf), op=MPI.MIN)
        unknowns[self._fixed] = least
        equations = self._diagonal**-2.0 if transposed else 1 / self._lengths
        return Scales(equations, unknowns, unknowns / self._diagonal**2)

    def _solve(self, b: Array, out: Array, adjoint: bool) -> None:
        """With K's inverse or its adjoint, of which the cycle has that of diag(left) K."""
        left = self._view.left[:, None]
        for column in range(b.shape[1]):
            load = np.ascontiguousarray(b[:, column, None])
            self._cycle.solve(load if adjoint else load * left, out[:, column, None], adjoint)
        if adjoint:
            out *= left


def near_null_vector(K: Product, cycle: Hierarchy, guess: Array, diagonal: Array) -> Array | None:
    """K's positive right one, if the adjoint cycle magnifies errors in want of it."""
    comm, weights = K.matrix.comm.tompi4py(), guess**-2.0
    x = blocks.random(comm, len(guess), 1, seed=0)
    K.adjoint(x, r := blocks.like(x))
    cycle.solve(r, z := blocks.like(x), adjoint=True)
    if blocks.dots(comm, z, z) < _MAGNIFYING**2 * blocks.dots(comm, x, x):
        return None
    x.fill(0)
    r[:, 0] = diagonal * guess
    steps = minimal_residual(comm, K, lambda b, y: cycle.solve(b, y, False), x, r, z, weights)
    for _ in islice(steps, _SHARP[1]):
        step, size = (blocks.dots(comm, v, weights[:, None] * v) for v in (z, x))
        if step <= _SHARP[0] ** 2 * size:
            break
    positive = comm.allreduce(np.all(x.real > 0), op=MPI.LAND)
    return x[:, 0].real.copy() if positive else None


def _attached(A: PETSc.Mat, request: Request) -> PETSc.Mat | None:
    """The user's kernel and coarse space side by side, if the options allow either."""
    given, settings = request.given, request.settings
    wanted = {
        "the kernel": given.kernel if settings.uses_given_kernel else None,
        "the coarse space": given.coarse_space if settings.correcting else None,
    }
    parts = [sp.csr_matrix(subspace_rows(A, S, name)) for name, S in wanted.items() if S]
    if not sum(part.shape[1] for part in parts):
        return None
    return request.own(from_local_rows(sp.hstack(parts), A.comm))
