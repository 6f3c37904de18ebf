"""The benchmark generators, against dense algebra and scikit-fem's own assembly."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg
import skfem
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from skfem.helpers import curl, div, dot, inner
from skfem.models import laplace
from skfem.models.elasticity import linear_elasticity

from demos import problems
from demos.problems.assembly import body_force

EPS = 1e-3
mass = skfem.BilinearForm(lambda u, v, _: inner(u, v))
curl_form = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)))
div_form = skfem.BilinearForm(lambda u, v, _: div(u) * div(v))
vector_fields = pytest.mark.parametrize("family", [problems.curl_curl, problems.grad_div])


def full_basis(problem):
    return skfem.Basis(problem.basis.mesh, problem.basis.elem)


def assemble(problem, form, basis=None):
    order = problem.permutation
    return form.assemble(basis or full_basis(problem)).toarray()[np.ix_(order, order)]


def on_clamped_side(problem):
    return abs(problem.basis.doflocs[0, problem.permutation]) < 1e-12


def assert_system(problem, expected, fixed=None):
    if fixed is not None:
        expected[fixed] = expected[:, fixed] = 0
        expected[fixed, fixed] = 1
        assert fixed.any() and not problem.b[fixed].any()
    assert_allclose(problem.A.toarray(), expected, rtol=0, atol=1e-12 * abs(expected).max())
    assert (problem.A != problem.A.T).nnz == 0
    assert problem.A.has_canonical_format


@pytest.mark.parametrize("shuffle", [False, True])
def test_constraints_solution_has_minimum_norm(shuffle):
    p = problems.constraints(4, 1e-6, k=5, shuffle=shuffle)
    A = p.A.toarray()
    assert A.shape == (64 + 5, 240 + 64) and p.A.has_canonical_format
    assert la.norm(np.linalg.lstsq(A, p.b, rcond=None)[0] - p.x) < 1e-8
    A0 = np.delete(A, p.dependent_rows, axis=0)
    assert set(np.unique(A0)) == {-1, 0, 0.3, 1}
    assert la.svdvals(A0)[-1] > 0.3 and 1e-7 < la.svdvals(A)[-1] < 1e-5
    assert la.norm(la.null_space(A0).T @ p.x) ** 2 == pytest.approx(0.5)


def test_constraints_solution_is_in_the_row_space_at_tiny_eps():
    p = problems.constraints(2, 1e-11, k=3)
    rational = np.vectorize(Fraction)
    rows = rational(np.vstack([p.A.toarray(), p.x]))
    for i, row in enumerate(rows[:-1]):
        rows[i + 1 :] -= np.outer(rows[i + 1 :] @ row / (row @ row), row)
    assert la.norm(rows[-1].astype(float)) < 1e-13


def test_constraints_depend_on_the_seed_alone():
    first, again, other = (problems.constraints(3, EPS, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first.b, again.b)
    assert not np.allclose(first.b, other.b)


def test_poisson_has_the_known_spectrum():
    p = problems.poisson(3)
    line = 2 - 2 * np.cos(np.pi * np.arange(1, 4) / 4)
    expected = np.add.outer(np.add.outer(line, line), line)
    assert_allclose(la.eigvalsh(p.A.toarray()), np.sort(expected.ravel()))
    assert_allclose(la.solve(p.A.toarray(), p.b), p.x)


@pytest.mark.parametrize("elastic", [False, True])
def test_floating_matches_plain_assembly(elastic):
    p = problems.floating(2, EPS, elastic)
    M = assemble(p, mass)
    assert_system(p, assemble(p, linear_elasticity(1, 1) if elastic else laplace) + EPS * M)
    assert_allclose(p.b, M @ body_force(p.coordinates.T, p.block_size), atol=1e-14)
    assert la.norm(p.near_null.T @ p.b) > 0.1 * la.norm(p.b)


@pytest.mark.parametrize("elastic", [False, True])
def test_singular_floating_body_is_consistent(elastic):
    p = problems.floating(2, 0.0, elastic)
    null = la.null_space(p.A.toarray(), rcond=1e-10)
    assert_allclose(p.near_null @ p.near_null.T, null @ null.T, atol=1e-12)
    assert la.norm(null.T @ p.b) < 1e-13 * la.norm(p.b)


def test_inclusions_match_plain_assembly():
    p = problems.inclusions(4, EPS, q=1)
    mesh, form = p.basis.mesh, linear_elasticity(1, 1)
    cells = mesh.elements_satisfying(lambda x: abs(x - 0.5).max(axis=0) < 0.25)
    grain = assemble(p, form, skfem.Basis(mesh, p.basis.elem, elements=cells))
    assert_system(p, assemble(p, form) + (1 / EPS - 1) * grain, on_clamped_side(p))


@pytest.mark.parametrize(("g", "q"), [(6, 2), (9, 2), (10, 3)])
def test_inclusions_are_separate_and_move_rigidly(g, q):
    p = problems.inclusions(g, 1e-8, q)
    assert_allclose((p.kernel.T @ p.kernel).toarray(), np.eye(6 * q**3), atol=1e-12)
    assert abs(p.A @ p.kernel).max() < 1e-7 * abs(p.A).max()
    stiff = p.A.diagonal() > 1e4
    assert connected_components(abs(p.A[stiff][:, stiff]))[0] == q**3
    assert abs(p.coordinates[stiff[::3]] - 0.5).max() < 0.49


@vector_fields
@pytest.mark.parametrize("essential", [False, True])
def test_vector_fields_match_plain_assembly(family, essential):
    p = family(3, EPS, essential)
    energy = curl_form if family is problems.curl_curl else div_form
    boundary = np.isin(p.permutation, p.basis.get_dofs().all())
    expected = assemble(p, energy) + EPS * assemble(p, mass)
    assert_system(p, expected, boundary if essential else None)
    interior = p.kernel[:, p.kernel[boundary].getnnz(axis=0) == 0]
    assert abs(p.A @ interior).max() < EPS * abs(p.A).max()
    assert la.norm(interior.T @ p.b) > 0.01 * la.norm(p.b)


@vector_fields
def test_vector_field_kernel_is_the_whole_null_space(family):
    p = family(2, 0.0)
    assert set(p.kernel.data) == {-1, 1}
    assert abs(p.A @ p.kernel).max() < 1e-13 * abs(p.A).max()
    nullity = la.null_space(p.A.toarray(), rcond=1e-10).shape[1]
    assert np.linalg.matrix_rank(p.kernel.toarray()) == nullity


def test_curl_and_gradient_share_their_edges():
    assert (problems.grad_div(3, EPS).kernel @ problems.curl_curl(3, EPS).kernel).nnz == 0


@pytest.mark.parametrize(
    ("family", "slope"),
    [
        (problems.curl_curl, np.array([[0, 1, 2], [-1, 0, 3], [-2, -3, 0]])),
        (problems.grad_div, 2 * np.eye(3)),
    ],
)
def test_nodal_interpolation_reproduces_the_linear_fields_of_the_space(family, slope):
    p = family(2, EPS)
    basis, constant = full_basis(p), np.array([1.0, -2.0, 0.5])
    coefficients = p.coarse_space @ (constant + p.coordinates @ slope).ravel()
    values = basis.interpolate(p.in_basis_order(coefficients))
    points = np.asarray(basis.global_coordinates())
    assert_allclose(np.asarray(values).T, constant + points.T @ slope, atol=1e-12)


def test_incompressible_matches_plain_assembly():
    p = problems.incompressible(1, EPS)
    assert_system(p, assemble(p, linear_elasticity(1 / EPS, 1)), on_clamped_side(p))


def test_prolongation_gives_the_parent_matrix():
    fine, parent = problems.incompressible(2, EPS), problems.incompressible(1, EPS)
    P, free = fine.coarse_space, ~on_clamped_side(parent)
    difference = (P.T @ fine.A @ P - parent.A)[free][:, free]
    assert abs(difference).max() < 1e-11 * abs(parent.A).max()
    assert abs(P.data).min() > 1e-3


def test_patches_are_the_vertex_stars():
    p = problems.incompressible(3, EPS)
    mesh, dofs = p.basis.mesh, p.basis.element_dofs
    assert p.patches.getnnz(axis=1).all() and set(p.patches.data) == {1}
    for vertex, patch in enumerate(sp.csr_matrix(p.patches.T)):
        star = (mesh.t == vertex).any(axis=0)
        rim = [f for f in np.unique(mesh.t2f[:, star]) if vertex not in mesh.facets[:, f]]
        expected = np.setdiff1d(dofs[:, star], p.basis.get_dofs(np.array(rim)).all())
        assert_array_equal(np.sort(p.permutation[patch.indices]), expected)


@pytest.mark.parametrize("eps", [1e-2, 1e-6])
def test_two_level_method_is_robust_in_lambda(eps):
    p = problems.incompressible(2, eps)
    A, P = p.A.toarray(), p.coarse_space.toarray()
    error = np.eye(len(A))
    for patch in sp.csr_matrix(p.patches.T):
        i = patch.indices
        error[i] -= np.linalg.solve(A[np.ix_(i, i)], A[i] @ error)
    error -= P @ np.linalg.solve(P.T @ A @ P, P.T @ A @ error)
    assert la.eigvalsh(error.T @ A @ error, A)[-1] < 0.8


@pytest.mark.parametrize("family", [problems.curl_curl, problems.grad_div, problems.incompressible])
def test_neighbours_are_near_in_index(family):
    p = family(6, EPS)
    for matrix in (p.A, p.kernel, p.patches, p.coarse_space):
        if matrix is not None:
            rows, columns = matrix.nonzero()
            assert abs(rows / matrix.shape[0] - columns / matrix.shape[1]).max() < 0.25


@pytest.mark.parametrize(
    ("family", "g", "eps"),
    [
        (problems.constraints, 4, 0.0),
        (problems.inclusions, 11, EPS),
        (problems.incompressible, 2, 0.0),
        (problems.floating, 0, EPS),
    ],
)
def test_impossible_parameters_are_refused(family, g, eps):
    with pytest.raises(ValueError, match="need"):
        family(g, eps)


def solution(p):
    assert p.A.has_canonical_format
    return scipy.sparse.linalg.spsolve(p.A, p.b)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_both_forms_of_the_spline_minimise_the_penalised_misfit(order):
    square, tall = (problems.smoothing_spline(30, order, 100, stacked) for stacked in (False, True))
    D = np.diff(np.eye(30), order, axis=0)
    expected = la.solve(np.eye(30) + 100 * D.T @ D, square.b)
    assert_allclose(solution(square), expected, atol=1e-10)
    assert_allclose(la.lstsq(tall.A.toarray(), tall.b)[0], expected, atol=1e-10)
    assert tall.near_null.shape == (30, order) and abs(D @ tall.near_null).max() < 1e-14


@pytest.mark.parametrize("years", [False, True])
def test_fixed_effects_are_inconsistent_and_know_their_null_space(years):
    p = problems.fixed_effects(60, years)
    A = p.A.toarray()
    null = la.null_space(A)
    assert A.shape == (360, 66 + 6 * years) and null.shape[1] > years
    assert_allclose(p.null_space @ p.null_space.T, null @ null.T, atol=1e-10)
    assert la.norm(p.b - A @ np.linalg.lstsq(A, p.b, rcond=None)[0]) > 0.1 * la.norm(p.b)


def test_voltages_fall_along_the_feeder():
    p = problems.power_flow(100)
    assert solution(p)[100:].max() < 0 and (p.A != p.A.T).nnz
    assert np.linalg.cond(p.A.toarray()) > 1e6


def test_interior_point_step_is_definite_and_badly_conditioned():
    A = problems.interior_point(100).A.toarray()
    spectrum = la.eigvalsh(A)
    assert_array_equal(A, A.T)
    assert 0 < spectrum[0] < 1e-5 * spectrum[-1]


def test_the_border_holds_the_mean_and_takes_up_the_net_source():
    p = problems.bordered_neumann(6)
    x, weights = solution(p), p.A[-1].toarray().ravel()
    assert weights.sum() == pytest.approx(1) and abs(weights @ x) < 1e-15
    assert x[-1] == pytest.approx(p.b.sum())


def test_helmholtz_is_indefinite():
    spectrum = la.eigvalsh(problems.helmholtz(0.1).A.toarray())
    assert 10 < np.sum(spectrum < 0) < 25


def test_rounding_leaves_the_constant_only_nearly_null():
    p = problems.rounded_neumann(6)
    assert 1e-10 < la.norm(p.A @ p.null_space) < 1e-6 and (p.A != p.A.T).nnz == 0
    assert abs(p.b @ p.null_space) < 1e-7 * la.norm(p.b)
    assert 100 < p.A.diagonal().max() / p.A.diagonal().min() < 2000


def test_the_wall_moves_within_one_pattern():
    first, second = (problems.moving_wall(at, 8).A for at in (2, 5))
    assert_array_equal(first.indices, second.indices)
    for A, cells in (first, 24), (second, 48):
        assert list(np.bincount(connected_components(A != 0)[1])) == [cells, 64 - cells]
        assert_allclose(A @ np.ones(64), 1e-10, rtol=1e-4)


def test_beam_sags_as_euler_and_bernoulli_say():
    young, inertia, length = 2.6, 1 / 12, 10
    sag = -solution(problems.beam(length)).min()
    assert sag == pytest.approx(length**4 / (8 * young * inertia), rel=0.03)


@pytest.mark.parametrize(
    "make", [lambda: problems.thin_shell(4), lambda: problems.bare_incompressible(0.2, 1e-6)]
)
def test_quadratic_solids_move_rigidly_away_from_the_clamp(make):
    p = make()
    held = (p.A != 0).getnnz(axis=1) == 1
    touching = (p.A[:, held].getnnz(axis=1) > 0).reshape(-1, p.block_size).any(axis=1)
    forces = (p.A @ p.near_null)[~np.repeat(touching, p.block_size)]
    assert abs(forces).max() < 1e-12 * abs(p.A).max()
    assert p.b @ solution(p) > 0 and (p.A != p.A.T).nnz == 0


@pytest.mark.parametrize(
    "family", [problems.plate, problems.high_order, lambda h: problems.anisotropic(h, 0.1)]
)
def test_the_work_of_the_load_settles_as_the_mesh_is_refined(family):
    coarse, fine = (p.b @ solution(p) for p in map(family, (0.08, 0.04)))
    assert fine > 0 and coarse == pytest.approx(fine, rel=0.03)
