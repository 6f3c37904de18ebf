"""The benchmark's harness and the quickstart, at small sizes."""

import re

import numpy as np
import pytest
import scipy.sparse.linalg

from demos import problems
from demos.bench import entrants, races, systems
from demos.bench.runner import Runner


@pytest.fixture(scope="module")
def runner(tmp_path_factory):
    return Runner(tmp_path_factory.mktemp("bench"), small=True, verbose=False)


def test_a_race_and_a_study_print_their_tables(run, runner):
    words = "-m", "demos.bench", "--small", "--folder", runner.folder, "grains-2d", "fixed-costs"
    tables = run("python", *words).stdout.split("###")[1:]
    rows = [[line.split("|") for line in t.splitlines() if line.startswith("|")] for t in tables]
    assert [len(table) for table in rows] == [3, 4]
    assert all(len(row) == len(table[0]) for table in rows for row in table)
    assert re.fullmatch(r" [\d.]+ s, \d+ it, \d+ MB ", rows[0][2][4])
    assert float(re.search(r"error (\S+)", rows[0][2][-2])[1]) < 1e-4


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


def test_partitioning_only_renumbers():
    problem = problems.elastic_grains(0.25, 1e-2)
    renumbered = systems.partitioned(problem, 4)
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
