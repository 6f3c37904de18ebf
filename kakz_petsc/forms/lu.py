"""A square matrix with its LU factor, and the null vectors that the factor cannot resolve."""

from __future__ import annotations

import numpy as np

from ..direct.nullspace import Shifted, unresolved
from ..direct.refinement import vanishes, weight_of_old_factor
from ..kernel.aggregates import DOMINANCE_SLACK
from ..kernel.preconditioner import Evidence
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import UnsuitableError
from ..support.matrices import Csr, Owner, Product, nonzeros
from .base import Form, Request
from .systems import Operator, Scales, SquareSystem, System

_WIDTHS = 4, 64  # of the block that looks for null vectors; more are the Gram factor's to find
_SHIFT = 1e-13  # on the diagonal, after a zero pivot; it bounds what the factor magnifies
_FALL = 0.25  # of an error's square in a step of refinement; no other remedy would do better


class LuForm(Form):
    """M = P_V (LU)^-1 P_U, where the P project off A's right and left null vectors.

    It stands in for another form, whose name it takes. Its blocks belong to the matrix with rows
    and columns evened out, and its methods convert.
    """

    as_given = False

    def __init__(self, A: PETSc.Mat, request: Request, name: str) -> None:
        super().__init__(A, request)
        assert request.factorizer is not None
        self.name, self._factorizer = name, (factorizer := request.factorizer)
        self._comm, self._factor, self._weight = factorizer.comm, factorizer.factor, 1.0
        self._right = self._left = blocks.zeros(self.rows, 0)
        self._bias = blocks.entry_bias(nonzeros(A) / max(self.size[0], 1))
        factorizer.check_room()
        with Owner() as own:
            self._product = Product(A, own)
            if not (
                self._old_factor_serves(A) or self._factored(A, 0) or self._factored(A, _SHIFT)
            ):
                raise UnsuitableError("an LU factor does not resolve the matrix")
            self._doubtful = self._find_doubtful()
        rows = Csr.of(A)
        self._equations = blocks.reciprocal(rows.row_squares())
        self._is_m_matrix = _has_signs_of_an_m_matrix(A, rows)
        self._null = blocks.orthonormal(self._comm, self._right * self._factor.columns)
        self._left_null = blocks.orthonormal(self._comm, self._left * self._factor.rows)
        if request.settings.form == "rows" and not self.is_regular:
            raise UnsuitableError("the transpose of the rows form solves least squares")

    def apply(self, r: Array, z: Array) -> None:
        self._solve(r * self._factor.rows, z)
        z *= self._factor.columns
        blocks.project_out(self._comm, self._null, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self._solve(v * self._factor.columns, z, adjoint=True)
        z *= self._factor.rows
        blocks.project_out(self._comm, self._left_null, z)

    def system(self, operator: Operator, transposed: bool) -> System:
        rows, columns = (abs(v[:, 0]) ** 2 for v in (self._factor.rows, self._factor.columns))
        null = [v if operator.exact else v[:, :0] for v in (self._null, self._left_null)]
        if transposed:
            scales = Scales(np.zeros_like(columns), 1 / rows, columns)  # in evened norms alone
            system = SquareSystem(operator, scales, self.apply_adjoint, *null[::-1])
        else:
            scales = Scales(self._equations, 1 / columns, rows)
            system = SquareSystem(operator, scales, self.apply, *null)
        if self._doubtful and operator.exact:
            left, right = self._doubtful
            system.doubtful = (right, left) if transposed else (left, right)
        system.is_direct = operator.exact and self._weight == 1
        return system

    @property
    def evidence(self) -> Evidence:
        return Evidence.TRIED

    @property
    def is_regular(self) -> bool:
        return not self._null.shape[1]

    @property
    def smallest(self) -> float:
        return 1.0 if self._is_m_matrix else blocks.EPS

    def view(self, viewer: PETSc.Viewer) -> None:
        if not self.is_regular:
            viewer.printfASCII(f"exact null space: dimension {self._null.shape[1]}\n")
        super().view(viewer)

    def _old_factor_serves(self, A: PETSc.Mat) -> bool:
        trial = self._multiply, self._solve, self._random(1), np.ones(1)
        self._weight = (weight := weight_of_old_factor(self._factorizer, A, *trial)) or 1.0
        return weight is not None

    def _factored(self, A: PETSc.Mat, shift: float) -> bool:
        """Whether the factor with this shift resolves all but the null vectors that it finds."""
        self._right = self._left = blocks.zeros(self.rows, 0)
        # Unequal shifts, lest the zero eigenvalues stay equal and keep their Jordan block.
        shifts = shift * (2 + np.tanh(self._random(1)[:, 0])) if shift else None
        if not self._factorizer.make(A, shifts):
            return False
        with np.errstate(all="ignore"):
            if self._resolves():
                return True
            self._find_null_vectors()
            return self._resolves()

    def _resolves(self) -> bool:
        blocks.project_out(self._comm, self._right, y := self._random(1))

        def solve(r: Array, out: Array) -> None:
            self._solve(r, out)
            blocks.project_out(self._comm, self._right, y)

        return vanishes(self._comm, self._multiply, solve, y, np.ones(1), _FALL)

    def _find_null_vectors(self) -> None:
        actions = self._multiply, self._factor.solve
        matrix = Shifted(self._comm, *actions, np.ones(self.rows), _SHIFT, is_hermitian=False)
        pair = unresolved(matrix, _WIDTHS[0], lambda width: width <= _WIDTHS[1])
        if pair is None:
            raise UnsuitableError("the matrix has many null vectors")
        if pair[0].shape[1] == pair[1].shape[1] > 0:
            (sigma, right), (_, left) = self._rising(pair[0], False), self._rising(pair[1], True)
            count = np.count_nonzero(sigma < KaczmarzSmoother.noise)
            self._right, self._left = right[:, :count].copy(), left[:, :count].copy()

    def _find_doubtful(self) -> tuple[Array, Array] | None:
        """Left and right vectors, of unit product with A, that may be true modes and not null."""
        if not self._right.shape[1]:
            return None
        self._multiply(self._right, image := blocks.like(self._right))
        products = blocks.inner(self._comm, self._left, image)
        sigma, rotation = blocks.singular_pairs(self._comm, products)
        if not (soft := sigma > self._bias).any():
            return None
        right = rotation[:, soft] / np.sqrt(sigma[soft])
        left = products @ right / sigma[soft]
        return self._left @ left * self._factor.rows, self._right @ right * self._factor.columns

    def _rising(self, y: Array, adjoint: bool) -> tuple[Array, Array]:
        """The singular values and vectors in y's span."""
        self._multiply(y, image := blocks.like(y), adjoint)
        sigma, rotation = blocks.singular_pairs(self._comm, blocks.triangle(self._comm, image))
        return sigma, y @ rotation

    def _multiply(self, y: Array, out: Array, adjoint: bool = False) -> None:
        first, last = (self._factor.columns, self._factor.rows)[:: -1 if adjoint else 1]
        self._product.by_columns(y * first, out, adjoint)
        out *= last

    def _solve(self, r: Array, out: Array, adjoint: bool = False) -> None:
        """r is overwritten."""
        first, last = (self._left, self._right)[:: -1 if adjoint else 1]
        if not r.shape[1]:
            return
        blocks.project_out(self._comm, first, r)
        self._factor.solve(r, out, adjoint)
        blocks.project_out(self._comm, last, out)
        out *= self._weight

    def _random(self, width: int) -> Array:
        return blocks.random(self._comm, self.rows, width, seed=width)


def _has_signs_of_an_m_matrix(A: PETSc.Mat, rows: Csr) -> bool:
    """Whether all of a row's couplings have the opposite sign to its diagonal entry."""
    rows.indices[:] -= A.getOwnershipRange()[0]
    couplings = rows.off_diagonal()
    with Owner() as own:
        diagonal, sums = (own(v).array_r for v in (A.getDiagonal(), A.getRowSum()))
        expected = diagonal * (1 - couplings * blocks.reciprocal(abs(diagonal)))
        holds = diagonal.all() and np.all(
            abs(sums - expected) <= DOMINANCE_SLACK * (abs(diagonal) + couplings)
        )
    return bool(A.comm.tompi4py().allreduce(holds, op=MPI.LAND))
