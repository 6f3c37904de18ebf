"""A bare solid's rigid motions are recovered from its matrix."""

from functools import cache, reduce

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import WORLD, attached, error, matrix, mine, solve, solve_with, solver, split, view
from scipy.sparse.linalg import spsolve
from skfem import (
    ElementHex1,
    ElementQuad1,
    ElementTetP1,
    ElementTetP2,
    ElementTriP1,
    ElementTriP2,
    MeshHex,
    MeshQuad,
    MeshTet,
    MeshTri,
)

from demos import problems
from demos.problems import Problem
from demos.problems.simplices import centres
from demos.problems.solids import Solid
from kakz_petsc.kernel import solids
from kakz_petsc.kernel.rigid.nodes import find_nodes
from kakz_petsc.kernel.rigid.recovery import recover

RECOVERED = "recovered rigid motions on aggregates"


def box(kind, *cells):
    """Of cells of size 1, with the nodes moved at random along the walls and inside."""
    mesh = kind.init_tensor(*(np.arange(count + 1.0) for count in cells))
    inside = (mesh.p > 0) & (mesh.p < np.c_[list(cells)])
    return kind(mesh.p + inside * np.random.default_rng(0).uniform(-0.2, 0.2, mesh.p.shape), mesh.t)


def in_balls(mesh, count, radius, contrast=1e6):
    balls = np.random.default_rng(1).uniform(size=(count, 1, mesh.dim())) * mesh.p.max(axis=1)
    return np.where(np.linalg.norm(centres(mesh) - balls, axis=2).min(axis=0) < radius, contrast, 1)


@cache
def body(name):
    if name == "grains":
        return Solid(mesh := box(MeshTet, 9, 8, 8), ElementTetP1(), in_balls(mesh, 14, 1.2))
    if name == "plane grains":
        return Solid(mesh := box(MeshTri, 30, 30), ElementTriP1(), in_balls(mesh, 25, 1.5))
    kind, element, *cells = {
        "beam": (MeshHex, ElementHex1, 60, 3, 3),
        "quadratic beam": (MeshTet, ElementTetP2, 40, 1, 1),
        "plane beam": (MeshTri, ElementTriP2, 80, 2),
        "cube": (MeshHex, ElementHex1, 7, 7, 7),
    }[name]
    return Solid(box(kind, *cells), element())


def clamped(name):
    return body(name).problem(body(name).points[0] == 0)


def on_rollers():
    x, y, _ = body("beam").points
    return body("beam").problem(np.array([x == 0, (x == 0) | (y == 0), x == 0]))


def two_bodies():
    parts = clamped("beam"), clamped("quadratic beam")
    b, modes = np.concatenate([p.b for p in parts]), np.vstack([p.near_null for p in parts])
    return Problem(sp.block_diag([p.A for p in parts], "csr"), b, block_size=3, near_null=modes)


def reordered(problem, by_components=False, eliminated=False):
    order = np.arange(len(problem.b)).reshape(-1, problem.block_size)
    order = (order.T if by_components else order).ravel()
    if eliminated:
        order = order[np.diff((problem.A != 0).indptr)[order] > 1]
    return Problem(problem.A[order][:, order], problem.b[order], near_null=problem.near_null[order])


CASES = {
    "beam": lambda: clamped("beam"),
    "quadratic beam": lambda: clamped("quadratic beam"),
    "plane beam": lambda: clamped("plane beam"),
    "grains": lambda: clamped("grains"),
    "plane grains": lambda: clamped("plane grains"),
    "rollers": on_rollers,
    "two bodies": two_bodies,
    "mass": lambda: body("beam").problem(density=1e-7),
}


def check_like_attached(name, bare, original):
    """The iterations of the original problem with its true motions, and a direct solver's x."""
    result, informed = solve(matrix(bare.A), bare.b), solve(attached(original), original.b)
    assert result.reason > 0 and RECOVERED in result.view
    assert "  search:" not in result.view
    # Rollers all along a beam leave no end from which to correct the scale of its coordinates.
    assert result.iterations <= (1.6 if name == "rollers" else 1.3) * informed.iterations
    assert error(result.x, spsolve(bare.A.tocsc(), bare.b)) < 1e-6


@pytest.mark.parametrize("name", CASES)
def test_a_bare_solid_takes_the_iterations_of_one_with_its_motions(name):
    check_like_attached(name, problem := CASES[name](), problem)


@pytest.mark.parametrize(
    ("name", "by_components", "eliminated"),
    [("plane beam", True, False), ("rollers", False, True), ("rollers", True, True)],
)
def test_any_order_of_components(name, by_components, eliminated):
    problem = CASES[name]()
    check_like_attached(name, other := reordered(problem, by_components, eliminated), problem)
    informed = solve(attached(other), other.b)
    assert informed.iterations <= 1.3 * solve(attached(problem), problem.b).iterations
    assert "by nodes" in informed.view and RECOVERED not in informed.view


@pytest.mark.parametrize("by_components", [False, True])
@pytest.mark.parametrize(
    ("kind", "element", "cells"),
    [
        (MeshTri, ElementTriP1, (150, 8)),
        (MeshQuad, ElementQuad1, (150, 8)),
        (MeshHex, ElementHex1, (30, 6, 6)),
    ],
)
def test_a_regular_grid_whose_zeros_are_dropped(kind, element, cells, by_components):
    """Its rows' patterns show no nodes, and in the plane its size fits three components too."""
    beam = Solid(kind.init_tensor(*(np.arange(count + 1.0) for count in cells)), element())
    problem = reordered(beam.problem(beam.points[0] == 0), eliminated=True)
    problem.block_size = len(cells)
    problem.A.data[abs(problem.A.data) < 1e-12] = 0
    problem.A.eliminate_zeros()
    check_like_attached("grid", reordered(problem, by_components), problem)


