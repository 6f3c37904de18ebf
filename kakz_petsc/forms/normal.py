"""A Pmat that is A^H A, as users of LSQR pass it."""

from __future__ import annotations

from ..support import blocks, native
from ..support.conversion import has_entries, is_assembled
from ..support.deferred import PETSc
from ..support.matrices import Owner, Product

_SAME = 1e-20  # a squared relative difference that rounding could have made


def swept_matrix(Amat: PETSc.Mat, Pmat: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """For our own solvers: the Pmat, or else A itself, whose small singular values it has lost."""
    rows, columns = Amat.getSize()
    if Amat == Pmat or Pmat.getSize() != (columns, columns):
        return Pmat
    factor = native.factor_of_normal(Pmat)
    if factor is not None:
        own(factor)
    candidates = [A for A in (Amat, factor) if A and has_entries(A) and A.getSize()[0] == rows]
    if candidates and (rows != columns or _is_normal_of(Amat, candidates[0], Pmat)):
        return Amat if candidates[0] == Amat else candidates[0]
    return Pmat


def _is_normal_of(Amat: PETSc.Mat, A: PETSc.Mat, Pmat: PETSc.Mat) -> bool:
    """For square matrices, where the shape does not tell."""
    if Amat != A and Amat.getType() == Pmat.getType():  # both are the normal equations
        return False
    if not (is_assembled(A) and is_assembled(Pmat) and A.getSizes() == Pmat.getSizes()):
        return False
    if not (has_entries(Pmat) or Pmat.getType().startswith("normal")):
        return False
    comm = A.comm.tompi4py()
    x = blocks.random(comm, A.getLocalSize()[1], 1, seed=0)
    image, normal, given = (blocks.like(x) for _ in range(3))
    with Owner() as own:
        product = Product(A, own)
        product(x, image)
        product.adjoint(image, normal)
        Product(Pmat, own)(x, given)
    normal -= given
    return bool(blocks.dots(comm, normal, normal) <= _SAME * blocks.dots(comm, given, given))
