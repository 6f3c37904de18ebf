"""Whole processes under a memory limit, a nested log and Ctrl-C."""

import os
import signal
import subprocess
import sys

import pytest
from conftest import ENVIRONMENT, ROOT

GRID = """
import resource, sys, petsc4py
petsc4py.init(sys.argv)
import numpy as np, scipy.sparse as sp
from petsc4py import PETSc
import kakz_petsc
from demos import distribute
line = sp.diags([-1.0, 2, -1], [-1, 0, 1], (20, 20))
A, x = sp.csr_matrix(sp.kronsum(sp.kronsum(line, line), line)), np.cos(np.arange(8000))
"""


def test_under_ulimit_a_factor_is_made_or_refused_but_never_hangs(run):
    program = """
assert kakz_petsc.solve(A, A @ x, factor="never").converged
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
for spare in 60, 200, 360, 800:
    resource.setrlimit(resource.RLIMIT_AS, (mapped + spare * 2**20, resource.RLIM_INFINITY))
    result = kakz_petsc.solve(A, A @ x, factor="always", factor_memory=1e4)
    assert np.allclose(result.x, x, atol=1e-5)
    print(result.factored, "ulimit" in result.factor_reason)
"""
    lines = run("python", "-c", GRID + program, timeout=60).stdout.splitlines()
    assert lines[:2] == ["False True"] * 2 and lines[3] == "True False"


def test_a_negative_pivot_leaves_a_nested_log_balanced(run, tmp_path):
    program = """
A = A - 0.1 * sp.identity(8000)
assert np.allclose(kakz_petsc.solve(A, A @ x, factor="always").x, x)
"""
    log = tmp_path / "log"
    done = run("python", "-c", GRID + program, "-log_view", f":{log}:ascii_flamegraph")
    assert done.stderr == "" and "KaCDFactor" in log.read_text()


@pytest.mark.parametrize("solver", ["python -ksp_python_type kakz_petsc.KaCG", "richardson"])
def test_ctrl_c_ends_a_rank_that_waits_for_another(solver, tmp_path):
    """Rank 1 stays away, so that rank 0 is inside MPI, where Python would not see the signal."""
    program = """
import os, signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
ksp = PETSc.KSP().create()
ksp.setOperators(M := distribute.matrix(A))
ksp.setFromOptions()
ksp.solve(b := distribute.vector(M, x), y := M.createVecRight())
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
if M.comm.rank:
    time.sleep(60)
print(os.getpid(), flush=True)
ksp.solve(b, y) if ksp.getType() == "python" else ksp.getPC().apply(b, y)
"""
    options = f"-ksp_type {solver} -pc_type python -pc_python_type kakz_petsc.SymKaCD"
    words = "mpiexec", "-n", "2", sys.executable, "-c", GRID + program, *options.split()
    private = {"OMPI_MCA_orte_tmpdir_base": str(tmp_path)}
    with subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=ENVIRONMENT | private, cwd=ROOT
    ) as job:
        try:
            waiting = int(job.stdout.readline())
            with pytest.raises(subprocess.TimeoutExpired):
                job.wait(1)
            os.kill(waiting, signal.SIGINT)
            assert job.wait(20) != 0
        finally:
            job.terminate()
