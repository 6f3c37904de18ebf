"""On one rank, each method is the paper's, iterate by iterate."""

import numpy as np
import pytest
import reference as paper
from helpers import dense_pc, mark, matrix, randn, solve, solve_with, solver, whole
from mpi4py import MPI
from numpy.testing import assert_allclose

import kakz_petsc as kz

SELF = MPI.COMM_SELF
COUNT = 7


def iterates(M, b, method, **options):
    ksp = solver(M, method, ksp_max_it=COUNT - 1, ksp_rtol=1e-30, **options)
    seen = []
    ksp.setMonitor(lambda ksp, *_: seen.append(whole(ksp.buildSolution())))
    solve_with(ksp, b)
    return np.array(seen)


@pytest.fixture(params=["rows", "gram", "columns"])
def system(request):
    """The matrix, b, and the Gram system G y = f with its subspaces and its map from y to x."""
    A, marked = paper.nearly_dependent(eps=0.1)  # the dense G squares the condition
    S, G = paper.dual_kernel(A, marked), A @ A.conj().T
    rng = np.random.default_rng(1)
    b = randn(rng, 20 if request.param == "columns" else 12)
    operator, f, lift = {
        "rows": (A, -b, -A.conj().T),
        "gram": (G, b, np.eye(12)),
        "columns": (A.conj().T, A @ b if len(b) == 20 else None, np.eye(12)),
    }[request.param]
    M = matrix(operator, comm=SELF)
    if request.param == "rows":
        mark(M, marked)
    else:
        kz.set_kernel(M, S)
    return M, b, G, f, [*paper.points(12), S], lift


@pytest.mark.parametrize("omega", [1.0, 0.4, 1.5])
class TestIterates:
    def test_kacd(self, system, omega):
        M, b, G, f, spaces, lift = system
        expected = [lift @ y for y in paper.kacd(G, f, spaces, omega, COUNT)]
        assert_allclose(iterates(M, b, "KaCD", pc_kacd_omega=omega), expected, rtol=1e-8, atol=1e-9)

    @pytest.mark.parametrize("rho, gamma", [(0.1, 1.0), (0.0, 3.0)])
    def test_kaacd(self, system, omega, rho, gamma):
        M, b, G, f, spaces, lift = system
        expected = [lift @ y for y in paper.kaacd(G, f, spaces, omega, rho, gamma, COUNT)]
        ours = iterates(
            M, b, "KaACD", pc_kacd_omega=omega, ksp_kaacd_rho=rho, ksp_kaacd_gamma0=gamma
        )
        assert_allclose(ours, expected, rtol=1e-8, atol=1e-9)

    def test_kacg(self, system, omega):
        M, b, G, f, spaces, lift = system
        B = paper.symmetric_iterator(G, spaces, omega)
        expected = [lift @ y for y in paper.pcg(G, f, B, COUNT)]
        assert_allclose(iterates(M, b, "KaCG", pc_kacd_omega=omega), expected, rtol=1e-8, atol=1e-9)

    def test_kacd_seen_in_x_is_kak(self, omega):
        A, marked = paper.nearly_dependent()
        b = randn(np.random.default_rng(1), 12)
        M = matrix(A, comm=SELF)
        mark(M, marked)
        expected = list(paper.kak(A, b, marked, omega, COUNT))
        assert_allclose(iterates(M, b, "KaCD", pc_kacd_omega=omega), expected, atol=1e-10)

    @pytest.mark.parametrize("inner", [{}, {"pc_kacd_kernel_pc_type": "lu"}])
    def test_patches_then_kernel_then_coarse_space(self, omega, inner):
        G = paper.laplacian(4, 0.01).toarray()
        rng = np.random.default_rng(2)
        patches = [[0, 1, 4, 5], [5, 6, 9], [3, 15]]
        S, P = randn(rng, 16, 2), randn(rng, 16, 3)
        M = matrix(G, comm=SELF)
        kz.set_patches(M, patches)
        kz.set_kernel(M, matrix(S, comm=SELF))
        kz.set_coarse_space(M, matrix(P, comm=SELF))
        alone = [[i] for i in np.setdiff1d(range(16), sum(patches, []))]
        spaces = [np.eye(16)[:, p] for p in patches + alone] + [S, P]
        ours = dense_pc(solver(M, "cg", pc_kacd_omega=omega, **inner).getPC())
        assert_allclose(ours, paper.symmetric_iterator(G, spaces, omega), atol=1e-11)


@pytest.mark.parametrize("eps", [5.0**-k for k in (1, 2, 3, 4)])
def test_table_1(eps):
    A = np.array([[1, -1], [1 + eps, -1 + eps]])
    delta_max = np.linalg.norm(A / np.linalg.norm(A, axis=1)[:, None], 2) ** 2
    M = matrix(A, comm=SELF)
    mark(M, [1])
    options = {"pc_kacd_omega": 2 / (1 + delta_max), "ksp_norm_type": "unpreconditioned"}
    assert solve(M, A @ np.ones(2), "KaCD", ksp_rtol=1e-7, **options).iterations == 16
