"""Recognises a complex matrix K + iM that is written in real numbers, as [K -M; M K]."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.matrices import Owner, Product, from_local_rows, local_rows
from ..symmetrization import EXACT


class Pairing:
    """An order of the unknowns in which each real part is followed by its imaginary part.

    Parameters
    ----------
    pairs
        This rank's share of the pairs, as global indices.

    Attributes
    ----------
    gather
        The permutation matrix into that order.
    sign
        -1 if the imaginary parts' equations are negated, which makes [K -M; -M -K].
    """

    def __init__(self, A: PETSc.Mat, pairs: Array, own: Owner) -> None:
        self.indices, self.sign = pairs.ravel().astype(PETSc.IntType), 1
        columns, total = A.getSizes()[1]
        arrays = np.ones(pairs.size), self.indices, np.arange(pairs.size + 1)
        rows = sp.csr_matrix(arrays, (pairs.size, total))
        same = np.array_equal(self.indices, np.arange(*A.getOwnershipRange()))
        self.is_identity = not A.comm.tompi4py().allreduce(not same)
        self.gather = Product(own(from_local_rows(rows, A.comm, columns)), own)

    def paired(self, x: Array) -> Array:
        """A block of the matrix's own order, in this one."""
        if self.is_identity:
            return x
        self.gather.by_columns(x, out := blocks.zeros(len(self.indices), x.shape[1]))
        return out

    def paired_sizes(self, sizes: Array) -> Array:
        """The larger of each pair's."""
        both = self.paired(sizes.astype(PETSc.ScalarType)[:, None]).real.reshape(-1, 2)
        return np.maximum(both[:, 0], both[:, 1])

    def matrix(self, A: PETSc.Mat, own: Owner) -> PETSc.Mat:
        """A with its rows and columns in this order."""
        if self.is_identity:
            return A
        order = own(PETSc.IS().createGeneral(self.indices, A.comm))
        return own(A.createSubMatrix(order, order))

    def diagonal(self, A: PETSc.Mat, own: Owner) -> Array:
        """That of the complex matrix."""
        real, imaginary = (
            own(PETSc.IS().createGeneral(self.indices[part::2].copy(), A.comm)) for part in (0, 1)
        )
        K, M = (own(own(A.createSubMatrix(rows, real)).getDiagonal()) for rows in (real, imaginary))
        return K.array_r + 1j * self.sign * M.array_r

    def unpaired(self, x: Array) -> Array:
        if self.is_identity:
            return x
        out = blocks.zeros(self.gather.matrix.getLocalSize()[1], x.shape[1])
        self.gather.by_columns(x, out, adjoint=True)
        return out

    def fits(self, A: Product, diagonal: Array, lengths: Array) -> bool:
        """Whether A commutes with the multiplication by i, in the rows of these nonzero `lengths`.

        If it does so only with the other `sign`, it takes that.
        """
        comm = A.matrix.comm.tompi4py()
        sizes = self.paired(abs(diagonal).astype(diagonal.dtype)[:, None])
        allowed = EXACT * self.paired_sizes(lengths)[:, None]
        allowed[allowed == 0] = np.inf
        if comm.allreduce(bool(np.any(abs(np.diff(sizes.reshape(-1, 2))) > allowed))):
            return False
        x = blocks.random(comm, len(self.indices), 1, seed=0)
        both = self.unpaired(np.hstack([x, _times_i(x)]))
        A.by_columns(both, images := blocks.like(both))
        images = self.paired(images)
        of_turned, turned = images[:, 1].reshape(-1, 2), _times_i(images[:, :1]).reshape(-1, 2)
        misfits = [np.any(abs(of_turned - sign * turned) > allowed) for sign in (1, -1)]
        plain, negated = blocks.allsum(comm, np.array(misfits, float))
        self.sign = -1 if plain else 1
        return not (plain and negated)


def find_pairing(A: PETSc.Mat, diagonal: Array, lengths: Array, own: Owner) -> Pairing | None:
    """`lengths` has each row's, and zero for a row that only fixes its unknown."""
    if A.getSize()[0] % 2:
        return None
    with Owner() as temporary:
        product = Product(A, temporary)
        for pairs in _candidates(A, diagonal):
            attempt = own(Owner())
            if (pairing := Pairing(A, pairs, attempt)).fits(product, diagonal, lengths):
                return pairing
            attempt.destroy()
    return None


def _times_i(x: Array) -> Array:
    return (x.reshape(-1, 2)[:, ::-1] * [-1, 1]).reshape(-1, 1)


def _candidates(A: PETSc.Mat, diagonal: Array) -> Iterator[Array]:
    """Side by side; all real parts first; those first on each rank; or in any order on each."""
    (start, stop), half = A.getOwnershipRange(), A.getSize()[0] // 2
    share = np.arange(start // 2, stop // 2)[:, None]
    yield 2 * share + [0, 1]
    yield share + [0, half]
    if np.any(A.getOwnershipRanges() % 2):
        return
    if A.comm.size > 1:
        yield np.arange(start, stop).reshape(2, -1).T
    sizes = np.sort(abs(diagonal)).reshape(-1, 2)
    if not A.comm.tompi4py().allreduce(bool(np.any(np.diff(sizes) > EXACT * sizes[:, 1:]))):
        yield start + _matched(local_rows(A)[:, start:stop], diagonal.real)


def _matched(block: sp.csr_matrix, diagonal: Array) -> Array:
    """Two parts have the same diagonal entry, and the largest skew coupling of all that have."""
    block = sp.diags(np.where(diagonal < 0, -1.0, 1.0)) @ block
    skew, sizes = abs(block - block.T).tocoo(), abs(diagonal)
    alike = abs(sizes[skew.row] - sizes[skew.col]) <= EXACT * sizes[skew.row]
    alike &= skew.data > blocks.ROUNDING * sizes[skew.row]
    rows, columns, values = skew.row[alike], skew.col[alike], skew.data[alike]
    strongest = np.argsort(-values, kind="stable")
    rows, first = np.unique(rows[strongest], return_index=True)
    names = np.full(len(sizes), -1)
    names[rows] = np.minimum(rows, columns[strongest][first])
    pairs = np.sort(np.lexsort((sizes, names)).reshape(-1, 2), axis=1)
    return pairs[np.argsort(pairs[:, 0])]
