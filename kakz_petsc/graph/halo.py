"""Exchange between ranks: of ghost rows, and of records."""

from __future__ import annotations

import math

import numpy as np

from ..loops import compiled
from ..support.deferred import MPI, Array, PETSc
from ..support.matrices import Owner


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
        if self._forest is not None:
            arguments = self._unit(owned), ghosts, owned, MPI.SUM
            self._forest.reduceBegin(*arguments)
            self._forest.reduceEnd(*arguments)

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


def send(comm: MPI.Comm, ranks: Array, *fields: Array) -> tuple[Array, ...]:
    """Deliver each row of the `fields` to its rank. They arrive in the order of their senders."""
    if comm.size == 1:
        return fields
    order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")  # by radix
    sent = np.bincount(ranks, minlength=comm.size)
    received = np.array(comm.alltoall(sent.tolist()))
    arrived = tuple(np.empty((received.sum(), *each.shape[1:]), each.dtype) for each in fields)
    for field, out in zip(fields, arrived, strict=True):
        width = math.prod(field.shape[1:])
        comm.Alltoallv([field.take(order, axis=0), sent * width], [out, received * width])
    return arrived
