"""Properties over random shapes, ranks, partitions and omega. Every rank draws the same cases."""

import numpy as np
import pytest
from helpers import SOLVERS, WORLD, dense_pc, error, mark, matrix, mine, randn, solve, solver
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import kakz_petsc as kz

seeded = settings(
    max_examples=60, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)
seeds = st.integers(0, 2**32)
forms = st.sampled_from(["rows", "columns", "gram"])
omegas = st.floats(0.2, 1.8)


def agreed(*values):
    return WORLD.bcast(values)


def partition(rng, size):
    cuts = np.sort(rng.integers(0, size + 1, WORLD.size - 1))
    return np.diff([0, *cuts, size]).tolist()


def draw(rng, form, smallest):
    """A matrix with some dependent and some nearly dependent rows, on a random partition."""
    m, n = rng.integers(1, 15, 2)
    C = (randn(rng, m, n) * (rng.random((m, n)) < rng.uniform(0.2, 1))) + 2 * np.eye(m, n)
    for row in range(1, m):
        if rng.random() < 0.3:
            C[row] = randn(rng, row) @ C[:row] / row + rng.choice([0, 1e-2, smallest]) * randn(
                rng, n
            )
    A = {"rows": C, "columns": C.conj().T, "gram": C @ C.conj().T}[form]
    rows = partition(rng, len(A))
    return A, matrix(A, rows, rows if form == "gram" else partition(rng, A.shape[1]))


@seeded
@given(seeds, forms, omegas, st.sampled_from(["none", "auto", "kernel", "special"]))
def test_symmetry_and_the_spectral_bound(seed, form, omega, extra):
    seed, form, omega, extra = agreed(seed, form, omega, extra)
    rng = np.random.default_rng(seed)
    A, M = draw(rng, form, 1e-2)
    side, size = ("right", A.shape[1]) if form == "columns" else ("left", len(A))
    if extra == "kernel":
        kz.set_kernel(M, mine(M, randn(rng, size, 2), side))
    elif extra == "special" and form == "gram":
        patches = [rng.choice(size, min(size, 3), replace=False) for _ in range(5)]
        kz.set_patches(M, patches[WORLD.rank :: WORLD.size])
    elif extra == "special" and form == "rows" and size > 1:
        mark(M, [size - 1])
    options = {"pc_kacd_form": form, "pc_kacd_omega": omega}
    ksp = solver(M, "preonly", pc_kacd_kernel="none" if extra == "none" else "auto", **options)
    B = dense_pc(ksp.getPC())
    ksp.destroy()
    if form == "gram":
        values, vectors = np.linalg.eigh(A)
        root = vectors * np.sqrt(np.maximum(values, 0))
        T = root.conj().T @ B @ root
    else:
        T = B @ A if form == "rows" else A @ B
    spectrum = np.linalg.eigvalsh(T)
    assert abs(T - T.conj().T).max() < 1e-6
    assert spectrum[0] > -1e-6 and spectrum[-1] < 1 + 1e-6


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@seeded
@given(seeds, forms, omegas, st.sampled_from(SOLVERS), st.booleans())
def test_a_positive_reason_comes_with_the_right_answer(seed, form, omega, method, consistent):
    seed, form, omega, method, consistent = agreed(seed, form, omega, method, consistent)
    rng = np.random.default_rng(seed)
    A, M = draw(rng, form, 1e-7 if form == "rows" else 1e-3)
    b = A @ randn(rng, A.shape[1]) if consistent else randn(rng, len(A))
    exact = np.linalg.lstsq(A, b, rcond=1e-13)[0]
    result = solve(M, b, method, pc_kacd_form=form, pc_kacd_omega=omega, ksp_rtol=1e-9)
    if result.reason > 0:
        assert error(result.x, exact) < 1e-5
    else:
        assert method == "KaCD" or not (consistent or form == "columns")
