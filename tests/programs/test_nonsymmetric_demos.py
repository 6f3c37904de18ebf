"""The DOLFINx demos of Navier-Stokes flow and of eddy currents, on two ranks."""

import re
from importlib.util import find_spec

import pytest
from test_hosts import NEVER, host

pytestmark = pytest.mark.skipif(not find_spec("dolfinx"), reason="DOLFINx is not installed")


@pytest.mark.parametrize(
    "name, options, form",
    [
        ("fenicsx_flow", "-g 6 -stabilised -snes_view", "subspaces of its Hermitian part"),
        ("fenicsx_harmonic", "-g 8 -omega 1e2 -ksp_view", "K + iM in real numbers"),
    ],
)
def test_a_demo_solves_and_draws(run, tmp_path, name, options, form):
    picture = tmp_path / "field.png"
    output = host(run, name, *options.split(), *NEVER.split(), "-picture", picture)
    iterations, error = re.search(r"(\d+) iterations, error ([^\s,]+)", output).groups()
    assert 1 < int(iterations) <= 60 and float(error) < 1e-6 and form in output
    assert picture.read_bytes().startswith(b"\x89PNG")
