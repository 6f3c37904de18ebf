"""What the DOLFINx demos share, with all that differs between its releases."""

import inspect

import dolfinx.fem.petsc
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

from demos.distribute import gather
from demos.hosts.report import summary

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
DIRECT |= {"mat_mumps_icntl_14": 1000}  # room for the pivots that a saddle point delays

LinearProblem = dolfinx.fem.petsc.LinearProblem
function_space = getattr(fem, "functionspace", fem.FunctionSpace)
_NEEDS_PREFIX = "petsc_options_prefix" in inspect.signature(LinearProblem).parameters


def command_line() -> dict:
    """DOLFINx gives each solver a prefix of its own, so the options have to be passed on."""
    given = PETSc.Options().getAll()
    options = {
        key: value or None for key, value in given.items() if key.startswith(("ksp_", "pc_"))
    }
    return {"ksp_error_if_not_converged": True} | options


def linear_problem(a: ufl.Form, L: ufl.Form, bcs: list, name: str, options: dict) -> LinearProblem:
    prefix = {"petsc_options_prefix": f"{name}_"} if _NEEDS_PREFIX else {}
    return LinearProblem(a, L, bcs=bcs, petsc_options=options, **prefix)


def against_direct(solved: LinearProblem, a: ufl.Form, L: ufl.Form, bcs: list) -> str:
    direct = linear_problem(a, L, bcs, "direct", DIRECT)
    direct.solve()
    solution, reference = (gather(p.solver.getSolution()) for p in (solved, direct))
    return summary(solved.solver.getIterationNumber(), solution, reference)


def vector_space(domain: mesh.Mesh, degree: int) -> fem.FunctionSpace:
    if hasattr(fem, "functionspace"):
        return fem.functionspace(domain, ("Lagrange", degree, (domain.geometry.dim,)))
    return fem.VectorFunctionSpace(domain, ("Lagrange", degree))


def taylor_hood(domain: mesh.Mesh) -> fem.FunctionSpace:
    """Quadratic velocities and linear pressures, numbered together."""
    if hasattr(fem, "functionspace"):
        from basix.ufl import element, mixed_element

        cell, shape = domain.basix_cell(), (domain.geometry.dim,)
        fields = [element("Lagrange", cell, 2, shape=shape), element("Lagrange", cell, 1)]
        return fem.functionspace(domain, mixed_element(fields))
    cell = domain.ufl_cell()
    fields = [ufl.VectorElement("Lagrange", cell, 2), ufl.FiniteElement("Lagrange", cell, 1)]
    return fem.FunctionSpace(domain, ufl.MixedElement(fields))


def discrete_gradient(nodes: fem.FunctionSpace, edges: fem.FunctionSpace) -> PETSc.Mat:
    return _operator("discrete_gradient", nodes, edges)


def interpolation(source: fem.FunctionSpace, target: fem.FunctionSpace) -> PETSc.Mat:
    return _operator("interpolation_matrix", source, target)


def _operator(name: str, source: fem.FunctionSpace, target: fem.FunctionSpace) -> PETSc.Mat:
    if hasattr(dolfinx.fem.petsc, name):
        matrix = getattr(dolfinx.fem.petsc, name)(source, target)
    else:
        matrix = getattr(dolfinx.cpp.fem.petsc, name)(source._cpp_object, target._cpp_object)
    matrix.assemble()
    return matrix
