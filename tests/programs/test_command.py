"""The kakz-petsc command, as a user runs it."""

import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import ENVIRONMENT, ROOT
from skfem import MeshTet

from demos.problems import constraints
from demos.problems.simplices import solid

COMMAND = "python", "-m", "kakz_petsc"


def lines(done):
    return dict(re.findall(r"^([a-z ]+): +(.*)$", done.stdout, re.MULTILINE))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    problem = constraints(7, 1e-7, k=5, shuffle=True)
    scipy.io.mmwrite(folder / "A.mtx", problem.A, precision=17)
    np.savetxt(folder / "b.txt", problem.b)
    return problem, folder / "A.mtx", folder / "b.txt"


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_solve_writes_the_solution_and_a_plot(run, stored, tmp_path, ranks):
    problem, A, b = stored
    x, plot = tmp_path / "x.npy", tmp_path / "history.png"
    done = run(*COMMAND, "solve", A, "--rhs", b, "-o", x, "--plot", plot, ranks=ranks)
    assert lines(done)["kernel dimension"] == "5" and done.stdout.count("result:") == 1
    assert np.linalg.norm(np.load(x) - problem.x) < 1e-6 * np.linalg.norm(problem.x)
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("shape", ["wide", "tall", "singular"])
def test_without_a_right_hand_side_it_reports_the_error(run, stored, tmp_path, shape):
    A = stored[0].A
    path = sp.diags([-1.0, 1.0], [0, 1], shape=(29, 30))
    sp.save_npz(tmp_path / "A.npz", {"wide": A, "tall": A.T, "singular": path.T @ path}[shape])
    done = run(*COMMAND, "solve", "-ksp_monitor", tmp_path / "A.npz", ranks=2)
    assert float(lines(done)["relative error"]) < 1e-6 and "KSP Residual norm" in done.stdout


def test_unconverged_exits_with_1_and_keeps_the_old_output(run, stored, tmp_path):
    x = tmp_path / "x.txt"
    x.write_text("precious")
    done = run(*COMMAND, "solve", stored[1], "-o", x, "-ksp_max_it", 2, ranks=2, status=1)
    assert lines(done)["result"].startswith("not converged") and x.read_text() == "precious"


