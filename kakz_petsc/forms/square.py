"""The form for a nonsymmetric matrix on which Gauss-Seidel contracts. Nothing is squared."""

from __future__ import annotations

from itertools import islice

import numpy as np
import scipy.sparse as sp

from ..cost import Forecast, Interrupt
from ..kernel.given import null_vectors, subspace_rows
from ..multilevel.hierarchy import Hierarchy
from ..multilevel.square import square_hierarchy
from ..probe import GONE, LONG_PROBE, Ending, Watch, probe
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import InputError, UnsuitableError
from ..support.krylov import minimal_residual
from ..support.matrices import Csr, Owner, Product, adjoint, from_local_rows, scaled
from .base import Form, Request, operator_of, square_diagonal
from .orientation import Orientation, orient
from .symmetrization import FIXED
from .systems import Operator, Scales, SquareSystem, System
from .trial import SystemTrial

_SMALL = 2000  # unknowns; a trial solve on so few costs nothing worth saving
_AMPLE = 0.09  # with this much dominance in every row, sweeps alone are quicker than levels
_FEW_NULL = 3  # each takes a trial solve, and the rows form needs none
_MOST_NULL = 12  # the same, if this form is asked for
_HIDDEN = 1e-4  # a mode that B A shrinks so much is for the rows form's search to find
_EXHAUSTED = 0.75  # of the unknowns: so many steps solve a tiny system with any preconditioner
_MAGNIFYING = 3  # of a random vector, most of which has no part in the magnified direction
_SHARP = 1e-10, 100  # the relative step at which a near-null vector is good, and the most steps


