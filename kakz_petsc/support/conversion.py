"""Brings every kind of PETSc matrix that has entries to AIJ."""

from __future__ import annotations

import numpy as np

from . import blocks, native
from .deferred import MPI, PETSc
from .errors import InputError, require
from .matrices import Owner, Product, adjoint, from_local_rows, local_rows
from .patterns import stored_patterns

_WITH_ENTRIES = ("aij", "dense", "sell", "diagonal", "hypre")
_UNCHANGED = 1e-26  # a squared relative difference that rounding could have made


def as_aij(A: PETSc.Mat, own: Owner, name: str) -> PETSc.Mat:
    """A itself if it is plain AIJ, else a copy that is. A and its state stay as they are.

    Plain means that the columns of each row rise and are in range, and on one rank that the type
    is seqaij. Refuses a matrix without entries.
    """
    kind = A.getType()
    if not is_assembled(A):
        raise InputError(f"{name} is not assembled: call assemble() on it first")
    if kind in ("seqaij", "mpiaij"):
        return _plain(A, own, name)
    if kind in ("seqbaij", "mpibaij"):  # PETSc's conversion assembles the original anew
        return own(_from_rows(A))
    if (factor := native.factor_of_normal(A)) is not None:
        product = _normal_product(A, as_aij(own(factor), own, f"the factor of {name}"), own)
        return _plain(product, own, name)
    if kind != "nest" and not has_entries(A):
        raise InputError(f"{name} is matrix-free (type {kind}), but the sweeps need its entries")
    with Owner() as temporary:
        source = _nest_of_copies(A, temporary, name) if kind == "nest" else A
        copy = source.convert("aij", own(PETSc.Mat()))
    if copy.getBlockSizes() == (1, 1):  # not every conversion keeps them
        copy.setBlockSizes(*A.getBlockSizes())
    return _plain(copy, own, name)


def is_assembled(A: PETSc.Mat) -> bool:
    """On all ranks: a value set on one leaves the others assembled. A nest need not be."""
    here = A.getType() == "nest" or (A.getType() is not None and A.isAssembled())
    return bool(A.comm.tompi4py().allreduce(here, op=MPI.LAND))


def has_entries(A: PETSc.Mat) -> bool:
    """Whether it can be converted to AIJ. Trying that would end a C host's job if it cannot."""
    kind = A.getType() or ""
    if kind == "nest":
        parts = (A.getNestSubMatrix(i, j) for i, j in np.ndindex(A.getNestSize()))
        return all(has_entries(part) for part in parts if part)
    if (inner := native.transposed_matrix(A)) is not None:
        with Owner() as own:
            return has_entries(own(inner))
    return kind == "is" or any(word in kind for word in _WITH_ENTRIES)


def _plain(A: PETSc.Mat, own: Owner, name: str) -> PETSc.Mat:
    """For an AIJ matrix."""
    comm, parts = A.comm.tompi4py(), stored_patterns(A)
    in_range = all(part.is_in_range() for part in parts)
    require(comm, in_range, f"{name} was made from arrays with an index out of range")
    plain = all(part.is_sorted() for part in parts) and (comm.size > 1 or A.getType() == "seqaij")
    return A if comm.allreduce(plain, op=MPI.LAND) else own(_from_rows(A))


def _from_rows(A: PETSc.Mat) -> PETSc.Mat:
    copy = from_local_rows(local_rows(A), A.comm, A.getLocalSize()[1])
    copy.setBlockSizes(*A.getBlockSizes())
    return copy


def _nest_of_copies(A: PETSc.Mat, own: Owner, name: str) -> PETSc.Mat:
    """PETSc converts only an assembled nest, and crashes on some kinds of block.

    Assembling a nest raises the state of its blocks, so none of them may be the user's.
    """

    def copy(block: PETSc.Mat) -> PETSc.Mat | None:
        if not block:
            return None
        plain = as_aij(block, own, f"a block of {name}")
        return own(block.duplicate(copy=True)) if plain is block else plain

    rows, columns = A.getNestISs()
    parts = [
        [copy(A.getNestSubMatrix(i, j)) for j in range(len(columns))] for i in range(len(rows))
    ]
    nest = own(PETSc.Mat().createNest(parts, rows, columns, comm=A.comm))
    nest.assemble()
    return nest


def _normal_product(N: PETSc.Mat, A: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """The entries of N = alpha A^H A + beta I. PETSc does not tell a scaling or a shift."""
    comm = A.comm.tompi4py()
    transposed = own(adjoint(A) if N.getType() == "normalh" else A.transpose(PETSc.Mat()))
    product = own(own(transposed.matMult(A)).duplicate(copy=True))
    x = blocks.random(comm, A.getLocalSize()[1], 1, seed=0)
    Product(product, own)(x, ours := blocks.like(x))
    Product(N, own)(x, theirs := blocks.like(x))
    theirs -= ours
    if blocks.dots(comm, theirs, theirs) > _UNCHANGED * blocks.dots(comm, ours, ours):
        terms = np.hstack([ours, x])
        fit = np.linalg.pinv(blocks.inner(comm, terms, terms)) @ blocks.inner(comm, terms, theirs)
        product.scale(1 + fit[0, 0])
        product.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        product.shift(fit[1, 0])
    return product
