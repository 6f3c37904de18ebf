"""KSPConvergedReason's values, whose names in petsc4py differ between versions."""

ITERATING = 0
RTOL_NORMAL = 1
RTOL = 2
ATOL = 3
MAX_IT = -3
DTOL = -4
BREAKDOWN = -5
INDEFINITE_PC = -8
NAN_OR_INF = -9
INDEFINITE_MAT = -10
PC_FAILED = -11
