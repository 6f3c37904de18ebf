"""The loops over node blocks against dense algebra, at each width that has a copy of its own."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

pytestmark = pytest.mark.serial
NODES = 7


@pytest.fixture(params=[float, complex])
def numbers(request):
    rng, parts = np.random.default_rng(0), np.array([1, 1j if request.param is complex else 0])
    return lambda *shape: rng.standard_normal((*shape, 2)) @ parts


def blocks(A, size):
    A = sp.bsr_matrix(A, blocksize=(size, size))
    return A.data, A.indptr.astype(np.int64), A.indices.astype(np.int32)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6, 16])
@pytest.mark.parametrize("panel", [(), (8,)])
def test_node_passes(loops, numbers, size, panel):
    root = numbers(NODES * size, NODES * size)
    A = root @ root.conj().T + np.eye(len(root))
    node = np.arange(len(A)) // size
    L, D = A * (node[:, None] > node), A * (node[:, None] == node)
    diagonal = blocks(D, size)[0]
    matrix = *blocks(L, size), diagonal, np.linalg.inv(diagonal)
    b, x, y = (numbers(NODES, size, *panel) for _ in range(3))
    B, X, Y = (v.reshape(len(A), -1) for v in (b, x, y))

    def run(kind):
        loops.sweep_nodes(*matrix, loops.NodePass[kind], b, x, y)

    run("FORWARD")
    expected = np.linalg.solve(L + D, B)
    assert_allclose(X, expected, atol=1e-12)
    assert_allclose(Y, B - A @ expected, atol=1e-11)
    y[:] = b
    run("BACKWARD")
    expected += np.linalg.solve(L.conj().T + D, B - A @ expected)
    assert_allclose(X, expected, atol=1e-12)
    run("RESIDUAL")
    assert_allclose(Y, B - A @ expected, atol=1e-11)
    run("MULTIPLY")
    assert_allclose(Y, A @ expected, atol=1e-11)
    loops.couple(*blocks(A, size), np.arange(NODES), -1.0, x, y)
    assert_allclose(y, 0, atol=1e-11)
    order = np.roll(np.arange(NODES, dtype=np.int32), 2)
    loops.take(x, order, y)
    assert np.array_equal(y, x[order])


@pytest.mark.parametrize("size, modes", [(1, 1), (2, 3), (3, 3), (3, 6), (6, 6), (4, 5), (16, 16)])
def test_transfers(loops, numbers, size, modes):
    basis, starts = numbers(NODES, size, modes), np.array([0, 3, NODES])
    P = block_diag(basis[:3].reshape(-1, modes), basis[3:].reshape(-1, modes))
    fine, coarse = numbers(NODES, size), numbers(2, modes)
    loops.transfer(basis, starts, True, fine, coarse)
    assert_allclose(coarse.ravel(), P.conj().T @ fine.ravel(), atol=1e-12)
    expected = fine.ravel() + P @ coarse.ravel()
    loops.transfer(basis, starts, False, fine, coarse)
    assert_allclose(fine.ravel(), expected, atol=1e-11)

    fine, coarse = numbers(NODES, size, 8), numbers(2, modes, 8)
    before = fine.reshape(-1, 8).copy()
    loops.transfer(basis, starts, True, fine, coarse)
    loops.transfer(basis, starts, False, fine, coarse)
    assert_allclose(fine.reshape(-1, 8), before + P @ P.conj().T @ before, atol=1e-10)

    A, label = numbers(len(P), len(P)), np.repeat([0, 1], np.diff(starts)).astype(np.int32)
    out = np.zeros(4, np.int32), np.zeros((4, modes, modes), A.dtype)
    loops.galerkin(*blocks(A, size), starts, basis, basis, label, np.full(2, -1), *out)
    product = sp.bsr_matrix((out[1], out[0], [0, 2, 4]))
    assert_allclose(product.toarray(), P.conj().T @ A @ P, atol=1e-10)
