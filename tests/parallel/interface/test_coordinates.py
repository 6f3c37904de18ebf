"""Rigid motions from the coordinates that a host has."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import WORLD, attached, error, matrix, mine, refused, solve, solve_with, solver, view
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from skfem import MeshTet, MeshTri

import kakz_petsc as kz
from demos.problems.simplices import solid
from kakz_petsc.kernel.coordinates import host_motions, rigid_motions
from kakz_petsc.support.matrices import Owner


@cache
def beam(dimension):
    sides = [np.linspace(0, 1, 33), *[np.linspace(0, 0.125, 5)] * (dimension - 1)]
    mesh = (MeshTri if dimension == 2 else MeshTet).init_tensor(*sides)
    problem = solid(mesh, np.ones(mesh.nelements))
    return problem, mesh.p.T, spsolve(problem.A.tocsc(), problem.b)


def own_points(M, points):
    width = M.getSize()[0] // len(points)
    return mine(M, np.repeat(points, width, axis=0))[::width]


def motions_of(pc, M):
    """All ranks' rows of those that the PC would take."""
    with Owner() as own:
        space = host_motions(pc, M, own)[0]
        if space is None:
            return None
        return np.vstack(WORLD.allgather(np.column_stack([v.array_r for v in space.getVecs()])))


def assert_rigid(motions, points, components):
    """They span the translations, and the cross products with each axis."""
    padded = np.pad(points.real, [(0, 0), (0, 3 - points.shape[1])])
    fields = [*np.eye(3)[:, None] + 0 * padded, *(np.cross(axis, padded) for axis in np.eye(3))]
    fields = fields if points.shape[1] == 3 else [fields[0], fields[1], fields[5]]
    wanted = np.column_stack([field[np.arange(len(points)), components] for field in fields])
    assert motions.shape == wanted.shape
    np.testing.assert_allclose(motions @ (motions.conj().T @ wanted), wanted, atol=1e-11)


@pytest.mark.parametrize("method", ["KaCG", "cg"])
@pytest.mark.parametrize(
    "dimension, given",
    [(2, "nodes"), (2, "in space"), (3, "nodes"), (3, "unknowns"), (3, "far away")],
)
def test_pc_set_coordinates_is_as_good_as_the_motions(dimension, given, method):
    problem, points, exact = beam(dimension)
    rows = [dimension * len(part) for part in np.array_split(points, max(WORLD.size - 1, 1))]
    rows = [0] * (WORLD.size - len(rows)) + rows
    M = matrix(problem.A, rows, block=dimension if given == "unknowns" else 1)
    points = {
        "nodes": points,
        "in space": np.pad(points, [(0, 0), (0, 3 - dimension)]),
        "unknowns": np.repeat(points, dimension, axis=0),
        "far away": 1e-3 * points + 1e5,
    }[given]
    ksp = solver(M, method)
    ksp.getPC().setCoordinates(own_points(M, points))
    result = solve_with(ksp, problem.b)
    assert "rigid motions, from PCSetCoordinates" in view(ksp) and error(result.x, exact) < 1e-7
    by_hand = solve(attached(problem, "near_null"), problem.b, method)
    assert result.iterations <= 1.2 * by_hand.iterations + 2


def test_coordinates_outlast_a_context_and_yield_to_an_attached_space():
    problem, points, _ = beam(2)
    ksp = solver(M := matrix(problem.A, block=2))
    ksp.getPC().setCoordinates(own_points(M, points))
    ksp.getPC().setPythonContext(kz.SymKaCD())
    assert_rigid(motions_of(ksp.getPC(), M), np.repeat(points, 2, axis=0), [0, 1] * len(points))
    ksp.setOperators(attached(problem, "near_null"))
    assert solve_with(ksp, problem.b).reason > 0 and "rigid motions, from" not in view(ksp)


@pytest.mark.parametrize("count", [5, 42], ids=["as for AMS", "of a scalar field"])
def test_coordinates_of_no_solid_are_passed_over(count):
    A, x = sp.diags([-1.0, 2, -1], [-1, 0, 1], (42, 42)), np.cos(np.arange(42.0))
    ksp = solver(matrix(A))
    points = np.random.default_rng(0).random((count, 3))
    ksp.getPC().setCoordinates(np.array_split(points, WORLD.size)[WORLD.rank])
    assert error(solve_with(ksp, A @ x).x, x) < 1e-8 and "rigid motions, from" not in view(ksp)


def test_further_components_get_a_constant_each():
    points = np.random.default_rng(0).random((4, 3))
    motions = rigid_motions(WORLD, np.repeat(points, 6, axis=0), np.arange(24) % 6, 6)
    turn = np.hstack([np.cross([1, 2, 3], points), np.tile([1, 2, 3], (4, 1))]).ravel()  # a shell's
    np.testing.assert_allclose(motions @ np.linalg.lstsq(motions, turn, None)[0], turn, atol=1e-12)


