"""The methods that the paper compares with, in NumPy and SciPy alone.

Each starts from zero and stops when |b - A x| < rtol |b|, or after `cap` iterations. An iteration
is m row steps, for a matrix with m rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg.blas import dtrsv

from .outcome import Outcome
from .problems import Array
from .theory import deltas


def cyclic(A: Array, b: Array, rtol: float, cap: int, omega: float = 1.0) -> Outcome:
    """Cyclic Kaczmarz, which is coordinate descent (CD) on A A^T y = b with x = A^T y.

    A sweep multiplies the residual by a fixed matrix, so a power of that matrix advances a whole
    block of consecutive residuals. Every sweep's residual is tested: they need not decrease.
    """
    G = A @ A.T
    B = np.linalg.inv(np.tril(G, -1) + np.diag(G.diagonal() / omega))
    power, block = np.eye(len(b)) - G @ B, b[:, None]
    while block.size < 2**15:
        power, block = power @ power, np.hstack([block, power @ block])
    total, history, done = np.zeros(len(b)), [], 0
    while True:
        norms = np.linalg.norm(block, axis=0) / np.linalg.norm(b)
        ends = np.flatnonzero((norms < rtol) | (done + np.arange(len(norms)) >= cap))
        last = ends[0] if ends.size else len(norms)
        total += block[:, :last].sum(axis=1)
        history.append(norms[: last + 1])
        if ends.size:
            return Outcome(A.T @ (B @ total), np.concatenate(history), norms[last] < rtol)
        block, done = power @ block, done + len(norms)


def rk(A: Array, b: Array, rtol: float, cap: int, seed: int = 1) -> Outcome:
    """Randomised Kaczmarz: rows are drawn in proportion to their squared norms."""
    rng = np.random.default_rng(seed)
    weights = np.cumsum((A * A).sum(axis=1))
    iterates = _projections(A, b, lambda: weights.searchsorted(weights[-1] * rng.random(len(b))))
    return _follow(iterates, A, b, rtol, cap)


def rrk(A: Array, b: Array, rtol: float, cap: int, seed: int = 2) -> Outcome:
    """Random reshuffling Kaczmarz: each sweep takes the rows in a new order."""
    rng = np.random.default_rng(seed)
    return _follow(_projections(A, b, lambda: rng.permutation(len(b))), A, b, rtol, cap)


def ark(A: Array, b: Array, rtol: float, cap: int, seed: int = 3) -> Outcome:
    """Liu and Wright's accelerated randomised Kaczmarz, with convexity parameter delta_min."""
    steps = A / (A * A).sum(axis=1, keepdims=True)
    return _follow(_nesterov(A, b, steps, deltas(A)[0], 0.0, seed), A, b, rtol, cap)


def acdm(A: Array, b: Array, rtol: float, cap: int, seed: int = 4) -> Outcome:
    """Nesterov's accelerated coordinate descent on A A^T y = b, with the same parameter."""
    G = A @ A.T
    duals = _nesterov(G, b, np.diag(1 / G.diagonal()), deltas(A)[0], 0.5 / len(b), seed)
    return _follow((y @ A for y in duals), A, b, rtol, cap)


RANDOMISED = {"RK": rk, "RRK": rrk, "ARK": ark, "ACDM": acdm}


def _follow(iterates: Iterator[Array], A: Array, b: Array, rtol: float, cap: int) -> Outcome:
    history, scale = [], np.linalg.norm(b)
    for x in islice(iterates, cap + 1):
        history.append(np.linalg.norm(b - A @ x) / scale)
        if history[-1] < rtol:
            break
    return Outcome(x, np.array(history), history[-1] < rtol)


def _projections(A: Array, b: Array, draw: Callable[[], np.ndarray]) -> Iterator[Array]:
    """Project on the drawn rows in turn: their step lengths solve one triangular system."""
    G, y = A @ A.T, np.zeros(len(b))
    while True:
        yield y @ A
        rows = draw()
        drawn = G[rows]
        lengths = dtrsv(drawn[:, rows], b[rows] - drawn @ y, lower=True)
        y += np.bincount(rows, lengths, len(b))


def _nesterov(
    M: Array, b: Array, steps: Array, sigma: float, gamma: float, seed: int
) -> Iterator[Array]:
    """Accelerate u += (b_i - M_i u) steps_i over uniformly drawn i, for convexity sigma."""
    rng, m = np.random.default_rng(seed), len(b)
    state = np.zeros((3, M.shape[1]))  # the iterate u, the auxiliary v, and the step's direction
    while True:
        yield state[0].copy()
        for i in rng.integers(m, size=m).tolist():
            half = (1 - sigma * gamma**2) / (2 * m)
            gamma = half + math.sqrt(half**2 + gamma**2)
            alpha = (m - gamma * sigma) / (gamma * (m * m - sigma))
            pull = gamma * sigma / m * (1 - alpha)
            at_u, at_v, _ = state.dot(M[i]).tolist()
            residual = b.item(i) - (1 - alpha) * at_u - alpha * at_v
            state[2] = steps[i]
            mix = np.array([[1 - alpha, alpha, residual], [pull, 1 - pull, gamma * residual]])
            state[:2] = mix.dot(state)
