"""Nonsymmetric systems of two fields, with what their peers need, built in the worker's process."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from demos.problems import Problem
from demos.problems.flows import navier_stokes
from demos.problems.harmonic import eddy_currents, in_real_numbers

from .systems import SaddleProblem, save


def build(generator: str, path: str, h: float) -> None:
    save(globals()[generator](h), Path(path))


def flow(h: float) -> Problem:
    """The uniform flows show fieldsplit which unknowns are velocities."""
    problem = navier_stokes(h)
    velocities = np.count_nonzero(problem.A.diagonal())
    uniform = np.tile(np.eye(3), (velocities // 3, 1))
    problem.near_null = np.pad(uniform, ((0, len(problem.b) - velocities), (0, 0)))
    return SaddleProblem(**vars(problem), field_block=3)


def eddy(h: float) -> Problem:
    """The gradient and the vertices are those of one of the two parts, for AMS."""
    problem = eddy_currents(h)
    return replace(in_real_numbers(problem), kernel=problem.kernel, coordinates=problem.coordinates)
