"""The levels of rigid aggregates, against dense references and direct solves."""

import re
from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import (
    WORLD,
    attached,
    error,
    matrix,
    mine,
    null_space,
    randn,
    solve,
    solve_with,
    solver,
    view,
)
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from skfem import MeshTet, MeshTri

import kakz_petsc as kz
from demos.problems import Problem
from demos.problems.heterogeneous import layered_rock, log_normal, scalar_grains
from demos.problems.meshes import perforated_box
from demos.problems.simplices import diffusion, rigid_motions, solid
from kakz_petsc.multilevel import hermitian, hierarchy
from kakz_petsc.multilevel.multigrid import Multilevel
from kakz_petsc.support.matrices import Owner


@cache
def speckled(contrast, dim=3, h=0.11, seed=0, elastic=True):
    """Stiff cells at random, so few that most touch others at a vertex or an edge alone."""
    mesh = perforated_box(h, dim)
    stiff = np.random.default_rng(seed).uniform(size=mesh.nelements) < (0.03 if dim == 3 else 0.2)
    return (solid if elastic else diffusion)(mesh, np.where(stiff, contrast, 1.0))


def checked(problem, M=None, **options):
    """A solve at rtol 1e-6, whose error is compared with a direct solve's."""
    result = solve(M or attached(problem), problem.b, ksp_rtol=1e-6, **options)
    assert result.reason > 0 and error(result.x, spsolve(problem.A.tocsc(), problem.b)) < 1e-5
    return result


def levels(text):
    return [int(count) for count in re.findall(r"level \d+: (\d+) unknowns", text)]


@pytest.fixture
def deep(monkeypatch):
    """Gives small matrices the levels and the partitions of large ones."""
    monkeypatch.setattr(hierarchy, "_FACTOR_LIMITS", (200, 3000))
    monkeypatch.setattr("kakz_petsc.graph.partition._NODES_OF_A_RANK", 15)


def dense_cycle(A, modes, block, omega):
    M = matrix(A, block=block)
    modes, units = (mine(M, a).astype(PETSc.ScalarType) for a in (modes, np.eye(A.shape[0])))
    with Owner() as own:
        Multilevel(M, own, modes, block, omega=omega).apply(units, columns := units.copy())
    return np.vstack(WORLD.allgather(columns))


@pytest.mark.parametrize("omega", [1.0, 1.5])
@pytest.mark.parametrize("elastic", [False, True])
def test_a_cycle_is_hermitian_and_bounded_whatever_the_scaling(deep, elastic, omega):
    problem = speckled(1e4, 2, 0.08 if elastic else 0.05, elastic=elastic)
    rng = np.random.default_rng(1)
    scale = randn(rng, len(problem.b))
    scale *= 10 ** rng.uniform(-2, 2, len(scale)) / abs(scale)
    A = sp.diags(scale.conj()) @ problem.A @ sp.diags(scale)
    B = dense_cycle(A, problem.near_null / scale[:, None], problem.block_size, omega)
    L = la.cholesky(A.toarray(), lower=True)
    similar = L.conj().T @ B @ L
    spectrum = la.eigvalsh(similar)
    assert abs(similar - similar.conj().T).max() < 1e-8
    assert spectrum[0] > 0.01 and spectrum[-1] < 1 + 1e-8


@pytest.mark.parametrize("dim, h", [(2, 0.03), (3, 0.11)])
def test_hinges_do_not_slow_the_solve(dim, h):
    counts = [checked(speckled(contrast, dim, h)).iterations for contrast in (1.0, 1e4, 1e7)]
    assert counts[0] <= 25 and max(counts) <= 40, counts


@pytest.mark.parametrize(
    "make",
    [
        lambda: scalar_grains(0.012, 1e-6, 2),
        lambda: log_normal(0.012, 1e-6, 2),
        lambda: layered_rock(16, 1e-5),
    ],
)
def test_scalar_media_on_several_levels(deep, make):
    result = checked(make())
    sizes = levels(result.view)
    assert result.iterations <= 40 and len(sizes) >= 3 and sizes == sorted(sizes, reverse=True)


def test_a_random_numbering_is_repartitioned():
    problem = scalar_grains(0.012, 1e-6, 2)
    order = np.random.default_rng(0).permutation(len(problem.b))
    result = checked(Problem(problem.A[order][:, order], problem.b[order]))
    assert result.iterations <= 45 and ("repartitioned" in result.view) == (WORLD.size > 1)


def test_no_block_size_with_nodes_divided_and_a_rank_empty():
    problem = speckled(1e6)
    size = len(problem.b)
    rows = [[size], [1001, size - 1001], [1001, 0, size - 1001, *[0] * WORLD.size]]
    M = matrix(problem.A, rows=rows[min(WORLD.size, 3) - 1][: WORLD.size])
    M.setNearNullSpace(null_space(M, problem.near_null))
    result = checked(problem, M)
    assert "nodes of 3 unknowns" in result.view and result.iterations <= 60


@pytest.mark.parametrize("packages", [True, False])
def test_a_level_of_hinged_pieces_is_factored(monkeypatch, packages):
    monkeypatch.setattr(hierarchy, "_FACTOR_LIMITS", (0, 0))
    if not packages:
        monkeypatch.setattr("kakz_petsc.direct.packages.has_package", lambda name: False)
    result = checked(speckled(1e6))
    assert "sparse factor by" in result.view and result.iterations <= 60


