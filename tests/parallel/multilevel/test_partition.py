"""Moving things between ranks: records, whole nodes, and the turns of ranks."""

import numpy as np
import pytest
from helpers import WORLD, matrix
from reference import laplacian

from kakz_petsc.graph import partition
from kakz_petsc.graph.halo import send
from kakz_petsc.graph.nodes import NodeMatrix
from kakz_petsc.smoothers import patch
from kakz_petsc.support.matrices import Csr, Owner


def test_records_arrive_in_the_order_of_their_senders():
    def records(rank):
        rng, count = np.random.default_rng(rank), 0 if rank == 1 else 20
        return rng.integers(0, max(WORLD.size - 1, 1), count), rng.random((count, 2)) * 1j

    ranks, values = records(WORLD.rank)
    arrived, senders = send(WORLD, ranks, values, np.full(len(ranks), WORLD.rank, np.int32))
    wanted = [values[to == WORLD.rank] for to, values in map(records, range(WORLD.size))]
    assert np.array_equal(arrived, np.vstack(wanted))
    assert np.array_equal(senders, np.repeat(range(WORLD.size), list(map(len, wanted))))


@pytest.mark.parametrize("groups", [64, 2])
def test_a_scattered_grid_is_cut_into_even_and_compact_parts(monkeypatch, groups):
    monkeypatch.setattr(partition, "_MOST_GROUPS", groups)
    order = np.random.default_rng(0).permutation(80**2)
    A = laplacian(80, 0.0).tocsr()[order][:, order].tocoo()
    M = matrix(A)
    with Owner() as own:
        targets = partition.better_ranks(NodeMatrix.of(M, Csr.of(M), 1, own))
    if WORLD.size == 1:
        assert targets is None
        return
    targets = np.concatenate(WORLD.allgather(targets))
    sizes = np.bincount(targets, minlength=WORLD.size)
    assert len(sizes) == WORLD.size and sizes.max() < 1.1 * sizes.mean()
    assert np.count_nonzero(targets[A.row] != targets[A.col]) < 2 * 80 * 3 * WORLD.size**0.5


@pytest.mark.parametrize("run", [512, 2])
def test_ranks_of_one_colour_reach_no_rank_in_common(monkeypatch, run):
    monkeypatch.setattr(patch, "_IN_ORDER", run)
    reach = np.arange(WORLD.rank + 1, min(WORLD.rank + 2, WORLD.size))
    colour, count = patch._colour_ranks(WORLD, reach)
    *colours, last = WORLD.allgather(colour)
    assert last == -1 and count == min(WORLD.size - 1, 2) and np.all(np.diff(colours) != 0)
