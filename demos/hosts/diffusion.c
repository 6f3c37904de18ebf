/*
  SymKaCD in a plain C program, which is linked with nothing but PETSc.

    mpicc demos/hosts/diffusion.c -o diffusion $(pkg-config --cflags --libs PETSc)
    mpiexec -n 2 ./diffusion -python python3 -ksp_type cg -ksp_norm_type unpreconditioned \
      -pc_type python -pc_python_type kakz_petsc.SymKaCD -pc_kacd_factor never

  That interpreter must have kakz_petsc, and a petsc4py for this same PETSc. If kakz_petsc is an
  editable installation, put its checkout on PYTHONPATH. PyPI's PETSc also needs PETSC_DIR set.
*/
static const char help[] = "Diffusion in a square with islands that conduct 1/eps times better.\n"
                           "  -q <4>: islands to a side\n"
                           "  -eps <1e-2,1e-4,1e-6>: the values to solve for\n\n";

#include <petscksp.h>

enum { PERIOD = 10, MARGIN = 2 }; /* grid points to an island's tile, and around the island */

/* The number of the island that holds the grid point (i, j), or -1. */
static PetscInt Island(PetscInt q, PetscInt i, PetscInt j)
{
  if (PetscMin(i % PERIOD, j % PERIOD) < MARGIN) return -1;
  if (PetscMax(i % PERIOD, j % PERIOD) >= PERIOD - MARGIN) return -1;
  return q * (i / PERIOD) + j / PERIOD;
}

/* Five-point differences, with zero values around the square. */
static PetscErrorCode CreateOperator(MPI_Comm comm, PetscInt q, PetscReal eps, Mat *A)
{
  const PetscInt n = q * PERIOD, steps[4][2] = {{-1, 0}, {1, 0}, {0, -1}, {0, 1}};
  PetscInt       start, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, n * n, n * n, 5, NULL, 4, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &start, &end));
  for (PetscInt row = start; row < end; row++) {
    for (int s = 0; s < 4; s++) {
      const PetscInt    i = row / n + steps[s][0], j = row % n + steps[s][1];
      const PetscScalar k = Island(q, row / n, row % n) < 0 || Island(q, i, j) < 0 ? 1 : 1 / eps;

      PetscCall(MatSetValue(*A, row, row, k, ADD_VALUES));
      if (PetscMin(i, j) < 0 || PetscMax(i, j) >= n) continue;
      PetscCall(MatSetValue(*A, row, n * i + j, -k, ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* The near kernel has a column for each island: 1 on the island and 0 elsewhere. */
static PetscErrorCode AttachKernel(Mat A, PetscInt q)
{
  const MPI_Comm comm = PetscObjectComm((PetscObject)A);
  const PetscInt n    = q * PERIOD;
  PetscInt       start, end;
  Mat            S;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &start, &end));
  PetscCall(MatCreateAIJ(comm, end - start, PETSC_DECIDE, n * n, q * q, 1, NULL, 1, NULL, &S));
  for (PetscInt row = start; row < end; row++) { /* PETSc ignores the column -1 */
    PetscCall(MatSetValue(S, row, Island(q, row / n, row % n), 1, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(S, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(S, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscObjectCompose((PetscObject)A, "kakz_kernel", (PetscObject)S));
  PetscCall(MatDestroy(&S));
  PetscFunctionReturn(0);
}

/* Solves as the options say, or by LU. */
static PetscErrorCode Solve(Mat A, Vec b, Vec x, PetscBool direct, PetscInt *iterations)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  if (direct) {
    PetscCall(KSPSetType(ksp, KSPPREONLY));
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetType(pc, PCREDUNDANT));
  } else PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));
  if (iterations) PetscCall(KSPGetIterationNumber(ksp, iterations));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscReal eps[16] = {1e-2, 1e-4, 1e-6};
  PetscInt  q = 4, count = 16;
  PetscBool given;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-q", &q, NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-eps", eps, &count, &given));
  for (PetscInt e = 0; e < (given ? count : 3); e++) {
    Mat       A;
    Vec       b, x, reference;
    PetscInt  iterations;
    PetscReal error, norm;

    PetscCall(CreateOperator(PETSC_COMM_WORLD, q, eps[e], &A));
    PetscCall(AttachKernel(A, q));
    PetscCall(MatCreateVecs(A, &x, &b));
    PetscCall(VecDuplicate(x, &reference));
    PetscCall(VecSet(b, 1));
    PetscCall(Solve(A, b, x, PETSC_FALSE, &iterations));
    PetscCall(Solve(A, b, reference, PETSC_TRUE, NULL));

    PetscCall(VecAXPY(x, -1, reference));
    PetscCall(VecNorm(x, NORM_2, &error));
    PetscCall(VecNorm(reference, NORM_2, &norm));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "eps %.0e: %" PetscInt_FMT " iterations, error %.1e\n",
                          (double)eps[e], iterations, (double)(error / norm)));
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&reference));
    PetscCall(MatDestroy(&A));
  }
  PetscCall(PetscFinalize());
  return 0;
}
