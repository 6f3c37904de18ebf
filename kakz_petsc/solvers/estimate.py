"""The estimate of |x - x*| / |x|.

The error is (B A)^-1 times the preconditioned residual z, and so up to |z| / lambda, where lambda
is the least eigenvalue of B A. An updated residual lacks the rounding errors, so those are
estimated at the end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..forms.systems import Measure
from ..forms.trial import SystemTrial
from ..kernel.preconditioner import Evidence
from ..probe import HIDDEN, UNKNOWN_DEPTH, Ending, probe
from ..support import blocks
from ..support.deferred import Array
from ..support.errors import IndefiniteError
from .iterations import ConjugateGradients, Method
from .problem import Problem
from .recurrences import Breakdown
from .rounding import STABLE

LARGE = 1e-2
"""An error of which the user is warned, if it is also far above the tolerance."""

_SAFETY = 2  # lambda is estimated from above, and the bound holds in another norm than x's own
# k steps of a Krylov method cannot see under about 1 / k^2. While its estimate of lambda is still
# near that, and no trial solve has shown the true one, it is cut.
_SETTLED, _UNSETTLED_CUT = 2.5, 30
_NORM = 10  # of a matrix with rows of unit length; the error is at least the backward one over it

# The rounding errors.
_NEGLIGIBLE = 30  # times smaller than the iteration's error; a sample is seldom so low by chance
_SAMPLES = 2, 8  # where they matter: as a rule, and where a verdict depends on them
_FEW_ROWS = 200  # there all samples are cheap, and each is often far too low
_QUICK = 0.02  # with lambda above this, its root is within a factor of 7 of their magnification
_ROUGHLY = 3  # times its solution: the most error that a solve for their size may leave

_MOST_STEPS = 3000  # of a trial solve, perhaps with a poor preconditioner


class Error(NamedTuple):
    """The estimate for the x that a solve has left."""

    value: float = math.inf
    slowest: float = 1.0
    """The lambda that it took."""
    is_founded: bool = True
    """False if nothing but the solve itself has looked for slow modes."""
    dropped: float = 0.0
    """The part of it that lies along directions which were taken for null."""

    def given(self, slowest: float) -> Error:
        """With what a trial solve has shown."""
        value = self.value * max(self.slowest / slowest, 1)
        return Error(value, min(self.slowest, slowest), True, self.dropped)


class Estimator:
    """Follows one attempt at a solve.

    Attributes
    ----------
    rounding
        About what rounding leaves of x's error, if `finish` had to find out.
    """

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem, self._method, self._system = problem, method, problem.system
        self._seen = 1.0
        self.least_sizes = 0.0, 0.0
        """Stand for the size of an x that tends to zero."""
        self.steps = -1
        self.rounding = self.unmagnified = self._dropped = 0.0

    def step(self, measure: Measure) -> float:
        """|z| / |x|: the larger of that for x as it is, and with its unknowns scaled alike."""
        pairs = zip((measure.plain, measure.weighted), self.least_sizes, strict=True)
        return max(_ratio(now.step, max(now.solution, least)) for now, least in pairs)

    def is_below(self, measure: Measure, bound: float, wary: bool) -> bool:
        """The iteration's own lambda is costly and only falls, so it is asked only to confirm."""
        step = _SAFETY * self.step(measure)
        if not step <= bound * self._slowest(wary=False) or measure.backward > _NORM * bound:
            return False
        self._seen = min(self._seen, self._method.slowest())
        return step <= bound * self._slowest(wary)

    def finish(self, x: Array, r: Array, unseen: Array, last: Measure | None, bar: float) -> Error:
        """For an x whose true residual is r.

        Parameters
        ----------
        unseen
            The part of r that the `last` measure knows nothing of.
        bar
            An error on which a verdict depends.
        """
        self._seen = min(self._seen, self._method.slowest())
        # A solve that has gone on to rounding level has met every mode that matters to it.
        slowest = self._slowest(wary=True) if last else self._slowest_met()
        error = _SAFETY * self.step(last) / slowest if last else 0.0
        error = max(error, last.backward / _NORM if last else 0.0)
        system = self._system
        gain, typical = self._rounding(x, r, unseen, slowest, error, bar)
        self.rounding = gain * max(typical, _SAFETY * system.null_error(x))
        if self._problem.form:
            self.rounding = max(self.rounding, self._problem.form.least_error)
        leaks = system.is_lifted and (self._problem.is_wide or self._problem.is_singular)
        if leaks or system.has_doubts:
            size = blocks.norm(system.comm, x)
            # It is noisy, and a restart must not be able to pick a sample that is low by chance.
            self._dropped = max(self._dropped, _ratio(system.dropped(x, r), size))
            leak = blocks.EPS / 2 * _ratio(system.reach, size) if leaks else 0.0
            self.rounding = max(self.rounding, leak, self._dropped)
        founded = self._problem.evidence is not Evidence.NONE
        return Error(max(error, self.rounding), slowest, founded, self._dropped)

    def _slowest(self, wary: bool) -> float:
        seen = self._seen
        unsettled = seen * max(self.steps, 0) ** 2 < _SETTLED
        if wary and unsettled and self._problem.evidence is not Evidence.TRIED:
            seen /= _UNSETTLED_CUT
        return max(min(seen, self._problem.slowest), blocks.EPS)

    def _slowest_met(self) -> float:
        known = self._problem.slowest
        return max(min(self._seen, known if known > UNKNOWN_DEPTH else 1.0), blocks.EPS)

    def _rounding(
        self, x: Array, r: Array, unseen: Array, slowest: float, error: float, bar: float
    ) -> tuple[float, float]:
        """The factor from a preconditioned residual to the error, and that residual for rounding.

        It is from the rounding that the residual shows, and random errors of A x's size.
        """
        system, z = self._system, np.empty_like(x)
        gain = slowest ** (-0.5 if slowest > _QUICK else -1)
        samples, worst = [self.step(system.look(x, unseen.copy(), z))], unseen
        # A deep mode may lie on a few rows, whose residual is often exactly zero.
        problem = self._problem
        is_small, is_factored = problem.size < _FEW_ROWS, problem.form and problem.form.is_factored
        may_be_deep = is_small or is_factored or error * problem.smallest**2 < blocks.EPS
        if _NEGLIGIBLE * gain * samples[0] < min(error, bar) and not may_be_deep:
            return gain, samples[0]
        fewest = _SAMPLES[is_small]
        for seed in range(_SAMPLES[1] - 1):
            load, measure = system.rounding(x, r, seed, z)
            samples.append(self.step(measure))
            if samples[-1] > max(samples[:-1]):
                worst = load
            if len(samples) >= fewest and _NEGLIGIBLE * gain * max(samples) < bar:
                break
        self.unmagnified = math.sqrt(np.mean(np.square(samples[1:])))
        typical = max(samples[0], self.unmagnified)
        loose = slowest < _QUICK and gain * typical > _NEGLIGIBLE * error
        if loose or typical < bar < gain * typical:
            gain = min(gain, self._magnification(worst, slowest))
        return gain, typical

    def _magnification(self, load: Array, slowest: float) -> float:
        """The solution for this load over its preconditioned residual, by a short solve."""
        steps = min(math.ceil(_SAFETY / math.sqrt(slowest)), max(self.steps, 1))
        first, largest, least = 0.0, 0.0, math.inf
        with suppress(Breakdown):
            e = blocks.zeros(self._system.columns)
            for measure in islice(_krylov_steps(self._problem, e, load.copy()), steps + 1):
                first, least = first or measure.step, min(least, measure.step)
                # Past its least residual, the solve would run off along a null vector, whose
                # lambda is only rounding.
                if slowest > STABLE or measure.step == least:
                    largest = max(largest, measure.solution)
                if measure.step < _ROUGHLY * slowest * largest:
                    break
        return max(_ratio(largest, first), 1.0) if first else 1.0