def test_edge_elements_on_a_grid_are_no_solid(monkeypatch):
    monkeypatch.setattr("kakz_petsc.kernel.rigid.recovery.rough_coordinates", pytest.fail)
    line, unit = sp.eye(8, k=1) + sp.eye(8, k=-7) - sp.eye(8), sp.eye(8)
    x, y, z = (reduce(sp.kron, [line if i == k else unit for i in range(3)]) for k in range(3))
    curl = sp.bmat([[None, -z, y], [z, None, -x], [-y, x, None]], "csr")
    by_cells = np.arange(curl.shape[1]).reshape(3, -1).T.ravel()
    A = sp.csr_matrix(curl.T @ curl + 1e-6 * sp.eye(len(by_cells)))[by_cells][:, by_cells]
    exact = np.sin(np.arange(len(by_cells)))
    result = solve(matrix(A), A @ exact, ksp_rtol=1e-7)
    assert result.reason > 0 and result.iterations < 30 and error(result.x, exact) < 1e-5


def test_a_floating_body_gets_the_solution_of_least_norm():
    problem = body("quadratic beam").problem()
    modes, result = problem.near_null, solve(matrix(problem.A), problem.b)
    bordered = sp.bmat([[problem.A, sp.csr_matrix(modes)], [sp.csr_matrix(modes.T), None]], "csc")
    assert result.reason > 0 and "recovered, as a body floats" in result.view
    assert error(result.x, spsolve(bordered, np.r_[problem.b, np.zeros(6)])[:-6]) < 1e-6


@pytest.mark.parametrize("name", ["cube", "plane beam"])
def test_the_motions_of_a_free_body_are_exact_even_with_empty_ranks(name):
    problem = body(name).problem()
    shares = [*split(len(problem.b))[:-1], 0] if WORLD.size > 1 else [0]
    shares[0] += len(problem.b) - sum(shares)
    M = matrix(problem.A, shares)
    diagonal = mine(M, problem.A.diagonal())
    nodes = find_nodes(M, diagonal, diagonal > 0)
    assert nodes == (problem.block_size, None, None)
    found = np.vstack(WORLD.allgather(recover(M, nodes, diagonal > 0).vectors))
    found = np.linalg.qr(found)[0]
    assert abs(problem.near_null - found @ (found.conj().T @ problem.near_null)).max() < 1e-10


def test_other_matrices_have_no_nodes():
    scalar = problems.poisson(12).A
    others = scalar, sp.kron(scalar, np.eye(3)), problems.curl_curl(4, 1e-3).A
    for A in (*others, problems.plate(0.1).A):
        diagonal = mine(M := matrix(A), A.diagonal())
        assert find_nodes(M, diagonal, diagonal > 0) is None


def test_a_torn_lattice_gets_none():
    ksp = solver(matrix(problems.torn_lattice(8).A))
    ksp.setUp()
    assert "no rigid motions: no coordinates fit" in view(ksp) and RECOVERED not in view(ksp)
    ksp.destroy()


def test_a_compact_body_does_without():
    problem = clamped("cube")
    result = solve(matrix(problem.A), problem.b)
    assert result.reason > 0 and "rigid motions" not in result.view


@pytest.mark.parametrize("method", ["KaCG", "cg"])
def test_they_are_bought_once_a_trial_solve_stagnates(method, monkeypatch):
    monkeypatch.setattr(solids, "_SLENDER", 0)
    problem = clamped("beam")
    result = solve(matrix(problem.A), problem.b, method)
    assert "rigid motions: recovered, as a trial solve" in result.view
    assert result.iterations <= 1.3 * solve(attached(problem), problem.b, method).iterations


def test_wrong_coordinates_do_not_change_the_answer(monkeypatch):
    def scrambled(*arguments):
        motions = recover(*arguments)
        motions.vectors[:, 2:] = np.random.default_rng(0).normal(size=motions.vectors[:, 2:].shape)
        return motions

    monkeypatch.setattr(solids, "recover", scrambled)
    problem = clamped("plane grains")
    result = solve(matrix(problem.A), problem.b, pc_kacd_factor="auto")
    assert result.reason > 0 and error(result.x, spsolve(problem.A.tocsc(), problem.b)) < 1e-6


def test_new_values_keep_the_motions_while_they_fit():
    mesh = box(MeshTri, 30, 30)
    bent = MeshTri(mesh.p + 0.02 * mesh.p[::-1] * mesh.p[0], mesh.t)
    steps = (mesh, 1e6, "recovered"), (mesh, 1e5, "kept"), (bent, 1e6, "recovered")
    ksp = None
    for shape, contrast, how in steps:
        solid = Solid(shape, ElementTriP1(), in_balls(mesh, 25, 1.5, contrast))
        problem = solid.problem(mesh.p[0] == 0)
        ksp = ksp or solver(matrix(problem.A))
        ksp.setOperators(matrix(problem.A))
        result = solve_with(ksp, problem.b)
        assert f"rigid motions: {how}" in view(ksp)
        assert result.iterations <= 1.3 * solve(attached(problem), problem.b).iterations
        assert error(result.x, spsolve(problem.A.tocsc(), problem.b)) < 1e-6
    ksp.destroy()


def test_given_puts_attached_motions_on_aggregates_and_recovers_none():
    problem = clamped("beam")
    result = solve(attached(problem), problem.b, pc_kacd_kernel="given")
    assert result.iterations <= solve(attached(problem), problem.b).iterations + 1
    bare = solve(matrix(problem.A), problem.b, pc_kacd_kernel="given", ksp_max_it=1)
    assert "no aggregates: -pc_kacd_kernel is given" in bare.view and RECOVERED not in bare.view
