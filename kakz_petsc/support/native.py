"""The few functions of PETSc's C library that petsc4py does not wrap in every version."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ..loops import callbacks
from .deferred import PETSc

_MULT_TRANSPOSE = 5  # MATOP_MULT_TRANSPOSE, the same in every release
_SUBPC_ERROR = 6  # in 3.18, whose petsc4py does not name it
_OUT_OF_RANGE = 63  # PETSC_ERR_ARG_OUTOFRANGE
_HEADER_WORDS = 128  # more than the header of a PETSc object has, and fewer than a whole KSP
_FACTOR_EVENTS = {
    "MatCholeskyFactorSymbolic": "MatCholFctrSym",
    "MatCholeskyFactorNumeric": "MatCholFctrNum",
    "MatLUFactorSymbolic": "MatLUFactorSym",
    "MatLUFactorNumeric": "MatLUFactorNum",
}


@cache
def _library() -> ctypes.CDLL:
    """petsc4py's own module, through which the loader finds the PETSc that it is linked to."""
    return ctypes.PyDLL(sys.modules[PETSc.Mat.__module__].__file__)


def _call(name: str, thing: PETSc.Object, *arguments: Any) -> None:
    if code := getattr(_library(), name)(ctypes.c_void_p(thing.handle), *arguments):
        raise PETSc.Error(code)


def _get(name: str, thing: PETSc.Object, *arguments: Any) -> int:
    """For a PetscBool, whose width differs between versions, or a PetscInt."""
    value = ctypes.c_int64(0)
    _call(name, thing, *arguments, ctypes.byref(value))
    return value.value


def has_transpose(A: PETSc.Mat) -> bool:
    """Whether multTranspose exists. Trying it would end a C host's job."""
    if A.getType() == "python":  # PETSc lists every operation for these
        return hasattr(A.getPythonContext(), "multTranspose")
    if A.getType() == "nest":
        rows, columns = A.getNestSize()
        parts = (A.getNestSubMatrix(i, j) for i in range(rows) for j in range(columns))
        return all(has_transpose(part) for part in parts if part)
    return bool(_get("MatHasOperation", A, _MULT_TRANSPOSE))


def factor_of_normal(N: PETSc.Mat) -> PETSc.Mat | None:
    """A new reference to A, if N is a MATNORMAL or MATNORMALHERMITIAN of it."""
    return _inner_matrix(N, {"normal": "MatNormalGetMat", "normalh": "MatNormalHermitianGetMat"})


def transposed_matrix(T: PETSc.Mat) -> PETSc.Mat | None:
    """A new reference to A, if T is a virtual transpose of it."""
    return _inner_matrix(
        T, {"transpose": "MatTransposeGetMat", "hermitiantranspose": "MatHermitianTransposeGetMat"}
    )


def _inner_matrix(outer: PETSc.Mat, getters: dict[str, str]) -> PETSc.Mat | None:
    if outer.getType() not in getters:
        return None
    return _wrapped(_get(getters[outer.getType()], outer), outer)


def _wrapped(handle: int, holder: PETSc.Object) -> PETSc.Object:
    """A new reference. Composing it for a moment is the only way to have petsc4py wrap a handle."""
    _call("PetscObjectCompose", holder, b"kakz_wrapped", ctypes.c_void_p(handle))
    wrapped = holder.query("kakz_wrapped")
    holder.compose("kakz_wrapped", None)
    return wrapped


def keep_coordinates(pc: PETSc.PC, key: str) -> None:
    """Give the PC a PCSetCoordinates, which composes a Vec of this rank's points on it."""
    _call("PetscObjectComposeFunction_Private", pc, b"PCSetCoordinates_C", _keeper(key))


