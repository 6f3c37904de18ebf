"""Small clusters of unknowns of a nonsymmetric matrix, as the subspaces of the square form.

The matrix has about constant left near-null vectors. Random vectors that have been relaxed on its
adjoint show where those vary, which the entries do not: a link into a trap looks like any other.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..graph.pair import Pair
from ..loops import compiled
from ..smoothers.square import SquareSmoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.matrices import from_local_rows

_PASSES = 6  # enough to even out a vector over a cluster and its neighbours
_PLACES = 4  # random vectors; with fewer, distant unknowns would often look alike
_BLUR = 1e-6  # distances below this say nothing more
_REACH = 2  # times an unknown's spread: what flows into a trap is far from it, and must not join it
_LONGEST_PATH = 6  # from an unknown to the centre of its cluster
_LEAST_SIZE = 1e-12  # keeps a weight that relaxation has wiped out from emptying a column
_MIXING = 0.2  # of the scatter, if that is all that a few passes leave
_ONE_PLACE = 1e-6  # a second slow mode would keep a scatter of about 1
_GROWTH = 100  # of a random vector's square in two passes, which shows that the sweep diverges


def relaxed(smoother: SquareSmoother, start: Array, adjoint: bool, passes: int = _PASSES) -> Array:
    """After a few passes on a zero right-hand side, with the ghosts."""
    pair = smoother.pair
    x, zero = pair.extended(start), blocks.like(start)
    for count in range(passes):
        smoother.relax(zero, x, adjoint, backward=(count + adjoint) % 2 == 1, fresh=count == 0)
    return pair.extended(x[: pair.size])


def local_shape(smoother: SquareSmoother, start: Array) -> Array:
    """The right near-null vector of an M-matrix, as far as neighbours determine it."""
    shape = relaxed(smoother, start[:, None].astype(PETSc.ScalarType), adjoint=False)
    return np.maximum(shape[: len(start), 0].real, _LEAST_SIZE * start)


def places(smoother: SquareSmoother) -> Array | None:
    """Coordinates in which the left near-null vectors are smooth; None if the sweep diverges.

    There are no coordinates if sweeps alone bring all unknowns to one place, as in a chain that
    mixes quickly.
    """
    pair = smoother.pair
    early = relaxed(smoother, blocks.random(pair.comm, pair.size, _PLACES, 0), True, _PASSES // 2)
    late = found = relaxed(smoother, early[: pair.size], True, _PASSES // 2)
    before, after = _scatter(pair, early), _scatter(pair, late)
    if not after <= _GROWTH * before < np.inf:
        return None
    while _ONE_PLACE < after < _MIXING * before:
        late = relaxed(smoother, late[: pair.size], True, _PASSES // 2)
        before, after = after, _scatter(pair, late)
    return found if after > _ONE_PLACE else found[:, :0]


def _scatter(pair: Pair, where: Array) -> float:
    """The sum of the squared distances from the centre."""
    own = where[: pair.size]
    own = own - blocks.allsum(pair.comm, own.sum(axis=0)) / pair.halo.ranges[-1]
    return float(blocks.dots(pair.comm, own, own).sum())


def everything(size: int, comm: PETSc.Comm) -> PETSc.Mat:
    """The indicator of a single cluster."""
    return from_local_rows(sp.csr_matrix(np.ones((size, 1))), comm)


def indicator(smoother: SquareSmoother, sizes: Array, where: Array, comm: PETSc.Comm) -> PETSc.Mat:
    """Unknowns by clusters, with a one for each member. Clusters may cross ranks.

    Every unknown joins its nearest neighbour, so a cluster has a mutual pair at its centre.
    """
    pair, size = smoother.pair, smoother.pair.size
    sizes = pair.extended(sizes)
    # An unknown with no inflow, or no outflow, is solved by the sweep.
    taking_part = np.minimum(pair.rows.off_diagonal(), pair.columns.off_diagonal()) > 0
    taking_part &= ~smoother.idle
    inverse = pair.extended(blocks.reciprocal(abs(pair.diagonal) * sizes[:size]) * taking_part)
    own = np.arange(size, dtype=np.int64)
    nearest, work = own.copy(), np.zeros(pair.halo.size)
    reach = pair.extended(_REACH * _spread(pair, where))
    arguments = sizes, inverse, where, reach, _BLUR, work, nearest
    compiled.nearest_neighbours(*pair.rows, *pair.columns, *arguments)

    indices = pair.global_indices.astype(np.int64)
    mutual = pair.extended(indices[nearest].astype(float))[nearest] == indices[own]
    labels = np.where(mutual, np.minimum(indices[own], indices[nearest]), -1.0)
    for _ in range(_LONGEST_PATH):
        waiting = np.flatnonzero(labels < 0)
        labels[waiting] = pair.extended(labels)[nearest[waiting]]
    labels = np.where(labels < 0, indices[own], labels)[taking_part].astype(np.int64)
    centres = own[taking_part][labels == indices[own][taking_part]]

    members = np.ones(len(labels)), labels, np.append(0, np.cumsum(taking_part))
    total = int(pair.halo.ranges[-1])
    by_centre = from_local_rows(sp.csr_matrix(members, (size, total)), comm, size)
    chosen = PETSc.IS().createGeneral(indices[centres].astype(PETSc.IntType), comm=comm)
    everything = PETSc.IS().createStride(size, pair.start, 1, comm=comm)
    clusters = by_centre.createSubMatrix(everything, chosen)
    for temporary in by_centre, chosen, everything:
        temporary.destroy()
    return clusters


def _spread(pair: Pair, where: Array) -> Array:
    """Each unknown's mean squared distance from those that it flows to."""
    flows = sp.csr_matrix((abs(pair.columns.data), *pair.columns[1::-1]), (pair.size, len(where)))
    squares, own = np.einsum("ij,ij->i", where.conj(), where).real, where[: pair.size]
    total = flows @ squares + squares[: pair.size] * (flows @ np.ones(len(where)))
    total -= 2 * np.einsum("ij,ij->i", own.conj(), flows @ where).real
    return np.maximum(total, 0) * blocks.reciprocal(abs(pair.diagonal))
