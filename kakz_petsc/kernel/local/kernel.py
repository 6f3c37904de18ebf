"""The source: a large kernel of sparse vectors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...support.blocks import allsum
from ...support.deferred import MPI, Array, PETSc
from ...support.logs import progress
from ...support.matrices import from_local_rows
from ..base import Context, Contribution
from .basis import assembled, oriented
from .neighbourhood import LONG_ROWS, Neighbourhood, shared_out, usual_reach
from .nodal import kernel_space
from .sparse_vectors import MIDDLE, NARROW, WIDE, Rules, SparseVectors, for_second_order

NAME = "local"

_FEWEST_VECTORS = 32  # fewer are left to the spectral search
_MOST_LEVELS = 4
_USUALLY_COVERED = 0.4  # if this share of the unknowns is in one more vector, all should be
# What failures may cost beyond successes at each level: per entry of the matrix, and at least.
_NARROW_WASTE = 1000, 1e8
_WIDE_WASTE = 10, 2e7
_PER_ROW = 2e4  # the work of a search, its check and a solve, where rows are short
_ALIKE = 100  # new values may change the vectors' energies by factors that differ this much
_NO_ENERGY = 1e-13  # so little that its changes mean nothing


@dataclass(frozen=True)
class Record:
    """What one rank has found, which the set-up for the matrix's next values starts from."""

    unknowns: Array
    vectors: sp.csc_matrix
    """With a row for each of the global `unknowns`."""
    quotients: Array
    total: int = 0
    """The number of distinct vectors on all ranks."""
    complete: bool = False
    """Whether a check has shown that they need no help."""
    helped: bool = False
    """Whether it has shown that the vectors which were added to them are enough."""


def price(context: Context) -> float:
    """Of a search that fails as often as it may."""
    smoother = context.smoother
    return float(max(_NARROW_WASTE[0] * smoother.nonzeros, _PER_ROW * smoother.layout[1]))


def find(context: Context, hints: Array) -> Contribution:
    """Each rank finds all that touch its unknowns, so that none need wait for another."""
    smoother = context.smoother
    rows, hints = shared_out(smoother, np.flatnonzero(context.active), hints)
    around = Neighbourhood(smoother, rows, usual_reach(smoother) + 1)
    vectors = SparseVectors(around, around.places(hints))
    last = context.previous.get(NAME)
    alike = last is not None and _refitted(vectors, last)
    rules = [NARROW, WIDE, MIDDLE]
    if smoother.nonzeros >= LONG_ROWS * smoother.layout[1] and context.modes.block == 1:
        rules = list(map(for_second_order, rules))
    _search(smoother.comm, vectors, around.tour(rows), rules)
    record = Record(around.unknowns, vectors.columns(), vectors.quotients)
    del around, vectors
    basis = basis_of(context, record)
    # A rank may now find a vector that only another had, so it is their total that tells.
    total = basis.getSize()[1]
    if total < _FEWEST_VECTORS:
        return Contribution(NAME)
    same = last is not None and smoother.comm.allreduce(alike, op=MPI.LAND) and total == last.total
    record = replace(record, total=total, complete=bool(last and same and last.complete))
    if last and record.complete:  # slow drift must count against the values that were checked
        record = replace(record, quotients=last.quotients)
    return Contribution(NAME, spaces=(kernel_space(context, basis, NAME),), keep=record)


def basis_of(context: Context, record: Record) -> PETSc.Mat:
    smoother = context.smoother
    rows, quotients = assembled(smoother, record.unknowns, record.vectors, record.quotients)
    rows = oriented(smoother, rows, quotients)
    return context.own(from_local_rows(rows, smoother.matrix.comm, len(quotients)))


def _search(comm: MPI.Comm, vectors: SparseVectors, seeds: Array, rules: list[Rules]) -> None:
    """An edge is in two gradients and a face in three curls, so one cover is not enough.

    The `rules` are the narrow, the wide and the middle ones.
    """
    entries = len(vectors.around.csr[2]) * len(seeds) / max(vectors.around.size, 1)
    narrow, wide = (max(each * entries, least) for each, least in (_NARROW_WASTE, _WIDE_WASTE))
    for level in range(_MOST_LEVELS):
        covers = vectors.covers[seeds]
        more, some = allsum(comm, np.array([np.sum(covers > level), np.sum(covers > 0)]))
        if level > 1 and more <= _USUALLY_COVERED * some:
            break
        progress(f"set-up: {len(vectors)} sparse kernel vectors")
        vectors.search(seeds, level, rules[0], narrow)
        vectors.shorten()
        # In random order, so that the first few show whether the rest are worth their cost.
        vectors.search(np.random.default_rng(level).permutation(seeds), level, rules[1], wide)
        vectors.search(seeds, level, rules[2], narrow)


def _refitted(vectors: SparseVectors, last: Record) -> bool:
    """Take over the last supports. Returns whether the kernel is evidently the same one."""
    if not np.array_equal(last.unknowns, vectors.around.unknowns):
        return False
    vectors.refit(last.vectors.indptr, last.vectors.indices)
    if len(vectors) < len(last.quotients):
        return False
    new, old = (np.maximum(q, _NO_ENERGY) for q in (vectors.quotients, last.quotients))
    return not len(new) or np.max(new / old) <= _ALIKE * np.min(new / old)
