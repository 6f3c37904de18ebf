"""The forms for any matrix: Kaczmarz sweeps over its rows, or over its columns."""

from __future__ import annotations

from ..subspaces.given import null_vectors
from ..support.blocks import Scratch
from ..support.deferred import Array, PETSc
from ..support.errors import InputError
from ..support.matrices import Owner, adjoint, is_square
from ..sweeps.kaczmarz import KaczmarzSweep
from .base import Form, Request
from .systems import ColumnsSystem, RowsSystem


class _KaczmarzForm(Form):
    """G = C C^H, where C is the matrix or its adjoint."""

    _sweep: KaczmarzSweep

    def _set_up(self, request: Request, null: Array, near_null: Array) -> None:
        if request.given.patches is not None and request.settings.correcting:
            raise InputError(f"patches need the gram form, but the form is {self.name}")
        self.plan = request.plan(self._sweep, self._sweep.diagonal > 0, null, near_null)
        self._work = Scratch(self._sweep.size)

    def _lifted(self, r: Array, z: Array) -> None:
        """z = C^H B r"""
        with self._sweep.tracking(z):
            self.plan.iterator.apply(r, self._work(r.shape[1]))

    def _lowered(self, v: Array, z: Array) -> None:
        """z = B C v"""
        work = self._work(v.shape[1])
        self._sweep.multiply_matrix(v, work)
        self.plan.iterator.apply(work, z)


class RowsForm(_KaczmarzForm):
    """The paper's form, with G = A A^H: the minimum-norm solution of a consistent system."""

    name = "rows"
    system, adjoint_system = RowsSystem, ColumnsSystem

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given, settings, own = request.given, request.settings, request.own
        self._sweep = KaczmarzSweep(A, settings.omega, own)
        left = self._sweep.layout
        # The near-null space is A's on the right, which is a fair guess on the left if A is square.
        near_null = null_vectors(given.near_null if is_square(A) else None, left, A.comm)
        null = null_vectors(given.transpose_null, left, A.comm).conj()
        self._set_up(request, null, near_null)

    def apply(self, r: Array, z: Array) -> None:
        self._lifted(r, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self._lowered(v, z)


class ColumnsForm(_KaczmarzForm):
    """G = A^H A: a least-squares solution."""

    name = "columns"
    system, adjoint_system = ColumnsSystem, RowsSystem

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given, settings, own = request.given, request.settings, request.own
        if given.dependent_rows is not None and settings.trusting:
            raise InputError("dependent rows need the rows form, but the form is columns")
        with Owner() as temporary:
            self._sweep = KaczmarzSweep(temporary(adjoint(A)), settings.omega, own)
            null, near_null = (
                null_vectors(space, self._sweep.layout, A.comm)
                for space in (given.null, given.near_null)
            )
            self._set_up(request, null, near_null)

    def apply(self, r: Array, z: Array) -> None:
        self._lowered(r, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self._lifted(v, z)
