"""`python -m demos.paper`: the paper's tables, its baselines and its theory."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from demos.paper import baselines, problems, theory


@pytest.fixture
def paper(run, tmp_path):
    """Run the demo and return our figures as {title: {row: cells}}."""

    def start(*words):
        tables = {}
        for line in run("python", "-m", "demos.paper", *words, "--out", tmp_path).stdout.split(
            "\n"
        ):
            if line.startswith("## "):
                table = tables[line[3:].split(":")[0]] = {}
            elif line.startswith("|"):
                name, *cells = (cell.strip() for cell in line.strip("|").split("|"))
                table[name] = [cell.split(" (")[0] for cell in cells]
        return tables

    return start


def numbers(table, *names):
    return [np.array(table[name], float) for name in names]


def test_table1(paper, tmp_path):
    kappa, kaczmarz, kak = numbers(paper("table1")["Table 1"], "κ", "Kaczmarz", "KaK")
    assert kappa == pytest.approx([10, 50, 250, 1250], rel=0.011)
    assert list(kaczmarz[:3]) == [411, 10082, 251854]
    assert kaczmarz[3] == pytest.approx(6.3e6, rel=0.01)
    assert list(kak) == [16, 16, 16, 16]
    for name in ("paper_table1.png", "paper_zigzag.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_example1(paper):
    cd, kacd, kaacd = numbers(paper("example1")["Example 1"], "CD", "KaCD", "KaACD")
    assert cd == pytest.approx([1.0e3, 2.0e4, 4.5e5, 9.1e6], rel=0.1)
    assert list(kacd) == [34, 38, 40, 41]
    assert list(kaacd) == [18, 20, 20, 20]


def test_example2_levels_off_while_cd_grows(paper):
    tables = paper("example2", "--case", "b", "--case", "c")
    assert list(tables) == ["Example 2b", "Example 2c"]
    for table in tables.values():
        cd, kacd, kaacd, default = numbers(table, "CD", "KaCD", "KaACD", "KaCD, ω = 1")
        assert cd[-1] > 5 * cd[-2] > 25 * cd[-3] and cd[-1] > 50 * kacd[-1]
        assert kacd[-1] < 1.1 * kacd[-2] and kaacd[-1] < 1.1 * kaacd[-2]
        assert all(3 * kaacd < kacd) and all(2 * default < kacd)


def test_example3_is_flat_while_the_baselines_grow(paper):
    table = paper("example3", "--cap", 250)["Example 3, stand-in"]
    cd, kacd, kaacd = numbers(table, "CD", "KaCD", "KaACD")
    assert all(cd[1:] > 3 * cd[:-1])
    assert max(kacd) < 1.1 * min(kacd) and max(kaacd) < 1.1 * min(kaacd)
    assert all(2 * kaacd < kacd)
    assert all(table[name][-1] == ">250" for name in baselines.RANDOMISED)
    assert all(int(table[name][0]) < 250 for name in ("RRK", "ARK", "ACDM"))


def test_example3_reads_a_file(paper, tmp_path):
    entries = np.random.default_rng(0).standard_normal((60, 300))
    scipy.io.mmwrite(str(tmp_path / "mine.mtx"), sp.coo_matrix(entries))
    table = paper("example3", tmp_path / "mine.mtx", "--cap", 5)["Example 3, mine"]
    cd, kacd = numbers(table, "CD", "KaCD")
    assert cd[-1] > 100 * cd[0] and kacd[-1] < 1.2 * kacd[0]


def test_example3_refuses_dependent_rows(run, tmp_path):
    scipy.io.mmwrite(str(tmp_path / "ones.mtx"), np.ones((60, 70)))
    done = run("python", "-m", "demos.paper", "example3", tmp_path / "ones.mtx", status=2)
    assert "50 linearly independent rows" in done.stderr


def test_the_bound_lies_below_the_measured_rate(paper):
    tables = paper("theory")
    assert len(tables) == 3
    for table in tables.values():
        bound, measured, exact = numbers(table, "bound ρ(ε,ω)", "measured rate", "exact rate")
        assert all(bound < measured) and bound[-1] > 0
        assert measured == pytest.approx(exact, rel=1e-3)
        delta, angle = numbers(table, "δmin", "angle to exact dual")
        assert delta[-1] < 1e-4 * delta[0] and measured[-1] > 0.8 * measured[0]
        assert all(angle < 1e-8)
    assert tables["Theory, Table 1"]["kernel"] == ["[1, 1]"] * 4
    assert tables["Theory, Table 1"]["dual kernel"] == ["[-1, 1]"] * 4


def test_the_two_lines_have_the_quantities_worked_out_by_hand():
    e, omega = 0.04, 0.5
    found = theory.quantities(problems.two_lines(), e, omega)
    cosine, eta1 = 1 / np.hypot(1, e), 2 + 2 * e * e
    assert found["δmax"] == pytest.approx(1 + cosine)
    assert found["δmin"] == pytest.approx(1 - cosine)
    assert found["angle β"] == pytest.approx(np.arctan(e))
    # |D^-1 A| is 1 to second order in e.
    C0 = 4 * omega * (2 - omega * (2 + cosine)) / (2 + 2 * omega * (2 + cosine)) ** 2
    assert found["bound ρ(ε,ω)"] == pytest.approx(C0 * (2 / eta1 - e * e - 2 * e), rel=1e-3)


@pytest.mark.parametrize("shape", [(8, 14), (14, 8)])
@pytest.mark.parametrize("solver", [baselines.cyclic, *baselines.RANDOMISED.values()])
def test_a_baseline_finds_the_solution_of_least_norm(solver, shape):
    rng = np.random.default_rng(0)
    A = rng.standard_normal(shape) * rng.uniform(0.5, 2, (shape[0], 1))
    b = A @ rng.standard_normal(shape[1])
    outcome = solver(A, b, 1e-10, 10**4)
    assert outcome.converged
    assert outcome.x == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[0], abs=1e-8)
    assert str(solver(A, b, 1e-10, 3)) == ">3"


def test_matrix_powers_give_the_residuals_of_row_by_row_sweeps():
    A, b = problems.tridiagonal().system(1 / 25)
    x, history = np.zeros(3), [1.0]
    while history[-1] >= 1e-6:
        for row, value in zip(A, b, strict=True):
            x += 0.7 * (value - row @ x) / (row @ row) * row
        history.append(np.linalg.norm(b - A @ x) / np.linalg.norm(b))
    outcome = baselines.cyclic(A, b, 1e-6, 10**6, omega=0.7)
    np.testing.assert_allclose(outcome.history, history, rtol=1e-6)
    np.testing.assert_allclose(outcome.x, x, rtol=1e-9)
