"""A linear system as the recurrences see it: products, preconditioning and norms, all in x."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..loops import vectors
from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.krylov import RESTART, Map

_NULL_GROUPS = 3  # each costs an application of the preconditioner
_ROUGH_RANGE = 100  # times a matrix's roughness: how well its range is known


class Operator(NamedTuple):
    """The matrix of one solve, with this rank's numbers of rows and columns."""

    comm: MPI.Comm
    rows: int
    columns: int
    multiply: Map
    adjoint: Map
    exact: bool
    """Whether the form was built from this very matrix."""


class Scales(NamedTuple):
    """Squared weights for two more pairs of norms, since any one pair can be fooled by scaling.

    In each pair, A x is about as large as x.
    """

    equations: Array
    """For a residual, to go with the plain norm of x: every row then has unit length."""
    unknowns: Array | None
    """For x, so that the scaling of the unknowns does not matter. None stands for ones."""
    defects: Array
    """For a residual, to go with that."""

    @classmethod
    def by_rows(cls, equations: Array) -> Scales:
        """Where the unknowns count as they are."""
        return cls(equations, None, equations)


class Norms(NamedTuple):
    """An iterate's sizes in one of those pairs."""

    step: float
    solution: float
    residual: float
    size: float
    """What rounding in the residual is proportional to."""

    @property
    def backward(self) -> float:
        return self.residual / self.size if self.size else np.inf if self.residual else 0.0


class Measure(NamedTuple):
    energy: float
    """The residual of G's system, squared in the inner product of B."""
    residual: float
    plain: Norms
    weighted: Norms

    @property
    def step(self) -> float:
        """The norm of the preconditioned residual."""
        return self.plain.step

    @property
    def solution(self) -> float:
        return self.plain.solution

    @property
    def backward(self) -> float:
        """The backward error, which is near machine precision when nothing more can be gained."""
        return max(self.plain.backward, self.weighted.backward)


class Ahead(NamedTuple):
    """A measure, and what gives the energy of any z + beta p without a further reduction."""

    measure: Measure
    bend: float
    """z^H G z"""
    cross: float
    """The real part of z^H G p."""


dot: Callable[[Array, Array], float] = vectors.real_dot
"""The real part of this rank's share of x^H y."""


