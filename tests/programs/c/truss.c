/* Bends a plane truss, and tells the preconditioner its nodes with PCSetCoordinates. */
#include <petscksp.h>

#define LENGTH 60
#define HEIGHT 8

int main(int argc, char **argv)
{
  const PetscInt bars[4][2] = {{1, 0}, {0, 1}, {1, 1}, {1, -1}};
  PetscReal      points[2 * LENGTH * HEIGHT];
  PetscInt       first, end;
  Mat            A;
  Vec            x, b;
  KSP            ksp;
  PC             pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 2 * LENGTH * HEIGHT, 2 * LENGTH * HEIGHT, 18, NULL, 18, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt node = first / 2; node < end / 2; node++) {
    const PetscInt i = node / HEIGHT, j = node % HEIGHT;

    points[2 * node - first]     = i;
    points[2 * node - first + 1] = j;
    for (PetscInt row = 2 * node; i == 0 && row < 2 * node + 2; row++) PetscCall(MatSetValue(A, row, row, 1, ADD_VALUES));
    for (PetscInt bar = 0; bar < 4; bar++) {
      const PetscInt di = bars[bar][0], dj = bars[bar][1], other = node + di * HEIGHT + dj;
      const PetscInt rows[4] = {2 * node, 2 * node + 1, 2 * other, 2 * other + 1}, stretch[4] = {-di, -dj, di, dj};
      PetscScalar    stiffness[16];

      if (i + di >= LENGTH || j + dj < 0 || j + dj >= HEIGHT) continue;
      for (PetscInt k = 0; k < 16; k++) stiffness[k] = stretch[k / 4] * stretch[k % 4];
      PetscCall(MatSetValues(A, 4, rows, 4, rows, stiffness, ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetCoordinates(pc, 2, (end - first) / 2, points));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return PetscFinalize();
}
