"""What a level leaves for the next set-up, and whether it still fits the matrix's new values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graph.nodes import NodeMatrix
from ..loops import compiled
from ..smoothers.block import BlockSmoother
from ..support.blocks import allsum, reciprocal
from ..support.deferred import MPI, Array
from ..support.patterns import checksum
from .aggregation import Modes, Strength

# In the code of `compiled.bonds`, which has four steps to a factor of 2.
_SIGNIFICANT = 255 - 4 * 8  # 1/128 of the diagonal: no aggregate relies on less
_WEAKENED = 6  # to about a third
_TURNED = 30  # per cent of a block's norm, in its trace; a tie that lets go sideways changes 42


class Bonds(NamedTuple):
    """What the aggregates assumed of the blocks off the diagonal."""

    places: object
    """A checksum of their rows and columns. Stored zeros have been dropped, so these can change."""
    strengths: Array
    """A coarse logarithm of each norm against its row's diagonal, and its column's."""
    traces: Array
    """In per cent of the most that the norm allows. For one unknown a node, the sign."""

    def hold(self, now: Bonds, comm: MPI.Comm) -> bool:
        """Whether no coupling has moved, turned, or become much weaker against a node's diagonal.

        Whatever moves a stiff part, or opens a hinge, does one of those.
        """
        held = self.places == now.places
        if held:
            turned = abs(self.traces.astype(np.int16) - now.traces)[:, None] > _TURNED
            changed = turned | (self.strengths - _WEAKENED > now.strengths)
            held = not np.any(changed & (self.strengths > _SIGNIFICANT))
        return not _anywhere(comm, not held)


class Layout(NamedTuple):
    """A level's aggregates."""

    ranges: Array
    target_ranks: Array | None
    """The ranks' nodes as they came, and where this rank's moved to."""
    order: Array
    starts: Array
    remark: str
    bonds: Bonds = Bonds(None, np.zeros(0), np.zeros(0))

    def leaves_out_rightly(self, matrix: NodeMatrix, modes: Modes) -> bool:
        """Whether the nodes that are in no aggregate still need none."""
        comm, out = matrix.halo.comm.tompi4py(), self.order[self.starts[-1] :]
        if not _anywhere(comm, modes.vectors[out].any()):
            return True
        return not _anywhere(comm, Strength(matrix, modes).follows[out].any())


def bonds(smoother: BlockSmoother) -> Bonds:
    couplings, halo = smoother.border.couplings, smoother.border.halo
    scales = reciprocal(np.einsum("nii->n", smoother.diagonal.real) / smoother.diagonal.shape[1])
    parts, inside = (smoother.lower, couplings), len(smoother.lower.columns)
    codes = np.empty((inside + len(couplings.columns), 2), np.uint8)
    compiled.bonds(*smoother.lower, scales, scales, codes[:inside])
    if len(codes) > inside:
        ghosts = np.zeros(len(halo.ghosts))  # their owners see to them
        compiled.bonds(*couplings, scales, ghosts, codes[inside:])
    places = checksum(halo.ghosts, *(array for part in parts for array in part[1:]))
    return Bonds(places, codes, np.concatenate([_traces(part.values) for part in parts]))


def _traces(values: Array) -> Array:
    if values.shape[1] == 1 and np.isrealobj(values):
        return np.signbit(values[:, 0, 0]) * np.int8(-100)
    squares = np.einsum("nij,nij->n", values, values.conj()).real * values.shape[1]
    return (100 * np.einsum("nii->n", values.real) * reciprocal(np.sqrt(squares))).astype(np.int8)


def _anywhere(comm: MPI.Comm, holds: object) -> bool:
    return bool(allsum(comm, np.array([bool(holds)], np.int64))[0])
