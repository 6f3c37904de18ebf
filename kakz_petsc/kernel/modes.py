"""The near-null modes of a finite-element matrix: attached or recovered, or else constants."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graph.nodes import LARGEST_BLOCK
from ..graph.renumbering import Nodes
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from .rigid.nodes import find_nodes, may_be_solid
from .rigid.recovery import Motions

_NEAR_NULL = 0.25  # a unit vector of this energy norm is left to the sweep, which damps it well
_HELD = 0.8  # a Jacobi step removes so much of the modes where a penalty holds them
_PENALISED = 0.9  # of a row's magnitudes; only a penalty has them all push against the modes
_SMOOTH_COMB = 0.1  # a constant in one true component has a far smaller Rayleigh quotient
_IN_SPAN = 0.999  # the share of a translation's squared length that attached modes must have
_BETTER = 0.7  # of the constants' energy norm, for their scaled form to be worth relaxing
_RELAXATIONS = 6
_RIGID = {2: 3, 3: 6}  # motions, in the plane and in space
# A solid's components pull on each other with this share of the diagonal in about half of the rows.
_PULL, _FEW_ROWS = 0.1, 0.02
_INDEPENDENT = 1e-12  # of the modes' Gram matrix


class Modes(NamedTuple):
    vectors: Array
    block: int
    """The unknowns of a node."""
    name: str
    free: Array
    """The active unknowns that no penalty holds. The modes count as zero on the others."""
    sigma: Array
    """The rising energy norms of the modes' Ritz vectors."""
    mixes: Array
    """Those vectors, as combinations of the modes."""
    steps: Array
    """The squared Jacobi step of each, over its own squared norm."""
    nodes: Nodes | None = None
    """If they had to be found in the matrix."""

    @property
    def are_near_null(self) -> bool:
        return bool(np.any(self.sigma < _NEAR_NULL))


def near_null_modes(smoother: PointSmoother, attached: Array, active: Array) -> Modes:
    block = smoother.matrix.getBlockSize()
    block = block if block <= LARGEST_BLOCK else 1
    if not attached.shape[1]:
        block = block if block > 1 else _guess_components(smoother, active)
        modes = _examined(smoother, _constants(smoother, block), block, "constants", active)
        return modes if modes.are_near_null else _unscaled(smoother, modes, active)
    modes = _examined(smoother, attached, block, "near-null space", active)
    if attached.shape[1] > LARGEST_BLOCK:
        modes = _examined(smoother, attached @ modes.mixes[:, :LARGEST_BLOCK], *modes[1:3], active)
    if block == 1:
        block = _translations(smoother, modes)
    if _RIGID.get(block) == attached.shape[1] and _has_separate_components(smoother, modes, block):
        return _examined(smoother, _constants(smoother, block), block, "constants", active)
    is_rigid = attached.shape[1] in _RIGID.values()
    if block == 1 and is_rigid and (nodes := solid_nodes(smoother, active)):
        return modes._replace(block=nodes.block, nodes=nodes)
    return modes._replace(block=block)


def recovered_modes(smoother: PointSmoother, motions: Motions, active: Array) -> Modes:
    modes = _examined(
        smoother, motions.vectors, motions.nodes.block, "recovered rigid motions", active
    )
    return modes._replace(nodes=motions.nodes)


def solid_nodes(smoother: PointSmoother, active: Array) -> Nodes | None:
    """The nodes, if the matrix is a solid's."""
    if not may_be_solid(smoother.comm, smoother.diagonal, smoother.off_diagonal, active):
        return None
    return find_nodes(smoother.matrix, smoother.diagonal, active)


def _unscaled(smoother: PointSmoother, constants: Modes, active: Array) -> Modes:
    """If the unknowns have been scaled, constants over the diagonal's root are nearly the modes."""
    scaled = constants.vectors * np.sqrt(blocks.reciprocal(smoother.diagonal) * active)[:, None]
    modes = _examined(smoother, scaled, constants.block, "scaled constants", active)
    if not modes.sigma.min(initial=1) < _BETTER * constants.sigma.min(initial=1):
        return constants
    forces, step = np.empty_like(scaled), np.empty_like(scaled)
    for _ in range(_RELAXATIONS):  # the diagonal has the mesh's irregularity too
        smoother.multiply(scaled, forces)
        smoother.symmetric(forces, step)
        scaled -= step
    return _examined(smoother, scaled, *modes[1:3], active)


