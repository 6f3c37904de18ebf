"""The benchmark's harness and the quickstart, at small sizes."""

import re

import numpy as np
import pytest
import scipy.sparse.linalg
from matplotlib.image import imread

from demos import problems
from demos.partition import partitioned
from tests.bench import entrants, pictures, races, report, systems
from tests.bench.runner import Runner


@pytest.fixture(scope="module")
def runner(tmp_path_factory):
    return Runner(tmp_path_factory.mktemp("bench"), small=True, verbose=False)


def tables(text):
    rows = [[line.split("|")[1:-1] for line in t.splitlines() if "|" in line] for t in text]
    assert all(len(row) == len(table[0]) for table in rows for row in table)
    return rows


def test_races_and_a_study_print_save_and_publish_their_tables(run, runner, tmp_path):
    cases = "grains-2d", "shell", "fixed-costs"
    done = run("python", "-m", "tests.bench", "--small", "--folder", runner.folder, *cases)
    race, outside, costs = tables(done.stdout.split("###")[1:])
    assert (len(race), len(outside), len(costs)) == (3, 5, 4)
    assert float(re.fullmatch(r" [\d.]+ s, \d+ it, \d+ MB, error (\S+) †? ?", race[2][3])[1]) < 1e-5
    probe = "from kakz_petsc.direct.packages import has_package; print(has_package('suitesparse'))"
    if "True" not in run("python", "-c", probe).stdout:
        pytest.skip("this PETSc has no direct solver to race against")
    assert all(re.match(r" \*\*[\d.]+×\*\* †", cell) for cell in outside[2][3:5])

    results, page = runner.folder / "small", tmp_path / "page.md"
    assert [point.factored for point in report.points(results, ["outside-part"])] == [True]
    pictures.direct(results, ["diffusion-part", "outside-part"])
    page.write_text("before\n<!-- bench fixed-costs -->\n| old |\n<!-- end -->\nafter\n")
    (tmp_path / "pictures").mkdir()
    report.publish(results, ["fixed-costs", "growth"], page)
    assert tables([page.read_text()]) == [costs] and page.read_text().endswith("-->\nafter\n")
    assert imread(tmp_path / "pictures/direct.png")[..., :3].std() > 0.05


def test_the_estimate_is_studied_against_a_least_squares_solution_of_least_norm(runner):
    path, facts = runner.solved(systems.System("fixed_effects", 0, 100), ())
    problem = systems.load(path)
    exact = np.linalg.lstsq(problem.A.toarray(), problem.b, rcond=1e-12)[0]
    assert facts["kind"] == "tall" and facts["accuracy"] < 1e-14
    assert np.linalg.norm(problem.x - exact) < 1e-10 * np.linalg.norm(exact)
    solves, status = runner.stream("steps.estimates", path, [], {"pc_kacd_factor": "never"})
    loosest = solves[0]
    assert status == 0 and len(solves) == 7 and not loosest["factored"]
    assert 0 < loosest["first"] <= loosest["iterations"] and loosest["error"] < 1e-3
    assert 0 < loosest["cost"] < 1


def test_the_reference_is_exact_and_a_peer_is_stopped_at_its_error_or_its_limit(runner):
    path, _ = runner.solved(systems.System("layered_rock", 0, 8, (1e-3,)), ())
    problem = systems.load(path)
    exact = scipy.sparse.linalg.spsolve(problem.A, problem.b)
    assert np.linalg.norm(problem.x - exact) < 1e-9 * np.linalg.norm(exact)

    plain = {"ksp_type": "cg", "pc_type": "jacobi"}
    hopeless = {"ksp_type": "richardson", "pc_type": "jacobi", "ksp_richardson_scale": 1e-9}
    peer = entrants.Entrant("peer", {"hopeless": hopeless, "plain": plain})
    found = races.best(runner, path, peer, error=1e-4, limit=0.3, repeat=False)
    assert found["setting"] == "plain" and found["reached"] and 1e-6 < found["error"] <= 1e-4


def test_a_series_is_solved_by_one_solver_and_judged_by_its_worst_answer(runner, tmp_path):
    first = problems.poisson(6)
    A, x = first.A + 3 * scipy.sparse.identity(216), first.x[::-1].copy()
    peer = entrants.Entrant("peer", {"": {"ksp_type": "cg", "pc_type": "icc"}})
    for claimed, reached in (x, True), (2 * x, False):
        later = [(A.data, A @ x, x), (None, A @ x, claimed)]
        systems.save(systems.Series(**vars(first), later=later), path := tmp_path / "series")
        found = races.best(runner, str(path), peer, error=1e-6, limit=0.2)
        assert found["reached"] == reached and (reached or found["error"] == pytest.approx(0.5))


def test_partitioning_only_renumbers():
    problem = problems.elastic_grains(0.25, 1e-2)
    renumbered = partitioned(problem, 4)
    x, y = (scipy.sparse.linalg.spsolve(p.A, p.b) for p in (problem, renumbered))
    assert not np.array_equal(problem.b, renumbered.b)
    np.testing.assert_allclose(np.sort(x), np.sort(y), atol=1e-9 * abs(x).max())


def test_quickstart_ignores_eps_where_multigrid_does_not(run):
    done = run("python", "-m", "demos.quickstart", "-cell", 0.08, "-eps", "1e-3,1e-6", ranks=2)
    lines = re.findall(r"^ +\de-\d\d .*", done.stdout, re.MULTILINE)
    table = np.array([re.sub(r">\d+", "inf", line).split() for line in lines], float)
    eps, ours, _, error, stock, _, stock_error = table.T
    assert list(eps) == [1e-3, 1e-6] and "a Gmsh mesh" in done.stdout
    assert ours[1] <= 1.5 * ours[0] and max(error) < 1e-5
    assert stock[1] > 2 * ours[1] or stock_error[1] > 1e-3
