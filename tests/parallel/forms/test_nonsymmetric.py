"""Flows, harmonic fields and nonsymmetric solids, on the subspaces of a Hermitian surrogate."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    COMPLEX,
    WORLD,
    attached,
    error,
    matrix,
    mine,
    randn,
    solve,
    solve_with,
    solver,
    split,
    vector,
    view,
    whole,
)
from petsc4py import PETSc
from reference import direct

import kakz_petsc as kz
from demos import problems

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TOLERANCE = {"ksp_kacd_error_tol": 1e-6}


@cache
def solved(name, *arguments, **keywords):
    problem = getattr(problems, name)(*arguments, **keywords)
    A, null = problem.A, problem.null_space
    if null is not None:  # the last pressure is pinned
        A = A + sp.diags(1.0 * (np.arange(A.shape[0]) == A.shape[0] - 1))
    problem.x = sp.linalg.spsolve(sp.csc_matrix(A), problem.b)
    if null is not None:
        problem.x -= null @ (null.T @ problem.x)
    return problem


def flow(h=0.07, **keywords):
    return solved("navier_stokes", h, dim=2, **keywords)


def eddies(omega=1e3, air=1e-4):
    return solved("eddy_currents", 0.15, omega, air)


def written(problem, how):
    """A, b and x in complex numbers, or in real ones in some order."""
    if how == "complex":
        return problem.A, problem.b, problem.x
    real = problems.in_real_numbers(problem, "stacked" if how == "stacked" else "paired")
    x = np.append(problem.x.real, problem.x.imag) if how == "stacked" else problem.x.view(float)
    signs = np.tile([1.0, -1.0 if how == "symmetric" else 1.0], len(problem.b))
    return sp.diags(signs) @ real.A, signs * real.b, x


def check(A, b, x, form, most, **options):
    result = solve(A if hasattr(A, "comm") else matrix(A), b, **TOLERANCE, **options)
    assert f"form: {form}" in result.view and result.reason > 0
    assert result.iterations <= most and error(result.x, x) < 3e-6
    return result


FORMS = ["paired", "stacked", "symmetric", *["complex"] * COMPLEX]


@pytest.mark.parametrize("stabilised", [False, True])
@pytest.mark.parametrize(
    "kind", [{}, {"newton": False, "enclosed": True}, {"dt": 0.02}, {"reynolds": 1.0}]
)
def test_steps_for_navier_stokes(stabilised, kind):
    problem = flow(stabilised=stabilised, **kind)
    result = check(problem.A, problem.b, problem.x, "saddle", 60)
    assert "nonsymmetric saddle point" in result.view
    assert "commutator" not in result.view or kind != {"reynolds": 1.0}


def test_a_flow_as_a_nest():
    problem = flow()
    is_pressure = problem.A.diagonal() == 0
    shares = [split(np.sum(~is_pressure), 2), split(np.sum(is_pressure))]
    fields = list(zip((~is_pressure, is_pressure), shares, strict=True))
    parts = [[matrix(problem.A[i][:, j], m, n) for j, n in fields] for i, m in fields]
    nest = PETSc.Mat().createNest(parts)
    nest.assemble()
    order = np.argsort(np.repeat([*range(WORLD.size)] * 2, sum(shares, [])), kind="stable")
    check(nest, problem.b[order], problem.x[order], "saddle", 60)


def test_counts_do_not_grow_much_with_the_mesh_and_survive_more_convection():
    coarse, fine, fast = flow(), flow(0.035), flow(0.035, reynolds=400.0)
    count = check(coarse.A, coarse.b, coarse.x, "saddle", 60).iterations
    assert "commutator" in check(fine.A, fine.b, fine.x, "saddle", 1.3 * count).view
    check(fast.A, fast.b, fast.x, "saddle", 250)


@pytest.mark.parametrize("stabilised", [False, True])
def test_a_flow_in_any_order_with_its_constraints_negated_and_scaled(stabilised):
    problem = flow(stabilised=stabilised)
    scale = np.where(problem.A.diagonal() > 0, 1, -30.0)
    pressures = np.flatnonzero(scale < 0)
    keys = np.arange(len(scale), dtype=float)
    keys[pressures] = 2 * np.linspace(0, pressures[0] // 2, len(pressures)).round() - 0.5
    order = np.argsort(keys, kind="stable")
    A = sp.csr_matrix(sp.diags(scale) @ problem.A)[order][:, order]
    check(A, (scale * problem.b)[order], problem.x[order], "saddle", 60)


@pytest.mark.parametrize("how", FORMS)
@pytest.mark.parametrize("omega, air", [(1e2, 1e-4), (1e3, 1.0), (1e6, 1e-8)])
def test_eddy_currents(how, omega, air):
    assert "K + iM" in check(*written(eddies(omega, air), how), "square", 60).view


def test_real_and_imaginary_parts_in_no_regular_order():
    A, b, x = written(eddies(), "paired")
    shares = [2 * len(part) for part in np.array_split(b[::2], WORLD.size)]
    pairs, ranks = np.arange(len(b)) // 2, np.repeat(np.arange(WORLD.size), shares)
    order = np.lexsort((np.arange(len(b)) % 2, pairs // 5, ranks))
    M = matrix(sp.csr_matrix(A)[order][:, order], shares)
    assert "K + iM" in check(M, b[order], x[order], "square", 60).view


@pytest.mark.parametrize("how", FORMS[:1] + FORMS[3:])
def test_an_attached_gradient_serves_a_harmonic_field(how):
    A, b, x = written(eddies(), how)
    M = matrix(A)
    kz.set_kernel(M, mine(M, sp.kron(eddies().kernel, np.eye(1 + (how != "complex")), "csr")))
    assert "kernel space: given" in check(M, b, x, "square", 45).view


@pytest.mark.parametrize("how", FORMS[1::2])
@pytest.mark.parametrize("sign", [1, -1])
def test_complex_diffusion_with_either_sign_of_time(how, sign):
    check(*written(solved("complex_diffusion", 0.12, sign * 10.0), how), "square", 45)


def test_a_power_flow_is_complex_in_real_numbers():
    problem = solved("power_flow", 700)
    assert "K + iM" in check(problem.A, problem.b, problem.x, "square", 100).view


@pytest.mark.skipif(COMPLEX, reason="for a complex matrix in real numbers")
def test_more_modes_than_a_pair_of_nodes_has_room_for():
    problem = solved("damped_solid", 0.25)
    A, b, x = written(problem, "paired")
    modes = np.kron(problem.near_null, np.eye(2))
    modes[:, 1::2] += 1e-4 * np.random.default_rng(0).standard_normal((len(b), 6))
    check(attached(problems.Problem(A, b, near_null=modes)), b, x, "square", 60)


def test_a_damped_solid_takes_its_rigid_motions():
    problem = solved("damped_solid", 0.25)
    A, b, x = written(problem, "complex" if COMPLEX else "paired")
    modes = np.kron(problem.near_null, np.eye(1 if COMPLEX else 2))
    check(attached(problems.Problem(A, b, near_null=modes)), b, x, "square", 30)


@pytest.mark.parametrize(
    "name, form",
    [("follower_load", "square"), ("plastic_solid", "square"), ("reservoir", "saddle")],
)
def test_nonsymmetric_solids_take_their_nodes_and_rigid_motions(name, form):
    problem = solved(name, 0.25)
    result = check(attached(problem), problem.b, problem.x, form, 60)
    assert "nodes of 3 unknowns" in result.view and "near-null space on aggregates" in result.view


def examples():
    A = written(eddies(), "stacked")[0]
    return {"flow": flow().A, "enclosed": flow(enclosed=True, stabilised=True).A, "eddies": A}


@pytest.mark.parametrize("name", ["flow", "enclosed", "eddies"])
def test_the_transpose_is_exact(name):
    A = examples()[name]
    M, (u, v) = matrix(A), randn(np.random.default_rng(0), 2, A.shape[0])
    pc = (ksp := solver(M, "gmres")).getPC()
    pc.apply(vector(M, u), forward := M.createVecRight())
    pc.applyTranspose(vector(M, v), backward := M.createVecRight())
    pc.reset()
    ksp.destroy()
    assert v @ whole(forward) == pytest.approx(u @ whole(backward), rel=1e-7)


@pytest.mark.parametrize("name", ["flow", "eddies"])
def test_transposed_solves_gmres_and_ranks_without_rows(name):
    A = sp.csr_matrix(examples()[name])
    x = np.cos(np.arange(A.shape[0]))
    M = matrix(A, [0] * (WORLD.size - 1) + [len(x)])
    ksp = solver(M, **TOLERANCE)
    ksp.solveTranspose(vector(M, A.T @ x), out := M.createVecRight())
    assert ksp.getConvergedReason() > 0 and error(whole(out), x) < 1e-5
    ksp.destroy()
    result = solve(M, A @ x, "gmres", ksp_gmres_restart=100)
    assert result.reason > 0 and result.iterations <= 100 and error(result.x, x) < 1e-5


def test_new_values_keep_the_aggregates():
    first, second = flow(reynolds=80.0), flow()
    M = matrix(first.A)
    ksp = solver(M, **TOLERANCE)
    solve_with(ksp, first.b)
    matrix(second.A).copy(M)
    assert error(solve_with(ksp, second.b).x, second.x) < 3e-6
    assert "kept from the matrix's earlier values" in view(ksp)
    ksp.destroy()


def test_too_much_convection_gets_a_factor_or_advice():
    problem = flow(reynolds=1e4)
    result = solve(matrix(problem.A), problem.b, pc_kacd_factor="auto")
    assert result.reason > 0 and result.iterations <= 40
    assert error(result.x, direct(problem.A, problem.b)) < 1e-7
    with pytest.warns(RuntimeWarning, match="convection .* too strong .* allow a factor"):
        assert solve(matrix(problem.A), problem.b, ksp_max_it=150, pc_kacd_form="saddle").reason < 0


def test_a_symmetric_block_of_both_signs_is_no_flow():
    """As in a circuit's matrix, whose sources are constraints."""
    signs = np.where(np.arange(400) % 50, 1.0, -1.0)
    K = sp.diags([-1.0, 4 * signs, -1.0], [-1, 0, 1], (400, 400))
    B = sp.diags([1.0, -1.0], [0, 1], (400, 400)).tocsr()[::20]
    A = sp.bmat([[K, (B + 0.2 * abs(B)).T], [B, None]], "csr")
    x = np.cos(np.arange(420.0) ** 2)
    result = solve(matrix(A), A @ x)
    assert "form: rows" in result.view and error(result.x, x) < 1e-7
