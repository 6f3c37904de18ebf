"""Exchange between ranks: of ghost rows, and of records."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..loops import compiled
from ..support.blocks import allsum
from ..support.deferred import MPI, Array, PETSc
from ..support.matrices import Owner

_TAG = 1  # on PETSc's own communicators, whose tags it hands out from the top
_MOST_UNCHECKED = 8  # exchanges in a row, before the ranks ask whether all are done


class Halo:
    """Links the rows after this rank's own in a block to the ranks that own them.

    Parameters
    ----------
    ranges
        Where each rank's global indices start, and the last one's end.
    ghosts
        The global indices of the extra rows.
    """

    def __init__(self, comm: PETSc.Comm, ranges: Array, ghosts: Array) -> None:
        self.comm, self.ranges = comm, ranges
        self.owned = int(ranges[comm.rank + 1] - ranges[comm.rank])
        self.ghosts = ghosts
        self.owners = owners_of(ranges, ghosts)
        self.size = self.owned + len(ghosts)
        self._units: dict[int, MPI.Datatype] = {}
        self._forest = None
        if comm.size > 1:
            remote = np.column_stack([self.owners, ghosts - ranges[self.owners]])
            self._forest = PETSc.SF().create(comm)
            self._forest.setType("basic")
            self._forest.setGraph(self.owned, None, remote.astype(PETSc.IntType).ravel())

    @property
    def global_indices(self) -> Array:
        """The global index of each row of an extended block."""
        return np.append(self.ranges[self.comm.rank] + np.arange(self.owned), self.ghosts)

    def part(self, chosen: Array) -> Halo:
        """A new halo for some of the ghosts."""
        return Halo(self.comm, self.ranges, self.ghosts[chosen])

    def fetch(self, owned: Array, ghosts: Array) -> None:
        """Copy the owners' values into `ghosts`."""
        self.start_fetch(owned, ghosts)
        self.finish_fetch(owned, ghosts)

    def start_fetch(self, owned: Array, ghosts: Array) -> None:
        if self._forest is not None:
            self._forest.bcastBegin(self._unit(owned), owned, ghosts, MPI.REPLACE)

    def finish_fetch(self, owned: Array, ghosts: Array) -> None:
        if self._forest is not None:
            self._forest.bcastEnd(self._unit(owned), owned, ghosts, MPI.REPLACE)

    def add(self, ghosts: Array, owned: Array) -> None:
        """Add `ghosts` to the owners' values."""
        self.reduce(ghosts, owned, MPI.SUM)

    def reduce(self, ghosts: Array, owned: Array, operation: MPI.Op) -> None:
        if self._forest is not None:
            arguments = self._unit(owned), ghosts, owned, operation
            self._forest.reduceBegin(*arguments)
            self._forest.reduceEnd(*arguments)

    def gathered(self, ghosts: Array) -> Array:
        """The rows that any rank holds for this one's indices, each on its own, in no order."""
        if self._forest is None:
            return ghosts
        arrived = np.empty((self._forest.computeDegree().sum(), *ghosts.shape[1:]), ghosts.dtype)
        self._forest.gatherBegin(self._unit(ghosts), ghosts, arrived)
        self._forest.gatherEnd(self._unit(ghosts), ghosts, arrived)
        return arrived

    def extended(self, values: Array) -> Array:
        """A copy of this rank's rows of `values`, followed by those of its ghosts."""
        both = np.zeros((self.size, *values.shape[1:]), np.result_type(values, float))
        both[: self.owned] = values
        self.fetch(both[: self.owned], both[self.owned :])
        return both

    def of_ghosts(self, values: Array) -> Array:
        """The ghosts' rows of `values`."""
        ghosts = np.empty((len(self.ghosts), *values.shape[1:]), np.result_type(values, float))
        self.fetch(np.ascontiguousarray(values, ghosts.dtype), ghosts)
        return ghosts

    def _unit(self, block: Array) -> MPI.Datatype:
        doubles = block.itemsize // 8 * math.prod(block.shape[1:])
        if doubles == 1:
            return MPI.DOUBLE
        if doubles not in self._units:
            self._units[doubles] = MPI.DOUBLE.Create_contiguous(doubles).Commit()
        return self._units[doubles]

    def destroy(self) -> None:
        if self._forest is not None:
            self._forest.destroy()
        while self._units:
            self._units.popitem()[1].Free()


