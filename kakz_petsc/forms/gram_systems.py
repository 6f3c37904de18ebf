"""The systems that are solved through a Gram operator G."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from ..corrections.dense import Ritz
from ..kernel.preconditioner import Preconditioner
from ..loops import vectors
from ..methods import kak
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..support import blocks
from ..support.deferred import Array
from .symmetrization import EXACT, Symmetrization
from .systems import Ahead, Measure, Operator, Scales, System, dot

_LOOSE = 0.05  # of a row's magnitudes; no mesh of sound elements has so small a diagonal entry


class Precondition(Protocol):
    def __call__(self, b: Array, y: Array, symmetric: bool) -> None: ...


class Gram(NamedTuple):
    """What is known of G."""

    precondition: Precondition
    """Applies B."""
    diagonal: Array
    null: Array
    """Null vectors, orthonormal in the diagonal."""
    doubtful: Ritz | None = None
    """The directions that count as null, but have more energy than rounding is likely to give."""

    @classmethod
    def of(cls, preconditioner: Preconditioner, operator: Operator) -> Gram:
        # The Pmat's null space need not be the Amat's.
        dense, diagonal = preconditioner.dense, preconditioner.smoother.diagonal
        if not operator.exact:
            return cls(preconditioner.cycle.apply, diagonal, dense.null[:, :0])
        doubtful = dense.doubtful if len(dense.doubtful.sigma) else None
        return cls(preconditioner.cycle.apply, diagonal, dense.null, doubtful)


class GramSystem(System):
    """G = A."""

    needs_consistency = True
    is_own_gram = True
    """Whether x has G's unknowns, and A x is G x but for the weights of the rows."""

    def __init__(self, operator: Operator, scales: Scales, gram: Gram) -> None:
        super().__init__(operator, scales, self._null_of_solution(gram))
        self.gram = gram
        self.zero_rows = np.flatnonzero(gram.diagonal == 0)

    @property
    def has_doubts(self) -> bool:
        return self.gram.doubtful is not None

    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        load = self._load(x, r)
        if self.gram.null.shape[1]:
            self._unload(r, load, blocks.inner(self.comm, self.gram.null, load))
        self.gram.precondition(load, z, symmetric)
        self.remove_null(z)
        return self.norms(x, r, z, dot(load, z))

    def measure_ahead(
        self, x: Array, r: Array, z: Array, image: Array, last: Array
    ) -> Ahead | None:
        """Both projections wait for the one reduction. r has only a step's rounding to lose."""
        if not (self._parallel and self.is_own_gram) or self.roughness:
            return None
        load, null = self._load(x, r), self._null
        self.gram.precondition(load, z, True)
        self.multiply(z, image)
        shares = [self.shares(x, r, z, dot(load, z))]
        shares.append(np.array([dot(z, self._weighted(v)) for v in (image, last)]))
        if not null.shape[1]:
            sums, bends = blocks.allsums(self.comm, *shares)
            return Ahead(self.measure_of(sums), *bends.tolist())
        shares.append(blocks.local_inner(self.gram.null, load))
        shares.append(blocks.local_inner(null, np.hstack([z, self._weigh(z)])))
        sums, bends, outside, parts = blocks.allsums(self.comm, *shares)
        self._unload(r, load, outside)
        along, weighted = parts.T
        z -= null.dot(along[:, None])
        energy, steps, unprojected = sums[0], sums[1:3], sums[1:3].copy()
        steps[0] -= np.vdot(along, along).real
        steps[1] -= np.vdot(along, 2 * weighted - self._null_products @ along).real
        is_consistent = np.vdot(outside, outside).real <= blocks.EPS * energy
        if not (is_consistent and np.all(steps >= blocks.CANCELLED * unprojected)):
            return None
        return Ahead(self.measure_of(sums), *bends.tolist())

    def precondition_panel(self, x: Array, load: Array, z: Array) -> list[Measure]:
        """`measure` for a panel of G's own residuals, but without the energies."""
        load[self.zero_rows] = 0
        blocks.project_load(self.comm, self.gram.null, load, self.gram.diagonal[:, None])
        self.gram.precondition(load, z, True)
        self.remove_null(z)
        equations, unknowns, defects = self.scales
        assert unknowns is not None
        steps, solution = (blocks.panel_squares(v, unknowns) for v in (z, x))
        residuals = blocks.panel_squares(self.residual_of_load(load), equations, defects)
        sums = np.vstack([np.zeros(blocks.PANEL), steps, residuals, solution, solution])
        return [self.measure_of(column) for column in blocks.allsum(self.comm, sums).T]

    def load_of(self, x: Array, r: Array) -> Array:
        """The residual of G's system, for a start that has not been settled."""
        if self.has_fixed:
            self.settle(x, r)
        return self._load(x, r)

    def residual_of_load(self, load: Array) -> Array:
        return load

    def curvature(self, p: Array, image: Array) -> float:
        return self.total(dot(p, self._weighted(image)))

    def dropped(self, x: Array, r: Array) -> float:
        """A doubtful direction of a definite matrix counts only if b has a part along it."""
        if self.gram.doubtful is None:
            return 0.0
        modes, sigma, _ = self.gram.doubtful
        parts = blocks.inner(self.comm, modes, self._residual_of_gram(r))
        if self.is_own_gram:
            # The errors of A x can give b so much, and its own rounding as much again.
            parts[abs(parts) <= 2 * blocks.BIAS * math.sqrt(self.length(x))] = 0
        lacking = self._in_x(modes.dot(parts / sigma[:, None] ** 2))
        return blocks.norm(self.comm, lacking)

    def looks_magnified(self, x: Array) -> bool:
        row_sums = self._weighted(np.sqrt(blocks.reciprocal(self.scales.equations))[:, None])
        is_loose = self.gram.diagonal < _LOOSE * abs(row_sums[:, 0])
        whole, loose, _ = blocks.allsum(self.comm, np.array(vectors.squares(x, 1.0 * is_loose)))
        return bool(2 * loose > whole)

    def length(self, p: Array) -> float:
        return self.total(vectors.squares(p, self.gram.diagonal)[1])

    def make_consistent(self, r: Array) -> None:
        if self.zero_rows.size:
            r[self.zero_rows] = 0
        blocks.project_load(self.comm, self.gram.null, r, self.gram.diagonal[:, None])

    def random_solution(self) -> Array:
        return super().random_solution() * np.sqrt(blocks.reciprocal(self.gram.diagonal))[:, None]

    def _weighted(self, r: Array) -> Array:
        """A residual or an image in A's rows, as one in G's."""
        return r

    def _residual_of_gram(self, r: Array) -> Array:
        return self._weighted(r)

    def _in_x(self, y: Array) -> Array:
        """The step that belongs to one in G's unknowns."""
        return y

    def _load(self, x: Array, r: Array) -> Array:
        """The residual of G's system, without its zero rows."""
        if self.zero_rows.size:
            r[self.zero_rows] = 0
        return self._weighted(r)

    def _unload(self, r: Array, load: Array, outside: Array) -> None:
        """Take the part that lies outside the range out of both."""
        load -= self._outside_range(outside)

    def _weigh(self, z: Array) -> Array:
        return z if self.scales.unknowns is None else self.scales.unknowns[:, None] * z

    @cached_property
    def _null_products(self) -> Array:
        return blocks.inner(self.comm, self._null, self._weigh(self._null))

    def _outside_range(self, products: Array) -> Array:
        """That part of a load, given its products with the null vectors."""
        return self.gram.diagonal[:, None] * self.gram.null.dot(products)

    def _null_of_solution(self, gram: Gram) -> Array | None:
        return gram.null


