"""Multiplicative Schwarz over patches of unknowns, on a Hermitian matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..graph.halo import Halo, owners_of, rank_halo, send
from ..loops import Pass, compiled
from ..support.blocks import zeros
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import IndefiniteError, require, together
from ..support.logs import count_products
from ..support.matrices import Csr, Owner, from_local_rows, local_rows
from ..support.memory import check_memory
from .base import Smoother

LARGEST_PATCH = 4096
_IN_ORDER = 512  # ranks take their colours in order, which needs the fewest, in runs of so many


class PatchSmoother(Smoother):
    """Solves on each patch exactly, and on each unknown that is in no patch.

    A changed patch matrix would lose its kernel, so ranks take turns instead of damping: first all
    sweep their interior patches at once, then the rest in rounds, one per colour of rank.
    """

    def __init__(
        self, A: PETSc.Mat, diagonal: Array, patches: sp.csr_matrix, omega: float, own: Owner
    ) -> None:
        super().__init__(A)
        self.diagonal = diagonal
        self._omega = omega
        mine = self._assign(patches)
        largest = int(np.diff(mine.indptr).max(initial=1))
        require(
            self.comm,
            largest <= LARGEST_PATCH,
            f"a patch has {largest} unknowns, and the limit is {LARGEST_PATCH}",
        )
        stop = self.start + self.size
        members = mine.indices
        borrowed = np.unique(members[(members < self.start) | (members >= stop)]).astype(np.int64)
        self._csr, ghosts = self._overlapped_rows(borrowed)
        self.off_diagonal = self._csr.off_diagonal()[: self.size]
        self.halo = own(Halo(A.comm, A.getOwnershipRanges(), ghosts))

        members = members.astype(np.int64)
        compiled.localize(members, self.start, stop, borrowed)
        shape = mine.shape[0], self.size + len(borrowed)
        mine = sp.csr_matrix((np.ones(len(members)), members, mine.indptr), shape)
        on_border = np.zeros(shape[1])
        on_border[self._csr.rows_at(self._csr.outside(0, self.size))] = 1
        on_border[self.size :] = 1
        crossing = mine @ on_border > 0
        mine = mine[np.argsort(crossing, kind="stable")]
        self._count, self._interior = len(crossing), int(np.count_nonzero(~crossing))
        self._colour, self._colours = _colour_ranks(self.comm, self.halo.owners)
        self._work = zeros(largest)[:, 0]
        self._factor(mine)
        self._x, self._b = zeros(self.halo.size), zeros(self.halo.size)
        self.description = f"Gauss-Seidel by {patches.shape[1]} patches"

    def forward(self, b: Array, y: Array, r: Array | None) -> None:
        for column in range(y.shape[1]):
            self._x.fill(0)
            self._load(b[:, column], self._b)
            self._relax(0, self._interior, False)
            for colour in range(self._colours):
                self._round(colour, False)
            y[:, column] = self._x[: self.size, 0]
        if r is not None:
            self.multiply(y, r)
            np.subtract(b, r, out=r)

    def backward(self, b: Array, y: Array) -> None:
        for column in range(y.shape[1]):
            self._x[: self.size, 0] = y[:, column]
            self._load(b[:, column], self._b)
            for colour in reversed(range(self._colours)):
                self._round(colour, True)
            self._relax(0, self._interior, True)
            y[:, column] = self._x[: self.size, 0]

    def multiply(self, y: Array, out: Array) -> None:
        indptr, indices, data = self._csr
        arrays = indptr[: self.size + 1], indices, data, self.diagonal, data
        for column in range(y.shape[1]):
            self._load(y[:, column], self._x)
            compiled.sweep(*arrays, Pass.MULTIPLY, self._b, self._x, self._b)
            out[:, column] = self._b[: self.size, 0]
            count_products(len(data))

    def _assign(self, patches: sp.csr_matrix) -> sp.csr_matrix:
        """One row per patch whose middle unknown is here, then one per own unknown in no patch."""
        with Owner() as own:
            by_unknown = own(from_local_rows(patches, self.matrix.comm))
            listed = local_rows(own(by_unknown.transpose(PETSc.Mat())))
        listed.eliminate_zeros()
        listed = listed[np.diff(listed.indptr) > 0].astype(bool)
        middle = listed.indices[(listed.indptr[:-1] + listed.indptr[1:]) // 2]
        target_ranks = owners_of(self.matrix.getOwnershipRanges(), middle)
        lengths = np.diff(listed.indptr)
        (members,) = send(
            self.comm, np.repeat(target_ranks, lengths), listed.indices.astype(np.int64)
        )
        (lengths,) = send(self.comm, target_ranks, lengths.astype(np.int64))
        arrays = np.ones(len(members), bool), members, np.append(0, np.cumsum(lengths))
        received = sp.csr_matrix(arrays, (len(lengths), self.layout[1]))
        alone = np.flatnonzero(patches.astype(bool).sum(axis=1) == 0)
        return sp.vstack([received, self._selection(self.start + alone)], format="csr")

    def _selection(self, rows: Array) -> sp.csr_matrix:
        arrays = np.ones(len(rows), bool), rows, np.arange(len(rows) + 1)
        return sp.csr_matrix(arrays, shape=(len(rows), self.layout[1]))

    def _overlapped_rows(self, borrowed: Array) -> tuple[Csr, Array]:
        """Own rows then the borrowed ones, and the ghosts, of which the borrowed come first."""
        start, stop = self.start, self.start + self.size
        csr = Csr.of(self.matrix)
        if self.comm.size > 1:
            with Owner() as own:
                select = from_local_rows(self._selection(borrowed), self.matrix.comm, self.size)
                extra = Csr.of(own(own(select).matMult(self.matrix)))
            extra = extra._replace(indptr=extra.indptr[1:] + csr.indptr[-1])
            csr = Csr(*(np.concatenate(pair) for pair in zip(csr, extra, strict=True)))
        outside = csr.outside(start, stop)
        columns = csr.indices[outside]
        ghosts = np.concatenate([borrowed, np.setdiff1d(columns, borrowed)])
        order = np.argsort(ghosts)
        csr.indices[:] -= start
        csr.indices[outside] = self.size + order[np.searchsorted(ghosts[order], columns)]
        return csr, ghosts

    def _factor(self, patches: sp.csr_matrix) -> None:
        sizes = np.diff(patches.indptr).astype(np.int64)
        offsets = np.concatenate([[0], np.cumsum(sizes * (sizes + 1) // 2)])
        with together(self.comm):
            check_memory(offsets[-1] * self._csr.data.itemsize, "the factors of the patches")
            factors = zeros(offsets[-1])[:, 0]
        first, members = patches.indptr.astype(np.int64), patches.indices.astype(np.int64)
        self._patches = first, members, offsets, factors
        place = np.full(self.halo.size, -1, np.int32)
        definite = compiled.factor_patches(*self._csr, *self._patches, place, self._work)
        if not self.comm.allreduce(definite, op=MPI.LAND):
            raise IndefiniteError("so is the matrix of a patch")
        products = np.diff(self._csr.indptr)[members].sum() + 2 * offsets[-1]
        self._products_per_patch = float(products) / max(self._count, 1)

    def _load(self, values: Array, extended: Array) -> None:
        extended[: self.size, 0] = values
        self.halo.fetch(extended[: self.size], extended[self.size :])

    def _relax(self, start: int, stop: int, backward: bool) -> None:
        vectors = self._b[:, 0], self._x[:, 0], self._work
        compiled.sweep_patches(
            *self._csr, *self._patches, self._omega, *vectors, start, stop, backward
        )
        count_products((stop - start) * self._products_per_patch)

    def _round(self, colour: int, backward: bool) -> None:
        """The ranks of one colour sweep their border patches and hand back the changes."""
        owned, ghosts = self._x[: self.size], self._x[self.size :]
        self.halo.fetch(owned, ghosts)
        before = ghosts.copy()
        if colour == self._colour:
            self._relax(self._interior, self._count, backward)
        self.halo.add(ghosts - before, owned)


def _colour_ranks(comm: MPI.Comm, owners: Array) -> tuple[int, int]:
    """This rank's colour and their number. Ranks of one colour reach no rank in common."""
    reach = np.unique(owners)
    claimed = np.append(reach, comm.rank) if len(reach) else reach
    turn = float(comm.rank % _IN_ORDER * comm.size + comm.rank)
    colour = -1
    with Owner() as own:
        claims = own(rank_halo(comm, claimed))
        while True:
            waiting = colour < 0 and len(reach) > 0
            state = np.array([waiting, colour + 1], np.int64)
            comm.Allreduce(MPI.IN_PLACE, state, MPI.MAX)
            if not state[0]:
                return colour, int(state[1])
            # Each rank learns the first turn among its waiting claimants, and the others' colours.
            mine = np.append(-turn if waiting else -np.inf, np.arange(state[1] + 1) == colour)
            taken = np.full((1, len(mine)), -np.inf)
            claims.reduce(np.tile(mine, (len(claimed), 1)), taken, MPI.MAX)
            seen = claims.of_ghosts(taken).max(axis=0, initial=-np.inf)
            if waiting and seen[0] == -turn:
                colour = int(np.argmin(seen[1:]))
