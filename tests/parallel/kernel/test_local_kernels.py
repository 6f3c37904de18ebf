"""Large kernels that are found in the bare matrix."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import skfem
from helpers import (
    COMPLEX,
    WORLD,
    attached,
    dense_pc,
    error,
    matrix,
    mine,
    refused,
    solve,
    solve_with,
    solver,
    split,
    view,
)
from scipy.sparse.linalg import splu
from skfem.helpers import curl, dot

import kakz_petsc as kz
from demos.problems import (
    curl_curl,
    eddy_currents,
    fields,
    incompressible,
    penalties,
    second_order_edges,
)
from demos.problems.heterogeneous import elastic_grains, scalar_grains
from demos.problems.simplices import centres
from demos.problems.vector_fields import incidence
from kakz_petsc.kernel.local import kernel, walls
from kakz_petsc.support.matrices import local_rows

FOUND = "kernel: local"


@cache
def made(generator, *arguments):
    return replace(generator(*arguments), basis=None)


def direct(A, b):
    factor = splu(sp.csc_matrix(A), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return factor.solve(b)


def supports(basis):
    basis = sp.csc_matrix(basis)
    basis.sort_indices()
    return sorted(map(tuple, np.split(basis.indices, basis.indptr[1:-1])))


@pytest.mark.parametrize(
    "generator, arguments, most",
    [
        (fields.edges, (0.16, 1.0), 30),
        (fields.edges, (0.16, 1e-6), 30),
        (fields.edges, (0.14, 1e-6, True), 60),
        (fields.hex_edges, (0.13, 1e-6), 30),
        (fields.plane_edges, (0.035, 1e-4), 35),
        (fields.faces, (0.17, 1e-6), 60),
    ],
)
def test_fields(generator, arguments, most):
    problem = made(generator, *arguments)
    result = solve(attached(problem, "nothing"), problem.b, ksp_rtol=1e-6)
    assert result.reason > 0 and result.iterations <= most
    assert error(result.x, direct(problem.A, problem.b)) < 1e-5
    assert FOUND in result.view and "  complete kernel: " in result.view


def test_second_order_edges_ignore_eps():
    counts = []
    for eps in 1e-2, 1e-7:
        problem = made(second_order_edges, 0.3, eps)
        result = solve(attached(problem, "nothing"), problem.b, ksp_rtol=1e-6)
        assert result.reason > 0 and error(result.x, direct(problem.A, problem.b)) < 1e-5
        assert FOUND in result.view
        counts.append(result.iterations)
    assert max(counts) <= 50 and counts[1] <= 1.3 * counts[0], counts


def test_the_gradient_is_found_in_any_numbering_scaling_and_partition():
    problem, rng = made(fields.edges, 0.16, 1e-6), np.random.default_rng(0)
    size = len(problem.b)
    order = rng.permutation(size)
    phases = np.exp(2j * np.pi * rng.random(size)) if COMPLEX else rng.choice([-1, 1], size)
    scale = sp.diags(phases * 10 ** rng.uniform(-1, 1, size))
    A = scale.conj() @ problem.A[order][:, order] @ scale
    rows = [0, *map(len, np.array_split(order, WORLD.size - 1))] if WORLD.size > 2 else split(size)
    ksp = solver(matrix(A, rows), ksp_rtol=1e-8)
    # The gradient part of this solution leaves no trace in the residual.
    exact = (problem.kernel @ np.sin(problem.coordinates.sum(axis=1)) + problem.b)[order]
    result = solve_with(ksp, A @ (exact / scale.diagonal()))
    assert result.reason > 0 and result.iterations <= 70
    assert error(scale @ result.x, exact) < 1e-4
    found = sp.vstack(WORLD.allgather(local_rows(kz.get_kernel(ksp))))
    assert supports(found) == supports(problem.kernel[order])
    ksp.destroy()


def test_the_preconditioner_is_hermitian_and_does_not_overshoot():
    problem = made(curl_curl, 4, 1e-2)
    ksp = solver(attached(problem, "nothing"), "cg", pc_kacd_kernel_ksp_type="preonly")
    ksp.setUp()
    B = dense_pc(ksp.getPC())
    assert FOUND in view(ksp) and error(B, B.conj().T) < 1e-10
    lower = la.cholesky(problem.A.toarray(), lower=True)
    values = la.eigvalsh(lower.T @ B @ lower)
    assert values[0] > 0.03 and values[-1] < 1 + 1e-8
    ksp.destroy()


@pytest.mark.parametrize("attachment", ["nothing", "kernel"])
@pytest.mark.parametrize("air", [1e-6, 0.0])
def test_magnet(air, attachment):
    problem = made(fields.magnet, 0.11, air)
    result = solve(attached(problem, attachment), problem.b, ksp_rtol=1e-8)
    assert result.reason > 0 and result.iterations <= 70 and "form: gram" in result.view
    # Without conductivity in the air, only the energy norm of x is defined.
    nearby = made(fields.magnet, 0.11, max(air, 1e-7))
    exact = direct(nearby.A, problem.b)
    wrong = result.x - exact
    assert abs(np.vdot(wrong, problem.A @ wrong)) < 1e-10 * exact @ problem.b
    assert error(result.x, exact) < 1e-4 if air else "have no energy" in result.view


@pytest.mark.parametrize("eps", [1e-2, 1e-7])
@pytest.mark.parametrize("generator", [penalties.tie, penalties.slip])
@pytest.mark.unshared  # each release of Gmsh makes another mesh
def test_penalties(generator, eps):
    problem = made(generator, 0.16, eps)
    result = solve(attached(problem, "near_null"), problem.b, ksp_rtol=1e-6)
    assert result.reason > 0 and result.iterations <= 40
    assert error(result.x, direct(problem.A, problem.b)) < 1e-5
    assert generator is penalties.slip or "complete kernel" in result.view


def test_a_nodal_space_is_built_for_an_attached_gradient():
    problem = made(fields.edges, 0.11, 1e-4)
    alone = solve(attached(problem, "kernel"), problem.b, ksp_rtol=1e-6, pc_kacd_kernel="given")
    for names, space in (["kernel"], "smooth kernel"), (["kernel", "coarse_space"], "given"):
        result = solve(attached(problem, *names), problem.b, ksp_rtol=1e-6)
        assert result.iterations < 0.6 * alone.iterations and error(result.x, alone.x) < 1e-5
        assert f"coarse space: {space}" in result.view


def test_missed_vectors_are_repaired(monkeypatch):
    def forgetful(scene, record):
        ends = record.unknowns[record.vectors.indices]
        kept = ~np.logical_or.reduceat(ends % 400 == 300, record.vectors.indptr[:-1])
        record = replace(record, vectors=record.vectors[:, kept], quotients=record.quotients[kept])
        return whole(scene, record)

    whole, problem = kernel.basis_of, made(fields.edges, 0.16, 1e-6)
    monkeypatch.setattr(kernel, "basis_of", forgetful)
    monkeypatch.setattr(walls, "with_potentials", lambda A, basis, own: basis)  # as for curls
    result = solve(attached(problem, "nothing"), problem.b, ksp_rtol=1e-6)
    assert re.search(r"  complete kernel: after adding [1-9]\d* sparse", result.view)
    assert result.iterations <= 35 and error(result.x, direct(problem.A, problem.b)) < 1e-5


def test_new_values_reuse_the_supports_until_the_kernel_grows():
    M = attached(made(fields.edges, 0.16, 1.0), "nothing")
    ksp = solver(M, ksp_rtol=1e-6)
    steps = [
        (made(fields.edges, 0.16, 1.0), False),
        (made(fields.edges, 0.16, 1e-6), True),
        (made(fields.magnet, 0.16, 1e-4, 1e3), False),
        (made(fields.edges, 0.16, 1e-6), False),
    ]
    for problem, reused in steps:
        M.zeroEntries()
        M.axpy(1.0, matrix(problem.A))
        result = solve_with(ksp, problem.b)
        assert result.iterations <= 45 and error(result.x, direct(problem.A, problem.b)) < 1e-4
        assert ("on the same supports" in view(ksp)) == reused
    ksp.destroy()


@pytest.mark.parametrize("generator", [scalar_grains, elastic_grains])
def test_grains_are_left_to_the_aggregates(generator):
    problem = generator(0.11, 1e-6)
    result = solve(attached(problem, "near_null"), problem.b, ksp_rtol=1e-6)
    assert result.reason > 0 and "no local kernel" in result.view


def test_a_negative_mass_term_is_indefinite():
    problem = made(fields.edges, 0.16, -1e-3)
    with refused("indefinite"):
        solver(attached(problem, "nothing"), pc_kacd_form="gram").setUp()


def test_a_kernel_that_cannot_be_found_gets_advice():
    problem = made(incompressible, 4, 1e-6)
    ksp = solver(attached(problem, "nothing"), pc_kacd_kernel_size=0)
    ksp.setUp()
    assert "set_patches" in view(ksp)
    ksp.destroy()


@pytest.mark.parametrize("attachment", ["nothing", "kernel"])
def test_fixed_walls_around_a_floating_conductor(attachment):
    """No vertex's gradient holds the potential of the inner wall."""
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 13)] * 3)
    mesh = mesh.remove_elements(np.flatnonzero((abs(centres(mesh) - 0.5) < 0.16).all(axis=1)))
    basis = skfem.Basis(mesh, skfem.ElementTetN0(), intorder=2)
    free = basis.complement_dofs(basis.get_dofs())
    form = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)) + 1e-5 * dot(u, v))
    A, x = form.assemble(basis)[free][:, free], np.cos(np.arange(len(free)) ** 2.0) + 1
    M = matrix(A)
    if attachment == "kernel":
        gradient = incidence(mesh.edges, np.array([[-1.0], [1.0]]), mesh.nvertices)
        kz.set_kernel(M, mine(M, gradient[free][:, mesh.interior_nodes()]))
    result = solve(M, A @ x, ksp_kacd_error_tol=1e-5)
    assert result.reason > 0 and result.iterations <= 35 and error(result.x, x) < 1e-5
    assert f"dimension {len(mesh.interior_nodes()) + 2}" in result.view  # and one for each wall


def test_second_order_edges_around_iron():
    problem = second_order_edges(0.25, 1e-3, iron=1e3)
    result = solve(attached(problem, "nothing"), problem.b, ksp_rtol=1e-6)
    assert result.reason > 0 and result.iterations <= 60 and FOUND in result.view
    assert error(result.x, direct(problem.A, problem.b)) < 1e-5


def test_attached_curls_that_a_wall_has_cut_do_no_harm():
    problem = made(fields.faces, 0.13, 1e-4, True)
    result = solve(attached(problem), problem.b, ksp_rtol=1e-6)
    assert result.reason > 0 and result.iterations <= 30
    assert error(result.x, direct(problem.A, problem.b)) < 1e-5


def test_the_air_around_a_strong_conductor():
    """Scaled constants have little energy by chance, and the stiffest rows have no kernel."""
    harmonic = eddy_currents(0.15, 1e6, 1e-8)
    A, b = sp.csr_matrix(harmonic.A.real + harmonic.A.imag), harmonic.b.real
    result = solve(matrix(A), b, ksp_rtol=1e-6)
    assert result.reason > 0 and result.iterations <= 45 and FOUND in result.view
    assert error(result.x, direct(A, b)) < 1e-5
