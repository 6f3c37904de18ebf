"""A distributed Hermitian matrix of node blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..loops import compiled
from ..support.blocks import product_noise
from ..support.deferred import Array, PETSc
from ..support.matrices import Csr, Owner
from .halo import Halo, localize

LARGEST_BLOCK = int(compiled.LARGEST_BLOCK)


class Blocks(NamedTuple):
    """Compressed rows of square blocks."""

    values: Array
    first: Array
    columns: Array

    @classmethod
    def zeros(cls, first: Array, size: int) -> Blocks:
        values = np.zeros((first[-1], size, size), PETSc.ScalarType)
        return cls(values, first, np.empty(first[-1], np.int32))

    @classmethod
    def diagonal(cls, values: Array) -> Blocks:
        return cls(values, np.arange(len(values) + 1), np.arange(len(values), dtype=np.int32))

    def scalar_rows(self, count: int, global_indices: Array | None = None) -> sp.csr_matrix:
        """The same matrix by single entries, with `count` columns of blocks."""
        height, width = self.values.shape[1:]
        shape = (len(self.first) - 1) * height, count * width
        if not len(self.columns):
            return sp.csr_matrix(shape, dtype=self.values.dtype)
        columns = self.columns if global_indices is None else global_indices[self.columns]
        rows = sp.bsr_matrix((self.values, columns, self.first), shape).tocsr(copy=True)
        rows.sort_indices()  # or else SciPy's sums would take work space for every column
        return rows

    def with_diagonal(self, diagonal: Array, global_indices: Array, count: int) -> sp.csr_matrix:
        """`scalar_rows`, with these blocks in place of any that are stored on the diagonal."""
        off = self._replace(values=self.values * (self.columns != self.rows())[:, None, None])
        on = self.diagonal(diagonal)
        return off.scalar_rows(count, global_indices) + on.scalar_rows(count, global_indices)

    def rows(self) -> Array:
        """The row of each block."""
        return np.repeat(np.arange(len(self.first) - 1, dtype=np.int32), np.diff(self.first))


@dataclass
class NodeMatrix:
    """This rank's rows. The columns are its own nodes, and then the ghosts of `halo`.

    Diagonal blocks that are stored among the `blocks` do not count.
    """

    blocks: Blocks
    diagonal: Array
    halo: Halo
    noise: float
    """As for a `Smoother` of the finest matrix."""
    joints: Array | None = None
    """On a coarse level with several modes, how rigidly each block joins its nodes."""

    @classmethod
    def of(cls, A: PETSc.Mat, rows: Csr, size: int, own: Owner) -> NodeMatrix:
        """Uses up the copy of A's `rows`. There are `size` consecutive unknowns to a node."""
        check_width(size)
        indptr, indices, data = rows
        if size == 1:
            blocks = Blocks(data.reshape(-1, 1, 1), indptr.astype(np.int64), indices)
        else:
            first = np.empty((len(indptr) - 1) // size + 1, np.int64)
            compiled.count_blocks(indptr, indices, size, first)
            values = np.zeros((first[-1], size, size), data.dtype)
            blocks = Blocks(values, first, np.empty(first[-1], indices.dtype))
            compiled.merge_rows(data, indptr, indices, *blocks)
        ranges = A.getOwnershipRanges().astype(np.int64) // size  # counts are multiplied by them
        halo = localize(A.comm, ranges, own, blocks.columns)
        blocks = blocks._replace(columns=blocks.columns.astype(np.int32, copy=False))
        return cls(blocks, stored_diagonal(blocks), halo, product_noise(A.comm.tompi4py(), indptr))

    @property
    def nodes(self) -> int:
        return len(self.diagonal)

    @property
    def block(self) -> int:
        return self.diagonal.shape[1]

    def global_columns(self) -> Array:
        return self.halo.global_indices[self.blocks.columns]

    def split(self, order: Array, position: Array) -> tuple[Blocks, Blocks]:
        """With the nodes in this `order`: the strict lower triangle, and the ghosts' columns."""
        couplings = self.couplings(order, position)
        inside = len(self.blocks.columns) - len(couplings.columns)
        return self._select(order, position, False, inside // 2), couplings

    def couplings(self, order: Array, position: Array) -> Blocks:
        """The ghosts' columns alone."""
        if len(self.halo.ghosts) and (count := np.count_nonzero(self.blocks.columns >= self.nodes)):
            return self._select(order, position, True, count)
        return Blocks.zeros(np.zeros(self.nodes + 1, np.int64), self.block)

    def split_joints(self, order: Array, position: Array) -> tuple[Blocks, Blocks] | None:
        if self.joints is None:
            return None
        return replace(self, blocks=self.blocks._replace(values=self.joints)).split(order, position)

    def _select(self, order: Array, position: Array, ghosts: bool, expected: int) -> Blocks:
        first = np.empty(self.nodes + 1, np.int64)
        first[-1] = expected + 1
        values, _, columns = out = Blocks.zeros(first, self.block)
        zeros = self.joints is not None  # which must keep the same pattern
        places = np.append(position, np.arange(self.nodes, self.halo.size, dtype=np.int32))
        used = compiled.select_blocks(*self.blocks, order, places, ghosts, zeros, *out)
        if used < 0:  # the pattern is not symmetric
            return self._select(order, position, ghosts, len(self.blocks.columns))
        return Blocks(values[:used], first, columns[:used])


def check_width(width: int) -> None:
    """The compiled loops keep a node's unknowns, and its modes, in arrays of a fixed size."""
    if not 1 <= width <= LARGEST_BLOCK:
        raise ValueError(f"a node has {width} unknowns or modes, and the limit is {LARGEST_BLOCK}")


def stored_diagonal(blocks: Blocks) -> Array:
    diagonal = np.zeros((len(blocks.first) - 1, *blocks.values.shape[1:]), blocks.values.dtype)
    compiled.diagonal_blocks(*blocks, diagonal)
    return diagonal
