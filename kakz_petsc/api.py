"""`solve`: one call, for SciPy, NumPy or PETSc objects."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import attach
from .kernel.coordinates import nodal_motions
from .ksp import get_error, is_one_of_many, is_ours, solve_columns
from .state import preconditioner_of
from .support.deferred import MPI, Array, PETSc
from .support.errors import InputError, interruptible, require, reworded, together
from .support.matrices import Owner, dense_matrix, dense_rows, from_local_rows
from .support.options import CHOICES, OPTION_NAMES, inserted
from .support.patterns import checked_copy

_METHODS = {name.lower(): f"kakz_petsc.{name}" for name in ("KaCG", "KaACD", "KaCD")}
_SETTERS = {
    "dependent_rows": attach.set_dependent_rows,
    "kernel": attach.set_kernel,
    "patches": attach.set_patches,
    "coarse_space": attach.set_coarse_space,
}
_SHORT_NAMES = {
    **{name: f"ksp_{name}" for name in ("rtol", "atol", "max_it", "norm_type")},
    **OPTION_NAMES,
}
_PREFIX = "kakz_solve_"
_OPTION_IN_TEXT = re.compile(
    rf"(?<![\w-])-(?:{_PREFIX})?((?:ksp|pc)_[\w*]+)"
    rf"(?: (?:({'|'.join(CHOICES)}|unpreconditioned)|(\d(?:[\d.]*\d)?(?:e[-+]?\d+)?))\b)?"
)


@dataclass
class Result:
    """What `solve` returns. For a block of right-hand sides, each field is the worst column's."""

    x: Any
    """A Vec or a dense Mat if b was one, else this rank's part as a NumPy array."""
    converged: bool
    reason: int
    """PETSc's KSPConvergedReason."""
    iterations: int
    history: Array
    """The monitored residual norm at each iteration, from iteration 0."""
    kernel_dimension: int
    form: str | None
    """None with a preconditioner other than SymKaCD."""
    factored: bool = False
    """Whether a sparse factor of the whole matrix was made."""
    factor_reason: str = ""
    """Why, or why not."""
    error: float = math.inf
    """An estimate of |x - x*| / |x|. Infinite where nothing is known."""
    one_of_many: bool = False
    """Whether x is known to be one of many solutions, and need not have the least norm."""


def solve(
    A: Any, b: Any, *, x0: Any = None, method: str = "KaCG", coordinates: Any = None, **options: Any
) -> Result:
    """Solve A x = b: with the least norm if A is wide, and in least squares if it is tall.

    Parameters
    ----------
    A
        A PETSc Mat, solved on its communicator; or a SciPy sparse matrix or NumPy array, solved
        on the calling rank alone.
    b, x0
        The right-hand side and a first guess: Vecs, or arrays of this rank's entries. Dense Mats,
        or arrays with several columns, hold one in each column.
    method
        KaCG, KaACD or KaCD.
    coordinates
        Of a solid's nodes on this rank, one to a row, for their rigid motions. A node's unknowns
        are consecutive.
    **options
        PETSc options without the dash, such as ``ksp_rtol=1e-10`` or ``ksp_monitor=None``. Those
        of this package, and rtol, atol, max_it and norm_type, need no ``ksp_`` or ``pc_kacd_``.
        ``dependent_rows``, ``kernel``, ``patches`` and ``coarse_space`` are attached for this call.

    Examples
    --------
    >>> result = solve(np.array([[1, -1], [1 + 1e-6, -1 + 1e-6]]), [0, 2e-6])
    >>> result.converged, result.x.real.round(6)
    (True, array([1., 1.]))
    """
    if str(method).lower() not in _METHODS:
        raise InputError(f"method must be KaCG, KaACD or KaCD, not {method!r}")
    names = [key for key in _SETTERS if not isinstance(options.get(key, ""), str)]
    attachments = {name: options.pop(name) for name in names}
    chosen = _petsc_options(options)
    with Owner() as own:
        if not isinstance(A, PETSc.Mat):
            A = own(_matrix(A))
        require(A.comm.tompi4py(), A.getType() and A.isAssembled(), "the matrix is not assembled")
        width, (rows, columns) = _width(A, b), A.getLocalSize()
        rhs = own(_vectors(A, rows, width, b, "b"))
        x = _vectors(A, columns, width, x0, "x0")
        if not (is_petsc := isinstance(b, PETSc.Vec | PETSc.Mat)):
            own(x)
        with (
            interruptible(A.comm),
            _attached(A, attachments),
            inserted(chosen),
            reworded(_in_keywords),
        ):
            ksp = own(new_solver(A, _PREFIX, _METHODS[method.lower()]))
            if x0 is not None:
                ksp.setInitialGuessNonzero(True)
            if coordinates is not None:
                ksp.getPC().setCoordinates(_points(A, coordinates))
            result = run(ksp, rhs, x)
        if not is_petsc:
            result.x = x.array_r.copy() if width is None else dense_rows(x)
    return result


