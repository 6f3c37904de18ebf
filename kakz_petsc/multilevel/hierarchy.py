"""Builds levels from a coarsening, until one is cheap to factor.

Here is what every hierarchy has in common: how often a level is visited, on how many ranks it
lies, and what its last factor may cost.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

from ..graph.agglomeration import Agglomeration
from ..graph.partition import ranks_for
from ..smoothers.block import Numbering
from ..support.deferred import Array, PETSc
from ..support.errors import InputError
from ..support.matrices import Owner
from .gathered import GatheredSolver
from .level import Level, Relaxation, Solver
from .transfers import Space, Transfer, transfer_to

STALLED = 0.75
"""A coarse level that keeps more of the unknowns is not worth its sweeps."""

# The most visits to a level for one to the finest. Each costs a level on several ranks three
# exchanges, and those are all that it costs once its ranks have too little to do.
_VISITS_ON_ONE_RANK, _VISITS_ON_ALL_RANKS, _VISITS_ON_FEWER_RANKS = 27, 9, 4
_ENTRIES_OF_A_RANK = 10_000  # a sweep over fewer takes less time than an exchange

# What one rank may do while the others wait: entries, times their visits in one iteration.
_SERIAL_SHARE = 0.25  # of a rank's entries of the finest matrix
_FACTOR_LIMITS = 2e5, 4e6  # entries; the first is about the fixed cost of a level's cycles
_IF_LAST = 10  # times the share where no level can follow, since only a factor finds null vectors


class Size(NamedTuple):
    unknowns: int
    entries: int


class Step(NamedTuple):
    """What a coarsening makes of one level's matrix."""

    size: Size
    smoother: Relaxation
    space: Space | None
    """None for sweeps alone, which end the hierarchy."""
    numbering: Numbering | None = None
    stretch: float = 1.0
    """The factor of the correction."""
    remarks: tuple[str, ...] = ()
    nullity: int = 0
    """The null vectors that show on this level, and are passed to no other."""
    stalled: bool = False
    """Whether there is no space although the sweeps would need one."""


class CoarseSolver(Solver, Protocol):
    description: str
    nullity: int
    smallest: float
    """About the least energy norm of a unit vector that it solves for."""


class Coarsening(Protocol):
    """Holds one level's matrix at a time, from the finest on. All its methods are collective."""

    @property
    def comm(self) -> PETSc.Comm: ...

    @property
    def ranges(self) -> Array:
        """Where each rank's nodes start, and the last one's end."""

    @property
    def cycle_ratios(self) -> tuple[float, ...]:
        """A level with so many times fewer entries than the one above wants a second cycle, ..."""

    def entries(self) -> int: ...

    def step(self, omega: float, single: bool) -> Step | None:
        """Go on to the Galerkin matrix; or None, if this one has to be factored after all.

        `single` says that the bound on visits leaves the level no second cycle.
        """

    def solver(self, allowance: float, anyway: bool) -> CoarseSolver | None:
        """A `GatheredSolver` with at most `allowance` entries; failing that, any if `anyway`."""

    def move(self, agglomeration: Agglomeration) -> None:
        """Hand the matrix to fewer ranks. The others are not called again."""


@dataclass
class Summary:
    """What every rank knows of all levels, including those that it has no part in."""

    lines: list[str] = field(default_factory=list)
    nullity: int = 0
    smallest: float = 1.0
    """That of the `CoarseSolver`."""
    stalled: bool = False


