"""What the two kinds of square form share: a probe for null vectors, and minimal residuals."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..cost import Forecast, Interrupt
from ..probe import GONE, LONG_PROBE, UNKNOWN_DEPTH, Ending, Watch, probe
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import InputError, UnsuitableError
from ..support.krylov import RESTART
from ..support.matrices import Csr, Owner
from .base import Form, Request, operator_of
from .systems import Operator, Scales, SquareSystem, System
from .trial import SystemTrial

_LOOKS_SOLVED = 1e-7  # a backward error with which a solve could have been called converged
_MOST_NULL = 12  # each takes a trial solve, and the rows form needs none
_HIDDEN = 1e-4  # a mode that B A shrinks so much is for the rows form's search to find
_EXHAUSTED = 0.75  # of the unknowns: so many steps solve a tiny system with any preconditioner


class NonsymmetricForm(Form):
    """Sweeps and corrections on A itself. Nothing is squared."""

    name = "square"
    as_given = False
    _restart = RESTART
    _nullity = 0
    """The null vectors that the levels have shown."""
    _lacks_null = False
    _is_sound = False
    """Whether the subspaces are known to suit the matrix, however slow a probe is."""
    _may_stall = False
    """Whether a probe can stall only at rounding level, where no form would do better."""

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given = request.given
        if request.settings.correcting and (given.patches or given.dependent_rows):
            raise InputError("patches and dependent rows cannot be used in the square form")
        self._guessing, self._least = self._is_guess, 1.0
        self._null: dict[bool, Array] = {}
        self._to_probe: Array | None = None
        """The null vectors to start from, while a probe is due."""

    def examine(self, A: PETSc.Mat, interrupt: Interrupt) -> Forecast | None:
        if self._to_probe is not None:
            with Owner() as own:
                null = self._null_space(operator_of(A, own), False, self._to_probe, interrupt)
            if null is not None:
                self._null[False], self._to_probe = null, None
        return None

    def system(self, operator: Operator, transposed: bool) -> System:
        null = blocks.zeros(operator.columns, 0)
        singular = self._nullity or any(v.shape[1] for v in self._null.values())
        if transposed and singular and operator.exact and True not in self._null:
            self._guessing = False  # too late to choose another form
            found = self._null_space(operator, True, null, lambda *_, **__: False)
            self._null[True] = null if found is None else found
        return self._system(operator, transposed, self._null.get(transposed, null), operator.exact)

    @property
    def is_regular(self) -> bool:
        found = self._null.get(False)
        return self._guessing and not (self._nullity if found is None else found.shape[1])

    @property
    def lacks_null(self) -> bool:
        return self._lacks_null

    @property
    def slowest(self) -> float:
        return self._least

    def view(self, viewer: PETSc.Viewer) -> None:
        if (null := self._null.get(False)) is not None and null.shape[1]:
            viewer.printfASCII(f"exact null space: dimension {null.shape[1]}\n")
        super().view(viewer)

    @abstractmethod
    def _scales(self, transposed: bool) -> Scales: ...

    def _system(
        self, operator: Operator, transposed: bool, null: Array, exact: bool = True
    ) -> SquareSystem:
        inverse = self.apply_adjoint if transposed else self.apply
        null = null if exact else null[:, :0]
        system = SquareSystem(operator, self._scales(transposed), inverse, null)
        system.restart = self._restart
        return system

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
            fault, self._lacks_null = "it has many null vectors", True
        elif seen.ending is not Ending.CONVERGED:
            fault = "a trial solve in the square form stalls"
            looks_solved = trial.history[-1].backward < _LOOKS_SOLVED
            if looks_solved and seen.ending is Ending.HIDDEN and not self._is_guess:
                # The form was forced on a matrix that `auto` might have kept from it.
                self.least_error = min(seen.left / trial.size, 1) ** 0.5
            # A probe that was only cut short has still shown how slow the iteration is.
            self._least = min(
                self._least, seen.slowest if seen.ending is Ending.CUT else UNKNOWN_DEPTH
            )
        else:
            self._least = min(self._least, seen.slowest)
            fault = None if self._is_sound else _weakness(trial, seen.slowest)
        if fault and self._guessing and not self._may_stall:
            raise refusal(f"is nonsymmetric, and {fault}")
        return known


def refusal(fault: str) -> UnsuitableError:
    return UnsuitableError(
        f"the square form cannot take a matrix that {fault}", f"the matrix {fault}"
    )


def _weakness(trial: SystemTrial, slowest: float) -> str | None:
    """Why a probe that has converged is not to be trusted."""
    # A vector that is shrunk as much as another is stretched is no eigenvector, and no matter.
    if slowest * max([1.0, *trial.gains]) < _HIDDEN:
        return "the square form hardly sees one of its modes"
    steps = sum(measure.weighted.solution**2 >= GONE for measure in trial.history)
    if steps > _EXHAUSTED * trial.size:
        return "a trial solve ends only by running out of directions"
    return None


def row_sizes(A: PETSc.Mat) -> tuple[Array, Array]:
    """Each row's squared length, and its sum of magnitudes off the diagonal."""
    rows = Csr.of(A)
    rows.indices[:] -= A.getOwnershipRange()[0]
    return rows.row_squares(), rows.off_diagonal()
