"""Shared by both suites.

`tests/parallel` runs under mpiexec, each test on all ranks. `tests/programs` runs once, and starts
programs through the `run` fixture.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Several programs may run at once: no rank is pinned, or spins while it waits.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Each of these spares a program up to a second of waiting.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MPLBACKEND": "agg",
    **os.environ,
}


def pytest_addoption(parser):
    parser.addoption("--shares", help="of the library's tests, only these sixths, as in 024")


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """`run(*words, ranks=1)` starts a program and returns the finished process.

    A first word "python" is this interpreter. The exit status must be `status`, if given.
    """
    # Jobs that start and end at once would race to make and remove a shared folder.
    private = {"OMPI_MCA_orte_tmpdir_base": str(tmp_path_factory.mktemp("mpi"))}

    def start(*words, ranks=1, status=0, cwd=ROOT, env=None, timeout=200):
        words = [sys.executable if words[0] == "python" else str(words[0]), *map(str, words[1:])]
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        done = subprocess.run(
            launcher + words,
            cwd=cwd,
            env=ENVIRONMENT | private | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done

    return start


@pytest.fixture(scope="session")
def programs(run, tmp_path_factory):
    """Compiled programs, each built once."""
    from compiled import Programs

    return Programs(run, tmp_path_factory.mktemp("programs"))
