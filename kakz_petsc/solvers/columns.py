"""A block of right-hand sides: in panels that are swept together, or else column by column.

Each column has its own conjugate gradients, and is stopped and checked as a single solve is. They
share only the passes over the matrix, and the messages.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..forms.gram_systems import GramSystem
from ..forms.systems import Measure
from ..state import preconditioner_of
from ..support import blocks, krylov, native
from ..support.blocks import PANEL
from ..support.deferred import Array, PETSc
from ..support.errors import InputError
from ..support.matrices import Owner
from ..support.options import has_option
from . import attempts, reasons
from .attempts import Outcome
from .driver import Attempt
from .host import Host
from .iterations import ConjugateGradients
from .problem import Problem
from .recurrences import Lanczos
from .stopping import Stop

_FEWEST = 3  # columns; a panel takes about as long as so many single ones
# With these, PETSc does something for each column that only its own KSPSolve can do.
_FOR_SINGLE_SOLVES = "monitor", "guess_", "knoll"


class _ColumnHost(Host):
    """PETSc's default test keeps one reference for a KSP, so each column has its own copy of it."""

    def report(self, norm: float, x: Array) -> int:
        self.norms.append(norm)
        rtol, _, divtol, _ = self.ksp.getTolerances()
        if norm == math.inf:
            return reasons.NAN_OR_INF
        if self.iteration < self.min_it:
            return reasons.ITERATING
        if norm <= max(rtol * self.norms[0], self.atol):
            return reasons.ATOL if norm < self.atol or not norm else reasons.RTOL
        return reasons.DTOL if norm >= divtol * self.norms[0] else reasons.ITERATING


class Columns:
    """The solve of A X = B, for dense matrices.

    Attributes
    ----------
    outcomes
        Of each column that has been solved.
    """

    def __init__(
        self, ksp: PETSc.KSP, B: PETSc.Mat, X: PETSc.Mat, transposed: bool, error_tol: float
    ) -> None:
        self._ksp, self._B, self._X = ksp, B, X
        self._transposed, self._error_tol = transposed, error_tol
        self.outcomes: list[Outcome] = []

    @property
    def fits(self) -> bool:
        """Whether B and X have the matrix's rows and columns on every rank. PETSc does not ask."""
        A = self._ksp.getOperators()[0]
        ranges = A.getOwnershipRanges(), A.getOwnershipRangesColumn()
        pairs = zip((self._B, self._X), ranges[:: -1 if self._transposed else 1], strict=True)
        return all(np.array_equal(M.getOwnershipRanges(), wanted) for M, wanted in pairs)

    def solve_together(self) -> None:
        """As many as that suits."""
        ksp, state = self._ksp, preconditioner_of(self._ksp.getPC())
        if state is None or not _has_plain_solves(ksp):
            return
        state.notice_changes(ksp.getPC())
        while (left := self._B.getSize()[1] - len(self.outcomes)) >= _FEWEST:
            with Owner() as own:
                try:
                    if not self._solve_panel(min(left, PANEL), own):
                        return
                except InputError:  # which a single solve will meet again, and report
                    return

    def solve_the_rest(self, outcome: Callable[[], Outcome]) -> None:
        """By KSPSolve, after which `outcome` tells how that went."""
        ksp, matrix = self._ksp, self._ksp.getOperators()[0].handle
        with Owner() as own:
            b, x = own(self._B.createVecLeft()), own(self._X.createVecLeft())
            while (index := len(self.outcomes)) < self._B.getSize()[1]:
                for source, vector in (self._B, b), (self._X, x):
                    with _column(source, index, "r") as column:
                        column.copy(vector)
                (ksp.solveTranspose if self._transposed else ksp.solve)(b, x)
                if ksp.getOperators()[0].handle != matrix and not self._transposed:
                    self._transposed = True  # KSPSolve has undone -ksp_use_explicittranspose
                    continue
                self._record(x, outcome())

    def _solve_panel(self, width: int, own: Owner) -> bool:
        """False if the system does not suit. A remedy leaves columns for the next panel."""
        b, x = own(self._B.createVecLeft()), own(self._X.createVecLeft())
        hosts = [self._host(len(self.outcomes) + index, b, x) for index in range(width)]
        problem = Problem(hosts[0], own)
        if not _suits(problem):
            return False
        for host in hosts:
            host.use_units(hosts[0].matrix_unit)
        attempts.prepare(hosts[0], problem)
        methods = [ConjugateGradients() for _ in hosts]
        each = [Attempt(host, problem, method) for host, method in zip(hosts, methods, strict=True)]
        ends = _iterate(problem, hosts, each, [method.new_lanczos() for method in methods])
        for host, attempt, end in zip(hosts, each, ends, strict=True):
            outcome = attempts.outcome(host, problem, attempt, attempt.finish(*end))
            if outcome is None:
                break
            self._record(x, outcome)
        return True

    def _host(self, index: int, b: PETSc.Vec, x: PETSc.Vec) -> _ColumnHost:
        """As in KSPSolve, b loses its part along a null space that is attached."""
        with _column(self._B, index, "r") as column:
            column.copy(b)
        A = self._ksp.getOperators()[0]
        if null_space := A.getNullSpace() if self._transposed else A.getTransposeNullSpace():
            null_space.remove(b)
        return _ColumnHost(self._ksp, b, x, self._transposed, self._error_tol)

    def _record(self, x: PETSc.Vec, outcome: Outcome) -> None:
        with _column(self._X, len(self.outcomes), "w") as column:
            x.copy(column)
        self.outcomes.append(outcome)


