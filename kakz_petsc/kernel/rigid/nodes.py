"""Whether a matrix is a solid's, and which of its unknowns form a node.

Two things tell. The rows of a node have the same pattern, unless zeros have been dropped. And a
shift of all nodes in one direction causes no force, except next to a support.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from ...graph.halo import owners_of, send
from ...graph.renumbering import Nodes, Renumbering
from ...loops import motions as loops
from ...support import blocks
from ...support.deferred import MPI, Array, PETSc
from ...support.logs import count_products
from ...support.matrices import Csr, Owner, Product
from ...support.patterns import row_lengths

QUORUM = 0.25
"""The share of a solid's rows in which a shift causes no force, at least."""

# A row's magnitudes off the diagonal, over the diagonal. They are 1 for diffusion on a good mesh.
_COUPLED = 1.25
_UNFORCED = 1e-4  # of the diagonal: what entries of six digits may leave of a shift's force
_INERTIA = 0.3  # the same in the direction of the shift, where a mass term adds to it
_MET = 0.7  # of the other components' rows; two components cut into three meet in half of theirs
_WHOLE_BLOCKS = 0.55  # of the rows: no more have a length that is a multiple of 2 or 3 by chance
_SLOT_ROUNDS = 4  # each mends the guesses next to those that are right
_AGREED = 0.99  # of the nodes that patterns show, for one of the usual orders to stand for them


def may_be_solid(comm: MPI.Comm, diagonal: Array, off_diagonal: Array, active: Array) -> bool:
    """From the rows' sums of magnitudes alone, in one reduction. Rules out most diffusion."""
    coupled = np.count_nonzero(active & (off_diagonal > _COUPLED * diagonal))
    coupled, rows = blocks.allsum(comm, np.array([coupled, np.count_nonzero(active)]))
    return bool(2 * coupled > rows)


def find_nodes(G: PETSc.Mat, diagonal: Array, active: Array) -> Nodes | None:
    """The nodes of a solid in the plane or in space, or None. It costs a few products.

    The unknowns may be in any order in which each node has its components in the same sequence.
    """
    comm = G.comm.tompi4py()

    def forces(motion: Array) -> Array:
        product(motion.astype(PETSc.ScalarType), force := blocks.zeros(len(motion)))
        return force[:, 0].real

    def is_usual(holds: Array, rows: Array, share: float = QUORUM) -> bool:
        votes, count = blocks.allsum(comm, np.array([np.sum(holds & rows), np.sum(rows)]))
        return bool(votes > share * count)

    with Owner() as own:
        product = Product(G, own)
        for nodes, leading in _candidates(G, active):
            first, others = active & leading, active & ~leading
            shift = abs(forces(1.0 * first)) < np.where(leading, _INERTIA, _UNFORCED) * diagonal
            if is_usual(shift, first) and is_usual(shift, others):
                # The components of a vector Laplacian do not meet, nor do the thirds of a body.
                shaken = forces(first * blocks.random(comm, len(first), 1, seed=0)[:, 0])
                if not is_usual(abs(shaken) > _UNFORCED * diagonal, shift & others, _MET):
                    continue
                if nodes.table is None:
                    return nodes
                return nodes._replace(table=_with_slots(G, nodes.table, diagonal, forces))
    return None


def _with_slots(
    G: PETSc.Mat, table: Array, diagonal: Array, forces: Callable[[Array], Array]
) -> Array:
    """Give each row of a padded node the component in which it follows a shift of the others.

    The first shifts are of the whole nodes, and spare the component that is held beside each.
    """
    block, counts = table.shape[1], np.count_nonzero(table >= 0, axis=1)
    if not blocks.allsum(G.comm.tompi4py(), np.array([np.sum(counts < block)]))[0]:
        return table
    slots, shift = np.tile(np.arange(block), (len(table), 1)), np.empty(len(diagonal))
    misfits = np.empty((len(table), block, block))
    with Owner() as own:
        renumbering = Renumbering(G.comm, G.getOwnershipRanges(), table, own)
        held = renumbering.inward(abs(forces(np.ones(len(diagonal))))).reshape(table.shape)
        moved = (counts == block)[:, None] * (held < held.max(axis=1, keepdims=True))
        for _ in range(_SLOT_ROUNDS):
            for component in range(block):
                renumbering.outward(1.0 * (moved & (slots == component)).ravel(), shift)
                follows = shift - forces(shift) * blocks.reciprocal(diagonal)
                misfits[..., component] = renumbering.inward(abs(follows - 1)).reshape(table.shape)
            for count in range(1, block):
                choices = np.array([*combinations(range(block), count)])
                scores = misfits[counts == count][:, np.arange(count), choices].sum(axis=2)
                slots[counts == count, :count] = choices[scores.argmin(axis=1)]
            moved = table >= 0
    placed = np.full_like(table, -1)
    placed[np.nonzero(table >= 0)[0], slots[table >= 0]] = table[table >= 0]
    return placed


