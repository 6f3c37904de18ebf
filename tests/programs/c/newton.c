/* Newton's method on -u'' + c u' + u^3 = 100 with upwind differences: a nonsymmetric Jacobian. */
#include <petscdmda.h>
#include <petscsnes.h>

static const PetscReal SPEED = 30;

static PetscErrorCode Residual(DMDALocalInfo *info, void *in, void *out, void *context)
{
  const PetscReal    h = 1.0 / (info->mx + 1);
  const PetscScalar *u = (const PetscScalar *)in;
  PetscScalar       *f = (PetscScalar *)out;

  PetscFunctionBeginUser;
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    const PetscScalar left = i > 0 ? u[i - 1] : 0, right = i < info->mx - 1 ? u[i + 1] : 0;

    f[i] = 2 * u[i] - left - right + SPEED * h * (u[i] - left) + h * h * (u[i] * u[i] * u[i] - 100);
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(DMDALocalInfo *info, void *in, Mat J, Mat P, void *context)
{
  const PetscReal    h = 1.0 / (info->mx + 1);
  const PetscScalar *u = (const PetscScalar *)in;

  PetscFunctionBeginUser;
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    const PetscInt    columns[] = {i - 1, i, i < info->mx - 1 ? i + 1 : -1};
    const PetscScalar values[]  = {-1 - SPEED * h, 2 + SPEED * h + 3 * h * h * u[i] * u[i], -1};

    PetscCall(MatSetValues(P, 1, &i, 3, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  if (J != P) {
    PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  DM   grid;
  SNES snes;
  Vec  u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 40, 1, 1, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, Residual, NULL));
  PetscCall(DMDASNESSetJacobianLocal(grid, Jacobian, NULL));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, u));

  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&grid));
  return PetscFinalize();
}
