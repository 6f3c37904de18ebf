"""`kakz_petsc.dolfinx.attach`, and the DOLFINx demos, on two ranks."""

import re
from importlib import metadata
from importlib.util import find_spec

import pytest
from compiled import symkacd
from test_hosts import EPSILONS, NEVER, check, host, uses_given_kernel

pytestmark = pytest.mark.skipif(not find_spec("dolfinx"), reason="DOLFINx is not installed")


def test_the_attachments_agree_with_dolfinxs_interpolation(run):
    assert "all is right" in run("python", "-m", "tests.programs.python.spaces", ranks=2).stdout


def test_block_and_nest_matrices_and_options_that_still_say_lu(run):
    if metadata.version("fenics-dolfinx").startswith("0.5."):
        pytest.skip("its LinearProblem takes no blocks")
    run("python", "-m", "tests.programs.python.blocks", ranks=2)


def test_edge_elements_under_cg(run):
    options = f"-ksp_type cg {symkacd()} -ksp_norm_type unpreconditioned {NEVER} -ksp_view"
    output = host(run, "fenicsx", "-g", 4, "-eps", EPSILONS, *options.split())
    check(output, most=45)
    assert uses_given_kernel(output)


def test_a_nearly_incompressible_solid(run):
    """Stars that were cut at the ranks' boundary would take ever more iterations as eps falls."""
    output = host(run, "fenicsx_solid", "-g", 4, "-eps", EPSILONS, "-ksp_view")
    check(output, most=15)
    assert "by 25 patches" in output


def test_stokes_flow(run):
    """The viscosity only changes the pressure's units."""
    options = "-g", 4, "-viscosity", EPSILONS, "-ksp_view", *NEVER.split()
    output = host(run, "fenicsx_stokes", *options)
    check(output, most=90)
    assert "form: saddle" in output and "factor: none" in output


def test_a_newton_loop(run):
    output = host(run, "fenicsx_newton", "-g", 6, "-eps", 1e-3, "-snes_view", *NEVER.split())
    found = re.search(r"(\d+) iterations, error (\S+), in (\d+) Newton steps", output)
    iterations, error, steps = map(float, found.groups())
    assert 1 < iterations <= 40 and error < 1e-8 and steps >= 3
    assert "near-null space on aggregates" in output
