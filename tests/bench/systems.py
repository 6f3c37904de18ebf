"""The benchmark's linear systems, each built once and kept on disk."""

import hashlib
import inspect
import pickle
import re
from dataclasses import dataclass, field, replace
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


@dataclass
class EdgeProblem(Problem):
    interpolation: sp.csr_matrix | None = None
    """Of nodal vector fields of the elements' own degree, for AMS."""


@dataclass
class Series(Problem):
    later: list[tuple[np.ndarray | None, np.ndarray, np.ndarray]] = field(default_factory=list)
    """What the same solver gets next: A's new values if it has any, b, and the exact x."""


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
        digest = hashlib.sha256(repr(arguments).encode() + _sources(self.generator)).hexdigest()[
            :12
        ]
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
def _sources(generator: str) -> bytes:
    """Changes with the generator and those that it imports, so that no stale system is used."""
    module = generator.rpartition(".")[0]
    own = (
        Path(__file__).with_stem(module)
        if module
        else inspect.getfile(getattr(problems, generator))
    )
    folder, paths = Path(problems.__file__).parent, [Path(own)]
    for path in paths:  # which grows meanwhile
        names = re.findall(r"from (?:demos\.problems)?\.(\w+) import", path.read_text())
        paths += sorted({p for n in names if (p := folder / f"{n}.py").exists()} - set(paths))
    return b"".join(path.read_bytes() for path in paths)
