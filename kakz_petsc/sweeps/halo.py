"""Exchange of ghost rows between neighbouring ranks."""

from __future__ import annotations

import math

import numpy as np

from ..support.deferred import MPI, Array, PETSc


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
        self.owners = np.searchsorted(ranges, ghosts, side="right") - 1
        self.size = self.owned + len(ghosts)
        self._units: dict[int, MPI.Datatype] = {}
        self._forest = None
        if comm.size > 1:
            remote = np.column_stack([self.owners, ghosts - ranges[self.owners]])
            self._forest = PETSc.SF().create(comm)
            self._forest.setType("basic")
            self._forest.setGraph(self.owned, None, remote.astype(PETSc.IntType).ravel())

    def part(self, chosen: Array) -> Halo:
        """A new halo for some of the ghosts."""
        return Halo(self.comm, self.ranges, self.ghosts[chosen])

    def fetch(self, owned: Array, ghosts: Array) -> None:
        """Copy the owners' values into `ghosts`."""
        if self._forest is not None:
            arguments = self._unit(owned), owned, ghosts, MPI.REPLACE
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)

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
