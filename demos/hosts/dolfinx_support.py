"""What the DOLFINx demos share: today's names in any release, the options, and a reference."""

import dolfinx
import numpy as np
from petsc4py import PETSc

from demos.distribute import gather
from demos.hosts.report import summary

if hasattr(dolfinx.fem, "functionspace"):
    from basix.ufl import element, mixed_element
    from dolfinx.fem import functionspace
    from dolfinx.fem.petsc import LinearProblem, NonlinearProblem, interpolation_matrix
else:
    from demos.hosts.dolfinx_05 import (
        LinearProblem,
        NonlinearProblem,
        element,
        functionspace,
        interpolation_matrix,
        mixed_element,
    )

__all__ = [
    "LinearProblem",
    "NonlinearProblem",
    "element",
    "functionspace",
    "interpolation_matrix",
    "mixed_element",
]

KACG = {"ksp_type": "python", "ksp_python_type": "kakz_petsc.KaCG"}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
DIRECT |= {"mat_mumps_icntl_14": 1000}  # room for the pivots that a saddle point delays


def command_line() -> dict:
    """DOLFINx gives each solver a prefix of its own, so the options have to be passed on."""
    ours = ("ksp_", "pc_", "snes_")
    given = {k: v or None for k, v in PETSc.Options().getAll().items() if k.startswith(ours)}
    return {"ksp_rtol": 1e-8, "ksp_error_if_not_converged": True} | given


def is_bare() -> bool:
    """Whether ``-bare`` asks that nothing be attached."""
    return PETSc.Options().getBool("bare", False)


def against_direct(solved: LinearProblem) -> str:
    for key, value in DIRECT.items():
        PETSc.Options("direct_")[key] = value
    direct, x = PETSc.KSP().create(solved.A.comm), solved.solver.getSolution()
    direct.setOptionsPrefix("direct_")
    direct.setOperators(solved.A)
    direct.setFromOptions()
    direct.solve(solved.b, reference := x.duplicate())
    direct.destroy()
    return summary(solved.solver.getIterationNumber(), gather(x), gather(reference))


def unknowns(u: dolfinx.fem.Function) -> np.ndarray:
    """All ranks' own."""
    dofmap = u.function_space.dofmap
    owned = u.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs]
    return np.concatenate(u.function_space.mesh.comm.allgather(owned))
