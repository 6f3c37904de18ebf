"""The options database is the host's: it is read with care, and left as it was."""

import ctypes
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import error, matrix, solve, solver, vector, whole
from petsc4py import PETSc

import kakz_petsc as kz
from kakz_petsc.support import native
from kakz_petsc.support.options import all_options

A, X = sp.diags([-1.0, 2, -1], [-1, 0, 1], (60, 60), "csr"), np.cos(np.arange(60.0))


@pytest.mark.parametrize(
    "method, name, meant",
    [
        ("KaCG", "ksp_kacd_errortol", "ksp_kacd_error_tol"),
        ("KaCG", "ksp_kacd_factor", "pc_kacd_factor"),
        ("KaACD", "ksp_kacd_rho", "ksp_kaacd_rho"),
        ("KaACD", "ksp_kaacd_gamma", "ksp_kaacd_gamma0"),
    ],
)
def test_a_misspelt_option_of_a_solver_gets_a_warning(method, name, meant):
    with pytest.warns(RuntimeWarning, match=rf"unknown option -t\d+_{name}; .* -t\d+_{meant}\?"):
        solver(matrix(A), method, **{name: 0.5}).destroy()


def test_a_right_one_gets_none():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = solve(matrix(A), A @ X, "KaACD", KSP_KACD_ERROR_TOL=1e-6, ksp_kaacd_gamma0=2)
    assert "error of 1e-06" in result.view


def test_solve_works_under_pushed_prefixes_and_keeps_them():
    database, before = PETSc.Options(), all_options()
    database.prefixPush("outer_")
    database.prefixPush("inner_")
    result = kz.solve(M := matrix(A), vector(M, A @ X), factor="always", rtol=1e-10)
    for name in "first", "second":
        database[name] = 1
        database.prefixPop()
    assert result.factored and error(whole(result.x), X) < 1e-8
    assert set(all_options()) - set(before) == {"outer_inner_first", "outer_second"}
    del database["outer_inner_first"], database["outer_second"]


def test_the_hosts_options_need_not_be_utf8():
    library = ctypes.PyDLL(PETSc.__file__)
    library.PetscOptionsSetValue(None, b"-mesh", b"caf\xe9 -1.msh")
    try:
        assert all_options()["mesh"] == "caf\udce9 -1.msh" and not native.option_is_used("mesh")
        result = kz.solve(M := matrix(A), vector(M, A @ X), factor="always")
    finally:
        del PETSc.Options()["mesh"]
    assert error(whole(result.x), X) < 1e-8


def test_solve_speaks_of_its_own_keywords():
    plate = sp.kronsum(A[:30, :30], A[:30, :30]) ** 2
    with pytest.warns(RuntimeWarning, match=r"(?<![\w-])factor_memory") as caught:
        kz.solve(plate, np.ones(900), factor_memory=0.01, max_it=10, kernel_size=0, rtol=1e-12)
    assert not any(word in str(w.message) for w in caught for word in ("kakz_solve", "-pc", "-ksp"))
    with pytest.raises(kz.InputError, match='use form="rows"'):
        kz.solve(np.array([[1.0, 2], [3, 4]]), [1, 1], form="gram")
    with pytest.raises(kz.InputError, match="^omega must be"):
        kz.solve(A, X, omega=3)