def seek_evidence(problem: Problem, asked: bool) -> None:
    """Find lambda where the set-up has not: if `asked`, or if it was for other values."""
    if problem.evidence is not Evidence.NONE or not (asked or problem.is_lagged):
        return
    known = problem.state.trial if problem.state else None
    slowest = known[1] if known and known[0] == problem.identity else _slowest_by_trial(problem)
    if problem.state:
        problem.state.trial = problem.identity, slowest
    problem.slowest, problem.evidence = slowest, Evidence.TRIED


def _slowest_by_trial(problem: Problem) -> float:
    """By a solve of A y = 0 from a random y."""
    system, preconditioner = problem.system, problem.preconditioner
    if preconditioner and problem.bounded:
        with suppress(IndefiniteError):
            seen = preconditioner.probe(_MOST_STEPS)
            return UNKNOWN_DEPTH if seen.ending is Ending.CUT else max(seen.depth, blocks.EPS)
    elif not system.is_lifted:  # or a random y would have next to no part in the slow modes
        with suppress(Breakdown):
            method = ConjugateGradients()
            trial = SystemTrial(system, partial(method.steps, problem), HIDDEN)
            if probe(trial, _MOST_STEPS).ending is Ending.CONVERGED:
                return max(method.slowest(), blocks.EPS)
    return UNKNOWN_DEPTH


def _krylov_steps(problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
    if problem.system.has_fixed:
        problem.system.settle(x, r)
    return ConjugateGradients().steps(problem, x, r)


def _ratio(step: float, size: float) -> float:
    return step / size if size else math.inf if step else 0.0
