"""A KSP's matrices and preconditioner, put together as a system for the recurrences."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from functools import cache

import numpy as np

from ..forms.base import Form
from ..forms.gram import GramForm
from ..forms.gram_systems import ColumnsSystem, Gram, GramSystem, RowsSystem
from ..forms.systems import Operator, Scales, System
from ..kernel.preconditioner import Evidence
from ..state import preconditioner_of
from ..support import blocks, native
from ..support.conversion import has_entries
from ..support.deferred import Array, PETSc
from ..support.errors import InputError
from ..support.krylov import Map
from ..support.matrices import Owner, Product, is_square, state_of
from .host import Host


class Problem:
    """The system A x = b of one solve or, if that is transposed, A^H x = b.

    Attributes
    ----------
    state, form
        None with a preconditioner other than SymKaCD.
    bounded
        Whether lambda_max(B G) <= 1 is certain.
    identity
        Equal between two solves if nothing has changed.
    slowest, smallest, evidence
        As the form has them. What it knows of another matrix is no evidence.
    has_many_solutions
        Whether that is known, and x need not be the one of least norm.
    """

    def __init__(self, host: Host, own: Owner) -> None:
        self.pc = pc = host.ksp.getPC()
        self.state = preconditioner_of(pc)
        self.form: Form | None = self.state.ready(pc) if self.state else None
        self.preconditioner = self.form.preconditioner if self.form else None
        Amat, Pmat = host.ksp.getOperators()
        self.bounded = bool(self.state and self.state.is_built_from(Amat))
        self.slowest: float = self.form.slowest if self.form else 1.0
        self.smallest: float = self.form.smallest if self.form else 1.0
        self.is_singular = bool(self.preconditioner and self.preconditioner.is_singular)
        self.is_wide, self.size = host.is_wide, min(Amat.getSize())
        self.is_lagged = bool(self.state and not self.state.is_current(pc))
        self.evidence = self.form.evidence if self.form and self.bounded else Evidence.NONE
        spaces = Amat.getNullSpace(), Amat.getTransposeNullSpace()
        self.null_space, self.left_null_space = spaces[:: -1 if host.transposed else 1]

        # In the rows form, x = P^H y solves the system for any P, though not with the least norm.
        by_rows = bool(self.form and self.form.name == "rows" and not host.transposed)
        unit = self.state.unit if self.state else 1.0
        by_normal = self.form and (self.form.size != Amat.getSize() or host.ksp.getType() == "lsqr")
        host.use_units(unit ** (0.5 if by_normal else 1))
        operator = _operator(host, self.bounded, by_rows, own)
        if self.form is None:
            self.system = _foreign(host, operator, own)
        elif not by_normal:
            self.system = self.form.system(operator, host.transposed)
        else:
            self.system = _by_normal_equations(self.form, Amat, operator, host.transposed)
        states = [state_of(A) for A in (Amat, Pmat)]
        applied = self.preconditioner.cycle if self.preconditioner else self.form
        self.identity = states, pc.getType(), applied and weakref.ref(applied)
        # Steps by the Amat's own adjoint stay in its row space, whatever the null space is.
        if self.system.is_lifted:
            by_pmat = (self.is_wide or self.is_singular) and not native.has_transpose(Amat)
            self.has_many_solutions = by_pmat and not _pmat_equals_amat(host)
        else:
            self.has_many_solutions = bool(self.form and self.bounded and self.form.lacks_null)


def _operator(host: Host, exact: bool, any_adjoint: bool, own: Owner) -> Operator:
    Amat, Pmat = host.ksp.getOperators()
    left, right = host.templates[::-1] if host.transposed else host.templates
    multiply: Map
    adjoint: Map
    if Amat.getType().endswith("aij"):
        multiply = product = Product(Amat, own)
        adjoint = product.adjoint
    else:
        multiply = _on_copies(Amat.mult, right, left, own)
        adjoint = _on_copies(Amat.multTranspose, left, right, own, conjugated=True)
    if not native.has_transpose(Amat):
        adjoint = _stand_in_adjoint(host, multiply, any_adjoint, own)
    if host.matrix_unit != 1:
        multiply, adjoint = (_divided(each, host.matrix_unit) for each in (multiply, adjoint))
    there, back = (adjoint, multiply) if host.transposed else (multiply, adjoint)
    rows, columns = (vector.getLocalSize() for vector in host.templates)
    return Operator(Amat.comm.tompi4py(), rows, columns, there, back, exact)


def _divided(function: Map, unit: float) -> Map:
    """Half before and half after, so that nothing between them leaves the range of numbers."""
    root = unit**0.5

    def apply(x: Array, out: Array) -> None:
        function(x / root, out)
        out /= root

    return apply


def _on_copies(
    function: Callable[[PETSc.Vec, PETSc.Vec], None],
    source: PETSc.Vec,
    target: PETSc.Vec,
    own: Owner,
    conjugated: bool = False,
) -> Map:
    """The user's code may rely on the block size, ghosts, DM or type of the user's vectors."""
    vectors: list[PETSc.Vec] = []

    def apply(x: Array, out: Array) -> None:
        if not vectors:
            vectors.extend(own(template.duplicate()) for template in (source, target))
        with vectors[0] as values:
            values[:] = x[:, 0].conj() if conjugated else x[:, 0]
        function(*vectors)
        with vectors[1].getBuffer(readonly=True) as values:
            out[:, 0] = values.conj() if conjugated else values

    return apply


def _stand_in_adjoint(host: Host, multiply: Map, any_adjoint: bool, own: Owner) -> Map:
    """For an Amat with no transpose: itself if it is flagged so, or a Pmat that equals it."""
    Amat, Pmat = host.ksp.getOperators()
    if all(Amat.isHermitianKnown()):
        return multiply
    if all(Amat.isSymmetricKnown()):

        def conjugated(x: Array, out: Array) -> None:
            multiply(x.conj(), out)
            np.conjugate(out, out=out)

        return conjugated

    @cache
    def product() -> Product:
        """Only once it is needed."""
        if (any_adjoint and _pmat_is_like_amat(host)) or _pmat_equals_amat(host):
            return Product(Pmat, own)
        raise InputError("this solve needs the transpose of the Amat, which has no multTranspose")

    return lambda x, out: product().adjoint(x, out)


def _pmat_is_like_amat(host: Host) -> bool:
    Amat, Pmat = host.ksp.getOperators()
    return bool(Pmat != Amat and Pmat.getSize() == Amat.getSize() and has_entries(Pmat))


def _pmat_equals_amat(host: Host) -> bool:
    """But for rounding, by their products with a random vector."""
    if not _pmat_is_like_amat(host):
        return False
    Amat, Pmat = host.ksp.getOperators()
    left, right = host.templates[::-1] if host.transposed else host.templates
    with Owner() as own:
        x, ours, theirs = (own(template.duplicate()) for template in (right, left, left))
        x.setArray(blocks.random(Amat.comm.tompi4py(), x.getLocalSize(), 1, 0) / host.matrix_unit)
        Amat.mult(x, ours)
        Pmat.mult(x, theirs)
        ours.axpy(-1, theirs)
        return bool(ours.norm() <= blocks.NEAR_FLOOR * theirs.norm())


def _foreign(host: Host, operator: Operator, own: Owner) -> System:
    """With another preconditioner: B is that for a square matrix, and I for a rectangular one."""
    pc, (b, x) = host.ksp.getPC(), host.templates
    if b.getSize() == x.getSize():
        function = pc.applyTranspose if host.transposed else pc.apply
        apply = _on_copies(function, b, x, own, host.transposed)
        gram = _unknown(lambda r, z, symmetric: apply(r, z), operator.rows)
        return GramSystem(operator, _diagonal_scales(pc.getOperators()[1], operator), gram)
    if pc.getType() != "none":
        raise InputError("a rectangular matrix needs kakz_petsc.SymKaCD or -pc_type none")
    size = operator.rows if host.is_wide else operator.columns
    gram = _unknown(lambda r, z, symmetric: np.copyto(z, r), size)
    scales = Scales.by_rows(np.ones(size))
    return (RowsSystem if host.is_wide else ColumnsSystem)(operator, scales, gram)


def _unknown(precondition: Callable[..., None], size: int) -> Gram:
    return Gram(precondition, np.ones(size), blocks.zeros(size, 0))


def _diagonal_scales(Pmat: PETSc.Mat, operator: Operator) -> Scales:
    """Rows count by their diagonal entries, where the Pmat tells them."""
    if not (Pmat.getType().endswith("aij") and is_square(Pmat)):
        return Scales.by_rows(np.ones(operator.rows))
    with Owner() as own:
        diagonal = abs(own(Pmat.getDiagonal()).array_r)
    equations = np.where(diagonal > 0, diagonal, 1) ** -2.0
    return Scales.by_rows(equations)


def _by_normal_equations(
    form: Form, Amat: PETSc.Mat, operator: Operator, transposed: bool
) -> System:
    """For a matrix-free Amat, or one of LSQR's, whose Pmat is A^H A."""
    if not (isinstance(form, GramForm) and form.size[0] == Amat.getSize()[1]):
        raise InputError("the Amat and the Pmat have different sizes")
    gram = Gram.of(form.preconditioner, operator)
    inverse = blocks.reciprocal(gram.diagonal)
    if transposed:
        return RowsSystem(operator, Scales.by_rows(inverse), gram)
    return ColumnsSystem(operator, Scales(inverse**2, gram.diagonal, inverse), gram)
