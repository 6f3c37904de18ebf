"""Properties over random shapes, ranks, partitions and omega. Every rank draws the same cases."""

import numpy as np
import pytest
from helpers import SOLVERS, WORLD, dense_pc, error, mark, matrix, mine, randn, solve, solver

import kakz_petsc as kz

FORMS = "rows", "columns", "gram"
OMEGAS = 0.2, 0.6, 1.0, 1.3, 1.8


def given(count, *more, **choices):
    """So many seeds, each with a choice of every argument; and `more` cases in full."""
    rng = np.random.default_rng(0)
    drawn = [(seed, *(c[rng.integers(len(c))] for c in choices.values())) for seed in range(count)]
    return pytest.mark.parametrize(["seed", *choices], [*drawn, *more])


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


@given(60, form=FORMS, omega=OMEGAS, extra=["none", "auto", "kernel", "special"])
def test_symmetry_and_the_spectral_bound(seed, form, omega, extra):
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
@given(
    60,
    # Semidefinite, and so small that the probe runs past rounding level.
    (496, "gram", 1.3, "KaCG", True),
    (1035, "gram", 1.3, "KaCG", True),
    (3006, "gram", 1.8, "KaACD", True),
    form=FORMS,
    omega=OMEGAS,
    method=SOLVERS,
    consistent=[True, False],
)
def test_a_positive_reason_comes_with_the_right_answer(seed, form, omega, method, consistent):
    rng = np.random.default_rng(seed)
    A, M = draw(rng, form, 1e-7 if form == "rows" else 1e-3)
    b = A @ randn(rng, A.shape[1]) if consistent else randn(rng, len(A))
    exact = np.linalg.lstsq(A, b, rcond=1e-13)[0]
    result = solve(M, b, method, pc_kacd_form=form, pc_kacd_omega=omega, ksp_rtol=1e-9)
    if result.reason > 0:
        assert error(result.x, exact) < 1e-5
    else:
        assert method == "KaCD" or not (consistent or form == "columns")


def test_a_known_null_vector_is_not_found_twice():
    rng = np.random.default_rng(8864)
    for options in 4, 2, 4:  # skips to a matrix on which the trial solve takes a long step
        rng.choice(options)
    A, M = draw(rng, "rows", 1e-7)
    b = A @ randn(rng, A.shape[1])
    result = solve(M, b, ksp_rtol=1e-9)
    assert result.reason > 0 and error(result.x, np.linalg.lstsq(A, b, rcond=1e-13)[0]) < 1e-5


def boundary_value_problem(rng, way):
    """Diffusion on a random graph, perhaps with a drift, and with a few unknowns given."""
    n = rng.integers(8, 40)
    W = rng.uniform(0.1, 1, (n, n)) * (rng.random((n, n)) < 3 / n) + np.eye(n, k=1)
    W = W + W.T + rng.choice([0, 1]) * np.triu(W)
    np.fill_diagonal(W, 0)
    K, f, values = np.diag(W.sum(axis=1)) - W, randn(rng, n), randn(rng, n)
    held = np.diag(1.0 * (rng.permutation(n) < rng.integers(1, 5)))
    free, huge = np.eye(n) - held, 10.0 ** rng.integers(12, 60)
    exact = np.linalg.solve(free @ K + held, free @ f + held @ values)
    mass = held @ (3 * np.eye(n) + 0.5) @ held
    return exact, {
        "eliminated": (free @ K @ free + held, free @ (f - K @ held @ values) + held @ values),
        "rows": (free @ K + held, free @ f + held @ values),
        "huge rows": (free @ K + huge * held, free @ f + huge * held @ values),
        "tiny rows": (free @ K + held / huge, free @ f + held @ values / huge),
        "huge diagonal": (K + huge * held, f + huge * held @ values),
        "boundary mass": (K + huge * mass, f + huge * mass @ values),
    }[way]


WAYS = "eliminated", "rows", "huge rows", "tiny rows", "huge diagonal", "boundary mass"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(
    150,
    # The value of one fixed unknown dwarfs all the others, in most norms.
    (2454, "huge rows", "both", "KaCG", "none"),
    (100159, "huge diagonal", "alike", "KaCG", "none"),
    (100348, "huge diagonal", "unknowns", "KaACD", "auto"),
    way=WAYS,
    scaled=["neither", "rows", "unknowns", "alike", "both"],
    method=[*SOLVERS, "gmres"],
    kernel=["auto", "auto", "none"],
)
def test_no_scaling_or_boundary_condition_fools_the_stopping_rules(
    seed, way, scaled, method, kernel
):
    rng = np.random.default_rng(seed)
    exact, (A, b) = boundary_value_problem(rng, way)
    rows, columns = 10 ** (rng.choice([2, 6]) * rng.uniform(-1, 1, (2, len(b))))
    rows = rows * rng.choice([-1, 1]) if scaled in ("rows", "alike", "both") else 1 + 0 * rows
    columns = {"unknowns": columns, "both": columns, "alike": abs(rows)}.get(scaled, 1 + 0 * rows)
    if method == "gmres":  # whose own test weighs x as it is given
        columns = 1 + 0 * rows
    shares = partition(rng, len(b))
    M = matrix(rows[:, None] * A * columns, shares)
    result = solve(M, rows * b, method, ksp_rtol=1e-9, pc_kacd_kernel=kernel, ksp_max_it=1500)
    if result.reason > 0:
        assert error(result.x, exact / columns) < 1e-5
        assert error(result.x * columns, exact) < 1e-5
    else:
        assert method == "KaCD" or (scaled != "neither" and kernel == "none")
