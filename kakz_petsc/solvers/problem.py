"""A KSP's matrices and preconditioner, put together as a system for the recurrences."""

from __future__ import annotations

import weakref

import numpy as np

from ..forms.base import Form
from ..forms.systems import ColumnsSystem, Gram, RowsSystem, System
from ..pc import preconditioner_of
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import InputError
from ..support.krylov import Map
from ..support.matrices import Owner, Product, apply_placed, new_vector
from ..sweeps.kaczmarz import KaczmarzSweep


class Problem:
    """The system A x = b of one solve or, if `transposed`, A^H x = b.

    Attributes
    ----------
    bounded
        Whether lambda_max(B G) <= 1 is certain.
    identity
        Equal between two solves if nothing has changed.
    slowest, smallest
        What the set-up has learnt of lambda_min(B G), and the least energy norm in the kernel.
    """

    def __init__(self, ksp: PETSc.KSP, transposed: bool, own: Owner) -> None:
        self._pc = pc = ksp.getPC()
        self._state = preconditioner_of(pc)
        Amat, Pmat = ksp.getOperators()
        sizes = Amat.getSizes()[::-1] if transposed else Amat.getSizes()
        product = Product(Amat, own)
        self.form: Form | None = None
        self.bounded, self.slowest, self.smallest = False, 1.0, 1.0
        self.null_space = Amat.getTransposeNullSpace() if transposed else Amat.getNullSpace()

        if self._state is None:
            kind, gram = _foreign(pc, sizes, transposed, own)
        else:
            self.form = form = self._state.ready(pc)
            if Amat.getSize() != Pmat.getSize():
                raise InputError("the Amat and the Pmat have different sizes")
            self.bounded = self._state.is_built_from(Amat)
            self.slowest, self.smallest = form.plan.slowest, form.plan.dense.smallest
            kind = form.adjoint_system if transposed else form.system
            sweep = form.plan.sweep
            tracker = sweep if self.bounded and isinstance(sweep, KaczmarzSweep) else None
            # The Pmat's null space need not be the Amat's.
            null = form.plan.dense.null if self.bounded else blocks.zeros(sweep.size, 0)
            gram = Gram(form.plan.iterator.apply, sweep.diagonal, null, tracker)

        adjoint: Map = product.adjoint
        if (transposed or kind is not System) and Amat != Pmat and not _has_adjoint(Amat):
            adjoint = Product(Pmat, own).adjoint
        there, back = (adjoint, product) if transposed else (product, adjoint)
        self.system = kind(Amat.comm.tompi4py(), sizes, there, back, gram)
        states = [(A.handle, A.stateGet()) for A in (Amat, Pmat)]
        self.identity = states, pc.getType(), self.form and weakref.ref(self.form)

    def fall_back(self, reason: int) -> bool:
        """Change the form, if it was a guess and a solve that ended for this reason refutes it."""
        return self._state is not None and self._state.fall_back(self._pc, reason)


def _foreign(
    pc: PETSc.PC, sizes: tuple[tuple[int, int], ...], transposed: bool, own: Owner
) -> tuple[type[System], Gram]:
    """With another preconditioner: B is that for a square matrix, and I for a rectangular one."""
    left, right = sizes
    if left[1] == right[1]:
        source, target = own(new_vector(left, pc.comm)), own(new_vector(right, pc.comm))

        def apply(b: Array, y: Array, symmetric: bool) -> None:
            if transposed:
                apply_placed(pc.applyTranspose, source, b.conj(), target, y)
                np.conjugate(y, out=y)
            else:
                apply_placed(pc.apply, source, b, target, y)

        return System, Gram(apply, np.ones(left[0]), blocks.zeros(left[0], 0))
    if pc.getType() != "none":
        raise InputError("a rectangular matrix needs kakz_petsc.SymKaCD or -pc_type none")
    kind, size = (RowsSystem, left[0]) if left[1] < right[1] else (ColumnsSystem, right[0])
    return kind, Gram(lambda b, y, symmetric: np.copyto(y, b), np.ones(size), blocks.zeros(size, 0))


def _has_adjoint(A: PETSc.Mat) -> bool:
    with Owner() as own:  # vectors of its own, since a failure leaves them locked
        try:
            A.multTranspose(own(A.createVecLeft()), own(A.createVecRight()))
        except PETSc.Error:
            return False
    return True