def test_solve_takes_them_and_leaves_the_matrix_alone():
    problem, points, exact = beam(3)
    M = matrix(problem.A, block=3)
    options = {"factor": "never", "rtol": 1e-10}
    result = kz.solve(M, mine(M, problem.b), coordinates=own_points(M, points), **options)
    by_hand = solve(attached(problem, "near_null"), problem.b)
    assert result.iterations <= by_hand.iterations + 2 and not M.getNearNullSpace()
    assert error(np.concatenate(WORLD.allgather(result.x)), exact) < 1e-7


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda points: points[1:], "points cannot be the nodes of 330 unknowns"),
        (lambda points: points.T, "a row of up to three real numbers"),
        (lambda points: points.astype(str), "a row of up to three real numbers"),
        (lambda points: points * np.nan, "NaN"),
    ],
)
def test_solve_refuses_those_that_do_not_fit(spoil, cause):
    problem, points, _ = beam(2)
    M = matrix(problem.A, block=2)
    points = spoil(own_points(M, points)) if WORLD.rank == 0 else own_points(M, points)
    with refused(cause):
        kz.solve(M, mine(M, problem.b), coordinates=points)


def gathered(vector, width):
    return np.concatenate(WORLD.allgather(vector.array_r.real.copy())).reshape(-1, width)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_dmda_of_a_vector_field(dimension):
    dm = PETSc.DMDA().create([6, 5, 4][:dimension], dof=dimension, stencil_width=1)
    ksp = solver(M := dm.createMatrix())
    assert motions_of(ksp.getPC(), M) is None
    dm.setUniformCoordinates(0, 3, 0, 1, 0, 2)
    points = gathered(dm.getCoordinates(), dimension)
    components = np.arange(points.size) % dimension
    assert_rigid(motions_of(ksp.getPC(), M), np.repeat(points, dimension, axis=0), components)
    M.shift(1)
    assert solve_with(ksp, np.ones(points.size)).reason > 0
    assert "rigid motions, from the DM's coordinates" in view(ksp)

    elsewhere = matrix(sp.identity(points.size), WORLD.allgather(M.getLocalSize()[0]))
    assert motions_of(ksp.getPC(), elsewhere) is None
    ksp.getPC().setDM(dm)
    assert motions_of(ksp.getPC(), elsewhere).shape[1] == 3 * dimension - 3
    assert motions_of(ksp.getPC(), matrix(sp.identity(7))) is None


def test_a_dmda_of_a_scalar_field_gives_none():
    dm = PETSc.DMDA().create([6, 5], stencil_width=1)
    dm.setUniformCoordinates()
    assert motions_of(PETSc.PC().create(), dm.createMatrix()) is None


def box():
    dm = PETSc.DMPlex().createBoxMesh([4, 3], upper=(2, 1), simplex=False)
    dm.getPartitioner().setType("simple")
    dm.distribute()
    return dm


def test_a_dmplex_with_unknowns_at_its_vertices_but_for_fixed_ones():
    dm = box()
    dm.setNumFields(1)
    local, vertices = dm.getCoordinatesLocal(), np.arange(*dm.getDepthStratum(0))
    wall = vertices[local.array_r.real[::2] == 0].astype(PETSc.IntType)
    fixed = PETSc.IS().createGeneral(wall, PETSc.COMM_SELF)
    dm.setSection(dm.createSection([2], [2, 0, 0], bcField=[0], bcPoints=[fixed]))
    M, free = dm.createMatrix(), dm.createGlobalVec()
    dm.localToGlobal(local, free)
    points = gathered(free, 2)
    assert len(points) == 16
    motions = motions_of(PETSc.PC().create(), M)
    assert_rigid(motions, np.repeat(points, 2, axis=0), np.arange(32) % 2)


@pytest.mark.parametrize("components", [1, 2])
def test_a_dmplex_with_quadratic_elements(components):
    dm = box()
    dm.setField(0, PETSc.FE().createLagrange(2, components, False, 2, 2, comm=dm.comm))
    dm.createDS()
    motions = motions_of(PETSc.PC().create(), dm.createMatrix())
    if components == 1:
        assert motions is None
        return
    # Some mix of them is (-y, x) on the grid of 9 x 7 nodes, so they span as much as these do.
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 2, 9), np.linspace(0, 1, 7)))
    exact = np.array([[1 + 0 * x, 0 * x, -y], [0 * x, 1 + 0 * x, x]]).transpose(0, 2, 1)
    exact = np.linalg.qr(exact.reshape(-1, 3))[0]
    lengths = (np.sort(np.linalg.norm(basis, axis=1)) for basis in (motions, exact))
    np.testing.assert_allclose(*lengths, atol=1e-12)