def test_an_inconsistent_system_is_explained(run, tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", sp.coo_matrix([[1.0, 2, 3], [2, 4, 6]]))
    np.savetxt(tmp_path / "b.txt", [1, 1])
    words = *COMMAND, "solve", tmp_path / "A.mtx", "--rhs", tmp_path / "b.txt"
    assert "inconsistent" in run(*words, status=1).stderr
    assert lines(run(*words, "-pc_kacd_form", "columns"))["form"] == "columns"


@pytest.mark.parametrize(
    "more, cause",
    [
        (["--rhs", "absent.txt"], "absent.txt"),
        (["-pc_kacd_omega", "-1"], "omega must be"),
        (["-o", "nowhere/x.txt"], "nowhere"),
        (["-o", "MATRIX"], "would be lost"),
        (["--plot", "history.docx"], "must end in"),
        (["-pc_kacd_kernal", "none"], "unknown option -pc_kacd_kernal"),
        (["-ksp_python_type", "kakz_petsc.kacg"], "cannot be loaded"),
        (["-ksp_type", "gmress"], "gmress"),
    ],
)
def test_bad_input_exits_with_2_and_says_it_once(run, stored, more, cause):
    more = [stored[1] if word == "MATRIX" else word for word in more]
    done = run(*COMMAND, "solve", stored[1], *more, ranks=2, status=2)
    assert cause in done.stderr and done.stderr.count("kakz-petsc: ") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("command, ranks", [("solve", 2), ("diagnose", 1)])
def test_only_the_options_that_nothing_used_are_named(run, stored, tmp_path, command, ranks):
    (tmp_path / "options").write_text("-ksp_max_its 500\n-ksp_atol 1e-40\n")
    right = "-ksp_view -KSP_RTOL 1e-9 -pc_kacd_omega 1 -log_view -options_left 0 -memory_view -help"
    words = *right.split(), "-ksp_rtl", 1e-12, "-options_file", tmp_path / "options"
    elsewhere = {"PETSC_OPTIONS": "-snes_monitor"}
    done = run(*COMMAND, command, stored[1], *words, ranks=ranks, env=elsewhere)
    assert re.findall("kakz-petsc: (.*):", done.stderr) == ["nothing used -ksp_rtl, -ksp_max_its"]


def test_a_flag_with_one_dash_is_not_handed_to_petsc(run, stored):
    assert "-rhs" in run(*COMMAND, "solve", stored[1], "-rhs", stored[2], status=2).stderr


def test_help_lists_the_options(run, stored):
    done = run(*COMMAND, "solve", stored[1], "-help", "-ksp_python_type", "kakz_petsc.KaACD")
    for name in "pc_kacd_form", "pc_kacd_omega", "pc_kacd_kernel_size", "ksp_kaacd_rho":
        assert done.stdout.count(f"-{name} <") == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_diagnose(run, stored, tmp_path, ranks):
    problem, A, _ = stored
    found = lines(run(*COMMAND, "diagnose", A, "--plot", tmp_path / "s.png", ranks=ranks))
    dense = problem.A.toarray()
    exact = np.linalg.svd(dense, compute_uv=False)[::-1]
    values = np.array(found["smallest singular values"].split(), float)
    np.testing.assert_allclose(values, exact[:9], rtol=0.03)
    assert found["form"] == "rows" and found["gap"].endswith("after 5")
    rows = [int(word) for word in found["most dependent rows"].split("(")[0].split()]
    assert len(rows) == 5 and np.linalg.cond(np.delete(dense, rows, axis=0)) < 100
    without, with_ = (float(found[f"rate {w} kernel"].split()[2]) for w in ("without", "with"))
    assert without < 1e-12 and with_ > 0.05
    assert (tmp_path / "s.png").stat().st_size > 1000
    assert int(lines(run(*COMMAND, "solve", A, *found["options"].split()))["iterations"]) < 30


def test_diagnose_summarises_many_singular_values(run, tmp_path):
    problem = constraints(5, 1e-6, k=30)
    sp.save_npz(tmp_path / "A.npz", problem.A)
    line = lines(run(*COMMAND, "diagnose", tmp_path / "A.npz"))["smallest singular values"]
    exact = iter(np.linalg.svd(problem.A.toarray(), compute_uv=False)[::-1])
    assert len(line) < 100 and "26 more" in line
    for skipped, value in re.findall(r"(\d+) more|(\S+e[-+]\d+)", line):
        ahead = [next(exact) for _ in range(int(skipped or 1))]
        assert skipped or float(value) == pytest.approx(ahead[0], rel=0.05)


def test_a_file_that_holds_b_too(run, tmp_path):
    path, x = tmp_path / "system.mat", tmp_path / "x.txt"
    scipy.io.savemat(path, {"Problem": {"A": sp.csc_matrix([[2.0, 1], [0, 4]]), "b": [[4], [8]]}})
    assert f"add --rhs {path}" in run(*COMMAND, "solve", path).stderr
    assert run(*COMMAND, "solve", path, "--rhs", path, "-o", x).stderr == ""
    np.testing.assert_allclose(np.loadtxt(x), [1, 2], rtol=1e-7)


def test_a_plot_without_matplotlib_names_the_extra(run, stored, tmp_path):
    (tmp_path / "matplotlib.py").write_text("raise ImportError")
    paths = {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    done = run(*COMMAND, "solve", stored[1], "--plot", tmp_path / "p.png", env=paths, status=2)
    assert f'"kakz_petsc[plot]" numpy=={np.__version__}' in done.stderr


def test_progress_shows_only_on_a_terminal(run, stored):
    program = (
        "import sys, kakz_petsc.command.main, kakz_petsc.support.logs as m;"
        "m._QUIET_START = m._INTERVAL = 1e-9; kakz_petsc.command.main.main(sys.argv[1:])"
    )
    words = ["-c", program, "solve", str(stored[1])]
    assert run("python", *words).stderr == ""
    reader, terminal = pty.openpty()
    subprocess.run([sys.executable, *words], stderr=terminal, env=ENVIRONMENT, cwd=ROOT, timeout=60)
    shown = os.read(reader, 1 << 16).decode()
    assert "set-up:" in shown and "solve: iteration" in shown


def test_coordinates_serve_though_the_ranks_part_a_node(run, tmp_path):
    mesh = MeshTet.init_tensor(np.linspace(0, 1, 25), *[np.linspace(0, 0.1, 3)] * 2)
    problem, nodes = solid(mesh, np.ones(mesh.nelements)), tmp_path / "nodes.csv"
    sp.save_npz(tmp_path / "A.npz", problem.A)
    np.savetxt(nodes, mesh.p.T, delimiter=",", header="x,y,z", comments="")
    words = *COMMAND, "solve", tmp_path / "A.npz", "--coordinates", nodes
    done = run(*words, "-pc_kacd_factor", "never", "-ksp_view", ranks=2)
    assert "near-null space on aggregates" in done.stdout and int(lines(done)["iterations"]) < 40
    assert float(lines(done)["relative error"]) < 1e-6