@cache
def _keeper(key: str) -> Any:
    """The cache keeps it alive for as long as PETSc may call it."""
    integer, pointer = np.ctypeslib.as_ctypes_type(PETSc.IntType), ctypes.c_void_p

    def keep(pc: int, dimension: int, count: int, points: Any) -> int:
        if not 1 <= dimension <= 3 or count < 0 or (count and not points):
            return _OUT_OF_RANGE
        kept = PETSc.Vec().createSeq(count * dimension, dimension, PETSc.COMM_SELF)
        if count:
            kept.setArray(np.ctypeslib.as_array(points, (count * dimension,)))
        code = _library().PetscObjectCompose(pointer(pc), key.encode(), pointer(kept.handle))
        kept.destroy()
        return int(code)

    arguments = pointer, integer, integer, ctypes.POINTER(ctypes.c_double)
    return ctypes.CFUNCTYPE(ctypes.c_int, *arguments)(keep)


def claim_mat_solve(ksp: PETSc.KSP, claims: bool) -> None:
    """Have KSPMatSolve call a Python KSP's `solve` once, in place of once for each column.

    KSPPYTHON has no method for that, so this fills the gap in the KSP's table of operations.
    """
    if (word := _solve_word()) is None:
        return
    operation, ours = _word(ksp, word + 1), callbacks.mat_solve_through(word)
    if operation.value in (None, ours):
        operation.value = ours if claims else None


def matrices_to_solve(ksp: PETSc.KSP) -> tuple[PETSc.Mat, PETSc.Mat] | None:
    """New references to B and X, if it is KSPMatSolve that has called `solve`."""
    loads, solutions = callbacks.take_matrices()
    return (_wrapped(loads, ksp), _wrapped(solutions, ksp)) if loads else None


@cache
def _solve_word() -> int | None:
    """Where a KSP has its solve, with its matsolve next. None if this PETSc has them otherwise.

    Two known functions come before them, and `preonly` has a matsolve where `bcgsl` has none.
    """
    marks = [_address(f"KSPBuild{what}Default") for what in ("Solution", "Residual")]
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        ksp.setType("preonly")
        words = [_word(ksp, index).value for index in range(_HEADER_WORDS)]
        if marks[0] not in words[:-3]:
            return None
        place = words.index(marks[0]) + 2
        ksp.setType("bcgsl")
        has_gap = _word(ksp, place).value and not _word(ksp, place + 1).value
        is_known = words[place - 1] == marks[1] and all(words[place : place + 2])
        return place if has_gap and is_known else None
    finally:
        ksp.destroy()


def _word(thing: PETSc.Object, index: int) -> ctypes.c_void_p:
    return ctypes.c_void_p.from_address(thing.handle + index * ctypes.sizeof(ctypes.c_void_p))


def _address(function: str) -> int | None:
    return ctypes.cast(getattr(_library(), function), ctypes.c_void_p).value


def components_of_first_element(dm: PETSc.DM) -> int:
    """Of a DM's first field, or 0 if that is not a PetscFE."""
    if not dm.getNumFields():
        return 0
    element = _wrapped(_get("DMGetField", dm, ctypes.c_int64(0), None), dm)
    is_element = element and element.getClassName() == "PetscFE"
    return _get("PetscFEGetNumComponents", element) if is_element else 0


def rigid_body(dm: PETSc.DM) -> PETSc.NullSpace:
    """The rigid motions of a DMPlex's first field."""
    handle = ctypes.c_void_p(_get("DMPlexCreateRigidBody", dm, ctypes.c_int64(0)))
    space = _wrapped(handle.value or 0, dm)
    _library().MatNullSpaceDestroy(ctypes.byref(handle))
    return space


def has_default_test(ksp: PETSc.KSP) -> bool:
    """Whether the convergence test is PETSc's, and not one set from Python, C or Fortran."""
    test, context, destroy = (ctypes.c_void_p() for _ in range(3))
    _call("KSPGetConvergenceTest", ksp, *map(ctypes.byref, (test, context, destroy)))
    return test.value in map(_address, ("KSPConvergedDefault", "KSPLSQRConvergedDefault"))


def keeps_history(ksp: PETSc.KSP) -> bool:
    """Whether KSPSetResidualHistory has been called."""
    _call("KSPGetResidualHistory", ksp, ctypes.byref(norms := ctypes.c_void_p()), None)
    return bool(norms.value)


def fewest_iterations(ksp: PETSc.KSP) -> int:
    """-ksp_min_it, which PETSc has from 3.20."""
    name = "KSPGetMinimumIterations"
    return _get(name, ksp) if hasattr(_library(), name) else 0