def _has_plain_solves(ksp: PETSc.KSP) -> bool:
    """Whether they start from zero, and nothing of the user's looks at their iterates."""
    asked = any(has_option(ksp, f"ksp_{stem}") for stem in _FOR_SINGLE_SOLVES)
    watched = asked or ksp.getMonitor() or native.keeps_history(ksp)
    return native.has_default_test(ksp) and not (watched or ksp.getInitialGuessNonzero())


def _suits(problem: Problem) -> bool:
    system = problem.system
    is_hermitian = isinstance(system, GramSystem) and system.is_own_gram and not system.roughness
    return is_hermitian and problem.bounded


def _iterate(
    problem: Problem, hosts: list[_ColumnHost], each: list[Attempt], lanczos: list[Lanczos]
) -> list[tuple[Stop, Array, Array]]:
    """Each column's stop, with its x and its residual there."""
    system, preconditioner = problem.system, problem.preconditioner
    assert isinstance(system, GramSystem) and preconditioner is not None
    x, load = (blocks.zeros(system.columns, PANEL) for _ in range(2))
    for index, (host, attempt) in enumerate(zip(hosts, each, strict=True)):
        load[:, [index]] = system.load_of(start := blocks.zeros(system.columns), host.b.copy())
        x[:, [index]] = start
        attempt.begin_run()
    measures: list[Measure] = []

    def precondition(load: Array, z: Array) -> None:
        measures[:] = system.precondition_panel(x, load, z)

    ends: dict[int, tuple[Stop, Array, Array]] = {}
    multiply = preconditioner.smoother.multiply
    steps = krylov.conjugate_gradients(system.comm, multiply, precondition, x, load)
    while len(ends) < len(each):
        energies, curvatures = next(steps)
        for index in sorted(set(range(len(each))) - set(ends)):
            attempt, column = each[index], x[:, index : index + 1]
            stop = attempt.judge(measures[index]._replace(energy=energies[index]), column)
            if stop is None and not min(energies[index], curvatures[index]) > 0:
                stop = attempt.stopping.after_breakdown(column := column.copy(), reasons.BREAKDOWN)
            if stop:
                ends[index] = stop, column.copy(), system.residual_of_load(load[:, [index]])
            else:
                lanczos[index].energies.append(energies[index])
                lanczos[index].curvatures.append(curvatures[index])
        energies[list(ends)] = 0
    return [ends[index] for index in range(len(each))]


@contextmanager
def _column(M: PETSc.Mat, index: int, mode: str) -> Iterator[PETSc.Vec]:
    column = M.getDenseColumnVec(index, mode)
    try:
        yield column
    finally:
        M.restoreDenseColumnVec(index, mode)
        column.destroy()
