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

    @abstractmethod
    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        """Set z to the preconditioned residual. What no x can remove is taken out of r."""

    def look(self, x: Array, r: Array, z: Array) -> Measure:
        """The same, for any x, which is left as it is."""
        return self.measure(x, r, z)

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
        scales = self.scales
        steps = (0.0, 0.0) if z is None else vectors.squares(z, scales.unknowns)[:2]
        solution = vectors.squares(x, scales.unknowns)[:2]
        residuals = vectors.squares(r, scales.equations, scales.defects)
        sums = [energy, *residuals, *steps, *solution, *self._sizes(*solution)]
        if self._parallel:
            sums = blocks.allsum(self.comm, np.array(sums, float)).tolist()
        plain, left, defect, step, scaled_step, length, scaled_length, size, scaled_size = map(
            math.sqrt, sums[1:]
        )
        pairs = (
            Norms(step, length, left, size),
            Norms(scaled_step, scaled_length, defect, scaled_size),
        )
        return Measure(sums[0], plain, *pairs)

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
        self.multiply(self._null.sum(axis=1, keepdims=True), image := blocks.zeros(self.rows))
        self.look(x, image, z := blocks.like(x))
        return abs(self.total(dot(z, x))) / (math.sqrt(self.total(dot(x, x))) or math.inf)

    def make_consistent(self, r: Array) -> None:
        """Remove the part of r that is known to lie outside A's range."""
        r[self.zero_rows] = 0

    def random_solution(self) -> Array:
        return blocks.random(self.comm, self.columns, 1, 0)

    def remove_null(self, z: Array) -> None:
        if self._null.shape[1]:
            z -= self._null.dot(blocks.inner(self.comm, self._null, z))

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
        if self._left is not None and self._left.shape[1]:
            r -= self._left.dot(blocks.inner(self.comm, self._left, r))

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
