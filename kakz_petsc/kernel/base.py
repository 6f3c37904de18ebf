"""The interface of a source of subspaces: ``find(context, known) -> Contribution``.

A source reads the `Context` and the `Subspaces` known so far. It changes neither, and does not
decide whether it is called.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..corrections.chain import Chain
from ..corrections.dense import Ritz, ritz_vectors
from ..corrections.factor import FactorCorrection
from ..corrections.sparse import SparseCorrection
from ..corrections.subspace import Subspace
from ..cost import Interrupt
from ..methods import Cycle
from ..multilevel.multigrid import Multilevel
from ..probe import Spectrum
from ..smoothers.base import Smoother
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.logs import event
from ..support.matrices import Owner, local_rows
from ..support.options import Settings
from .given import Given
from .modes import Modes, near_null_modes, recovered_modes
from .rigid.recovery import Motions
from .trial import LOOK_EVERY, GramTrial

_MOST_DENSE_COLUMNS = 500  # a sparse kernel of no more columns would be gathered anyway


@dataclass(frozen=True)
class Context:
    """What one set-up starts from."""

    smoother: Smoother
    given: Given
    settings: Settings
    active: Array
    """The unknowns that corrections may change. The sweep alone solves the others."""
    null: Array
    near_null: Array
    """The attached null and near-null vectors, as they apply to G."""
    previous: Mapping[str, Any]
    """What the sources kept from the set-up for the matrix's earlier values, by their names."""
    interrupt: Interrupt
    own: Owner
    """Takes what must live as long as the preconditioner."""
    temporary: Owner
    """Takes what must live until the set-up ends."""
    wants_motions: str | None = None
    """Why a solid's rigid motions are to be recovered, if they have been paid for."""
    motions: Motions | None = None
    """Once they have been. They are then the `near_null` vectors."""

    @property
    def is_informed(self) -> bool:
        """Whether the user has said anything of the near kernel that the options let count."""
        given = self.given
        kernel = self.settings.uses_given_kernel and (given.kernel or given.dependent_rows)
        space = self.settings.correcting and (given.coarse_space or self.null.shape[1])
        return bool(kernel or space or self.near_null.shape[1])

    @cached_property
    def modes(self) -> Modes:
        assert isinstance(self.smoother, PointSmoother)
        if self.motions:
            return recovered_modes(self.smoother, self.motions, self.active)
        return near_null_modes(self.smoother, self.near_null, self.active)


@dataclass(frozen=True)
class Contribution:
    """What a source returns. It is false if it holds no subspace."""

    name: str
    """How -ksp_view lists it among the kernel's sources."""
    vectors: Array | None = None
    """Dense kernel vectors, to join those that are known."""
    ritz: Ritz | None = None
    """Or else a whole dense kernel, to replace them."""
    spaces: tuple[Subspace, ...] = ()
    multilevel: Multilevel | None = None
    stand_in: Cycle | None = None
    """A cheaper cycle whose spectrum is about that of the corrected one."""
    slowest: float | None = None
    """What it has learnt of lambda_min(B G)."""
    keep: Any = None
    """Comes back in `Context.previous`, under the name."""

    @property
    def has_kernel(self) -> bool:
        dense = self.ritz.vectors if self.ritz else self.vectors
        return bool(dense is not None and dense.shape[1]) or any(s.is_kernel for s in self.spaces)

    def __bool__(self) -> bool:
        return self.has_kernel or bool(self.spaces) or self.multilevel is not None


