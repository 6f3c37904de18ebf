"""Odd but lawful input is put in order before it reaches the loops, and the rest is refused."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import error, matrix, null_space, refused, solve

import kakz_petsc as kz

N = 24
DENSE = 4 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1) - np.eye(N, k=5) - np.eye(N, k=-5)
FORMS = {"gram": DENSE, "square": DENSE + np.eye(N, k=2), "rows": DENSE[:-3], "tall": DENSE[:, 3:]}


def scrambled(A):
    """Each entry comes as two halves, and the columns of a row descend."""
    A = sp.csr_matrix(A[:, ::-1])
    columns = np.repeat(A.shape[1] - 1 - A.indices, 2)
    return sp.csr_matrix((np.repeat(A.data / 2, 2), columns, 2 * A.indptr), A.shape)


def altered(A, change):
    A = sp.csr_matrix(A)
    A.data, A.indices, A.indptr = map(change, (A.data, A.indices, A.indptr))
    return A


def strided(array):
    return np.repeat(array, 2)[::2]


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype)


def swapped(array):
    return array.astype(array.dtype.newbyteorder()) if array.dtype.kind == "f" else array


def resized(array):
    return array.astype(np.float32 if array.dtype.kind == "f" else np.int64)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("change", [None, strided, read_only, swapped, resized])
def test_arrays_of_any_order_and_type(form, change):
    A = FORMS[form]
    b = np.arange(len(A), dtype=float)
    given = (altered(A, change), change(b)) if change else (scrambled(A), b)
    result = kz.solve(*given, rtol=1e-10)
    assert result.converged and error(result.x, np.linalg.lstsq(A, b, rcond=None)[0]) < 1e-7


@pytest.mark.parametrize("layout", [sp.csr_matrix, sp.csc_matrix, sp.bsr_matrix])
@pytest.mark.parametrize("index", [-1, N, 2**31 - 1])
def test_an_index_that_scipy_took_on_trust(layout, index):
    A = layout(DENSE)
    A.indices[3] = index
    with refused("ind"):
        kz.solve(A, np.ones(N))


@pytest.mark.parametrize("block, modes", [(16, 16), (17, 0), (17, 3), (3, 17), (1, 20)])
def test_nodes_and_modes_about_the_limit(block, modes):
    rng, nodes = np.random.default_rng(0), 150
    root = rng.standard_normal((block, 3 * block))
    line = sp.diags([-1, 2.00001, -1], [-1, 0, 1], (nodes, nodes))
    A, x = sp.kron(line, root @ root.T), rng.standard_normal(nodes * block)
    M = matrix(A, block=block)
    if modes:
        constants = np.tile(np.eye(block), (nodes, 1))
        others = rng.standard_normal((len(x), modes))
        M.setNearNullSpace(null_space(M, np.hstack([constants, others])[:, :modes]))
    result = solve(M, A @ x, ksp_rtol=1e-11)
    assert result.reason > 0 and error(result.x, x) < 1e-6
