"""The solvers' compiled passes over vectors, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kakz_petsc.loops import vectors


@pytest.mark.parametrize("size", [0, 3, 21])
@pytest.mark.parametrize("unit", [0, 1j])
def test_against_numpy(size, unit):
    rng = np.random.default_rng(0)
    x, y = (rng.standard_normal((size, 1)) + unit * rng.standard_normal((size, 1)) for _ in "xy")
    u, v = rng.random((2, size))
    plain, first, second = (weights @ abs(x[:, 0]) ** 2 for weights in (np.ones(size), u, v))
    assert_allclose(vectors.squares(x), [plain] * 3)
    assert_allclose(vectors.squares(x, u), [plain, first, first])
    assert_allclose(vectors.squares(x, u, v), [plain, first, second])
    assert_allclose(vectors.real_dot(x, y), np.vdot(x, y).real)
    expected = 2 * y - 3 * x
    vectors.combine(y, 2, x, -3)
    assert_allclose(y, expected)