class System(ABC):
    """Its methods take single columns."""

    symmetric = True
    """Whether the preconditioned operator is self-adjoint in some inner product."""
    roughness = 0.0
    """The relative errors up to which it is, if they are more than rounding."""
    is_lifted = False
    """Whether x is A^H times the unknowns of G, and is to have the least norm."""
    reach = 0.0
    """If so, about the length of those unknowns, whose rounding no residual shows."""
    needs_consistency = False
    """Whether b must be orthogonal to the null vectors of G."""
    strictness = 1.0
    """By how much the usual allowance for the estimated error, over rtol, is cut."""
    has_fixed = False
    """Whether `settle` must come before `measure`."""

    def __init__(self, operator: Operator, scales: Scales, null: Array | None = None) -> None:
        """The solution is to have no part along the `null` vectors."""
        self.comm, self.rows, self.columns, self.multiply, self.adjoint, _ = operator
        self.true_multiply = operator.multiply
        """By the user's own matrix, where `multiply` is by a quicker copy."""
        self.scales, self._parallel = scales, self.comm.size > 1
        self.zero_rows = np.zeros(0, int)
        self._null = blocks.zeros(0, 0) if null is None else null
        for _ in range(2):  # a step's part along them may dwarf the rest, and must go to rounding
            self._null = blocks.orthonormal(self.comm, self._null)

    @property
    def has_doubts(self) -> bool:
        """Whether some directions that were taken for null may be true modes."""
        return False

    @property
    def has_null(self) -> bool:
        return bool(self._null.shape[1])

    @abstractmethod
    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        """Set z to the preconditioned residual. What no x can remove is taken out of r."""

    def look(self, x: Array, r: Array, z: Array) -> Measure:
        """The same, for any x, which is left as it is."""
        return self.measure(x, r, z)

    def measure_ahead(
        self, x: Array, r: Array, z: Array, image: Array, last: Array
    ) -> Ahead | None:
        """`measure`, image = A z, and z's products with it and with the `last` direction's image.

        That takes one reduction where conjugate gradients would take two to four. None if the
        system cannot do it, or not accurately for this residual.
        """
        return None

    def settle(self, x: Array, r: Array) -> None:
        """Solve for the fixed unknowns."""
        raise NotImplementedError

    def curvature(self, p: Array, image: Array) -> float:
        """The energy in G of the direction whose step in x is p, given image = A p."""
        return self.total(dot(p, image))

    def length(self, p: Array) -> float:
        """The energy that p would have if G were its own diagonal; 0 if G cannot be indefinite."""
        return 0.0

    def norms(self, x: Array, r: Array, z: Array | None = None, energy: float = 0) -> Measure:
        """The measure of these vectors as they are, given this rank's share of the energy."""
        return self.measure_of(blocks.allsum(self.comm, self.shares(x, r, z, energy)))

    def shares(self, x: Array, r: Array, z: Array | None = None, energy: float = 0) -> Array:
        """This rank's part of the sums that `norms` needs, for a caller that has others too."""
        scales = self.scales
        steps = (0.0, 0.0) if z is None else vectors.squares(z, scales.unknowns)[:2]
        solution = vectors.squares(x, scales.unknowns)[:2]
        residuals = vectors.squares(r, scales.equations, scales.defects)
        return np.array([energy, *steps, *residuals, *solution, *self._sizes(*solution)], float)

    def measure_of(self, sums: Array) -> Measure:
        """From the `shares` of all ranks."""
        energy, *squares = sums.tolist()
        step, scaled_step, plain, left, defect, length, scaled_length, size, scaled_size = map(
            math.sqrt, squares
        )
        pairs = (
            Norms(step, length, left, size),
            Norms(scaled_step, scaled_length, defect, scaled_size),
        )
        return Measure(energy, plain, *pairs)

    def residual_norms(self, x: Array, r: Array) -> Measure:
        """The measure of r as it is, without the parts that need the preconditioner."""
        return self.norms(x, r)

    def rounding(self, x: Array, r: Array, seed: int, z: Array) -> tuple[Array, Measure]:
        """Random errors like those of computing r, and the measure that they alone would have."""
        load = self._noise(self.multiply, x, self.rows, seed)
        return load, self.look(x, load.copy(), z)

    def null_error(self, x: Array) -> float:
        """About the share of x that lies along the true null vectors, as the known ones are off."""
        if not self._null.shape[1]:
            return 0.0
        # Those that a trial solve has left are the least exact, and must not cancel in one sum.
        count, parts = self._null.shape[1], []
        for group in np.array_split(
            self._null, min(count, 1 if self.symmetric else _NULL_GROUPS), axis=1
        ):
            self.multiply(group.sum(axis=1, keepdims=True), image := blocks.zeros(self.rows))
            self.look(x, image, z := blocks.like(x))
            parts.append(dot(z, x))
        along = np.linalg.norm(blocks.allsum(self.comm, np.array(parts)))
        return float(along) / (blocks.norm(self.comm, x) or math.inf)

    def dropped(self, x: Array, r: Array) -> float:
        """The norm of what x lacks, if the directions that were taken for null are true modes."""
        return 0.0

    def looks_magnified(self, x: Array) -> bool:
        """Whether most of x is in unknowns so loosely held that a sweep gives them huge steps.

        In a singular matrix, those steps stay in x as null motions.
        """
        return False

    def make_consistent(self, r: Array) -> None:
        """Remove the part of r that is known to lie outside A's range."""
        r[self.zero_rows] = 0

    def unreachable(self, b: Array, tolerance: float) -> float:
        """The norm of the part of b outside A's known range, if it is above this and rounding."""
        self.make_consistent(part := b.copy())
        part -= b
        norm, size = np.sqrt(blocks.allsum(self.comm, np.array([dot(part, part), dot(b, b)])))
        noise = max(blocks.NEAR_FLOOR, _ROUGH_RANGE * self.roughness)
        return float(norm) if norm > max(tolerance, noise * size) else 0.0

    def on_zero_rows(self, b: Array) -> float:
        """The norm of those entries of b."""
        return math.sqrt(self.total(float(np.sum(abs(b[self.zero_rows]) ** 2))))

    def random_solution(self) -> Array:
        return blocks.random(self.comm, self.columns, 1, 0)

    def remove_null(self, z: Array) -> None:
        blocks.project_out(self.comm, self._null, z)

    def total(self, value: float) -> float:
        return float(blocks.allsum(self.comm, np.array([value]))[0]) if self._parallel else value

    def _noise(self, multiply: Map, v: Array, size: int, seed: int) -> Array:
        multiply(v * blocks.random(self.comm, len(v), 1, 2 * seed), out := blocks.zeros(size))
        out *= blocks.EPS / 2 * blocks.random(self.comm, size, 1, 2 * seed + 1)
        return out

    def _sizes(self, plain: float, weighted: float) -> tuple[float, float]:
        return plain, weighted


class SquareSystem(System):
    """A square matrix with any approximate inverse."""

    symmetric = False
    is_direct = False
    """Whether the inverse is so good that a Krylov method would only add work."""
    restart = RESTART
    """The directions that the minimal-residual iteration keeps."""
    doubtful: tuple[Array, Array] | None = None
    """U and V with U^H A V = I, for the directions that `dropped` is about."""

    def __init__(
        self,
        operator: Operator,
        scales: Scales,
        inverse: Map,
        null: Array,
        left: Array | None = None,
    ) -> None:
        """`left` has orthonormal null vectors of the adjoint, if they are known."""
        super().__init__(operator, scales, null)
        assert scales.unknowns is not None
        self._inverse, self.weights, self._left = inverse, scales.unknowns, left

    def make_consistent(self, r: Array) -> None:
        if self._left is not None:
            blocks.project_out(self.comm, self._left, r)

    @property
    def has_doubts(self) -> bool:
        return self.doubtful is not None

    def dropped(self, x: Array, r: Array) -> float:
        if self.doubtful is None:
            return 0.0
        left, right = self.doubtful
        return blocks.norm(self.comm, right.dot(blocks.inner(self.comm, left, r)))

    def weigh(self, z: Array) -> Array:
        """Multiply by the matrix of the norm that the iteration minimises."""
        return self.weights[:, None] * z

    def precondition(self, r: Array, z: Array) -> None:
        self._inverse(r, z)
        self.remove_null(z)

    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        self.make_consistent(r)
        self.precondition(r, z)
        return self.norms(x, r, z)