class SquareForm(Form):
    """Sweeps on A itself, around corrections on clusters of its unknowns."""

    name = "square"
    as_given = False

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given, settings, comm = request.given, request.settings, A.comm.tompi4py()
        if settings.correcting and (given.patches or given.dependent_rows):
            raise InputError("patches and dependent rows cannot be used in the square form")
        diagonal = square_diagonal(A, _refusal)
        if comm.allreduce(np.any(diagonal == 0), op=MPI.LOR):
            raise _refusal("is nonsymmetric, and has a zero on its diagonal")
        layout = A.getSizes()[0]
        attached_null = null_vectors(given.null, layout, A.comm)
        hints = null_vectors(given.near_null or given.null, layout, A.comm)
        self._guessing = settings.form == "auto"
        self._diagonal = abs(diagonal)
        self._lengths, couplings = _row_sizes(A)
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
        self._null: dict[bool, Array] = {}

        levels = self._levels
        # Our own solvers must know of every null vector, and the levels can miss one.
        safe = view.regular if settings.own_solver else view.conserving
        assured = safe and not levels.stalled and layout[1] > _SMALL
        evidence = "it is a diagonally dominant M-matrix" if assured else "a trial solve converges"
        self.reason = f"the matrix is nonsymmetric, and {evidence}"
        self._least = 1.0
        # PETSc's own solvers remove only an attached null space.
        lacking = settings.own_solver and levels.nullity > attached_null.shape[1]
        if self._guessing and levels.nullity > max(_FEW_NULL, layout[1] / _SMALL):
            raise _refusal("is nonsymmetric, and has a null vector for each of many small parts")
        self._to_probe = attached_null if (self._guessing and not assured) or lacking else None
        """The null vectors to start from, while a probe is due."""

    def examine(self, A: PETSc.Mat, interrupt: Interrupt) -> Forecast | None:
        if self._to_probe is not None:
            with Owner() as own:
                null = self._null_space(operator_of(A, own), False, self._to_probe, interrupt)
            if null is not None:
                self._null[False], self._to_probe = null, None
        return None

    def apply(self, r: Array, z: Array) -> None:
        self._solve(r * self._phases, z, self._view.flipped)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self._solve(v, z, not self._view.flipped)
        z *= self._phases.conj()

    def system(self, operator: Operator, transposed: bool) -> System:
        null = blocks.zeros(operator.columns, 0)
        singular = self._levels.nullity or any(v.shape[1] for v in self._null.values())
        if transposed and singular and operator.exact and True not in self._null:
            self._guessing = False  # too late to choose another form
            found = self._null_space(operator, True, null, lambda *_, **__: False)
            self._null[True] = null if found is None else found
        return self._system(operator, transposed, self._null.get(transposed, null), operator.exact)

    @property
    def is_regular(self) -> bool:
        found = self._null.get(False)
        return self._guessing and not (self._levels.nullity if found is None else found.shape[1])

    @property
    def slowest(self) -> float:
        return self._least

    @property
    def smallest(self) -> float:
        """An M-matrix with a tiny decay is what the user means, as a floating body is."""
        return 1.0 if self._view.conserving else blocks.EPS

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("smoother: Gauss-Seidel by points\n")
        if self._has_levels:
            self._cycle.view(viewer)
        if (null := self._null.get(False)) is not None and null.shape[1]:
            viewer.printfASCII(f"exact null space: dimension {null.shape[1]}\n")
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

    def _system(
        self, operator: Operator, transposed: bool, null: Array, exact: bool = True
    ) -> SquareSystem:
        view = self._view
        unknowns = (view.left if view.flipped != transposed else view.right) ** -2.0
        # A huge diagonal must not add to an unknown's weight, or it would hide the rest.
        least = operator.comm.allreduce(unknowns.min(initial=np.inf), op=MPI.MIN)
        unknowns[self._fixed] = least
        equations = self._diagonal**-2.0 if transposed else 1 / self._lengths
        scales = Scales(equations, unknowns, unknowns / self._diagonal**2)
        inverse = self.apply_adjoint if transposed else self.apply
        return SquareSystem(operator, scales, inverse, null if exact else null[:, :0])

    def _null_space(
        self, operator: Operator, transposed: bool, known: Array, interrupt: Interrupt
    ) -> Array | None:
        """Each probe leaves one more null vector, until one leaves none. None if interrupted."""
        for seed in range(_MOST_NULL + 1):
            trial = SystemTrial(self._system(operator, transposed, known))
            watch = Watch(trial.comm, trial.size, interrupt)
            seen = probe(trial, LONG_PROBE, watch, trial.random_start(seed))
            if watch.has_interrupted:
                return None
            if seen.ending is not Ending.NULL or seen.remainder is None:
                break
            known = np.hstack([known, seen.remainder])
        fault = None
        if seen.ending is Ending.NULL:
            fault = "it has many null vectors"
        elif seen.ending is not Ending.CONVERGED:
            fault = "a trial solve in the square form stalls"
        else:
            self._least = min(self._least, seen.slowest)
            fault = None if self._view.conserving else _weakness(trial, seen.slowest)
        # A regular M-matrix stalls only at rounding level, where no form would do better.
        if fault and self._guessing and not (self._view.regular and not self._levels.stalled):
            raise _refusal(f"is nonsymmetric, and {fault}")
        return known

    def _solve(self, b: Array, out: Array, adjoint: bool) -> None:
        """With K's inverse or its adjoint, of which the cycle has that of diag(left) K."""
        left = self._view.left[:, None]
        for column in range(b.shape[1]):
            load = np.ascontiguousarray(b[:, column, None])
            self._cycle.solve(load if adjoint else load * left, out[:, column, None], adjoint)
        if adjoint:
            out *= left


def _weakness(trial: SystemTrial, slowest: float) -> str | None:
    """Why a probe that has converged is not to be trusted."""
    # A vector that is shrunk as much as another is stretched is no eigenvector, and no matter.
    if slowest * max([1.0, *trial.gains]) < _HIDDEN:
        return "the square form hardly sees one of its modes"
    steps = sum(measure.weighted.solution**2 >= GONE for measure in trial.history)
    if steps > _EXHAUSTED * trial.size:
        return "a trial solve ends only by running out of directions"
    return None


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


def _refusal(fault: str) -> UnsuitableError:
    return UnsuitableError(
        f"the square form cannot take a matrix that {fault}", f"the matrix {fault}"
    )


def _row_sizes(A: PETSc.Mat) -> tuple[Array, Array]:
    """Each row's squared length, and its sum of magnitudes off the diagonal."""
    rows = Csr.of(A)
    rows.indices[:] -= A.getOwnershipRange()[0]
    return rows.row_squares(), rows.off_diagonal()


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