def new_solver(A: PETSc.Mat, prefix: str, method: str = _METHODS["kacg"]) -> PETSc.KSP:
    """A KSP for A from the options, by default of this method and with a tolerance of 1e-8."""
    database = PETSc.Options(prefix or None)
    defaults = {"ksp_type": "python"}
    if database.getString("ksp_type", "python") == "python":
        defaults["ksp_python_type"] = method
    if database.getString("pc_type", "python") == "python":
        defaults |= {"pc_type": "python", "pc_python_type": "kakz_petsc.SymKaCD"}
    ksp = PETSc.KSP().create(A.comm)
    try:
        ksp.setOptionsPrefix(prefix or None)
        ksp.setOperators(A)
        ksp.setTolerances(rtol=1e-8)
        with inserted({prefix + key: value for key, value in defaults.items()}), _unwrapped(True):
            ksp.setFromOptions()
    except BaseException:
        ksp.destroy()
        raise
    return ksp


def run(ksp: PETSc.KSP, b: PETSc.Vec | PETSc.Mat, x: PETSc.Vec | PETSc.Mat) -> Result:
    is_block = isinstance(b, PETSc.Mat)
    if not (is_block and is_ours(ksp)):
        ksp.setConvergenceHistory(min(ksp.getTolerances()[3], 10**6) + 2, reset=True)
    with _unwrapped():
        if is_block:
            reason, _, _, history = solve_columns(ksp, b, x)
            iterations = max(len(history) - 1, 0)
        else:
            ksp.solve(b, x)
            reason, history = ksp.getConvergedReason(), ksp.getConvergenceHistory()
            iterations = ksp.getIterationNumber()
    state = preconditioner_of(ksp.getPC())
    form = state.form if state else None
    builder = state.builder if state and form else None
    return Result(
        x=x,
        converged=reason > 0,
        reason=reason,
        iterations=iterations,
        history=np.array(history, float),
        kernel_dimension=form.kernel_dimension if form else 0,
        form=form.name if form else None,
        factored=bool(form and form.is_factored),
        factor_reason=builder.factor_reason if builder else "",
        error=get_error(ksp) if is_ours(ksp) else math.inf,
        one_of_many=is_one_of_many(ksp),
    )


@contextmanager
def _unwrapped(options: bool = False) -> Iterator[None]:
    """Newer petsc4py wraps an exception from a callback in its own."""
    try:
        yield
    except (InputError, ImportError, AttributeError, PETSc.Error) as error:
        cause = (error.__cause__ or error) if isinstance(error, PETSc.Error) else error
        if isinstance(cause, ImportError | AttributeError) and options:
            raise InputError(f"a Python type in the options cannot be loaded: {cause}") from None
        if isinstance(cause, InputError):
            raise InputError(str(cause)) from None
        raise


@contextmanager
def _attached(A: PETSc.Mat, attachments: dict[str, Any]) -> Iterator[None]:
    before = {name: A.query(f"kakz_{name}") for name in attachments}
    try:
        for name, value in attachments.items():
            _SETTERS[name](A, value)
        yield
    finally:
        for name, value in before.items():
            _SETTERS[name](A, value)


