"""Moves small SciPy problems into PETSc and back. Every rank holds the whole problem."""

import re
import tempfile
from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc

import kakz_petsc as kz

WORLD = PETSc.COMM_WORLD.tompi4py()
COMPLEX = np.issubdtype(PETSc.ScalarType, np.complexfloating)
Reason = PETSc.KSP.ConvergedReason
SOLVERS = ["KaCG", "KaACD", "KaCD"]

# A count of iterations would prove nothing if a factor could earn it.
_DEFAULTS = {"ksp_rtol": 1e-10, "pc_kacd_factor": "never"}
_prefixes = (f"t{number}_" for number in count())


def randn(rng, *shape):
    """Random numbers of PETSc's kind."""
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if COMPLEX else values


def split(size, block=1, comm=WORLD):
    return [block * len(part) for part in np.array_split(range(size // block), comm.size)]


def matrix(A, rows=None, columns=None, block=1, comm=WORLD):
    """`rows` and `columns` list each rank's share."""
    A = sp.csr_matrix(A).astype(PETSc.ScalarType)
    A.sort_indices()
    rows = rows or split(A.shape[0], block, comm)
    columns = columns or (rows if A.shape[0] == A.shape[1] else split(A.shape[1], 1, comm))
    mine = A[sum(rows[: comm.rank]) : sum(rows[: comm.rank + 1])]
    csr = mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data
    sizes = (rows[comm.rank], A.shape[0]), (columns[comm.rank], A.shape[1])
    return PETSc.Mat().createAIJ(sizes, bsize=block, csr=csr, comm=comm)


def mine(M, values, side="left"):
    """This rank's rows of something laid out like M's rows (left) or columns (right)."""
    return values[
        slice(*(M.getOwnershipRange() if side == "left" else M.getOwnershipRangeColumn()))
    ]


def vector(M, values, side="left"):
    v = M.createVecLeft() if side == "left" else M.createVecRight()
    v.setArray(mine(M, np.asarray(values, PETSc.ScalarType), side))
    return v


def whole(v):
    return np.concatenate(v.comm.tompi4py().allgather(v.array_r.copy()))


def null_space(M, columns, side="right"):
    basis = np.linalg.qr(np.asarray(columns).reshape(len(columns), -1))[0]
    return PETSc.NullSpace().create(vectors=[vector(M, v, side) for v in basis.T], comm=M.comm)


def mark(M, rows):
    start, stop = M.getOwnershipRange()
    kz.set_dependent_rows(M, [row for row in rows if start <= row < stop])


def attached(problem, *names, comm=WORLD):
    """The problem's matrix with these attachments, or with all that it has."""
    M = matrix(problem.A, block=problem.block_size, comm=comm)
    setters = {
        "dependent_rows": lambda rows: mark(M, rows),
        "kernel": lambda S: kz.set_kernel(M, mine(M, S)),
        "patches": lambda P: kz.set_patches(M, mine(M, P)),
        "coarse_space": lambda P: kz.set_coarse_space(M, mine(M, P)),
        "near_null": lambda modes: M.setNearNullSpace(null_space(M, modes)),
    }
    for name in names or setters:
        if name != "nothing" and getattr(problem, name) is not None:
            setters[name](getattr(problem, name))
    return M


@contextmanager
def options(prefix, **values):
    database = PETSc.Options(prefix)
    for key, value in values.items():
        database[key] = value
    try:
        yield
    finally:
        for key in values:
            del database[key]


def solver(M, method="KaCG", Pmat=None, **values):
    """One of our solvers, or one of PETSc's with SymKaCD. The options are deleted at once."""
    if method in SOLVERS:
        chosen = {"ksp_type": "python", "ksp_python_type": f"kakz_petsc.{method}"}
    else:
        chosen = {"ksp_type": method, "pc_type": "python", "pc_python_type": "kakz_petsc.SymKaCD"}
    ksp = PETSc.KSP().create(M.comm)
    ksp.setOptionsPrefix(next(_prefixes))
    ksp.setOperators(M, Pmat)
    with options(ksp.getOptionsPrefix(), **(_DEFAULTS | chosen | values)):
        ksp.setFromOptions()
    return ksp


def solve_with(ksp, b, guess=None):
    M = ksp.getOperators()[0]
    x = M.createVecRight() if guess is None else vector(M, guess, "right")
    ksp.setInitialGuessNonzero(guess is not None)
    ksp.solve(vector(M, b), x)
    return SimpleNamespace(
        x=whole(x), reason=ksp.getConvergedReason(), iterations=ksp.getIterationNumber()
    )


def solve(M, b, method="KaCG", guess=None, **values):
    ksp = solver(M, method, **values)
    result = solve_with(ksp, b, guess)
    result.view = view(ksp)
    ksp.destroy()
    return result


def view(thing):
    """What the object's view prints."""
    comm = thing.comm.tompi4py()
    with tempfile.NamedTemporaryFile("r") as file:
        viewer = PETSc.Viewer().createASCII(comm.bcast(file.name), comm=thing.comm)
        thing.view(viewer)
        viewer.destroy()
        return comm.bcast(file.read())


def dense_pc(pc, transposed=False):
    """The preconditioner as a dense matrix."""
    M = pc.getOperators()[1]
    source, target = ("right", "left") if transposed else ("left", "right")
    sizes = M.getSize()[::-1] if transposed else M.getSize()
    out = vector(M, np.zeros(sizes[1]), target)
    columns = []
    for unit in np.eye(sizes[0]):
        (pc.applyTranspose if transposed else pc.apply)(vector(M, unit, source), out)
        columns.append(whole(out))
    return np.column_stack(columns)


def error(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


@contextmanager
def refused(cause):
    """Expect an InputError, which newer petsc4py wraps in its own error."""
    with pytest.raises((kz.InputError, PETSc.Error)) as caught:
        yield
    raised = caught.value.__cause__ if caught.type is PETSc.Error else caught.value
    assert isinstance(raised, kz.InputError) and re.search(cause, str(raised)), repr(raised)