def localize(comm: PETSc.Comm, ranges: Array, own: Owner, *columns: Array) -> Halo:
    """Renumber global `columns` in place: this rank's own first, then the halo's ghosts."""
    start, stop = ranges[comm.rank : comm.rank + 2]
    ghosts = np.zeros(0, np.int64)
    if comm.size > 1 and ranges[-1] <= len(columns[0]):  # a table is affordable, and far quicker
        used = np.zeros(ranges[-1], bool)
        for some in columns:
            used[some] = True
        used[start:stop] = False
        ghosts = np.flatnonzero(used)
        table = np.empty(ranges[-1], np.int32)
        table[np.r_[start:stop, ghosts]] = np.arange(stop - start + len(ghosts))
        for some in columns:
            some[:] = table[some]
    elif comm.size > 1:
        outside = [some[(some < start) | (some >= stop)] for some in columns]
        ghosts = np.unique(np.concatenate(outside)).astype(np.int64)
        for some in columns:
            compiled.localize(some, start, stop, ghosts)
    return own(Halo(comm, ranges, ghosts))


def ranges_of(comm: PETSc.Comm, count: int) -> Array:
    """Where each rank's things start, if this one has `count` of them, and the last one's end."""
    ranges = np.zeros(comm.size + 1, np.int64)
    comm.tompi4py().Allgather(np.array([count], np.int64), ranges[1:])
    return np.cumsum(ranges)


def owners_of(ranges: Array, indices: Array) -> Array:
    return np.searchsorted(ranges, indices, side="right") - 1


def rank_halo(comm: MPI.Comm, ranks: Array) -> Halo:
    """A new halo in which each rank owns one row, and has these `ranks` for ghosts."""
    return Halo(PETSc.Comm(comm), np.arange(comm.size + 1), ranks)


def send(comm: MPI.Comm, ranks: Array, *fields: Array) -> tuple[Array, ...]:
    """Deliver each row of the `fields` to its rank. They arrive in the order of their senders.

    Only ranks that have something for each other exchange messages.
    """
    if comm.size == 1:
        return fields
    order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")  # by radix
    sent = np.bincount(ranks)
    targets = np.flatnonzero(sent)
    with Owner() as own:
        notices = np.column_stack([np.full(len(targets), float(comm.rank)), sent[targets]])
        notices = own(rank_halo(comm, targets)).gathered(notices).astype(np.int64)
    sources, received = notices[np.argsort(notices[:, 0])].T
    arrived = tuple(np.empty((received.sum(), *each.shape[1:]), each.dtype) for each in fields)
    for field, out in zip(fields, arrived, strict=True):
        rooms = np.split(out, np.cumsum(received))
        parcels = np.split(field.take(order, axis=0), np.cumsum(sent[targets]))
        requests = [comm.Irecv(*pair, _TAG) for pair in zip(rooms, sources, strict=False)]
        requests += [comm.Isend(*pair, _TAG) for pair in zip(parcels, targets, strict=False)]
        MPI.Request.Waitall(requests)
    return arrived


def settle(comm: MPI.Comm, step: Callable[[], object], most: float = math.inf) -> bool:
    """Repeat a step until it returns no change on any rank. False if `most` steps do not suffice.

    The ranks agree on that less and less often, so a few steps may be spare.
    """
    taken, batch = 0, 1
    while taken < most:
        for _ in range(batch):
            changed = step()
        if not allsum(comm, np.array([bool(changed)], np.int64))[0]:
            return True
        taken += batch
        batch = min(2 * batch, _MOST_UNCHECKED if comm.size > 1 else 1)
    return False