def _petsc_options(options: dict[str, Any]) -> dict[str, Any]:
    """Python's keywords and values, as the options database wants them."""
    chosen = {}
    for key, value in options.items():
        name = _SHORT_NAMES.get(key, key)
        stray = name.startswith(("ksp_kaacd_", "ksp_kacd_")) and name not in _SHORT_NAMES.values()
        if stray or not re.search("(^|_)(ksp|pc|mat)_", name):
            raise InputError(f"unknown option {key!r}")
        prints = re.search("monitor|view|converged_reason", name)
        if (value is None and name in _SHORT_NAMES.values()) or (value is False and prints):
            continue
        if name.endswith(("max_it", "kernel_size")) and isinstance(value, float) and value % 1 == 0:
            value = int(value)
        chosen[_PREFIX + name] = None if value is True else value
    return chosen


def _in_keywords(message: str) -> str:
    """With "-pc_kacd_form rows" as form="rows", and so on."""
    short = {name: keyword for keyword, name in _SHORT_NAMES.items()}

    def keyword(found: re.Match[str]) -> str:
        name, word, number = found.groups()
        return short.get(name, name) + (f'="{word}"' if word else f"={number}" if number else "")

    return _OPTION_IN_TEXT.sub(keyword, message)


def _numbers(values: Any, name: str) -> Any:
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {values.dtype}")
    if np.can_cast(values.dtype, PETSc.ScalarType, "same_kind"):
        return values.astype(PETSc.ScalarType, copy=False)
    if abs(values.imag).sum() != 0:
        raise InputError(f"{name} is complex, but this PETSc is built for real numbers")
    return values.real.astype(PETSc.ScalarType)


def _matrix(A: Any) -> PETSc.Mat:
    with together(MPI.COMM_SELF, "A"):
        entries = checked_copy(A) if sp.issparse(A) else np.asarray(A)
    if entries.ndim != 2:
        raise InputError(
            "A must be a PETSc Mat, a SciPy sparse matrix or a 2-D array of its entries"
        )
    return from_local_rows(_numbers(entries, "A"), PETSc.COMM_SELF)


def _points(A: PETSc.Mat, coordinates: Any) -> Array:
    """PCSetCoordinates itself would pass over those that do not fit."""
    with together(A.comm.tompi4py(), "coordinates"):
        points = np.asarray(coordinates)
        points = points if points.size else np.zeros((0, 3))
        if points.ndim != 2 or points.shape[1] > 3 or points.dtype.kind not in "iuf":
            shape = f"{points.dtype} of shape {points.shape}"
            raise ValueError(f"expected a row of up to three real numbers a node, not {shape}")
    nodal_motions(A, points)
    return np.ascontiguousarray(points, float)


def _width(A: PETSc.Mat, b: Any) -> int | None:
    """The number of right-hand sides, if b is a block of them on every rank."""
    if isinstance(b, PETSc.Mat):
        return int(b.getSize()[1])
    comm = A.comm.tompi4py()
    with together(comm):
        shape = () if isinstance(b, PETSc.Vec) else np.shape(b)
    width = shape[1] if len(shape) == 2 and shape[0] == A.getLocalSize()[0] else 1
    widest = comm.allreduce(width, op=MPI.MAX)
    return int(widest) if widest > 1 else None


def _vectors(
    A: PETSc.Mat, size: int, width: int | None, values: Any, name: str
) -> PETSc.Vec | PETSc.Mat:
    """A new Vec for b or x, or a dense Mat if there is a `width`. None stands for zeros."""
    with together(A.comm.tompi4py()):
        if values is None and name != "b":
            values = np.zeros((size, 1 if width is None else width))
        values = _numbers(_entries(values, name), name)
        if width is None:
            if values.size != size or sum(length != 1 for length in values.shape) > 1:
                shape = f"shape {values.shape}, for {size} entries"
                raise ValueError(f"{name} has the wrong size: {shape}")
        elif values.shape != (size, width):
            raise ValueError(f"{name} has the wrong size: shape {values.shape}, for {size, width}")
    if width is not None:
        return dense_matrix(values, A.comm)
    vector = A.createVecLeft() if name == "b" else A.createVecRight()
    vector.setArray(values.ravel())
    return vector


def _entries(values: Any, name: str) -> Array:
    if isinstance(values, PETSc.Vec):
        return np.asarray(values.array_r)
    if isinstance(values, PETSc.Mat):
        if not (values.getType() or "").endswith("dense"):
            raise ValueError(f"{name} is a Mat, but not a dense one")
        return dense_rows(values)
    return np.asarray(values.toarray() if sp.issparse(values) else values)
