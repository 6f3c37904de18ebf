"""SymKaCD inside other programs and solvers, on two ranks."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from compiled import kacg, symkacd
from conftest import ROOT

EPSILONS = "1e-3,1e-6"
NEVER = "-pc_kacd_factor never"


def check(output, most):
    """Both answers are right, and the smaller eps takes hardly more iterations."""
    found = re.findall(r"^\w+ (\S+): (\d+) iterations, error ([^\s,]+)", output, re.MULTILINE)
    eps, iterations, errors = ([float(w) for w in column] for column in zip(*found, strict=True))
    assert eps == [1e-3, 1e-6]
    assert errors[0] < 1e-7 and errors[1] < 2e-6
    assert 1 < iterations[1] <= min(1.1 * iterations[0] + 2, most)


def host(run, name, *options, ranks=2, **keywords):
    return run("python", "-m", f"demos.hosts.{name}", *options, ranks=ranks, **keywords).stdout


def uses_given_kernel(view):
    return "form: gram" in view and "kernel: given" in view and "factor: none" in view


def test_c_program(programs):
    options = f"{symkacd()} -ksp_type cg -ksp_norm_type unpreconditioned -eps {EPSILONS} -ksp_view"
    output = programs.run(ROOT / "demos/hosts/diffusion.c", f"{options} {NEVER}", ranks=2).stdout
    check(output, most=50)
    assert uses_given_kernel(output)


def test_bare_python_finds_an_activated_environment(programs):
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = f"-python {kacg()} {NEVER} -ksp_rtol 1e-8 -eps {EPSILONS}"
    done = programs.run(ROOT / "demos/hosts/diffusion.c", options, plugin=False, env=path)
    check(done.stdout, most=50)


def test_mg_smoother(run):
    output = host(run, "mg_smoother", "-g", 2, "-eps", EPSILONS, "-ksp_view")
    check(output, most=14)
    assert "type: mg" in output and "patches" in output


@pytest.mark.parametrize("kernel", ["given", "auto"])
def test_gamg_smoother(run, kernel):
    options = "-g", 6, "-eps", EPSILONS, "-mg_levels_pc_kacd_kernel", kernel, "-ksp_view"
    output = host(run, "gamg_smoother", *options)
    check(output, most=25)
    assert "type: gamg" in output and uses_given_kernel(output)


def test_fieldsplit(run):
    output = host(run, "fieldsplit", "-g", 6, "-eps", EPSILONS, "-ksp_view")
    check(output, most=60)
    assert "type: fieldsplit" in output and uses_given_kernel(output)


def test_snes(run):
    output = host(run, "snes", "-g", 5, "-eps", EPSILONS, "-snes_view")
    check(output, most=130)
    assert min(map(int, re.findall(r"(\d+) Newton steps", output))) >= 3
    assert uses_given_kernel(output)


@pytest.mark.parametrize("ranks", [2, 4])
def test_subcommunicator(run, ranks):
    output = host(run, "subcommunicator", "-g", 4, "-eps", EPSILONS, ranks=ranks)
    check(output, most=40)
    assert all(f"group {group} with {ranks // 2} of {ranks} ranks" in output for group in (0, 1))


def test_eddy_currents(run):
    code = "from petsc4py import PETSc; print(PETSc.ScalarType)"
    builds = Path("/usr/lib/petscdir").glob("petsc[0-9].*/*-complex")
    for build in [{}, *({"PETSC_DIR": str(path)} for path in builds)]:
        if "complex" in run("python", "-c", code, env=build, status=None).stdout:
            break
    else:
        pytest.skip("this interpreter has no PETSc for complex numbers")
    output = host(run, "eddy_currents", "-g", 4, "-omega", EPSILONS, "-ksp_view", env=build)
    check(output, most=25)
    assert uses_given_kernel(output)


def four(prefix):
    return f"{kacg(prefix)} {symkacd(prefix)}"


@pytest.mark.parametrize(
    "recipe",
    [
        f"ts {kacg()} -ksp_rtol 1e-9 -ts_view",
        f"tao {four('tao_nls_')} -tao_view",
        f"tao -tao_type bnls {four('tao_bnk_')} -tao_view",
        f"tao -tao_type ntr {symkacd('tao_ntr_')} -tao_view",
        f"slepc -st_type sinvert -eps_target 0 {four('st_')} -eps_view",
        f"slepc -eps_type lobpcg -eps_smallest_real {symkacd('st_')} -eps_view",
    ],
    ids=["ts", "tao-nls", "tao-bnls", "tao-ntr", "slepc-sinvert", "slepc-lobpcg"],
)
def test_the_recipes_for_ts_tao_and_slepc(run, recipe):
    if recipe.startswith("slepc") and not find_spec("slepc4py"):
        pytest.skip("SLEPc is not installed")
    output = run("python", "-m", "tests.programs.python.toolkits", *recipe.split(), ranks=2).stdout
    assert "form: gram" in output and float(output.split()[-1]) < 1e-7