@pytest.mark.parametrize("elastic", [False, True])
def test_several_floating_bodies_give_the_least_norm(deep, elastic):
    meshes = [MeshTet().refined(2), MeshTet(), MeshTet().refined(1).translated((2, 0, 0))]
    bodies = [(solid if elastic else diffusion)(mesh, 1.0, clamped=False) for mesh in meshes]
    A = sp.block_diag([body.A for body in bodies], "csr")
    b = A @ randn(np.random.default_rng(0), A.shape[0])
    M = matrix(A, block=bodies[0].block_size)
    M.setNearNullSpace(null_space(M, np.vstack([body.near_null for body in bodies])))
    result = solve(M, b, pc_kacd_kernel_size=0)
    assert f"exact null space: dimension {18 if elastic else 3}" in result.view
    assert result.reason > 0 and error(result.x, la.lstsq(A.toarray(), b, 1e-12)[0]) < 1e-8


def test_a_vector_laplacian_does_without_the_rotations_that_are_attached():
    scalar = diffusion(mesh := MeshTet.init_tensor(*[np.linspace(0, 1, 9)] * 3), 1.0)
    A, modes = sp.kron(scalar.A, sp.eye(3), "csr"), rigid_motions(mesh.p)
    result = checked(Problem(A, np.repeat(scalar.b, 3), block_size=3, near_null=modes))
    assert "constants on aggregates" in result.view and result.iterations < 25


def test_a_last_level_with_a_negative_pivot_only_rules_out_the_gram_form(deep, capfd, monkeypatch):
    made, make = [], hermitian.DirectSolver
    monkeypatch.setattr(hermitian, "DirectSolver", lambda *a: made.append(1) or make(*a))
    problem = speckled(1e6)
    A = sp.csr_matrix(problem.A - 1e-6 * sp.diags(problem.A.diagonal()))
    M = attached(Problem(A, problem.b, block_size=3, near_null=problem.near_null))
    result = solve(M, problem.b, pc_kacd_factor="auto", ksp_rtol=1e-6)
    assert result.reason > 0 and error(result.x, spsolve(A.tocsc(), problem.b)) < 1e-5
    assert made and "CHOLMOD warning" not in capfd.readouterr().out


def test_a_network_with_hubs_and_many_components():
    rng, size = np.random.default_rng(0), 20_000
    ends = rng.integers(0, size, 3 * size), (size * rng.uniform(size=3 * size) ** 5).astype(int)
    W = sp.csr_matrix((np.ones(3 * size), ends), (size, size))
    A = sp.csgraph.laplacian(W + W.T).tocsr()
    exact = rng.standard_normal(size)
    _, part = sp.csgraph.connected_components(A)
    exact -= (np.bincount(part, exact) / np.bincount(part))[part]
    result = solve(matrix(A), A @ exact)
    assert result.reason > 0 and result.iterations <= 30 and error(result.x, exact) < 1e-6


@pytest.mark.parametrize("robin", [False, True])
def test_a_boundary_held_by_a_penalty(robin):
    mesh = MeshTri.init_tensor(*[np.linspace(0, 1, 50)] * 2)
    clean, free = diffusion(mesh, 1.0), diffusion(mesh, 1.0, clamped=False)
    wall = sp.diags(1.0 * (mesh.p[0] == 0))
    weights = wall @ abs(free.A) @ wall if robin else wall
    penalised = Problem(free.A + 1e10 * weights, clean.b)
    assert checked(penalised).iterations <= 1.3 * checked(clean).iterations


def test_scaled_unknowns_with_nothing_attached():
    problem = diffusion(perforated_box(0.012, 2), 1.0)
    scale = sp.diags(10 ** np.random.default_rng(0).uniform(-2, 2, len(problem.b)))
    result = checked(Problem(scale @ problem.A @ scale, scale @ problem.b))
    assert "scaled constants" in result.view and result.iterations <= 50


def test_aggregates_are_kept_until_the_stiff_parts_move():
    first, moved = speckled(1e6), speckled(1e6, seed=1)
    M = attached(speckled(1.0))
    ksp = solver(M, ksp_rtol=1e-6)
    solve_with(ksp, first.b)
    changes = (first.A, False), (speckled(2e6).A, True), (moved.A, False), (1e3 * moved.A, True)
    for A, kept in changes:
        M.zeroEntries()
        M.axpy(1, matrix(A, block=3), PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        result = solve_with(ksp, first.b)
        assert ("kept from" in view(ksp)) == kept
        assert result.reason > 0 and error(result.x, spsolve(A.tocsc(), first.b)) < 1e-5
        assert result.iterations <= 60


def test_the_coarse_solver_takes_options():
    problem = scalar_grains(0.012, 1e-4, 2)
    result = checked(problem, pc_kacd_coarse_pc_type="redundant")
    assert "type: redundant" in result.view and result.iterations <= 45


def test_the_kernel_of_stiff_parts_can_be_given_back():
    problem = speckled(1e6, 2, 0.05, elastic=False)
    ksp = solver(attached(problem))
    ksp.setUp()
    M = attached(problem, "nothing")
    kz.set_kernel(M, kz.get_kernel(ksp))
    assert checked(problem, M, pc_kacd_kernel="given").iterations <= 45
    assert checked(problem, M).iterations <= 45


@pytest.mark.parametrize("elastic", [False, True])
@pytest.mark.parametrize("kernel", ["given", "auto"])
def test_the_kernel_of_stiff_parts_serves_alone_when_it_is_given_back(deep, elastic, kernel):
    problem = speckled(1e6, h=0.11 if elastic else 0.05, elastic=elastic)
    ksp = solver(attached(problem), ksp_rtol=1e-6)
    first = solve_with(ksp, problem.b)
    bare = attached(problem, "nothing")
    kz.set_kernel(bare, kz.get_kernel(ksp))
    again = checked(problem, bare, pc_kacd_kernel=kernel)
    assert "gathered Cholesky" not in again.view
    assert again.iterations <= 1.5 * first.iterations