class SymmetrizedSystem(GramSystem):
    """G is A made Hermitian. Once the fixed unknowns are settled, no step changes them."""

    def __init__(
        self, operator: Operator, scales: Scales, gram: Gram, symmetrization: Symmetrization
    ) -> None:
        super().__init__(operator, scales, gram)
        self._symmetrization = symmetrization
        self.roughness = symmetrization.roughness if symmetrization.roughness > EXACT else 0.0
        self.has_fixed = symmetrization.coupling is not None

    def look(self, x: Array, r: Array, z: Array) -> Measure:
        self.make_consistent(r)
        self.gram.precondition(self._symmetrization.load(r), z, True)
        self._symmetrization.solve_fixed(r, z)
        self.remove_null(z)
        return self.norms(x, r, z)

    def settle(self, x: Array, r: Array) -> None:
        load = self._symmetrization.load(r)
        self._solve_fixed(x, r)
        np.divide(load, self._symmetrization.weights, out=r)

    def make_consistent(self, r: Array) -> None:
        r[self.zero_rows] = 0
        if self.gram.null.shape[1]:
            outside = blocks.inner(self.comm, self.gram.null, self._symmetrization.load(r))
            r -= self._outside_range(outside) / self._symmetrization.weights

    def residual_of_load(self, load: Array) -> Array:
        return load / self._symmetrization.weights

    def residual_norms(self, x: Array, r: Array) -> Measure:
        """Roughness lets A x stray from the range that the user's null space declares."""
        if self.roughness and self.gram.null.shape[1]:
            self.make_consistent(r := r.copy())
        return self.norms(x, r)

    def random_solution(self) -> Array:
        x = super().random_solution()
        x[self._symmetrization.fixed] = 0
        return x

    def _weighted(self, r: Array) -> Array:
        return self._symmetrization.weighted(r)

    def _load(self, x: Array, r: Array) -> Array:
        self._solve_fixed(x, r)  # for the dwarfed couplings, whose effect on others is negligible
        return super()._load(x, r)

    def _unload(self, r: Array, load: Array, outside: Array) -> None:
        super()._unload(r, load, outside)
        np.divide(load, self._symmetrization.weights, out=r)

    def _solve_fixed(self, x: Array, r: Array) -> None:
        fixed = self._symmetrization.fixed
        x[fixed] += r[fixed] * self._symmetrization.inverse
        r[fixed] = 0


