"""The benchmark's linear systems, each built once and kept on disk."""

import hashlib
import pickle
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from demos import problems
from demos.problems import Problem
from demos.problems.vector_fields import incidence


@dataclass
class FaceProblem(Problem):
    gradient: sp.csr_matrix | None = None
    """From the vertices to the edges, for ADS."""


@dataclass
class SaddleProblem(Problem):
    field_block: int = 1
    """The block size of the first field, for fieldsplit."""


@dataclass(frozen=True)
class System:
    """A call of a generator in `demos.problems`, or in the module of this folder that it names."""

    generator: str
    size: float
    small: float
    """The size with which to try the harness."""
    arguments: tuple[Any, ...] = ()

    def file(self, folder: Path, small: bool) -> tuple[Path, tuple[Any, ...]]:
        """Where the system is kept, and its generator's arguments."""
        arguments = self.small if small else self.size, *self.arguments
        digest = hashlib.sha256(repr(arguments).encode() + _sources()).hexdigest()[:12]
        return folder / f"{self.generator}-{digest}.pickle", arguments


def build(generator: str, path: Path, size: float, *arguments: Any) -> None:
    if generator == "saddle":
        kind, dim = arguments
        problem = problems.saddle(kind, size, dim=dim)
        problem = SaddleProblem(**vars(problem), field_block=1 if kind == "darcy" else dim)
        if problem.kernel is not None:
            problem.null_space = np.linalg.qr(problem.kernel.toarray())[0]
    else:
        problem = getattr(problems, generator)(size, *arguments)
    if generator == "faces":
        mesh = problem.basis.mesh
        gradient = incidence(mesh.edges, np.array([[-1.0], [1.0]]), mesh.nvertices)
        problem = FaceProblem(**vars(problem), gradient=gradient)
    save(replace(problem, basis=None), path)


def save(problem: Problem, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_bytes(pickle.dumps(problem))
    draft.replace(path)


def load(path: str | Path) -> Problem:
    return pickle.loads(Path(path).read_bytes())


@cache
def _sources() -> bytes:
    """Changes with the generators, so that no stale system is used."""
    sources = sorted(Path(problems.__file__).parent.glob("*.py"))
    return b"".join(path.read_bytes() for path in (*sources, Path(__file__).parent / "foreign.py"))
