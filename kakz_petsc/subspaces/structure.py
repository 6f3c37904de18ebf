"""Kernel and coarse space of a finite-element matrix, from its near-null modes and its graph."""

from __future__ import annotations

import numpy as np

from ..corrections.dense import ritz_vectors
from ..corrections.gathered import gathered_limit
from ..corrections.subspace import Subspace
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..sweeps.base import Sweep
from ..sweeps.point import PointSweep
from .graph import StrongGraph
from .plan import Plan

_FEWEST_TO_AGGREGATE = 10_000


def add_structure(plan: Plan, sweep: PointSweep, near_null: Array) -> None:
    """Restrict the near-null modes to the stiff parts as a kernel, and to small aggregates."""
    block = sweep.matrix.getBlockSize()
    modes = near_null
    if not near_null.shape[1]:
        components = block if block > 1 else _guess_components(plan)
        modes = _constants(sweep, components)
        if not np.any(sweep.matrix.getOwnershipRanges() % components):
            block = components
    modes = modes * plan.active[:, None]
    source = "near-null space" if near_null.shape[1] else "constants"
    vectors, sigma = ritz_vectors(sweep, modes)
    if not np.any(sigma < 0.25):  # not near the null space after all
        plan.add_vectors(near_null, source)
        return

    graph = StrongGraph(sweep, block, plan.active)
    kernel_given = any(source != "null space" for source in plan.sources)
    whole = True
    if not kernel_given:
        labels, owned = graph.parts()
        whole = sweep.comm.allreduce(owned) <= 1
        if not whole:
            plan.add_sparse_kernel(plan.own(graph.restricted(modes, labels, owned)), "stiff parts")
    if near_null.shape[1] and whole and not kernel_given:
        plan.add_vectors(near_null, source)
    elif near_null.shape[1] or not kernel_given:
        plan.add_vectors(_floating(sweep, vectors[:, sigma < 1e-2]), source)

    if sweep.layout[1] >= _FEWEST_TO_AGGREGATE and not plan.has_coarse_space:
        labels, owned = graph.aggregates(max(gathered_limit(sweep) // modes.shape[1], 1))
        if sweep.comm.allreduce(owned):
            basis = plan.own(graph.restricted(modes, labels, owned))
            # The kernel deals with what lies below the shift.
            plan.spaces.append(Subspace(basis, "coarse", f"{source} on aggregates", shift=1e-10))


def _constants(sweep: Sweep, components: int) -> Array:
    places = np.arange(sweep.start, sweep.start + sweep.size) % components
    return (places[:, None] == np.arange(components)).astype(PETSc.ScalarType)


def _guess_components(plan: Plan) -> int:
    """With no block size set: a constant in one component has little energy, a comb has much."""
    sweep = plan.sweep
    for components in (3, 2):
        if sweep.layout[1] % components == 0:
            comb = _constants(sweep, components)[:, :1] * plan.active[:, None]
            forces = np.empty_like(comb)
            sweep.multiply(comb, forces)
            energy = blocks.dots(sweep.comm, comb, forces)
            if energy < 0.1 * blocks.dots(sweep.comm, comb, comb * sweep.diagonal[:, None]):
                return components
    return 1


def _floating(sweep: PointSweep, vectors: Array) -> Array:
    """The vectors that nothing holds in place. Their energy would not tell beside stiff parts."""
    vectors = np.ascontiguousarray(vectors)
    if vectors.shape[1] == 0:
        return vectors
    forces = np.empty_like(vectors)
    sweep.multiply(vectors, forces)
    forces *= blocks.reciprocal(sweep.diagonal)[:, None]
    comm = sweep.comm
    return vectors[
        :, blocks.dots(comm, forces, forces) < 1e-8 * blocks.dots(comm, vectors, vectors)
    ]
