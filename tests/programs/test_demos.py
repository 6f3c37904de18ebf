"""The families, on two ranks."""

import re

import numpy as np
import pytest
from matplotlib.image import imread

FAMILIES = {
    "floating": ("floating -g 6", "kernel: near-null space", 30),
    "floating-elastic": ("floating -g 4 -elastic", "kernel: near-null space", 50),
    "inclusions": ("inclusions -g 6", "kernel: given", 45),
    "curl_curl": ("curl_curl -g 4", "kernel: given", 25),
    "grad_div": ("grad_div -g 4", "kernel: given", 30),
    "contact": ("contact -g 6", "kernel: local", 40),
    "incompressible": ("incompressible -g 2", "by 25 patches", 20),
}


def table(output):
    """The columns of the lines that start with an eps. A count marked > is infinite."""
    lines = re.findall(r"^ +\de[-+]\d\d .*", output, re.MULTILINE)
    return np.array([re.sub(r">\d+", "inf", line).split() for line in lines], float).T


@pytest.mark.parametrize("family", FAMILIES)
def test_family(run, tmp_path, family):
    command, source, most = FAMILIES[family]
    picture = tmp_path / "new" / "picture.png"
    options = "-eps", "1e-3,1e-6", "-ksp_view", "-picture", picture
    done = run("python", "-m", *f"demos.families.{command}".split(), *options, ranks=2)
    eps, _, iterations, residual, rounding, plain = table(done.stdout)
    assert list(eps) == [1e-3, 1e-6]
    assert iterations[1] <= iterations[0] + 3 and max(iterations) <= most
    assert plain[1] > 1.3 * iterations[1]
    assert np.all(residual < 1e-8 + 10 * rounding) and max(residual) < 1e-5
    assert "form: gram" in done.stdout and source in done.stdout
    assert set(re.findall(r"factor: (\w+)", done.stdout)) == {"none"}
    assert imread(picture)[..., :3].std() > 0.1


def test_family_takes_petsc_options_and_reports_failure(run, tmp_path):
    options = "-g", 3, "-eps", "1e-4", "-ksp_max_it", 2, "-picture", tmp_path / "picture.png"
    done = run("python", "-m", "demos.families.curl_curl", *options, ranks=2, status=1)
    assert re.search(r"1e-04 +\d+ +>2 ", done.stdout)
