"""An underdetermined system in which a few constraints almost repeat the others."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from .problem import Problem


def constraints(g: int, eps: float, k: int = 16, seed: int = 0, shuffle: bool = False) -> Problem:
    """Mass balances of ``g**3`` cells, followed by ``k`` nearly dependent rows.

    The well-conditioned rows are ``A0 = [divergence, 0.3 I]`` on a staggered grid. Each further
    row mixes 5 of them and adds a random row of 10 entries, whose scale falls geometrically from
    1e-2 to ``eps``. ``shuffle`` puts all the rows in random order.

    ``x`` is the minimum-norm solution. It has norm 1, and half of its weight is in the null space
    of ``A0``. Rounding in ``b`` limits any solver's error to about ``1e-16 / eps``.
    """
    if g < 2 or k < 1 or eps <= 0:
        raise ValueError(f"need g >= 2, k >= 1 and eps > 0, got g={g}, k={k}, eps={eps}")
    rng = np.random.default_rng(seed)
    A0 = sp.hstack([_divergence(g), 0.3 * sp.identity(g**3)], format="csr")
    m, n = A0.shape
    scales = np.geomspace(eps, 1e-2, k)[::-1]
    mix = _random_rows(rng, k, m, entries=5)
    A1 = mix @ A0 + sp.diags(scales) @ _random_rows(rng, k, n, entries=10)

    regular = A0.T @ rng.standard_normal(m)
    remainders = sp.diags(1 / scales) @ _exact_remainder(A1, mix, A0)
    hidden = _project_on_null_space(A0, remainders.T @ rng.standard_normal(k))
    x = (regular / np.linalg.norm(regular) + hidden / np.linalg.norm(hidden)) / np.sqrt(2)

    order = rng.permutation(m + k) if shuffle else np.arange(m + k)
    A = sp.vstack([A0, A1], format="csr")[order]
    A.sort_indices()
    return Problem(A, A @ x, x, dependent_rows=np.flatnonzero(order >= m))


def _divergence(g: int) -> sp.csr_matrix:
    """Cells x faces, the faces on the boundary included."""
    difference = sp.diags([-1.0, 1.0], [0, 1], shape=(g, g + 1))
    blocks = [
        sp.kron(sp.identity(g ** (2 - axis)), sp.kron(difference, sp.identity(g**axis)))
        for axis in range(3)
    ]
    divergence = sp.hstack(blocks, format="csr")
    divergence.eliminate_zeros()
    return divergence


def _random_rows(rng: np.random.Generator, k: int, n: int, entries: int) -> sp.csr_matrix:
    columns = np.concatenate([rng.choice(n, entries, replace=False) for _ in range(k)])
    rows = np.repeat(np.arange(k), entries)
    return sp.csr_matrix((rng.standard_normal(k * entries), (rows, columns)), shape=(k, n))


def _exact_remainder(A1: sp.csr_matrix, mix: sp.csr_matrix, A0: sp.csr_matrix) -> sp.csr_matrix:
    """``A1 - mix @ A0`` in rational arithmetic.

    Rounding A1 changed its small part by a relative 1e-16 / eps, and the row space with it.
    """
    exact = {index: Fraction(value) for index, value in A1.todok().items()}
    for (i, parent), weight in mix.todok().items():
        row = A0[parent]
        for j, value in zip(row.indices, row.data, strict=True):
            exact[i, j] = exact.get((i, j), 0) - Fraction(weight) * Fraction(value)
    values = [float(value) for value in exact.values()]
    return sp.csr_matrix((values, np.transpose(list(exact))), shape=A1.shape)


def _project_on_null_space(A0: sp.csr_matrix, v: np.ndarray) -> np.ndarray:
    y, _ = cg(A0 @ A0.T, A0 @ v, rtol=1e-14, atol=0.0)
    return v - A0.T @ y
