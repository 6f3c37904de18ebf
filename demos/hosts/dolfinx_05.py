"""The few names of today's DOLFINx that the demos use, for Debian 12's release 0.5."""

import dolfinx.fem.petsc
import ufl
from dolfinx import cpp, fem
from petsc4py import PETSc

mixed_element = ufl.MixedElement


def element(family: str, cell: str, degree: int, shape: tuple = ()) -> ufl.FiniteElementBase:
    if shape:
        return ufl.VectorElement(family, cell, degree, *shape)
    return ufl.FiniteElement(family, cell, degree)


def functionspace(mesh, described) -> fem.FunctionSpace:
    if isinstance(described, tuple):
        described = element(described[0], mesh.ufl_cell(), *described[1:])
    return fem.FunctionSpace(mesh, described)


def interpolation_matrix(source: fem.FunctionSpace, target: fem.FunctionSpace) -> PETSc.Mat:
    return cpp.fem.petsc.interpolation_matrix(source._cpp_object, target._cpp_object)


class LinearProblem(dolfinx.fem.petsc.LinearProblem):
    def __init__(self, a, L, *, petsc_options_prefix, petsc_options, bcs=()) -> None:
        super().__init__(a, L, list(bcs), petsc_options=petsc_options)


class NonlinearProblem:
    """Newton's method by SNES."""

    def __init__(self, F, u, *, petsc_options_prefix, petsc_options, bcs=()) -> None:
        self.u, self._forms = u, dolfinx.fem.petsc.NonlinearProblem(F, u, list(bcs))
        self.A = dolfinx.fem.petsc.create_matrix(self._forms.a)
        self.solver = PETSc.SNES().create(self.A.comm)
        self.solver.setFunction(self._residual, dolfinx.fem.petsc.create_vector(self._forms.L))
        self.solver.setJacobian(lambda _, x, A, P: self._forms.J(x, A), self.A)
        self.solver.setOptionsPrefix(petsc_options_prefix)
        for key, value in petsc_options.items():
            PETSc.Options(petsc_options_prefix)[key] = value
        self.solver.setFromOptions()

    def solve(self) -> fem.Function:
        self.solver.solve(None, x := self.u.vector.copy())
        self._take(x)
        return self.u

    def _take(self, x: PETSc.Vec) -> None:
        x.copy(self.u.vector)
        self.u.x.scatter_forward()

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._take(x)
        self._forms.F(self.u.vector, out)
