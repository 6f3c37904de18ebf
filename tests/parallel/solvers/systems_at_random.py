"""Small random systems of every form, conditioning, scale and nullity, with their solutions.

A = L C R, where the core C is regular and has the conditioning, and L and R add the dependent
rows and columns. The solution R^+ C^-1 L^+ b is worked out in extended precision.
"""

from typing import NamedTuple

import numpy as np
from helpers import COMPLEX, randn

LONG = np.clongdouble if COMPLEX else np.longdouble
SHORT = complex if COMPLEX else float
KINDS = "definite", "graph", "drift", "square", "wide", "tall", "saddle"
FORMS = {"definite": "gram", "graph": "gram", "drift": "square", "tall": "columns"}


class Case(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    x: np.ndarray
    """The least-squares solution of least norm."""
    rows: np.ndarray
    """An orthonormal basis of A's row space."""
    condition: float
    """Of the core, before any scaling."""
    traits: dict


def orthonormal(M):
    Q = np.array(M, LONG)
    for j in range(Q.shape[1]):
        for _ in range(3):
            Q[:, j] -= Q[:, :j] @ (Q[:, :j].conj().T @ Q[:, j])
        Q[:, j] /= np.sqrt(np.sum(abs(Q[:, j]) ** 2))
    return Q


def solution(C, b):
    x = eliminate(C, b)
    return x + eliminate(C, b - C @ x)


def eliminate(C, b):
    """Gauss's elimination with rows evened out, and row exchanges."""
    M = np.column_stack([C, b]).astype(LONG) / abs(C).max(axis=1)[:, None]
    for j in range(len(M)):
        pivot = j + np.argmax(abs(M[j:, j]))
        M[[j, pivot]] = M[[pivot, j]]
        M[j] /= M[j, j]
        M[j + 1 :] -= M[j + 1 :, j, None] * M[j]
    for j in reversed(range(len(M))):
        M[:j, -1] -= M[:j, j] * M[j, -1]
    return M[:, -1]


def spectrum(rng, size, condition):
    """Evenly spread over its digits, or with a few values below a gap."""
    if rng.random() < 0.4:
        return np.geomspace(1, 1 / condition, size)
    values, few = rng.uniform(0.3, 1, size), rng.integers(1, 4)
    values[:few] = condition ** -np.append(1, rng.uniform(0.5, 1, few - 1))
    return values


def dense(rng, shape, condition, hermitian=False):
    left, right = (orthonormal(randn(rng, size, min(shape))) for size in shape)
    return left * spectrum(rng, min(shape), condition) @ (left if hermitian else right).conj().T


def graph(rng, size, condition, drift):
    """Diffusion on a random graph with some stiff links, held weakly or firmly at one node."""
    W = rng.uniform(0.1, 1, (size, size)) * (rng.random((size, size)) < 2 / size) + np.eye(
        size, k=1
    )
    stiffness = condition ** rng.choice([0, rng.random(), 1])
    W = np.where(rng.random(W.shape) < 0.2, stiffness, 1) * W
    W = W + W.T + drift * np.triu(W)
    np.fill_diagonal(W, 0)
    held = np.arange(size) == 0
    return np.diag(W.sum(axis=1) + size * stiffness / condition * held) - W


def core(rng, kind, size, condition):
    if kind in ("graph", "drift"):
        return graph(rng, size, condition, kind == "drift")
    if kind == "saddle":
        B = dense(rng, (size // 3 + 2, size + 2), condition**0.5)
        return np.block([[dense(rng, (size + 2,) * 2, 10, True), B.conj().T], [B, 0 * B @ B.T]])
    return dense(rng, (size, size), condition, hermitian=kind == "definite")


def widening(rng, size, more, exact):
    """More rows: copies, which rounding keeps dependent, or else mixes of all."""
    if not more:
        return np.eye(size)
    if exact:
        copies = np.eye(size)[rng.integers(size, size=more)] * rng.choice([-2, 1, 0], (more, 1))
        return np.vstack([np.eye(size), copies])
    return orthonormal(randn(rng, size + more, size))


def draw(rng):
    kind, size = rng.choice(KINDS), rng.integers(4, 25)
    condition = 10 ** rng.choice([rng.uniform(0, 16), rng.uniform(12, 16)], p=[0.7, 0.3])
    nullity = rng.choice([0, 0, 1, 3])
    exact = kind in ("graph", "drift", "saddle") or rng.random() < 0.5
    C = core(rng, kind, size, condition).astype(SHORT)
    if kind in ("definite", "saddle"):
        C = (C + C.conj().T) / 2
    size = len(C)
    L = widening(rng, size, nullity + 6 * (kind == "tall"), exact).astype(LONG)
    R = L if kind in ("definite", "graph", "drift", "saddle") else None
    R = (widening(rng, size, nullity + 6 * (kind == "wide"), exact) if R is None else R).conj().T
    A = (L @ C @ R).astype(SHORT)
    if kind == "definite":
        A = (A + A.conj().T) / 2

    load = rng.choice(["image", "any"])
    y = C @ (R @ randn(rng, A.shape[1])) if load == "image" else randn(rng, size)
    b = (L @ y).astype(SHORT)
    left, rows = orthonormal(L), orthonormal(R.conj().T)
    if kind == "tall" and rng.random() < 0.5:
        misfit = randn(rng, len(b)) * np.linalg.norm(b) * 10 ** rng.uniform(-8, 0)
        b = (b + misfit - left @ (left.conj().T @ misfit)).astype(SHORT)
    y = solution(C, eliminate(left.conj().T @ L, left.conj().T @ b))
    x = rows @ eliminate(R @ rows, y)

    # Powers of 2 change no digit. Only a regular matrix keeps its solution under uneven ones.
    spread = rng.choice([0, 0, 10]) * (A.shape == (size, size))
    units = 2.0 ** rng.integers(-spread, spread + 1, A.shape[1])
    equations = units if spread else np.ones(len(b))
    scale = 2.0 ** rng.choice([0, 0, 0, -40, 70, -664, 664])
    size_of_x = rng.choice([1, 1, 1 / scale])
    A, b = scale * equations[:, None] * A * units, scale * size_of_x * equations * b
    traits = {"kind": kind, "nullity": nullity, "exact": exact, "load": load, "scale": scale}
    traits |= {"spread": spread, "form": FORMS.get(kind, kind if kind == "saddle" else "rows")}
    return Case(A, b, (size_of_x * x / units).astype(SHORT), rows.astype(SHORT), condition, traits)
