"""The one-call interface."""

import doctest

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import error, matrix, mine, vector, whole
from petsc4py import PETSc
from reference import nearly_dependent

import kakz_petsc as kz

A, MARKED = nearly_dependent(eps=1e-6)
B = A @ np.cos(np.arange(20.0))
EXACT = np.linalg.pinv(A) @ B


@pytest.mark.parametrize("kind", [np.asarray, np.ndarray.tolist, sp.coo_matrix, sp.csc_array])
def test_scipy_and_numpy_are_solved_on_each_rank(kind):
    result = kz.solve(kind(A), B[:, None])
    assert result.converged and result.reason > 0 and error(result.x, EXACT) < 1e-6
    assert (result.form, result.kernel_dimension) == ("rows", 3)
    assert len(result.history) == result.iterations + 1
    assert result.history[-1] < 1e-8 * result.history[0]


def test_petsc_objects_and_attachments_for_one_call():
    M = matrix(A)
    start, stop = M.getOwnershipRange()
    rows = MARKED[(start <= MARKED) & (stop > MARKED)]
    result = kz.solve(M, vector(M, B), method="KaACD", dependent_rows=rows, kernel="given")
    assert result.kernel_dimension == 3 and error(whole(result.x), EXACT) < 1e-6
    assert M.query("kakz_dependent_rows") is None
    assert not [key for key in PETSc.Options().getAll() if "kakz" in key]
    local = kz.solve(M, mine(M, B), x0=result.x, ksp_rtol=1e-6)
    assert local.iterations == 0
    np.testing.assert_allclose(local.x, mine(M, EXACT, "right"), atol=1e-6)


def test_petscs_own_options():
    square = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(9, 9))
    assert kz.solve(square, np.ones(9), ksp_type="cg").form == "gram"
    assert kz.solve(square, np.ones(9), ksp_type="preonly", pc_type="lu").iterations == 1
    assert not kz.solve(square, np.ones(9), max_it=1.0, rho=None, ksp_monitor=False).converged


def test_the_input_is_left_alone():
    unsorted = sp.csr_matrix((np.array([1, 2, 3, 4]), [1, 0, 1, 1], [0, 2, 4]))
    result = kz.solve(unsorted, [3, 7])
    assert error(result.x, [1, 1]) < 1e-8 and list(unsorted.indices) == [1, 0, 1, 1]


@pytest.mark.parametrize(
    "arguments, more, cause",
    [
        ((A, B[1:]), {}, "b has the wrong size"),
        ((A, B), {"x0": B}, "x0 has the wrong size"),
        ((B, B), {}, "2-D array"),
        ((A, B), {"method": "lsqr"}, "method must be"),
        ((A, B), {"tol": 1e-3}, "unknown option 'tol'"),
        ((A, B), {"pc_kacd_omgea": 1}, "unknown option"),
        ((A, B), {"omega": 3}, "omega must be"),
        ((A * np.nan, B), {}, "NaN"),
    ],
)
def test_refusals(arguments, more, cause):
    with pytest.raises(kz.InputError, match=cause):
        kz.solve(*arguments, **more)


def test_docstring():
    assert doctest.testmod(kz.api).failed == 0
