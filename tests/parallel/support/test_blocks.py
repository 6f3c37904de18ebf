"""The algebra on distributed blocks, against known answers."""

import numpy as np
import pytest
from helpers import WORLD, randn

from kakz_petsc.support import blocks


@pytest.mark.parametrize("least", [0.5, 1e-3, 1e-7, 1e-9, 1e-13, 0])
def test_singular_values_far_below_the_root_of_rounding(least):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(randn(rng, rows, 6))[0] for rows in (9000, 6))
    exact = np.array([least, 3 * least, 0.6, 0.7, 0.8, 1])
    x = left * np.sort(exact) @ right.conj().T
    sigma, vectors = blocks.tall_singular_pairs(WORLD, x[WORLD.rank :: WORLD.size].copy())
    np.testing.assert_allclose(sigma, np.sort(exact), rtol=1e-11, atol=1e-15)
    np.testing.assert_allclose(np.linalg.norm(x @ vectors, axis=0), sigma, rtol=1e-11, atol=1e-15)
