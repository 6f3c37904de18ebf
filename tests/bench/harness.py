"""What the measurements share. Importing it initialises PETSc."""

import ctypes
import re
import zlib
from pathlib import Path
from typing import Any

from petsc4py import PETSc

import kakz_petsc
from demos import distribute
from demos.problems import Problem
from kakz_petsc.pc import preconditioner_of


def operator(problem: Problem, attach: tuple[str, ...]) -> PETSc.Mat:
    A = distribute.matrix(problem.A, problem.block_size)
    for name in attach:
        value = getattr(problem, name)
        if value is None:
            continue
        if name == "near_null":
            A.setNearNullSpace(distribute.null_space(A, value))
        elif name == "null_space":
            A.setNullSpace(distribute.null_space(A, value))
        elif name == "dependent_rows":
            start, stop = A.getOwnershipRange()
            kakz_petsc.set_dependent_rows(A, value[(value >= start) & (value < stop)])
        else:
            getattr(kakz_petsc, f"set_{name}")(A, distribute.own_rows(A, value))
    return A


def solver(A: PETSc.Mat, options: dict[str, Any]) -> PETSc.KSP:
    """The options stay in the database, under a prefix that no other options have."""
    prefix = f"b{zlib.crc32(str(options).encode())}_"
    for key, value in options.items():
        PETSc.Options(prefix)[key] = value
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(A)
    ksp.setFromOptions()
    return ksp


def factored(ksp: PETSc.KSP) -> bool:
    """Whether its preconditioner is SymKaCD, and has made a factor of the whole matrix."""
    state = preconditioner_of(ksp.getPC())
    return bool(state and state.form and state.form.is_factored)


class Memory:
    """The peak of this process's resident memory since now, in MB, from Linux's own record."""

    def __init__(self) -> None:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        self._start = self._read("VmRSS")

    def peak(self) -> float:
        return self._read("VmHWM") - self._start

    @staticmethod
    def _read(name: str) -> float:
        return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3
