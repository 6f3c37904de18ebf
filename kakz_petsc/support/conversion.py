"""Brings every kind of PETSc matrix that has entries to AIJ."""

from __future__ import annotations

import numpy as np

from . import blocks, native
from .deferred import PETSc
from .errors import InputError, require
from .matrices import Owner, Product, adjoint

_WITH_ENTRIES = ("aij", "dense", "sell", "diagonal", "hypre")
_UNCHANGED = 1e-26  # a squared relative difference that rounding could have made


def as_aij(A: PETSc.Mat, own: Owner, name: str) -> PETSc.Mat:
    """A itself if it is AIJ, else a copy that is. Refuses a matrix without entries."""
    kind = A.getType()
    assembled = kind == "nest" or (kind is not None and A.isAssembled())
    require(A.comm.tompi4py(), assembled, f"{name} is not assembled: call assemble() on it first")
    if kind in ("seqaij", "mpiaij"):
        return A
    if (factor := native.factor_of_normal(A)) is not None:
        return _normal_product(A, as_aij(own(factor), own, f"the factor of {name}"), own)
    if kind != "nest" and not has_entries(A):
        raise InputError(f"{name} is matrix-free (type {kind}), but the sweeps need its entries")
    if kind == "nest":  # PETSc's conversion crashes on some kinds of block
        rows, columns = A.getNestISs()
        parts = [[A.getNestSubMatrix(i, j) for j in range(len(columns))] for i in range(len(rows))]
        parts = [
            [as_aij(B, own, f"a block of {name}") if B else None for B in row] for row in parts
        ]
        A = own(PETSc.Mat().createNest(parts, rows, columns, comm=A.comm))
        A.assemble()
    return A.convert("aij", own(PETSc.Mat()))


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