def prefer_left_side(ksp: PETSc.KSP) -> None:
    """Keep the unpreconditioned norm from selecting right preconditioning."""
    _call("KSPSetSupportedNorm", ksp, PETSc.KSP.NormType.UNPRECONDITIONED, PETSc.PC.Side.RIGHT, 1)


def scales_diagonally(ksp: PETSc.KSP) -> bool:
    """-ksp_diagonal_scale, which the newest PETSc no longer has."""
    return hasattr(_library(), "KSPGetDiagonalScale") and bool(_get("KSPGetDiagonalScale", ksp))


def stop_scaling_diagonally(ksp: PETSc.KSP) -> None:
    if scales_diagonally(ksp):
        _call("KSPSetDiagonalScale", ksp, 0)


def is_reused(pc: PETSc.PC) -> bool:
    return bool(_get("PCGetReusePreconditioner", pc))


def set_failed(pc: PETSc.PC, failed: bool) -> None:
    reasons = getattr(PETSc.PC, "FailedReason", None)
    _call("PCSetFailedReason", pc, failed * (reasons.SUBPC_ERROR if reasons else _SUBPC_ERROR))


def options_text() -> str:
    """The whole options database. petsc4py would refuse it for one value that is not UTF-8."""
    text = ctypes.c_char_p()
    if code := _library().PetscOptionsGetAll(None, ctypes.byref(text)):
        raise PETSc.Error(code)
    decoded = os.fsdecode(text.value or b"")
    free = ctypes.c_void_p.in_dll(_library(), "PetscTrFree").value or 0
    ctypes.PYFUNCTYPE(ctypes.c_int)(free)(text, 0, b"options_text", b"native.py")
    return decoded


def option_is_used(name: str) -> bool:
    used = ctypes.c_int64(0)  # as wide as any version's PetscBool
    if code := _library().PetscOptionsUsed(None, os.fsencode(name), ctypes.byref(used)):
        raise PETSc.Error(code)
    return bool(used.value)


@contextmanager
def quiet_errors() -> Iterator[None]:
    """PETSc only returns its error codes. In a C program, its own handler would end the job."""
    # petsc4py calls this handler "ignore" before 3.25, and "return" from then on.
    _library().PetscPushErrorHandler(_library().PetscReturnErrorHandler, None)
    try:
        yield
    finally:
        _library().PetscPopErrorHandler()


def factor_step(name: str, factor: PETSc.Mat, A: PETSc.Mat, *orderings: None) -> int:
    """The symbolic or numeric half of a factorisation. Returns the error code, in silence."""
    info = (ctypes.c_double * 32)()  # more than a MatFactorInfo takes
    _library().MatFactorInfoInitialize(info)
    with quiet_errors():
        handles = (ctypes.c_void_p(matrix.handle) for matrix in (factor, A))
        code = int(getattr(_library(), name)(*handles, *orderings, info))
    if code:  # PETSc has returned from within the event, which a nested log would not forgive
        PETSc.Log.Event(_FACTOR_EVENTS[name]).end()
    return code


@contextmanager
def suitesparse_blocks_of_at_most(size: float) -> Iterator[None]:
    """Larger requests for memory fail, as SuiteSparse's packages expect that they may."""
    before = _exchange_suitesparse_allocators(*callbacks.bounded_by(size))
    try:
        yield
    finally:
        _exchange_suitesparse_allocators(*before)


def _exchange_suitesparse_allocators(malloc: int, realloc: int) -> list[Any]:
    library = _library()
    if hasattr(library, "SuiteSparse_config"):  # before version 7: malloc, calloc, realloc, ...
        functions = (ctypes.c_void_p * 3).in_dll(library, "SuiteSparse_config")
        before = [functions[0], functions[2]]
        functions[0], functions[2] = malloc, realloc
        return before
    before = []
    for name, address in ("malloc", malloc), ("realloc", realloc):
        get, put = (library[f"SuiteSparse_config_{name}_func_{verb}"] for verb in ("get", "set"))
        get.restype = ctypes.c_void_p
        before.append(get())
        put(ctypes.c_void_p(address))
    return before
