"""Importing the package, ending a program, and installing it."""

import re
import shutil
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import ROOT


def test_importing_starts_neither_petsc_nor_mpi(run):
    program = """
import sys
from kakz_petsc import *
assert not {"petsc4py.PETSc", "mpi4py.MPI", "dolfinx"} & set(sys.modules) and "dolfinx" not in dir()
import petsc4py
petsc4py.init(["program", *sys.argv[1:]])
from petsc4py import PETSc
print(PETSc.Options().getInt("answer"))
"""
    assert run("python", "-c", program, "-answer", 42).stdout == "42\n"


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_program_need_not_destroy_its_solvers(run, ranks):
    program = """
from petsc4py import PETSc
A = PETSc.Mat().createAIJ((4, 4), nnz=1)
A.assemble()
A.shift(2)
ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setType("python")
ksp.setPythonType("kakz_petsc.KaCG")
x, b = A.createVecs()
b.set(1)
ksp.solve(b, x)
PETSc.Sys.Print(round(abs(x.sum()), 6))
"""
    assert run("python", "-c", program, ranks=ranks).stdout == "2.0\n"


@pytest.mark.parametrize("option, lines", [("ksp_converged_reason", 1), ("ksp_monitor_cancel", 0)])
def test_those_who_watch_a_solve_are_told_of_a_factor(run, option, lines):
    program = f"""
import kakz_petsc
assert kakz_petsc.solve([[2.0, 1], [1, 2]], [3, 3], factor="always", {option}=None).converged
"""
    assert run("python", "-c", program).stdout.count("SymKaCD factor: Cholesky") == lines


def test_petsc_destroys_every_object_that_the_solvers_made(run):
    program = """
import numpy as np, petsc4py, sys
petsc4py.init(sys.argv)
from petsc4py import PETSc
import kakz_petsc
from demos import distribute, problems
p = problems.curl_curl(8, 1e-3)
A = distribute.matrix(p.A)
kakz_petsc.set_kernel(A, distribute.own_rows(A, p.kernel))
with PETSc.Log.Stage("Cycles"):
    for cycle in range(3):
        assert kakz_petsc.solve(A, distribute.own_rows(A, p.b), rtol=1e-3).converged
"""
    log = run("python", "-c", program, "-log_view", ranks=2).stdout
    cycles = log.split("Object Type")[1].split(": Cycles")[1].split("=====")[0]
    counts = re.findall(r"^ *([A-Za-z ]+?) +(\d+) +(\d+)", cycles, re.MULTILINE)
    assert "Krylov Solver" in [kind for kind, _, _ in counts]
    assert [kind for kind, created, destroyed in counts if created != destroyed] == []


@pytest.fixture(scope="module")
def source(tmp_path_factory, run):
    """A clone of the checkout's files as they are now: nothing built, and nothing ignored."""
    tmp_path = tmp_path_factory.mktemp("source")
    folder = tmp_path / "repository"
    for name in "kakz_petsc", "docs":
        shutil.copytree(ROOT / name, folder / name)
    for name in "pyproject.toml", "setup.py", "MANIFEST.in", "README.md", ".gitignore":
        shutil.copy(ROOT / name, folder)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in ["init"], ["add", "."], [*identity, "commit", "-m", "Source"]:
        run("git", *words, cwd=folder)
    run("git", "clone", folder, tmp_path / "clone")
    return tmp_path / "clone"


@pytest.fixture(scope="module")
def target(run, source, tmp_path_factory):
    """The longest way: from git to an sdist, from that to a wheel, and from that to a folder."""
    tmp_path = tmp_path_factory.mktemp("installation")
    quick = {"CFLAGS": "-O0", "PYTHONPATH": ""}
    run("python", "-m", "build", "-o", tmp_path / "dist", source, env=quick, timeout=500)
    (requirement,) = (tmp_path / "dist").glob("*.whl")
    target = tmp_path / "site"
    install = "-m", "pip", "install", "--no-deps", "--target", target, requirement
    run("python", *install, cwd=tmp_path, env=quick, timeout=500)
    return target


@pytest.mark.timeout(600)
def test_an_installation_runs_outside_the_checkout(run, target, tmp_path):
    there = {"cwd": tmp_path, "env": {"PYTHONPATH": str(target)}}
    where = run("python", "-c", "import kakz_petsc.loops as k; print(k.vectors.__file__)", **there)
    assert where.stdout.startswith(str(target))
    version = run("python", "-c", "import kakz_petsc; print(kakz_petsc.__version__)", **there)
    assert (target / f"kakz_petsc-{version.stdout.strip()}.dist-info").is_dir()
    A = np.array([[1, -1], [1 + 1e-6, -1 + 1e-6]])
    scipy.io.mmwrite(tmp_path / "A.mtx", sp.coo_matrix(A), precision=17)
    np.savetxt(tmp_path / "b.txt", A @ [1, 2])
    command = target / "bin" / "kakz-petsc"
    run(command, "solve", "A.mtx", "--rhs", "b.txt", "-o", "x.txt", ranks=2, **there)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "x.txt"), [1, 2], rtol=1e-7)


# With the options that size each, and the most iterations.
DOLFINX_PROGRAMS = {
    "fenicsx_elasticity": ("-g 3 -eps 1", 120),
    "fenicsx_stokes": ("-g 4 -viscosity 1", 90),
    "fenicsx": ("-g 7 -eps 1e-4", 60),
    "fenicsx_newton": ("-g 7 -eps 1e-3", 120),
}


@pytest.mark.skipif(not find_spec("dolfinx"), reason="DOLFINx is not installed")
@pytest.mark.timeout(600)
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", DOLFINX_PROGRAMS)
def test_two_options_solve_dolfinx_programs_in_3d(run, target, tmp_path, name, ranks):
    """Outside the checkout, with nothing attached. On one rank, they may not factor."""
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    there = {"cwd": tmp_path, "env": {"PYTHONPATH": str(target)}}
    sizes, most = DOLFINX_PROGRAMS[name]
    options = f"{sizes} -bare -ksp_view {'-pc_kacd_factor never' * (ranks == 1)}".split()
    done = run("python", "-m", f"demos.hosts.{name}", *options, ranks=ranks, **there)
    iterations, error = re.search(r"(\d+) iterations, error ([^\s,]+)", done.stdout).groups()
    assert int(iterations) <= most and float(error) < 1e-6
    assert "form: " in done.stdout and "kakz_petsc:" not in done.stderr


def relative_links(page):
    targets = re.findall(r"\]\(([^)#\s]+)[^)]*\)", page.read_text("utf-8"))
    return [target for target in targets if "//" not in target]


@pytest.mark.timeout(600)
def test_the_links_of_an_installed_manual_work(target):
    package = target / "kakz_petsc"
    pages = [package / "README.md", *(package / "docs").glob("*.md")]
    assert len(pages) == 1 + len(list((ROOT / "docs").glob("*.md")))
    links = [page.parent / link for page in pages for link in relative_links(page)]
    assert [link for link in links if not link.is_file()] == []
    to_docs = {link for link in relative_links(ROOT / "README.md") if link.startswith("docs/")}
    assert to_docs and to_docs <= set(relative_links(pages[0]))

    (metadata,) = target.glob("*.dist-info/METADATA")
    assert relative_links(metadata) == []
    named = set(re.findall(r"`kakz_petsc/((?:docs/|README)\S*)`", metadata.read_text("utf-8")))
    assert named >= to_docs | {"README.md"} and all((package / name).is_file() for name in named)
