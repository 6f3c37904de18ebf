"""Move SciPy and NumPy data that every rank holds into PETSc, and back.

Importing this module initialises PETSc. A program that takes PETSc options from its command line
calls ``petsc4py.init(sys.argv)`` first.
"""

from typing import Literal, TypeVar

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

Rows = TypeVar("Rows", np.ndarray, sp.csr_matrix)
Side = Literal["left", "right"]


def matrix(
    A: sp.spmatrix, block_size: int = 1, comm: PETSc.Comm | MPI.Comm | None = None
) -> PETSc.Mat:
    """An AIJ matrix whose rows and columns are divided evenly, in whole blocks, among the ranks."""
    comm = PETSc.COMM_WORLD if comm is None else comm
    m, n = A.shape
    if m % block_size or n % block_size:
        raise ValueError(f"a {m} x {n} matrix has no blocks of size {block_size}")
    rows, columns = _share(m, block_size, comm), _share(n, block_size, comm)
    mine = sp.csr_matrix(A)[rows.start : rows.stop].astype(PETSc.ScalarType)
    mine.sum_duplicates()
    csr = mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data
    sizes = (len(rows), m), (len(columns), n)
    return PETSc.Mat().createAIJ(sizes, bsize=block_size, csr=csr, comm=comm)


def own_rows(M: PETSc.Mat, values: Rows, side: Side = "left") -> Rows:
    """This rank's rows of an array laid out like M's rows (left) or columns (right)."""
    start, stop = M.getOwnershipRange() if side == "left" else M.getOwnershipRangeColumn()
    return values[start:stop]


def vector(M: PETSc.Mat, values: np.ndarray, side: Side = "left") -> PETSc.Vec:
    """A copy of the values, laid out like M's rows (left) or columns (right)."""
    v = M.createVecLeft() if side == "left" else M.createVecRight()
    v.array[:] = own_rows(M, values, side)
    return v


def null_space(M: PETSc.Mat, modes: np.ndarray) -> PETSc.NullSpace:
    """The span of the independent columns of ``modes``, which need not be orthonormal."""
    basis = np.linalg.qr(modes.reshape(len(modes), -1))[0]
    return PETSc.NullSpace().create(vectors=[vector(M, v, "right") for v in basis.T], comm=M.comm)


def gather(vec: PETSc.Vec) -> np.ndarray:
    """The whole vector, on every rank."""
    return np.concatenate(vec.comm.tompi4py().allgather(vec.array_r))


def _share(size: int, block_size: int, comm: PETSc.Comm | MPI.Comm) -> range:
    each, extra = divmod(size // block_size, comm.size)
    return range(*(block_size * (r * each + min(r, extra)) for r in (comm.rank, comm.rank + 1)))
