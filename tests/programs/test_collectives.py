"""What an iteration costs on many ranks: its collectives, whose count does not depend on timing."""

import json
import os
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent
MOST = {"gram": 4, "saddle": 6, "rows": 4, "columns": 4, "square": 4}


@pytest.fixture(scope="module")
def counts(run, tmp_path_factory):
    if not shutil.which("mpicc"):
        pytest.skip("there is no mpicc")
    counter = tmp_path_factory.mktemp("counter") / "collectives.so"
    run("mpicc", "-shared", "-fPIC", HERE / "c/collectives.c", "-o", counter)
    paths = HERE.parents[1], HERE.parent / "parallel", os.getenv("PYTHONPATH", "")
    env = {"LD_PRELOAD": str(counter), "PYTHONPATH": os.pathsep.join(map(str, paths))}
    done = run("python", HERE / "python/collectives.py", ranks=2, env=env)
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("form", MOST)
def test_an_iteration_of_kacg_takes_few_and_pickles_none(counts, form):
    cases = {name: case for name, case in counts["solves"].items() if case["form"] == form}
    assert cases
    for name, case in cases.items():
        assert case["converged"] and not case["pickled"], name
        # The first step, a restart or a cancellation takes a few more.
        assert 0 < case["usual"] <= MOST[form] and case["mean"] < MOST[form] + 0.5, name


def test_as_a_multigrid_smoother_it_adds_none(counts):
    assert 0 < counts["symkacd"] <= counts["sor"]
