"""What a level leaves for the next set-up, and whether it still fits the matrix's new values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graph.nodes import NodeMatrix
from ..loops import compiled
from ..smoothers.block import BlockSmoother
from ..support.blocks import reciprocal
from ..support.deferred import MPI, Array
from ..support.patterns import checksum
from .aggregation import Modes, Strength

# In the code of `compiled.bonds`, which has four steps to a factor of 2.
_SIGNIFICANT = 255 - 4 * 8  # 1/128 of the diagonal: no aggregate relies on less
_WEAKENED = 6  # to about a third
_TURNED = 30  # per cent of a block's norm, in its trace; a tie that lets go sideways changes 42


class StaleError(Exception):
    """The aggregates must be formed anew. Raised on every rank."""


class Bonds(NamedTuple):
    """What the aggregates assumed of the blocks off the diagonal."""

    places: object
    """A checksum of their rows and columns. Stored zeros have been dropped, so these can change."""
    strengths: Array
    """A coarse logarithm of each norm against its row's diagonal, and its column's."""
    traces: Array
    """In per cent of the most that the norm allows. For one unknown a node, the sign."""


class Layout(NamedTuple):
    target_ranks: Array | None
    order: Array
    starts: Array
    remark: str
    bonds: Bonds

    def check_left_out(self, matrix: NodeMatrix, modes: Modes) -> None:
        """The nodes that are in no aggregate must still need none."""
        comm, out = matrix.halo.comm.tompi4py(), self.order[self.starts[-1] :]
        if comm.allreduce(modes.vectors[out].any(), op=MPI.LOR):
            _require(comm, not Strength(matrix, modes).follows[out].any())

    def check_bonds(self, new: Layout, comm: MPI.Comm) -> None:
        """No coupling may have moved, turned, or become much weaker against a node's diagonal.

        Whatever moves a stiff part, or opens a hinge, does one of those.
        """
        old, now = self.bonds, new.bonds
        _require(comm, old.places == now.places)
        turned = abs(old.traces.astype(np.int16) - now.traces)[:, None] > _TURNED
        changed = turned | (old.strengths - _WEAKENED > now.strengths)
        _require(comm, not np.any(changed & (old.strengths > _SIGNIFICANT)))


def bonds(seidel: BlockSmoother) -> Bonds:
    scales = reciprocal(np.einsum("nii->n", seidel.diagonal.real) / seidel.diagonal.shape[1])
    parts, inside = (seidel.lower, seidel.couplings), len(seidel.lower.columns)
    codes = np.empty((inside + len(seidel.couplings.columns), 2), np.uint8)
    compiled.bonds(*seidel.lower, scales, scales, codes[:inside])
    if len(codes) > inside:
        ghosts = np.zeros(len(seidel.halo.ghosts))  # their owners see to them
        compiled.bonds(*seidel.couplings, scales, ghosts, codes[inside:])
    places = checksum(seidel.halo.ghosts, *(array for part in parts for array in part[1:]))
    return Bonds(places, codes, np.concatenate([_traces(part.values) for part in parts]))


def _traces(values: Array) -> Array:
    if values.shape[1] == 1 and np.isrealobj(values):
        return np.signbit(values[:, 0, 0]) * np.int8(-100)
    squares = np.einsum("nij,nij->n", values, values.conj()).real * values.shape[1]
    return (100 * np.einsum("nii->n", values.real) * reciprocal(np.sqrt(squares))).astype(np.int8)


def _require(comm: MPI.Comm, holds: bool) -> None:
    if not comm.allreduce(holds, op=MPI.LAND):
        raise StaleError
