import shutil
import sys
import tempfile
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
    if WORLD.size > 1:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("serial")])
        items[:] = [item for item in items if not item.get_closest_marker("serial")]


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
