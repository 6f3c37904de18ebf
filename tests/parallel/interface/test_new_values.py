"""After any change of values, a KSP that is used again is as right as a new one."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import attached, error, matrix, solve, solve_with, solver, view
from petsc4py import PETSc

import kakz_petsc as kz
from demos import problems

N = 40


def refill(M, A):
    matrix(A).copy(M, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)


def network(rng, eps):
    """A grid with walls of stored zeros, stiff blocks, and couplings of either sign."""
    cells = np.arange(N * N).reshape(N, N)
    i = np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()]
    j = np.r_[cells[1:].ravel(), cells[:, 1:].ravel()]
    at, across = rng.integers(5, N - 5, 2)
    weights, signs = np.ones(len(i)), np.ones(len(i))
    wall = (i // N == at) & (j // N == at + 1)
    kind = rng.integers(4)
    if kind == 0:
        weights[wall] = 0
    elif kind == 1:
        weights[wall] = 1e-9
    elif kind == 2:
        weights[(abs(j // N - at) < 4) & (abs(j % N - across) < 4)] = 1e7
    else:
        signs[wall] = -1
    diagonal = np.bincount(np.r_[i, j], np.r_[weights, weights]) + eps
    values = np.r_[-weights * signs, -weights * signs, diagonal]
    return sp.csr_matrix((values, (np.r_[i, j, cells.ravel()], np.r_[j, i, cells.ravel()])))


def test_a_wall_of_stored_zeros_that_moves():
    first, second = (problems.moving_wall(at, 70) for at in (20, 27))
    M = matrix(first.A)
    ksp = solver(M, ksp_rtol=1e-8)
    solve_with(ksp, first.b)
    refill(M, second.A)
    again = solve_with(ksp, second.b)
    exact = sp.linalg.spsolve(second.A.tocsc(), second.b)
    assert again.reason > 0 and error(again.x, exact) < 1e-5 and "kept from" not in view(ksp)


def test_a_local_kernel_is_not_sought_again_until_a_penalty_makes_one():
    loose, tight = (problems.tie(0.2, eps) for eps in (1e3, 1e-6))
    M = attached(loose)
    solve_with(ksp := solver(M, ksp_rtol=1e-7), loose.b)
    M.scale(2)
    assert solve_with(ksp, loose.b).reason > 0 and "earlier values had none" in view(ksp)
    matrix(tight.A, block=3).copy(M, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    again = solve_with(ksp, tight.b)
    assert again.reason > 0 and again.iterations < 40 and "had none" not in view(ksp)
    assert error(again.x, sp.linalg.spsolve(tight.A.tocsc(), tight.b)) < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_any_values_on_one_pattern(seed):
    rng = np.random.default_rng(seed)
    M = matrix(network(rng, 1e-6))
    ksp = solver(M, ksp_rtol=1e-8)
    for _ in range(5):
        refill(M, A := network(rng, 10 ** rng.uniform(-8, -5)))
        x = rng.standard_normal(N * N) + np.linspace(-1, 1, N * N)
        again, anew = solve_with(ksp, A @ x), solve(M, A @ x, ksp_rtol=1e-8)
        assert again.reason > 0 and error(again.x, x) < max(10 * error(anew.x, x), 1e-6)


@pytest.mark.parametrize("method", ["KaCG", "cg"])
def test_a_block_of_a_nest_that_is_refilled(method):
    rng = np.random.default_rng(0)
    first, second, other = (network(rng, eps) for eps in (1e-2, 1e-7, 1.0))
    blocks = matrix(first), matrix(other)
    nest = PETSc.Mat().createNest([[blocks[0], None], [None, blocks[1]]])
    nest.assemble()
    ksp, (x, b) = solver(nest, method), nest.createVecs()
    (exact := x.duplicate()).setRandom()
    for A in first, second:
        refill(blocks[0], A)
        nest.mult(exact, b)
        ksp.solve(b, x)
        solver(nest, method).solve(b, anew := x.duplicate())
        assert (x - anew).norm() < 1e-12 * x.norm() and (x - exact).norm() < 1e-6 * exact.norm()


def test_an_attachment_that_is_refilled():
    A, S = network(np.random.default_rng(3), 1e-9), np.c_[np.arange(N * N) % 2 + 1.0]
    M, kernel, b = matrix(A), matrix(S), np.ones(N * N)
    kz.set_kernel(M, kernel)
    ksp = solver(M, "preonly", pc_kacd_kernel="given")
    before = solve_with(ksp, b).x
    refill(kernel, 0 * S + 1)
    anew = solve(M, b, "preonly", pc_kacd_kernel="given").x
    assert error(solve_with(ksp, b).x, anew) < 1e-12 < error(before, anew)


@pytest.mark.parametrize("method", ["KaCG", "KaACD", "cg"])
def test_a_lagged_preconditioner_is_slow_but_not_silently_wrong(method, recwarn):
    first, second = (problems.moving_wall(at, 30, 1e-9) for at in (8, 13))
    ksp = solver(M := matrix(first.A), method, ksp_rtol=1e-7, ksp_reuse_preconditioner=True)
    solve_with(ksp, first.b)
    refill(M, second.A)
    again = solve_with(ksp, second.b)
    is_right = error(again.x, sp.linalg.spsolve(second.A.tocsc(), second.b)) < 1e-4
    assert is_right if method == "KaCG" else is_right or recwarn.list
