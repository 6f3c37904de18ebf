import shutil
import sys
import tempfile
import zlib
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest
from petsc4py import PETSc

WORLD = PETSc.COMM_WORLD.tompi4py()


def pytest_runtest_logreport(report):
    """A failure on one rank would leave the others waiting: print it and end the run."""
    if report.failed and WORLD.size > 1:
        sys.__stderr__.write(f"\nFAILED on rank {WORLD.rank}: {report.nodeid}\n{report.longrepr}\n")
        sys.__stderr__.flush()
        WORLD.Abort(1)


def pytest_collection_modifyitems(config, items):
    """A test's cases are dealt out in turn. One that only some builds can run is in every share."""
    shares, dealt = config.getoption("shares") or "012345", Counter()

    def is_wanted(item):
        test = item.nodeid.partition("[")[0]
        dealt[test] += 1
        in_all = item.get_closest_marker("skipif") or item.get_closest_marker("unshared")
        in_share = in_all or str((zlib.crc32(test.encode()) + dealt[test]) % 6) in shares
        return in_share and not (WORLD.size > 1 and item.get_closest_marker("serial"))

    wanted = {item: is_wanted(item) for item in items}
    config.hook.pytest_deselected(items=[item for item in items if not wanted[item]])
    items[:] = [item for item in items if wanted[item]]


@pytest.fixture(params=["portable", "avx2"])
def loops(request):
    """Each build of the sweeps that this processor runs."""
    if request.param == "avx2" and not import_module("kakz_petsc.loops.vectors").has_avx2():
        pytest.skip("this processor lacks AVX2")
    return import_module(f"kakz_petsc.loops.{request.param}")


@pytest.fixture
def shared_path():
    """A scratch folder that all ranks see."""
    path = Path(WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None))
    yield path
    WORLD.barrier()
    if WORLD.rank == 0:
        shutil.rmtree(path)


@pytest.fixture
def save(shared_path):
    """Save text or bytes under a name that says nothing about the format."""

    def write(content, name="input"):
        WORLD.barrier()
        if WORLD.rank == 0:
            raw = content.encode() if isinstance(content, str) else content
            (shared_path / name).write_bytes(raw)
        WORLD.barrier()
        return shared_path / name

    return write
