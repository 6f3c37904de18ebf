"""Set-up, change, reuse and destruction."""

import ctypes
import gc
import resource

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    WORLD,
    attached,
    error,
    mark,
    matrix,
    mine,
    options,
    solve,
    solve_with,
    solver,
    view,
)
from petsc4py import PETSc
from reference import laplacian, nearly_dependent

import kakz_petsc as kz
from demos import problems

A = laplacian(6, 1e-6)
X = np.cos(np.arange(36.0))


@pytest.mark.parametrize("method", ["cg", "KaCG", "KaACD", "KaCD"])
def test_changed_values_are_noticed(method):
    M = matrix(A)
    ksp = solver(M, method)
    solve_with(ksp, A @ X)
    M.scale(1e3)
    M.shift(1e4)
    B = 1e3 * A + 1e4 * sp.identity(36)
    again = solve_with(ksp, B @ X)
    assert again.iterations <= solve(M, B @ X, method).iterations and error(again.x, X) < 1e-8


def test_two_set_ups_a_reset_and_another_size():
    ksp = solver(matrix(A))
    ksp.setUp()
    ksp.setOperators(matrix(2 * A))
    ksp.setUp()
    assert error(solve_with(ksp, A @ X).x, X / 2) < 1e-7
    ksp.reset()
    wide = nearly_dependent()[0]
    ksp.setOperators(matrix(wide))
    assert error(solve_with(ksp, X[:12]).x, np.linalg.pinv(wide) @ X[:12]) < 1e-7


@pytest.mark.parametrize("method", ["cg", "KaCG"])
def test_options_and_attachments_after_the_first_solve(method):
    M = matrix(A)
    ksp = solver(M, method, pc_kacd_kernel="given")
    solve_with(ksp, A @ X)
    kz.set_kernel(M, mine(M, np.ones(36)))
    solve_with(ksp, A @ X)
    assert "kernel: given, dimension 1" in view(ksp)
    for more in {}, {"pc_python_type": "kakz_petsc.SymKaCD"}:  # the second makes a new context
        with options(ksp.getOptionsPrefix(), pc_kacd_omega=0.5 + len(more), **more):
            ksp.setFromOptions()
        assert error(solve_with(ksp, A @ X).x, X) < 1e-6
        assert f"omega: {0.5 + len(more)}" in view(ksp)


@pytest.mark.parametrize("method", ["cg", "KaCG", "KaACD"])
def test_reusing_the_preconditioner(method):
    M = matrix(A)
    ksp = solver(M, method, ksp_reuse_preconditioner=True)
    solve_with(ksp, A @ X)
    M.scale(3)
    assert error(solve_with(ksp, 3 * A @ X).x, X) < 1e-6


@pytest.mark.parametrize("method", ["cg", "KaCG"])
def test_late_attachments_that_leave_the_pmats_state_alone(method):
    Amat, Pmat = matrix(A), matrix(A)
    ksp = solver(Amat, method, Pmat, pc_kacd_kernel="given")
    solve_with(ksp, A @ X)
    Pmat.setNearNullSpace(PETSc.NullSpace().create(constant=True))
    solve_with(ksp, A @ X)
    assert "kernel: near-null space, dimension 1" in view(ksp)
    kz.set_kernel(Amat, mine(Amat, X))
    solve_with(ksp, A @ X)
    assert "dimension 2" in view(ksp)


def test_the_users_objects_are_left_alone():
    problem = problems.curl_curl(3, 1e-3, essential=True)
    M = attached(problem)
    things = M, M.query("kakz_kernel"), M.query("kakz_coarse_space")
    before = [(thing.stateGet(), thing.getRefCount()) for thing in things]
    solve(M, problem.b, pc_kacd_kernel_ksp_type="preonly")
    assert [(thing.stateGet(), thing.getRefCount()) for thing in things] == before
    assert not [key for key in PETSc.Options().getAll() if "kacd" in key]


@pytest.mark.parametrize(
    "make", [lambda: problems.constraints(8, 1e-8), lambda: problems.curl_curl(8, 1e-6)]
)
def test_the_same_bits_twice(make):
    problem = make()
    problem.dependent_rows = None
    first, second = (solve(attached(problem), problem.b, "KaACD").x for _ in range(2))
    assert first.tobytes() == second.tobytes()


def test_on_sub_communicators():
    half = WORLD.Split(WORLD.rank % 2)
    problem = problems.constraints(5 + WORLD.rank % 2, 1e-8)
    result = solve(attached(problem, "nothing", comm=half), problem.b)
    assert error(result.x, problem.x) < 1e-6


def bytes_in_use():
    """What malloc has handed out, which shows a leak of a single PETSc object per cycle."""
    gc.collect()
    library = ctypes.CDLL(None)
    if not hasattr(library, "mallinfo2"):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    library.mallinfo2.restype = type(
        "Info", (ctypes.Structure,), {"_fields_": [(f"f{i}", ctypes.c_size_t) for i in range(10)]}
    )
    return library.mallinfo2().f7


@pytest.mark.slow
def test_memory_is_flat_over_1000_cycles():
    wide, marked = nearly_dependent(6, 9, k=1)
    square = laplacian(3, 1e-3)
    rows, gram, patched = matrix(wide), matrix(square), matrix(square)
    mark(rows, marked)
    kz.set_patches(patched, [[0, 1, 8]] if WORLD.rank == 0 else [])
    kz.set_coarse_space(patched, matrix(np.ones((9, 1))))
    inner = {"pc_kacd_coarse_pc_type": "jacobi"}
    cases = [(rows, "KaCG", {}), (gram, "KaACD", {}), (patched, "cg", inner)]
    vectors = [M.createVecs() for M, _, _ in cases]
    used = []
    for cycle in range(1001):
        if cycle % 100 == 0:
            used.append(bytes_in_use())
        (M, method, more), (x, b) = cases[cycle % 3], vectors[cycle % 3]
        b.set(1)
        ksp = solver(M, method, ksp_rtol=1e-2, **more)
        ksp.solve(b, x)
        M.scale(1.001)
        ksp.solve(b, x)
        assert ksp.getConvergedReason() > 0
        ksp.destroy()
    # A leak shows in every hundred, while the libraries' tables grow in about half of them.
    assert sorted(np.diff(used))[2] < 5000
