"""A solid's rigid motions, from the coordinates that the host program has.

They come from PCSetCoordinates or from a DM, and stand in for a near-null space.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..support import blocks, native
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import InputError, require
from ..support.matrices import Owner, null_space

_KEY = "kakz_coordinates"


def listen(pc: PETSc.PC) -> None:
    """Have PCSetCoordinates leave its points on the PC, where they outlast a Python context."""
    native.keep_coordinates(pc, _KEY)


def host_motions(pc: PETSc.PC, A: PETSc.Mat, own: Owner) -> tuple[PETSc.NullSpace | None, str]:
    """On A's columns, with the name of their source. None unless the unknowns are a vector field.

    Coordinates that do not fit are no error, since they may be meant for another preconditioner.
    """
    if A.getSize()[0] != A.getSize()[1]:
        return None, ""
    if kept := pc.query(_KEY):
        points = kept.array_r.real.reshape(-1, kept.getBlockSize())
        try:
            space = null_space(nodal_motions(A, points), A.comm, own)
        except InputError:
            space = None
        return space, "PCSetCoordinates" if space else ""
    for dm in A.getDM(), pc.getDM():
        if dm and dm.getType() in ("da", "plex") and (space := _of_a_dm(dm, A, own)):
            return space, "the DM's coordinates"
    return None, ""


def nodal_motions(A: PETSc.Mat, points: Array) -> Array:
    """From a point for each of this rank's nodes or, with a block size, for each of its unknowns.

    A node's unknowns are consecutive, and begin with its displacement.
    """
    comm, (rows, total) = A.comm.tompi4py(), A.getSizes()[1]
    nodes = int(blocks.allsum(comm, np.array([len(points)]))[0])
    width = unknowns_of_a_node(total, nodes)
    message = f"a rank has {len(points)} points for {rows} unknowns, and not one for every {width}"
    require(comm, rows == width * len(points), message)
    block = A.getBlockSize() if width == 1 else width
    return rigid_motions(comm, np.repeat(points, width, axis=0), np.arange(rows) % block, block)


def unknowns_of_a_node(unknowns: int, nodes: int) -> int:
    if not nodes or unknowns % nodes:
        raise InputError(f"{nodes} points cannot be the nodes of {unknowns} unknowns")
    return unknowns // nodes


def rigid_motions(comm: MPI.Comm, points: Array, components: Array, block: int) -> Array:
    """A constant in each of the `block` components, and the rotations. Collective.

    Each unknown has a point and a component. A scalar field has no columns at all.
    """
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    return motions_about(centre_of(comm, points), points, components, block)


def centre_of(comm: MPI.Comm, points: Array) -> Array:
    """Far from it, a rotation could not be told from a translation in double precision."""
    require(comm, np.isfinite(points).all(), "the coordinates have a NaN or Inf entry")
    sums = blocks.allsum(comm, np.append(points.sum(axis=0, dtype=float), len(points)))
    return sums[:-1] / max(sums[-1], 1)


def motions_about(centre: Array, points: Array, components: Array, block: int) -> Array:
    """As `rigid_motions`, for points in space."""
    arms = points - centre
    planes = list(combinations(range(min(block, 3)), 2))
    motions = blocks.zeros(len(points), (block + len(planes)) * (block > 1))
    if block > 1:
        motions[np.arange(len(points)), components] = 1
    for column, (i, j) in enumerate(planes, block):
        motions[:, column] = (components == j) * arms[:, i] - (components == i) * arms[:, j]
    return motions


def _of_a_dm(dm: PETSc.DM, A: PETSc.Mat, own: Owner) -> PETSc.NullSpace | None:
    comm, dimension = A.comm.tompi4py(), dm.getCoordinateDim()
    if dimension < 2 or dm.comm.size != comm.size:
        return None
    x = own(dm.createGlobalVec())
    if not _everywhere(comm, x.getSizes() == A.getSizes()[1]):
        return None
    if dm.getType() == "plex" and (components := native.components_of_first_element(dm)):
        return own(native.rigid_body(dm)) if components == dimension else None
    # Otherwise the unknowns must lie as the coordinates do. A DMPlex leaves out the fixed ones.
    is_local = dm.getType() == "plex"
    points = dm.getCoordinatesLocal() if is_local else dm.getCoordinates()
    field = own(dm.createLocalVec()) if is_local else x
    if not _everywhere(comm, points and points.getLocalSize() == field.getLocalSize()):
        return None
    each = np.repeat(points.array_r.real.reshape(-1, dimension), dimension, axis=0)
    motions = rigid_motions(comm, each, np.arange(len(each)) % dimension, dimension)
    if is_local:
        local, motions = motions, blocks.zeros(x.getLocalSize(), motions.shape[1])
        for column in range(motions.shape[1]):
            field.setArray(local[:, column])
            dm.localToGlobal(field, x)
            motions[:, column] = x.array_r
    return null_space(motions, A.comm, own)


def _everywhere(comm: MPI.Comm, holds: object) -> bool:
    return not blocks.allsum(comm, np.array([int(not holds)]))[0]
