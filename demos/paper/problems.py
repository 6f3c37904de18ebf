"""The paper's nearly singular matrices, as functions of epsilon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[np.float64]

ROWS, SHRUNK = 50, 5
"""Example 3 keeps this many rows, and shrinks this many singular values."""


@dataclass(frozen=True)
class Family:
    """The systems A(epsilon) x = A(epsilon) solution, for epsilon = base ** -power."""

    matrix: Callable[[float], Array]
    dependent: list[int]
    """The rows of the paper's A_1."""
    solution: Array
    base: int
    powers: range

    @property
    def labels(self) -> list[str]:
        return [f"1/{self.base**power}" for power in self.powers]

    @property
    def epsilons(self) -> list[float]:
        return [1 / self.base**power for power in self.powers]

    def system(self, epsilon: float) -> tuple[Array, Array]:
        A = self.matrix(epsilon)
        return A, A @ self.solution


def two_lines() -> Family:
    """Table 1: two lines that meet at an angle of about epsilon."""
    return Family(lambda e: np.array([[1, -1], [1 + e, e - 1]]), [1], np.ones(2), 5, range(1, 5))


def tridiagonal() -> Family:
    """Example 1: the shifted Laplacian of a path with three nodes."""
    laplacian = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    return Family(lambda e: laplacian + e * np.eye(3), [2], np.array([1.0, 2, 3]), 5, range(1, 5))


def random_case(case: str) -> Family:
    """Example 2, case a, b or c: at epsilon = 0, the last m - rank rows are parallel to row 0."""
    m, n, rank, first = {"a": (50, 80, 45, 1), "b": (50, 800, 40, 1), "c": (30, 5000, 20, 2)}[case]
    rng = np.random.default_rng(0)
    limit = np.eye(m, n)
    limit[rank:] = 0
    limit[:, 0] = 1 + rng.random(m)
    noise = rng.random((m, n)) > np.where(np.arange(n) < m, 0.5, 0.8)
    np.fill_diagonal(noise, np.arange(m) >= rank)
    noise[:, 0] = False
    dependent = list(range(rank, m))
    return Family(lambda e: limit + e * noise, dependent, rng.random(n), 3, range(first, first + 5))


def shrunk(rows: Array) -> Family:
    """Example 3: `rows`, with its smallest singular values multiplied by epsilon."""
    U, sigma, Vt = np.linalg.svd(rows, full_matrices=False)
    small = np.arange(len(sigma)) >= len(sigma) - SHRUNK
    # The rows that carry the vanishing directions: without them the rest are well conditioned.
    pivots = scipy.linalg.qr(U[:, small].T, mode="r", pivoting=True)[1]
    return Family(
        lambda e: U * np.where(small, e * sigma, sigma) @ Vt,
        sorted(pivots[:SHRUNK].tolist()),
        np.random.default_rng(0).standard_normal(rows.shape[1]),
        2,
        range(1, 7),
    )


def read_rows(path: Path) -> Array:
    """The leading rows of a Matrix Market file, for Example 3."""
    rows = sp.csr_matrix(scipy.io.mmread(str(path.resolve(strict=True))))[:ROWS].toarray()
    if np.iscomplexobj(rows) or not np.isfinite(rows).all():
        raise ValueError("the entries must be real and finite")
    if np.linalg.matrix_rank(rows) < ROWS:
        raise ValueError(f"the matrix must begin with {ROWS} linearly independent rows")
    return rows.astype(float)


def stand_in() -> Array:
    """Rows like those of a weighted network with 453 nodes, a few of which are hubs."""
    rng = np.random.default_rng(0)
    linked = rng.random((ROWS, 453)) < np.arange(1, 454) ** -0.9
    return np.eye(ROWS, 453, 100) + linked * rng.geometric(0.5, linked.shape)
