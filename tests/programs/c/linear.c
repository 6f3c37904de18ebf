/* Solves a one-dimensional diffusion problem with whatever solver the options name.

   -stop_at N  sets a convergence test that ends the solve at iteration N, with -reason R.
   -tall       solves a least-squares problem, and passes the assembled A^T A as the Pmat.
   -shell      passes a Pmat without entries. */
#include <petscksp.h>

typedef struct {
  PetscInt iteration, reason;
} Stop;

static PetscErrorCode StopAt(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  const Stop *stop = (const Stop *)context;

  PetscFunctionBeginUser;
  *reason = iteration >= stop->iteration ? (KSPConvergedReason)stop->reason : KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const PetscInt n    = 400;
  Stop           stop = {-1, KSP_CONVERGED_RTOL};
  PetscBool      tall = PETSC_FALSE, shell = PETSC_FALSE;
  PetscInt       first, end;
  Mat            A, P;
  Vec            x, b;
  KSP            ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-stop_at", &stop.iteration, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-reason", &stop.reason, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-tall", &tall, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-shell", &shell, NULL));

  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, tall ? n + 2 : n, n, 3, NULL, 3, NULL, &A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt middle = tall ? row - 1 : row;

    for (PetscInt column = PetscMax(middle - 1, 0); column <= PetscMin(middle + 1, n - 1); column++) PetscCall(MatSetValue(A, row, column, column == middle ? 2.5 : -1, INSERT_VALUES));
    PetscCall(VecSetValue(b, row, row % 7, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(b));
  PetscCall(VecAssemblyEnd(b));
  if (tall) PetscCall(MatTransposeMatMult(A, A, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &P));
  else if (shell) PetscCall(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, NULL, &P));
  else PetscCall(PetscObjectReference((PetscObject)(P = A)));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, P));
  PetscCall(KSPSetFromOptions(ksp));
  if (stop.iteration >= 0) PetscCall(KSPSetConvergenceTest(ksp, StopAt, &stop, NULL));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&P));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return PetscFinalize();
}