class RowsSystem(GramSystem):
    """G = A W A^H and x = W A^H y, where W = `stretch`^2 is the identity unless given.

    Parameters
    ----------
    tracker
        The sweep, if it holds this very operator.
    """

    is_own_gram = False

    def __init__(
        self,
        operator: Operator,
        scales: Scales,
        gram: Gram,
        tracker: KaczmarzSmoother | None = None,
        stretch: Array | None = None,
    ) -> None:
        super().__init__(operator, scales, gram)
        self._tracker, self._stretch, self.is_lifted = tracker, stretch, stretch is None
        self._y = blocks.zeros(self.rows)

    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        self.make_consistent(r)
        if self._tracker is not None:
            cycle = partial(self.gram.precondition, symmetric=symmetric)
            kak(self._tracker, cycle, r, self._y, z)
        else:
            self.gram.precondition(r, self._y, symmetric)
            self.adjoint(self._y, z)
        if self._stretch is not None:
            z *= self._stretch if self._tracker else self._stretch**2
        if self.is_lifted and not self.reach:  # the first step is the longest
            self.reach = math.sqrt(GramSystem.length(self, self._y))
        return self.norms(x, r, z, dot(r, self._y))

    def curvature(self, p: Array, image: Array) -> float:
        p = p if self._stretch is None else p / self._stretch
        return self.total(dot(p, p))

    def length(self, p: Array) -> float:
        return 0.0

    def looks_magnified(self, x: Array) -> bool:
        return False

    def random_solution(self) -> Array:
        return System.random_solution(self) * (1 if self._stretch is None else self._stretch)

    def _in_x(self, y: Array) -> Array:
        self.adjoint(y, step := blocks.zeros(self.columns))
        return step if self._stretch is None else step * self._stretch**2

    def _null_of_solution(self, gram: Gram) -> None:
        """x stays in A's row space by itself."""


class ColumnsSystem(GramSystem):
    """G = A^H W A, with W as in `RowsSystem`. What is measured is A^H W r, G's own residual."""

    needs_consistency = is_own_gram = False

    def __init__(
        self, operator: Operator, scales: Scales, gram: Gram, stretch: Array | None = None
    ) -> None:
        super().__init__(operator, scales, gram)
        self._stretch = stretch
        self._normal, self._misfit = blocks.zeros(self.columns), 0.0
        self._reach = (gram.diagonal * scales.equations).max(initial=0)

    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        return self._preconditioned(x, self._residual_of_gram(r), z, symmetric)

    def _preconditioned(self, x: Array, normal: Array, z: Array, symmetric: bool) -> Measure:
        super().make_consistent(normal)
        self.gram.precondition(normal, z, symmetric)
        self.remove_null(z)
        return self.norms(x, normal, z, dot(normal, z))

    def curvature(self, p: Array, image: Array) -> float:
        image = image if self._stretch is None else image * self._stretch
        return self.total(dot(image, image))

    def length(self, p: Array) -> float:
        return 0.0

    def residual_norms(self, x: Array, r: Array) -> Measure:
        return self.norms(x, self._residual_of_gram(r))

    def rounding(self, x: Array, r: Array, seed: int, z: Array) -> tuple[Array, Measure]:
        """With those of A^H r, which the squared condition number magnifies."""
        load = self._noise(self.multiply, x, self.rows, seed)
        misfit = r if self._stretch is None else r * self._stretch**2
        normal = self._residual_of_gram(load) + self._noise(
            self.adjoint, misfit, self.columns, seed
        )
        return load, self._preconditioned(x, normal, z, True)

    def make_consistent(self, r: Array) -> None:
        """Every right-hand side has a least-squares solution."""

    def _residual_of_gram(self, r: Array) -> Array:
        weighted = r if self._stretch is None else r * self._stretch**2
        self.adjoint(weighted, self._normal)
        self._misfit = dot(r, weighted)
        return self._normal

    def _sizes(self, plain: float, weighted: float) -> tuple[float, float]:
        """The rounding in A^H r counts too."""
        return plain + self._reach * self._misfit, weighted + self._misfit
