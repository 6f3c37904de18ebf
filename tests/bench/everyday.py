"""The problems that a DOLFINx user meets first, on Gmsh's meshes, built in the worker's process."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

import kakz_petsc
from demos import distribute
from demos.problems import Problem
from demos.problems.meshes import perforated_box
from demos.problems.simplices import rigid_motions

from . import harness
from .entrants import CHOLMOD
from .foreign import as_scipy, assembled
from .systems import EdgeProblem, SaddleProblem, Series, save

try:
    import ufl
    from dolfinx import fem, mesh

    from demos.hosts import dolfinx_support as support
except ImportError as error:
    raise SystemExit(f"left out: {error}") from None

_NEWTON_STEPS = 5


def build(generator: str, path: str, *arguments: Any) -> None:
    save(globals()[generator](*arguments), Path(path))


def poisson(h: float, family: str, degree: int) -> Problem:
    """Held at x = 0. Discontinuous elements get a symmetric interior penalty."""
    box = _box(h)
    V = support.functionspace(box, (family, degree))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(box)
    a, load = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, (1 + x[1]) * v * ufl.dx
    if family == "DG":
        normal = ufl.FacetNormal(box)
        penalty = 4 * (degree + 1) ** 2 * ufl.FacetArea(box) / ufl.CellVolume(box) / 3

        def nitsche(mean: Callable, jump: Callable) -> Any:
            fluxes = ufl.inner(mean(ufl.grad(u)), jump(v)) + ufl.inner(jump(u), mean(ufl.grad(v)))
            return mean(penalty) * ufl.inner(jump(u), jump(v)) - fluxes

        if not hasattr(fem, "functionspace"):  # release 0.5 has neither of the two measures
            raise SystemExit("left out: this DOLFINx is too old")
        a += nitsche(ufl.avg, lambda w: ufl.jump(w, normal)) * ufl.dS
        at_the_wall = ufl.conditional(ufl.lt(x[0], 1e-9), 1, 0)
        a += at_the_wall * nitsche(lambda w: w, lambda w: w * normal) * ufl.ds
    problem = assembled(a, load, [] if family == "DG" else [_clamp(V)])
    problem.near_null = np.full((len(problem.b), 1), len(problem.b) ** -0.5)
    return problem


def steel(h: float, degree: int) -> Problem:
    """Poisson's ratio is 0.3. It is clamped at x = 0, and bears its own weight."""
    V = support.functionspace(_box(h), ("Lagrange", degree, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    problem = assembled(_elastic(u, v) * ufl.dx, -v[2] * ufl.dx, [_clamp(V)])
    problem.near_null = rigid_motions(V.tabulate_dof_coordinates().T)
    return problem


def loads(h: float, count: int) -> Problem:
    """Linear steel under waves of body force, each in another direction."""
    problem, rng = steel(h, 1), np.random.default_rng(0)
    points = support.functionspace(_box(h), ("Lagrange", 1)).tabulate_dof_coordinates()
    weights = abs(problem.b[2::3])  # lumped masses, and zero at the wall
    forces = (
        np.outer(weights * np.cos(points @ rng.normal(0, 3, 3)), rng.normal(size=3)).ravel()
        for _ in range(count - 1)
    )
    solve = _direct(problem.A)
    problem.x = solve(problem.b)
    return Series(**vars(problem), later=[(None, b, solve(b)) for b in forces])


def newton(h: float) -> Problem:
    """The linear systems of Newton's method, for a neo-Hookean solid that sags."""
    V = support.functionspace(_box(h), ("Lagrange", 1, (3,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = ufl.Identity(3) + ufl.grad(u)
    stress = F + (1.5 * ufl.ln(ufl.det(F)) - 1) * ufl.inv(F).T
    residual = (ufl.inner(stress, ufl.grad(v)) + 0.2 * v[2]) * ufl.dx
    steps = []
    for _ in range(_NEWTON_STEPS):
        steps.append(step := assembled(ufl.derivative(residual, u), -residual, [_clamp(V)]))
        step.x = _direct(step.A)(step.b)
        u.x.array[:] += step.x
    steps[0].near_null = rigid_motions(V.tabulate_dof_coordinates().T)
    return Series(**vars(steps[0]), later=[(step.A.data, step.b, step.x) for step in steps[1:]])


def biot(h: float, permeability: float) -> Problem:
    """A first step of consolidation: quadratic displacements, and a pressure drained at x = 0."""
    box = _box(h)
    V, Q = (support.functionspace(box, ("Lagrange", *e)) for e in ((2, (3,)), (1,)))
    u, v, p, q = (f(W) for W in (V, Q) for f in (ufl.TrialFunction, ufl.TestFunction))
    solid = assembled(_elastic(u, v) * ufl.dx, -v[2] * ufl.dx, [_clamp(V)])
    flow = permeability * ufl.inner(ufl.grad(p), ufl.grad(q)) + 1e-4 * p * q
    B, C = (assembled(form * ufl.dx, q * ufl.dx, []).A for form in (-ufl.div(u) * q, flow))
    free = np.repeat(~_at_the_wall(V.tabulate_dof_coordinates().T), 3)
    wet = ~_at_the_wall(Q.tabulate_dof_coordinates().T)
    B, count = B[wet][:, free], int(wet.sum())
    A = sp.bmat([[solid.A[free][:, free], B.T], [B, -C[wet][:, wet]]], "csr").sorted_indices()
    modes = np.pad(rigid_motions(V.tabulate_dof_coordinates().T)[free], ((0, count), (0, 0)))
    return SaddleProblem(A, np.pad(solid.b[free], (0, count)), near_null=modes, field_block=3)


def edges(h: float, degree: int, eps: float) -> Problem:
    """curl curl + eps within conducting walls, with what `kakz_petsc.dolfinx.attach` attaches."""
    box = _box(h)
    V = support.functionspace(box, ("N1curl", degree))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(box)
    a = (ufl.inner(ufl.curl(u), ufl.curl(v)) + eps * ufl.inner(u, v)) * ufl.dx
    box.topology.create_connectivity(2, 3)
    walls = fem.locate_dofs_topological(V, 2, mesh.exterior_facet_indices(box.topology))
    current = ufl.inner(ufl.as_vector([0.5 - x[1], x[0] - 0.5, 1]), v) * ufl.dx
    problem = assembled(a, current, [fem.dirichletbc(fem.Function(V), walls)])
    kakz_petsc.dolfinx.attach(A := distribute.matrix(problem.A), V)
    problem.kernel = as_scipy(A.query("kakz_kernel"))
    problem.coarse_space = as_scipy(A.query("kakz_coarse_space"))
    nodal = support.interpolation_matrix(support.functionspace(box, ("Lagrange", degree, (3,))), V)
    nodal.assemble()
    (interpolation := as_scipy(nodal)).data[abs(interpolation.data) < 1e-14] = 0
    interpolation.eliminate_zeros()
    return EdgeProblem(**vars(problem), interpolation=interpolation)


def _box(h: float) -> Any:
    meshed, comm = perforated_box(h), PETSc.COMM_SELF.tompi4py()
    cells, points = meshed.t.T.astype(np.int64), meshed.p.T.copy()
    shape = ufl.Mesh(support.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    if hasattr(fem, "functionspace"):
        return mesh.create_mesh(comm, cells, e=shape, x=points)
    return mesh.create_mesh(comm, cells, points, shape)


def _elastic(u: Any, v: Any) -> Any:
    return 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + 1.5 * ufl.div(u) * ufl.div(v)


def _at_the_wall(x: np.ndarray) -> np.ndarray:
    return x[0] < 1e-9


def _clamp(V: Any) -> Any:
    return fem.dirichletbc(fem.Function(V), fem.locate_dofs_geometrical(V, _at_the_wall))


def _direct(A: sp.csr_matrix) -> Callable[[np.ndarray], np.ndarray]:
    ksp = harness.solver(M := distribute.matrix(A), CHOLMOD.settings["CHOLMOD"])

    def solve(b: np.ndarray) -> np.ndarray:
        ksp.solve(distribute.vector(M, b), x := M.createVecRight())
        return x.array_r.copy()

    return solve