@dataclass(frozen=True)
class Subspaces:
    """The sum of what has been found so far."""

    fallback: Smoother
    """The smoother, unless the aggregates bring their own."""
    active: Array
    settings: Settings
    ritz: Ritz
    spaces: tuple[Subspace, ...] = ()
    """Kernels first, since the last subspace is visited only once."""
    sources: tuple[str, ...] = ()
    """The kernel's sources, for people to read."""
    kept: Mapping[str, Any] = field(default_factory=dict)
    sparse: SparseCorrection | None = None
    multilevel: Multilevel | None = None
    factor: FactorCorrection | None = None
    spectrum: Spectrum | None = None
    """If a factor or a probe has shown it."""
    slowest: float = 1.0
    """An estimate of lambda_min(B G) from above, and 1 if nothing is known."""
    has_null_space: bool = False
    """Whether the user has attached one."""

    @classmethod
    def nothing(cls, context: Context) -> Subspaces:
        empty = Ritz(blocks.zeros(context.smoother.size, 0), np.zeros(0))
        given = context.smoother, context.active, context.settings
        return cls(*given, empty, has_null_space=bool(context.null.shape[1]))

    def plus(self, found: Contribution) -> Subspaces:
        news: dict[str, Any] = {}
        if found.vectors is not None and found.vectors.shape[1]:
            joined = np.hstack([self.ritz.vectors, found.vectors * self.active[:, None]])
            news["ritz"] = ritz_vectors(self.smoother, joined)
        if found.ritz and found.has_kernel:
            news["ritz"] = found.ritz
        if found.spaces:
            spaces = sorted([*self.spaces, *found.spaces], key=lambda space: not space.is_kernel)
            news |= {"spaces": tuple(spaces), "sparse": None}
        if found.has_kernel and found.name not in self.sources:
            news["sources"] = (*self.sources, found.name)
        if found.keep is not None:
            news["kept"] = {**self.kept, found.name: found.keep}
        if found.multilevel is not None:
            news["multilevel"] = found.multilevel
        if found.slowest is not None:
            news["slowest"] = found.slowest
        return replace(self, **news) if news else self

    def assembled(self, own: Owner) -> Subspaces:
        """With solvers for the sparse subspaces, which `chain` needs."""
        if self.sparse or not self.spaces:
            return self
        with event("Galerkin"):
            sparse = SparseCorrection(
                self.fallback, list(self.spaces), self.settings, own, self.multilevel
            )
        return replace(self, sparse=sparse)

    @cached_property
    def chain(self) -> Chain:
        parts = self.sparse, self.settings.omega, self.multilevel, self.factor
        return Chain(self.fallback, self.ritz, *parts)

    @property
    def smoother(self) -> Smoother:
        return self.multilevel.smoother if self.multilevel else self.fallback

    def trial(self, capacity: int = 1, **goals: Any) -> GramTrial:
        """For a probe of the cycle with these subspaces. The arguments are `GramTrial`'s."""
        # A vector with no energy that is not yet null is in neither part, and must be found again.
        corrected = self.ritz.vectors[:, self.chain.dense.dropped :]
        in_use = np.hstack([self.chain.dense.null, corrected])
        look_every = 1 if self.sparse else LOOK_EVERY
        return GramTrial(self.chain.cycle, in_use, capacity, look_every=look_every, **goals)

    @property
    def is_nested(self) -> bool:
        """Whether there are corrections beside the dense kernel."""
        return bool(self.sparse or self.multilevel)

    @property
    def sparse_columns(self) -> int:
        return sum(space.basis.getSize()[1] for space in self.spaces)

    @property
    def has_coarse_space(self) -> bool:
        return not all(space.is_kernel for space in self.spaces)

    @property
    def has_sparse_kernel(self) -> bool:
        return any(space.is_kernel for space in self.spaces)


def sparse_kernel(context: Context, basis: PETSc.Mat, name: str) -> Contribution:
    """Small problems take it as dense vectors, which are more exact and no slower there."""
    rows, columns = basis.getSize()
    small = columns <= _MOST_DENSE_COLUMNS and rows * columns <= context.smoother.dense_allowance
    if small and not context.settings.inner_options("kernel"):
        return Contribution(name, vectors=local_rows(basis).toarray())
    return Contribution(name, spaces=(Subspace(basis, "kernel", name),))
