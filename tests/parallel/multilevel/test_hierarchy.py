"""What all hierarchies share: bounded visits, smoothed prolongators and levels on fewer ranks."""

import math
import re

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import WORLD, dense_pc, error, matrix, mine, randn, solve, solver, view
from petsc4py import PETSc
from reference import direct, laplacian

from demos.problems.heterogeneous import elastic_grains, scalar_grains
from demos.problems.transport import markov
from kakz_petsc.multilevel import hierarchy
from kakz_petsc.multilevel.multigrid import Multilevel
from kakz_petsc.support.errors import IndefiniteError
from kakz_petsc.support.matrices import Owner

LIMITS = "_VISITS_ON_ONE_RANK", "_VISITS_ON_ALL_RANKS", "_VISITS_ON_FEWER_RANKS"


@pytest.fixture
def deep(monkeypatch):
    """Gives small matrices the levels of large ones. Call it with the most visits to a level."""

    def limit(visits, entries_of_a_rank=300):
        monkeypatch.setattr(hierarchy, "_FACTOR_LIMITS", (40, 400))
        monkeypatch.setattr(hierarchy, "_SERIAL_SHARE", 1e-3)
        monkeypatch.setattr(hierarchy, "_ENTRIES_OF_A_RANK", entries_of_a_rank)
        monkeypatch.setattr("kakz_petsc.graph.partition._NODES_OF_A_RANK", 5)
        for name in LIMITS:
            monkeypatch.setattr(hierarchy, name, visits)

    return limit


def visits(text):
    return math.prod(map(int, re.findall(r"(\d) cycles", text)))


@pytest.mark.parametrize("entries_of_a_rank", [30, 10**6])
@pytest.mark.parametrize("elastic", [False, True])
def test_a_cycle_with_smoothed_prolongators_is_hermitian_and_bounded(
    deep, elastic, entries_of_a_rank
):
    deep(1, entries_of_a_rank)
    problem = elastic_grains(0.055, 1.0, 2) if elastic else scalar_grains(0.05, 1e-4, 2)
    scale = randn(np.random.default_rng(1), len(problem.b))
    scale /= abs(scale)
    A = sp.diags(scale.conj()) @ problem.A @ sp.diags(scale)
    M = matrix(A, block=problem.block_size)
    modes, units = problem.near_null / scale[:, None], np.eye(len(scale))
    modes, units = (mine(M, array).astype(PETSc.ScalarType) for array in (modes, units))
    with Owner() as own:
        levels = Multilevel(M, own, modes, problem.block_size)
        levels.apply(units, columns := units.copy())
    assert "smoothed prolongator" in levels.hierarchy.summary.lines[1]
    L = la.cholesky(A.toarray(), lower=True)
    similar = L.conj().T @ np.vstack(WORLD.allgather(columns)) @ L
    spectrum = la.eigvalsh(similar)
    assert abs(similar - similar.conj().T).max() < 1e-8
    assert spectrum[0] > 0.02 and spectrum[-1] < 1 + 1e-8


def test_bounded_visits_keep_the_counts_flat_in_the_contrast(deep):
    deep(3)
    counts = []
    for eps in 1e-2, 1e-7:
        problem = scalar_grains(0.012, eps, 2)
        result = solve(matrix(problem.A), problem.b, ksp_rtol=1e-6, pc_kacd_factor="never")
        assert "smoothed prolongator" in result.view and visits(result.view) == 3
        assert ("on 1 rank" in result.view) == (WORLD.size > 1)
        assert result.reason > 0 and error(result.x, direct(problem.A, problem.b)) < 1e-5
        counts.append(result.iterations)
    assert max(counts) <= 40 and counts[1] <= counts[0] + 10, counts


def test_null_vectors_come_up_through_smoothed_levels_on_fewer_ranks(deep):
    deep(1)
    path = sp.csgraph.laplacian(sp.diags([1.0, 1.0], [-1, 1], shape=(30, 30)))
    A = sp.block_diag([sp.kronsum(path, path)] * 2, "csr")
    x = np.cos(np.arange(1800.0) ** 2).reshape(2, -1)
    x = (x - x.mean(axis=1, keepdims=True)).ravel()
    result = solve(matrix(A), A @ x, pc_kacd_kernel_size=0, pc_kacd_factor="never")
    assert "smoothed prolongator" in result.view and "null space: dimension 2" in result.view
    assert result.reason > 0 and error(result.x, x) < 1e-7


def test_a_failure_on_a_coarse_level_reaches_the_idle_ranks(deep):
    deep(3, 10**6)
    with Owner() as own, pytest.raises(IndefiniteError, match="this one is indefinite") as caught:
        Multilevel(matrix(laplacian(30, -0.1)), own)
    assert caught.value.fault.count("is indefinite") == 1


@pytest.mark.parametrize("entries_of_a_rank", [30, 10**6])
def test_the_square_cycle_has_an_exact_adjoint_on_any_ranks(deep, entries_of_a_rank):
    deep(2, entries_of_a_rank)
    A = markov(150, 1e-2).A
    rows = [0, *[150 // (WORLD.size - 1)] * (WORLD.size - 1)] if WORLD.size in (2, 3) else None
    ksp = solver(matrix(A, rows), "gmres", pc_kacd_form="square")
    forward = dense_pc(ksp.getPC())
    assert "level 3" in view(ksp) and visits(view(ksp)) == 2
    assert (
        abs(dense_pc(ksp.getPC(), transposed=True) - forward.T).max() < 1e-11 * abs(forward).max()
    )
    assert abs(1 - la.eigvals(forward @ A.toarray())).max() < 1
