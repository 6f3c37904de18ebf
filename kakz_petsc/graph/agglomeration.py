"""Moves a small matrix onto fewer ranks, which get a communicator of their own."""

from __future__ import annotations

import numpy as np

from ..support.deferred import MPI, Array, PETSc
from ..support.matrices import Owner
from .halo import localize
from .nodes import Blocks, NodeMatrix


class Agglomeration:
    """Each run of consecutive ranks hands its rows to its first, so global indices do not change.

    Rank 0 is always among those that stay.

    Parameters
    ----------
    ranges
        Where each rank's rows start, and the last one's end.
    parts
        The most ranks that stay. They get about equal shares.

    Attributes
    ----------
    comm
        Of the ranks that stay, and None on the others.
    ranges, count
        Those of the ranks that stay, and the number of rows that this rank gets.
    """

    def __init__(self, comm: PETSc.Comm, ranges: Array, parts: int) -> None:
        mpi, total = comm.tompi4py(), int(ranges[-1])
        part = np.minimum(ranges[:-1].astype(np.int64) * parts // total, parts - 1)
        _, firsts, runs = np.unique(part, return_index=True, return_inverse=True)
        run = int(runs[comm.rank])
        stays = comm.rank == firsts[run]
        self.ranges = np.append(ranges[firsts], total)
        self.count = int(self.ranges[run + 1] - self.ranges[run]) if stays else 0
        self._run, self._split = mpi, []
        self.comm = PETSc.COMM_SELF if stays else None
        if len(firsts) > 1:
            self._run, staying = self._split = [mpi.Split(run), mpi.Split(int(stays))]
            self.comm = PETSc.Comm(staying) if stays else None

    def rows(self, *arrays: Array) -> list[Array]:
        """Each of these, joined over the run; on a rank that leaves, nothing."""
        return [
            np.concatenate(parts) for parts in zip(*self._run.gather(arrays) or (), strict=True)
        ]

    def matrix(self, matrix: NodeMatrix, own: Owner) -> NodeMatrix | None:
        values, first, _ = matrix.blocks
        fields = [np.diff(first), matrix.global_columns(), values, matrix.diagonal]
        arrived = self.rows(*fields, *[] if matrix.joints is None else [matrix.joints])
        if self.comm is None:
            return None
        lengths, columns, values, diagonal, *joints = arrived
        halo = localize(self.comm, self.ranges, own, columns)
        blocks = Blocks(values, np.append(0, np.cumsum(lengths)), columns.astype(np.int32))
        return NodeMatrix(blocks, diagonal, halo, matrix.noise, *joints)

    def destroy(self) -> None:
        while self._split and not MPI.Is_finalized():
            self._split.pop().Free()
