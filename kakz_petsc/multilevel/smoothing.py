"""Smoothed aggregation, for the levels that get a single cycle where they want more.

A correction that is flat on each aggregate falls short by a factor that compounds from level to
level, unless cycles are repeated. One Jacobi step on its columns does the same for fewer messages.
It keeps null vectors as they are, and moves a vector of low energy by no more than that energy.
"""

from __future__ import annotations

import numpy as np

from ..graph.nodes import NodeMatrix
from ..smoothers.block import BlockSmoother
from ..smoothers.square_block import SquareBlockSmoother
from ..support import blocks
from ..support.matrices import Csr, Owner, adjoint, from_local_rows, local_rows
from .transfers import Aggregates, SparseSpace

_DAMPING = 4 / 3  # over the spectral radius: the step that leaves the columns the least energy
_POWERS = 8  # steps, which find that radius to a tenth
_LEAST_RADIUS = 1.5  # which keeps the step from annihilating the column of a lone node
_MOST_AGGREGATES = 16  # in a row; a hub's is left as it is, or it would couple all its neighbours


def smoothed(aggregates: Aggregates, fine: BlockSmoother, own: Owner) -> SparseSpace:
    """After one step of damped block Jacobi on the `fine` matrix."""
    comm, pivots = fine.border.halo.comm, fine.inverse_diagonal()
    x = blocks.random(comm.tompi4py(), len(fine.diagonal), fine.border.block, seed=0)
    image = blocks.like(x)
    for _ in range(_POWERS):
        fine.multiply(x, image)
        fine.border.add(x, image, 1)
        before, x = x, (pivots @ image.ravel()).reshape(x.shape)
    energies = np.array([np.vdot(x, image).real, np.vdot(before, image).real])
    after, energy = blocks.allsum(comm.tompi4py(), energies)
    radius = max(after / energy if energy > 0 else 0, _LEAST_RADIUS)
    with Owner() as temporary:
        flat = temporary(aggregates.matrix(comm))
        forces = local_rows(temporary(temporary(fine.matrix()).matMult(flat)))
        step = pivots @ forces
        lengths = np.diff(step.indptr)
        short = lengths <= _MOST_AGGREGATES * aggregates.shape[1]
        step.data *= np.repeat(_DAMPING / radius * short, lengths)
        rows = local_rows(flat) - step
        P = own(from_local_rows(rows, comm, flat.getLocalSize()[1]))
    return SparseSpace(P, P, aggregates.shape[1])


def sparse_galerkin(
    fine: BlockSmoother | SquareBlockSmoother, space: SparseSpace, own: Owner
) -> NodeMatrix:
    """R^H A P"""
    with Owner() as temporary:
        forces = temporary(temporary(fine.matrix()).matMult(space.P))
        coarse = temporary(temporary(adjoint(space.R)).matMult(forces))
        matrix = NodeMatrix.of(coarse, Csr.of(coarse), space.width, own)
    matrix.noise = fine.noise
    return matrix