def _candidates(G: PETSc.Mat, active: Array) -> Iterator[tuple[Nodes, Array]]:
    """Each with the mask of this rank's rows that are a node's first. The usual orders lead."""
    ranges = G.getOwnershipRanges().astype(np.int64)
    size, (start, stop) = G.getSize()[0], G.getOwnershipRange()
    rows, twins = np.arange(start, stop), _Twins(G, active)
    for block in (3, 2):
        if size % block == 0 and twins.allow(block, 1):
            yield Nodes(block), rows % block == 0
        if size % block == 0 and twins.allow(block, size // block):
            mine = np.arange(start // block, stop // block)
            table = mine[:, None] + size // block * np.arange(block)
            yield Nodes(block, table), rows < size // block
    if twins.block:
        table = twins.table(ranges)
        first = np.zeros(table.shape)
        first[table[:, -1] >= 0, 0] = 1
        with Owner() as own:
            leading = np.empty(len(rows))
            Renumbering(G.comm, ranges, table, own).outward(first.ravel(), leading)
        yield Nodes(twins.block, table), leading > 0


class _Twins:
    """The groups of rows that have the same pattern. Each group is whole on some rank.

    Attributes
    ----------
    block
        2 or 3 if most active rows are in groups of a multiple of that, and else 0.
    """

    def __init__(self, G: PETSc.Mat, active: Array) -> None:
        self._comm = comm = G.comm.tompi4py()
        lengths = row_lengths(G)[active]
        whole = [np.count_nonzero(lengths % block == 0) for block in (3, 2)]
        *whole, total = blocks.allsum(comm, np.array([*whole, len(lengths)]))
        self.block = 0
        if max(whole) < _WHOLE_BLOCKS * total:
            return
        (indptr, indices, _), ranges = Csr.of(G), G.getOwnershipRanges()
        rows, keys = np.arange(*G.getOwnershipRange()), np.empty(len(active), np.int64)
        loops.pattern_keys(indptr.astype(np.int64), indices, keys)
        count_products(2 * len(indices))
        middle, stored = rows.copy(), np.diff(indptr) > 0  # twins meet at its owner
        middle[stored] = indices[(indptr[:-1] + np.diff(indptr) // 2)[stored]]
        keys[~stored] = rows[~stored]
        rows, keys = send(comm, owners_of(ranges, middle), rows, keys)
        order = np.argsort(keys, kind="stable")  # they have arrived in rising order
        self._rows, keys = rows[order], keys[order]
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]][: len(keys)])
        sizes = np.diff(np.r_[starts, len(keys)])
        self._sizes = np.repeat(sizes, sizes)
        counts = [np.count_nonzero(self._sizes == 3), np.count_nonzero(self._sizes == 2)]
        counts += [np.count_nonzero(self._sizes % block == 0) for block in (3, 2)]
        totals = blocks.allsum(comm, np.array(counts))
        plane = int(totals[1] > totals[0])
        self.block = 3 - plane if 2 * totals[2 + plane] > total else 0

    def allow(self, block: int, stride: int) -> bool:
        """Whether a node's rows can be `stride` apart, with no row before the first node."""
        if self.block != block:
            return not self.block
        nodes = self._groups(block)
        placed = nodes[:, 0] % block == 0 if stride == 1 else nodes[:, 0] < stride
        agreed = np.count_nonzero(placed & (nodes[:, -1] - nodes[:, 0] == (block - 1) * stride))
        agreed, count = blocks.allsum(self._comm, np.array([agreed, len(nodes)]))
        return bool(agreed >= _AGREED * count)

    def table(self, ranges: Array) -> Array:
        """This rank's nodes. Those that lack a component, as on a roller, are padded."""
        comm, block, parts = self._comm, self.block, []
        nodes = self._groups(block)
        counts = np.array([np.count_nonzero(nodes[:, 1] == nodes[:, 0] + 1), len(nodes)])
        adjacent, count = blocks.allsum(comm, counts)
        for size in np.unique(self._sizes):
            groups = self._groups(size)
            if size % block:
                groups = groups.reshape(-1, size if size < block else 1)
                groups = np.pad(groups, ((0, 0), (0, block - groups.shape[1])), constant_values=-1)
            elif 2 * adjacent < count:  # several nodes with the same neighbours, by components
                groups = groups.reshape(-1, block, size // block).transpose(0, 2, 1)
            parts.append(groups.reshape(-1, block))
        table = np.concatenate([np.zeros((0, block), np.int64), *parts])
        # A node stays where all its rows are. The others are dealt out in the order of their first.
        ranks, ends = owners_of(ranges, table[:, 0]), owners_of(ranges, table.max(axis=1))
        last = np.array([table[ranks != ends, 0].max(initial=0)])
        comm.Allreduce(MPI.IN_PLACE, last, MPI.MAX)
        spread = table[ranks != ends, 0] * (ranges[-1] / (last[0] + 1))
        ranks[ranks != ends] = owners_of(ranges, spread)
        (table,) = send(comm, ranks, table)
        return table[np.argsort(table[:, 0])]

    def _groups(self, size: int) -> Array:
        return self._rows[self._sizes == size].reshape(-1, size)
