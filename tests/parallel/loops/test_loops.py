"""Each compiled pass against dense algebra, in every build, index type and scalar type."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from kakz_petsc.loops import compiled

pytestmark = pytest.mark.serial
N = 23


@pytest.fixture(
    params=[(np.int32, float), (np.int64, float), (np.int32, complex), (np.int64, complex)]
)
def kit(request):
    index, scalar = request.param
    rng = np.random.default_rng(0)

    def numbers(*shape):
        return rng.standard_normal((*shape, 2)) @ np.array([1, 1j if scalar is complex else 0])

    def csr(A):
        A = sp.csr_matrix(A)
        return A.indptr.astype(index), A.indices.astype(index), A.data

    A = numbers(N, N) * (rng.random((N, N)) < np.linspace(0, 1, N)[:, None]) + 9 * np.eye(N)
    return A, numbers, csr


@pytest.mark.parametrize("width", [1, 3, 8, 30])
def test_row_passes(loops, kit, width):
    A, numbers, csr = kit
    b, x, y = numbers(N, width), np.zeros((N, width), A.dtype), numbers(N, width)
    G = A @ A.conj().T
    scale = 1.3 / G.diagonal().real
    M = np.tril(G, -1) + np.diag(1 / scale)
    overlaps = np.zeros(N, A.dtype)
    compiled.row_overlaps(*csr(A), overlaps.copy(), overlaps)

    def run(kind):
        loops.sweep(*csr(A), scale, overlaps, getattr(loops.Pass, kind), b, x, y)

    run("KACZMARZ_FORWARD")
    expected = np.linalg.solve(M, b)
    assert_allclose(y, expected, atol=1e-13)
    run("KACZMARZ_BACKWARD")
    expected += np.linalg.solve(M.conj().T, b - G @ expected)
    assert_allclose(y, expected, atol=1e-13)
    run("LIFT")
    assert_allclose(x, A.conj().T @ (expected + b), atol=1e-12)
    run("MULTIPLY")
    assert_allclose(y, A @ x, atol=1e-11)
    run("RESIDUAL")
    assert_allclose(y, b - A @ x, atol=1e-11)


@pytest.mark.parametrize("width", [1, 3, 8, 30])
def test_triangle_passes(loops, kit, width):
    A, numbers, csr = kit
    G = A + A.conj().T
    b, x, y = numbers(N, width), numbers(N, width), numbers(N, width)
    diagonal = G.diagonal().real.copy()
    M = np.tril(G, -1) + np.diag(diagonal / 0.7)
    forward = np.linalg.solve(M, b)
    both = forward + np.linalg.solve(M.conj().T, b - G @ forward)

    def run(kind):
        kind = getattr(loops.Pass, kind)
        loops.sweep(*csr(np.tril(G, -1)), 0.7 / diagonal, G.diagonal().copy(), kind, b, x, y)

    run("SEIDEL_FORWARD")
    run("SEIDEL_RETURN")
    assert_allclose(x, both, atol=1e-13)
    run("SEIDEL_FORWARD_RESIDUAL")
    assert_allclose(y, b - G @ forward, atol=1e-13)
    y[:] = b
    run("SEIDEL_BACKWARD")
    assert_allclose(x, both, atol=1e-13)
    run("HERMITIAN_MULTIPLY")
    assert_allclose(y, G @ x, atol=1e-13)


@pytest.mark.parametrize("backward", [False, True])
def test_patch_sweep(loops, kit, backward):
    A, numbers, csr = kit
    G = A @ A.conj().T
    patches = [np.arange(19), np.array([22, 3, 7]), np.array([20])]
    first = np.cumsum([0, 19, 3, 1])
    offsets = np.cumsum([0, 190, 6, 1])
    layout = first, np.concatenate(patches), offsets, np.zeros(offsets[-1], G.dtype)
    assert loops.factor_patches(*csr(G), *layout, np.full(N, -1, np.int32), np.zeros(N, G.dtype))
    b, x = numbers(N), numbers(N)
    expected = x.copy()
    for p in patches[:: -1 if backward else 1]:
        expected[p] += 1.2 * np.linalg.solve(G[np.ix_(p, p)], (b - G @ expected)[p])
    loops.sweep_patches(*csr(G), *layout, 1.2, b, x, numbers(19), 0, 3, backward)
    assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize("width", [1, 5])
def test_block_algebra(loops, kit, width):
    _, numbers, _ = kit
    x, y, out = numbers(N, width), numbers(N, width), np.zeros(width)
    loops.column_dots(x, y, out)
    assert_allclose(out, (x.conj() * y).sum(axis=0).real)
    expected = y * out + x * out**2
    loops.combine(y, out, x, out**2)
    assert_allclose(y, expected)
