"""SymKaCD in one block of PCFIELDSPLIT: a composite with stiff inclusions expands with heat.

    mpiexec -n 2 python -m demos.hosts.fieldsplit [-g 8] [-eps 1e-2,1e-6] [PETSc options]

A MatNest hands its blocks to the splits as they are, with whatever is attached to them.
"""

# ruff: noqa: E402
import sys

import petsc4py

OPTIONS = """
    -ksp_type gmres -ksp_gmres_restart 200 -ksp_gmres_modifiedgramschmidt
    -ksp_rtol 1e-9 -ksp_error_if_not_converged
    -fieldsplit_heat_ksp_type preonly -fieldsplit_heat_pc_type bjacobi
    -fieldsplit_solid_ksp_type preonly
    -fieldsplit_solid_pc_type python -fieldsplit_solid_pc_python_type kakz_petsc.SymKaCD
    -fieldsplit_solid_pc_kacd_factor never
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from skfem import Basis, BilinearForm, ElementHex1
from skfem.helpers import div

import kakz_petsc
from demos.distribute import gather, matrix, own_rows
from demos.hosts.report import epsilons, summary
from demos.problems import Problem, floating, inclusions


def thermal_stress(solid: Problem) -> sp.csr_matrix:
    """Displacements x temperatures, with zero rows at the clamp."""
    vectors = Basis(solid.basis.mesh, solid.basis.elem, intorder=2)
    form = BilinearForm(lambda temperature, v, _: -temperature * div(v))
    coupling = form.assemble(vectors.with_element(ElementHex1()), vectors)[solid.permutation]
    return sp.diags(np.repeat(np.sign(solid.coordinates[:, 0]), 3)) @ coupling


def solve(g: int, eps: float) -> str:
    heat, solid = floating(g, 1.0), inclusions(g, eps, q=2)
    coupling = thermal_stress(solid)
    H, K = matrix(heat.A), matrix(solid.A, block_size=3)
    kakz_petsc.set_kernel(K, own_rows(K, solid.kernel))
    mine = own_rows(K, coupling)
    csr = mine.indptr.astype(PETSc.IntType), mine.indices.astype(PETSc.IntType), mine.data
    C = PETSc.Mat().createAIJ((K.getSizes()[0], H.getSizes()[1]), csr=csr)
    A = PETSc.Mat().createNest([[H, None], [C, K]])
    fields = A.getNestISs()[0]

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.getPC().setType("fieldsplit")
    ksp.getPC().setFieldSplitIS(("heat", fields[0]), ("solid", fields[1]))
    ksp.setFromOptions()
    b = PETSc.Vec().createWithArray(np.r_[own_rows(H, heat.b), own_rows(K, solid.b)])
    x = b.duplicate()
    ksp.solve(b, x)

    order = np.concatenate(sum((A.comm.tompi4py().allgather(f.indices) for f in fields), []))
    temperature = spsolve(heat.A, heat.b)
    reference = np.r_[temperature, spsolve(solid.A, solid.b - coupling @ temperature)]
    return summary(ksp.getIterationNumber(), gather(x)[order], reference)


if __name__ == "__main__":
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(PETSc.Options().getInt('g', 8), eps)}")
