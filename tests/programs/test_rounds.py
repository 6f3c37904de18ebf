"""The messages of a cycle that wait for one another, by the benchmark's means of counting."""

import json
import os

import pytest
from conftest import ROOT


def test_a_visit_waits_twice_and_levels_on_one_rank_cost_nothing(run, tmp_path):
    if (
        "Open MPI"
        not in run("python", "-c", "from mpi4py import MPI; print(MPI.get_vendor())").stdout
    ):
        pytest.skip("rounds.c wraps only the functions that Open MPI's users call")
    library = tmp_path / "rounds.so"
    run("mpicc", "-shared", "-fPIC", ROOT / "tests/bench/rounds.c", "-o", library)
    paths = os.pathsep.join(map(str, [ROOT, ROOT / "tests/parallel"]))
    env = {"LD_PRELOAD": str(library), "PYTHONPATH": paths}
    found = json.loads(run("python", "tests/programs/python/rounds.py", ranks=3, env=env).stdout)
    assert found["relay"] == {"rounds": 2 + 2, "collectives": 1}
    _, second, *deeper = found["levels"]
    assert second.endswith("3 cycles") and len(deeper) > 2
    assert all("on 1 rank" in level for level in deeper)
    # Two exchanges in each of four cycles, and one for each residual between those of a level.
    assert found["cycle"] == {"rounds": 2 * 4 + 2, "collectives": 0}