class Hierarchy:
    """The levels of a coarsening. `omega` is for the finest alone.

    Attributes
    ----------
    steps
        Those of the levels that this rank has a part in.
    """

    def __init__(self, coarsening: Coarsening, omega: float, own: Owner) -> None:
        self._own, self._omega, self._ranks = own, omega, coarsening.comm.size
        self.steps: list[Step] = []
        self.summary = Summary()
        comm, failure = coarsening.comm.tompi4py(), None
        try:
            top = self._solver(coarsening, 1)
        except InputError as error:
            failure = error
        if comm.size > 1:  # rank 0 has a part in every level
            self.summary, packed = comm.bcast((self.summary, _packed(failure) if failure else None))
            failure = failure or (_unpacked(*packed) if packed else None)
        if failure:
            raise failure
        assert isinstance(top, Level)
        self.top = top

    def solve(self, b: Array, x: Array, adjoint: bool = False) -> None:
        """One cycle."""
        (self._adjoint if adjoint else self.top).solve(b, x)

    def view(self, viewer: PETSc.Viewer, indent: str = "") -> None:
        for depth, line in enumerate(self.summary.lines):
            viewer.printfASCII(f"{indent}level {depth}: {line}\n")

    @cached_property
    def _adjoint(self) -> Level:
        return self.top.adjoint()

    def _solver(self, coarsening: Coarsening, visits: int, entries: int = 0) -> Solver:
        """Of the present matrix, which has so many `entries` and `visits`."""
        finest, ranks = not self.steps, coarsening.comm.size
        cycles, single = (1, False) if finest else self._cycles(coarsening, visits, entries)
        step = coarsening.step(self._omega if finest else 1.0, single)
        if step is None:
            solver = self._factor(coarsening, visits, anyway=True)
            assert solver is not None
            self._record_last(solver, ranks)
            return solver
        self.steps.append(step)
        facts = [f"{step.size.unknowns} unknowns", f"{step.size.entries} entries"]
        self._record([*facts, *[f"{cycles} cycles"] * (cycles > 1), *step.remarks], ranks)
        self.summary.nullity += step.nullity
        self.summary.stalled = step.stalled
        transfer, below = self._below(coarsening, step, visits * cycles)
        return Level(step.smoother, transfer, below, step.numbering, cycles, step.stretch, finest)

    def _below(
        self, coarsening: Coarsening, step: Step, visits: int
    ) -> tuple[Transfer | None, Solver | None]:
        if step.space is None or not coarsening.ranges[-1]:
            return None, None
        entries, comm, border = coarsening.entries(), coarsening.comm, step.smoother.border
        if solver := self._factor(coarsening, visits, anyway=False):
            # The transfer's own messages gather the vector, which saves a collective.
            assert isinstance(solver, GatheredSolver)
            self._record_last(solver, 1)
            nodes = int(coarsening.ranges[-1]) * (comm.rank == 0) if comm.size > 1 else None
            transfer = transfer_to(step.space, border, nodes, self._own)
            return transfer, solver.alone() if comm.rank == 0 else None
        parts = min(entries // _ENTRIES_OF_A_RANK, ranks_for(int(coarsening.ranges[-1])))
        parts = 1 if entries <= self._serial(visits) else max(parts, 1)
        if 2 * parts > comm.size:
            transfer = transfer_to(step.space, border, None, self._own)
            return transfer, self._solver(coarsening, visits, entries)
        fewer = self._own(Agglomeration(comm, coarsening.ranges, parts))
        transfer = transfer_to(step.space, border, fewer.count, self._own)
        coarsening.move(fewer)
        return transfer, None if fewer.comm is None else self._solver(coarsening, visits, entries)

    def _cycles(self, coarsening: Coarsening, visits: int, entries: int) -> tuple[int, bool]:
        """Those that the level gets, and whether the bound on visits leaves it no second."""
        above, ranks = self.steps[-1].size.entries, coarsening.comm.size
        wanted = 1 + sum(above >= ratio * entries for ratio in coarsening.cycle_ratios)
        most = _VISITS_ON_ALL_RANKS if ranks == self._ranks else _VISITS_ON_FEWER_RANKS
        most = _VISITS_ON_ONE_RANK if ranks == 1 else most
        return max(min(wanted, most // visits), 1), 2 * visits > most

    def _serial(self, visits: int) -> float:
        """The entries that one rank may work through alone, at each of so many visits."""
        return _SERIAL_SHARE * self.steps[0].size.entries / self._ranks / visits

    def _factor(self, coarsening: Coarsening, visits: int, anyway: bool) -> CoarseSolver | None:
        least, most = _FACTOR_LIMITS
        least *= math.sqrt(visits if anyway else max(visits / self._ranks, 1))
        allowance = min(max(self._serial(visits) * _IF_LAST**anyway, least), most)
        return coarsening.solver(allowance, anyway)

    def _record_last(self, solver: CoarseSolver, ranks: int) -> None:
        self._record([solver.description], ranks)
        self.summary.nullity += solver.nullity
        self.summary.smallest = solver.smallest

    def _record(self, facts: list[str], ranks: int) -> None:
        where = [f"on {ranks} rank{'s' * (ranks > 1)}"] * (ranks < self._ranks)
        self.summary.lines.append(", ".join(facts + where))


def _packed(error: InputError) -> tuple[type[InputError], tuple[object, ...], dict[str, object]]:
    """For another rank. Pickling would call its constructor with the finished message."""
    return type(error), error.args, vars(error)


def _unpacked(
    kind: type[InputError], arguments: tuple[object, ...], attributes: dict[str, object]
) -> InputError:
    error = kind.__new__(kind, *arguments)
    vars(error).update(attributes)
    return error
