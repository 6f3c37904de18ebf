import shutil
import sys
import tempfile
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