def _examined(
    smoother: PointSmoother, vectors: Array, block: int, name: str, active: Array
) -> Modes:
    comm, diagonal = smoother.comm, smoother.diagonal[:, None]
    free, masked, forces = _unheld(smoother, vectors, active)
    steps = forces * blocks.reciprocal(diagonal)
    pairs = (masked, masked * diagonal), (masked, forces), (steps, steps), (masked, masked)
    grams = blocks.allsum(comm, np.array([left.conj().T @ right for left, right in pairs]))
    found = None
    if comm.rank == 0:  # alone, since processors may round differently
        scale = blocks.reciprocal(np.sqrt(grams[0].diagonal().real))
        squares, mixes = np.linalg.eigh(scale[:, None] * grams[0] * scale)
        kept = squares > _INDEPENDENT
        mixes = scale[:, None] * mixes[:, kept] / np.sqrt(squares[kept])
        energies, rotation = np.linalg.eigh(mixes.conj().T @ grams[1] @ mixes)
        mixes = mixes @ rotation
        step, length = np.einsum("ic,gij,jc->gc", mixes.conj(), grams[2:], mixes).real
        found = np.sqrt(abs(energies)), mixes, step / length
    return Modes(vectors, block, name, free, *comm.bcast(found))


def _unheld(smoother: PointSmoother, vectors: Array, active: Array) -> tuple[Array, Array, Array]:
    """`Modes.free`; the vectors cut off wherever G is far from annihilating them; G times those."""
    masked = np.ascontiguousarray(vectors * active[:, None])
    forces = np.empty_like(masked)
    smoother.multiply(masked, forces)
    force, size = (np.einsum("ic,ic->i", rows, rows.conj()).real for rows in (forces, masked))
    held = (np.sqrt(force) > _HELD * smoother.diagonal * np.sqrt(size)) & (size > 0)
    counts = blocks.allsum(smoother.comm, np.array([held.sum(), active.sum()]))
    if not 0 < 2 * counts[0] < counts[1]:  # so many are no boundary: these are just not the modes
        return active, masked, forces
    fixed = held.copy()
    if vectors.shape[1] > 1:  # a stiff cell on a clamped wall seems held, but may turn about it
        work = np.einsum("ic,ic->i", masked[held].conj(), forces[held]).real
        fixed[held] = (
            work > _PENALISED * size[held] * (smoother.diagonal + smoother.off_diagonal)[held]
        )
    masked[held] = 0
    smoother.multiply(masked, forces)
    return active & ~fixed, masked, forces


def _constants(smoother: PointSmoother, components: int) -> Array:
    vectors = blocks.zeros(smoother.size, components)
    for column in range(components):
        vectors[(column - smoother.start) % components :: components, column] = 1
    return vectors


def _comb(smoother: PointSmoother, components: int, rows: Array) -> Array:
    comb = np.zeros((smoother.size, 1), PETSc.ScalarType)
    first = -smoother.start % components
    comb[first::components, 0] = rows[first::components]
    return comb


def _guess_components(smoother: PointSmoother, active: Array) -> int:
    """With no block size set: a constant in one component has little energy, a comb has much.

    Each row has one vote, so that neither stiff parts nor penalties decide.
    """
    for components in (3, 2):
        if smoother.layout[1] % components == 0:
            comb = _comb(smoother, components, active)
            forces = np.empty_like(comb)
            smoother.multiply(comb, forces)
            rows = comb[:, 0] != 0
            quotients = np.minimum(abs(forces[rows, 0]) / smoother.diagonal[rows], 1)
            total, count = blocks.allsum(smoother.comm, np.array([quotients.sum(), len(quotients)]))
            if total < _SMOOTH_COMB * count:
                return components
    return 1


def _has_separate_components(smoother: PointSmoother, modes: Modes, block: int) -> bool:
    """As a vector Laplacian has. It resists rotations, which would only shrink its aggregates."""
    shaken = _comb(smoother, block, modes.free)
    shaken *= blocks.random(smoother.comm, smoother.size, 1, seed=0)
    smoother.multiply(shaken, forces := blocks.like(shaken))
    others, diagonal = modes.free & (shaken[:, 0] == 0), smoother.diagonal
    pulled = others & (abs(forces[:, 0]) > _PULL * diagonal)
    # By count and by stiffness, since a solid may be the lesser part in either.
    sums = np.array([[rows.sum(), diagonal @ rows] for rows in (pulled, others)])
    blocks.allsum(smoother.comm, sums)
    return bool(np.all(sums[0] < _FEW_ROWS * sums[1])) and _translations(smoother, modes) == block


def _translations(smoother: PointSmoother, modes: Modes) -> int:
    """With no block size set: the components, if the modes have a constant in the first alone."""
    for components in (6, 3, 2):
        if smoother.layout[1] % components == 0 and len(modes.sigma) >= components:
            comb = _comb(smoother, components, modes.free)
            weighted = comb * smoother.diagonal[:, None]
            parts = modes.mixes.conj().T @ blocks.inner(smoother.comm, modes.vectors, weighted)
            inside = np.sum(abs(parts) ** 2) > _IN_SPAN * blocks.dots(smoother.comm, comb, weighted)
            if smoother.comm.allreduce(inside[0], op=MPI.LAND):
                return components
    return 1
