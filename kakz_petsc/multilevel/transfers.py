"""Between a level and the next: restriction and prolongation, with the level's own exchanges.

A smoother sees only its rank's block of the matrix. What the other ranks' x adds to the residual,
after the forward sweep and again before the backward sweep, is the transfer's to supply.
"""

from __future__ import annotations

import copy
import math
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ..graph.border import Border
from ..graph.halo import ranges_of
from ..graph.nodes import Blocks
from ..loops import compiled
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.logs import count_products
from ..support.matrices import Owner, Product, from_local_rows, local_rows


class Transfer(Protocol):
    """With a prolongator P, a restriction R^H, and the `Border` C of the level's matrix."""

    shape: tuple[int, int]
    """Of this rank's part of a coarse vector."""

    def restrict(self, r: Array, coarse: Array, x: Array | None = None) -> None:
        """coarse = R^H (r - C x), using up r. If x is given, `prolong` must get a b."""

    def prolong(self, coarse: Array, x: Array, b: Array | None = None) -> None:
        """x += P coarse, and then b -= C x."""

    def adjoint(self) -> Transfer:
        """That of the adjoint matrix, in which P and R change places."""


class Aggregates(NamedTuple):
    """A coarse space whose columns lie on runs of one rank's nodes. P and R are the same."""

    basis: Array
    """Nodes x unknowns x modes: each node's rows of its aggregate's columns."""
    starts: Array
    """Where each aggregate starts, and the last one's end. The nodes after that are in none."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts) - 1, self.basis.shape[2]

    def labels(self) -> Array:
        """The aggregate of each node, or -1."""
        labels = np.arange(len(self.starts), dtype=np.int32)
        labels[-1] = -1
        return np.repeat(labels, np.diff(self.starts, append=len(self.basis)))

    def matrix(self, comm: PETSc.Comm) -> PETSc.Mat:
        """P, as a new matrix."""
        (count, width), used = self.shape, self.starts[-1]
        ranges = ranges_of(comm, count)
        first = np.minimum(np.arange(len(self.basis) + 1), used)
        rows = Blocks(self.basis[:used], first, self.labels()[:used] + ranges[comm.rank])
        return from_local_rows(rows.scalar_rows(ranges[-1]), comm, count * width)


class SparseSpace(NamedTuple):
    """Any coarse space, with `width` columns to a coarse node."""

    P: PETSc.Mat
    R: PETSc.Mat
    width: int = 1


Space = Aggregates | SparseSpace


def transfer_to(space: Space, border: Border, nodes: int | None, own: Owner) -> Transfer:
    """`nodes` is this rank's number of coarse nodes, if they have moved to fewer ranks."""
    if isinstance(space, SparseSpace):
        return SparseTransfer(space, border, nodes, own)
    if nodes is None:
        return AggregateTransfer(space, border)
    with Owner() as temporary:
        P = temporary(space.matrix(border.halo.comm))
        return SparseTransfer(SparseSpace(P, P, space.shape[1]), border, nodes, own)


class AggregateTransfer:
    """P needs no message, so the only exchanges are the two of x."""

    def __init__(self, space: Aggregates, border: Border) -> None:
        self._space, self._border, self.shape = space, border, space.shape

    def restrict(self, r: Array, coarse: Array, x: Array | None = None) -> None:
        if x is not None:
            self._border.add(x, r, -1)
        compiled.transfer(*self._space, True, r, coarse)

    def prolong(self, coarse: Array, x: Array, b: Array | None = None) -> None:
        compiled.transfer(*self._space, False, x, coarse)
        count_products(2 * self._space.basis.size * math.prod(x.shape[2:]))
        if b is not None:
            self._border.add(x, b, -1)

    def adjoint(self) -> Transfer:
        return AggregateTransfer(self._space, self._border.adjoint())


class SparseTransfer:
    """P needs messages, since it reaches other ranks or the coarse level is on fewer.

    So C P and R^H C are formed once, and their products travel in those same messages. The
    exchange of x itself runs beside the coarse solve. A visit still waits only twice.
    """

    def __init__(self, space: SparseSpace, border: Border, nodes: int | None, own: Owner) -> None:
        P, R, width = space
        self.shape = P.getLocalSize()[1] // width if nodes is None else nodes, width
        columns = self.shape[0] * width
        self._up = self._down = _Stacked(P, border, columns, own)
        if R is not P or not border.hermitian:
            self._down = _Stacked(R, border.adjoint(), columns, own)

    def restrict(self, r: Array, coarse: Array, x: Array | None = None) -> None:
        down = self._down
        if down.border.exists:
            both, inner, outer = down.vectors(r)
            inner[:] = r
            outer[:] = 0 if x is None else x[down.border.nodes]
            r = both
            if x is not None:
                self._up.border.start(x)
        down.product.by_columns(blocks.of_nodes(r), blocks.of_nodes(coarse), adjoint=True)

    def prolong(self, coarse: Array, x: Array, b: Array | None = None) -> None:
        up = self._up
        both, inner, outer = up.vectors(x)
        up.product.by_columns(blocks.of_nodes(coarse), blocks.of_nodes(both))
        if b is not None and up.border.exists:
            up.border.finish(x, b, -1)
            b[up.border.nodes] += outer
        x += inner

    def adjoint(self) -> Transfer:
        twin = copy.copy(self)
        twin._up, twin._down = self._down, self._up
        return twin


class _Stacked:
    """P above the rows of -C P that are not empty, and a vector for its product."""

    def __init__(self, P: PETSc.Mat, border: Border, columns: int, own: Owner) -> None:
        self.border, size, nodes = border, border.block, border.halo.owned
        if border.exists:
            with Owner() as temporary:
                forces = local_rows(temporary(temporary(border.matrix()).matMult(P)))
            forces = forces[(size * border.nodes[:, None] + np.arange(size)).ravel()]
            P = own(from_local_rows(sp.vstack([local_rows(P), -forces]), P.comm, columns))
        self.product = Product(P, own)
        self._work = blocks.NodeVectors(1, nodes + len(border.nodes), size)

    def vectors(self, like: Array) -> tuple[Array, Array, Array]:
        """The product's vector, and its two parts."""
        (both,) = self._work.like(like)
        return both, both[: self.border.halo.owned], both[self.border.halo.owned :]
