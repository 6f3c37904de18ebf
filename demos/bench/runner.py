"""One run of the benchmark: starts the workers, and prints Markdown as results come in."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .systems import System

MARK = "result: "  # some solvers print too
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",  # starts sooner
    "OMPI_MCA_pml": "ob1",
}


class WorkerError(Exception):
    """A worker has failed, and has said why on standard error."""


@dataclass
class Runner:
    folder: Path
    small: bool
    verbose: bool

    def stored(self, system: System) -> str:
        return str(system.stored(self.folder / "systems", self.small))

    def solved(self, system: System, attach: tuple[str, ...]) -> tuple[str, list[int]]:
        """The file of a system that holds its exact solution, and the matrix's shape."""
        path = self.stored(system)
        return path, self.measure("reference.reference", path, attach)

    def measure(self, name: str, *arguments: Any, ranks: int = 1) -> Any:
        """The result of a function, called in a worker."""
        results, status = self.stream(name, *arguments, ranks=ranks)
        if status:
            raise WorkerError(f"{name} ended with status {status}")
        return results[0]

    def stream(
        self, name: str, *arguments: Any, ranks: int = 1, **keywords: Any
    ) -> tuple[list, int]:
        """What a function yields in a worker until that ends, and the exit status."""
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        call = json.dumps([name, arguments, keywords])
        command = [*launcher, sys.executable, "-m", "demos.bench.worker", call]
        done = subprocess.run(
            command, stdout=subprocess.PIPE, text=True, env=_ENVIRONMENT | os.environ, check=False
        )
        lines = [line for line in done.stdout.splitlines() if line.startswith(MARK)]
        return [json.loads(line.removeprefix(MARK)) for line in lines], done.returncode

    def note(self, text: str) -> None:
        if self.verbose:
            print(text, file=sys.stderr, flush=True)


def heading(title: str, columns: list[str]) -> None:
    print(f"\n### {title}\n")
    row(columns)
    row(["---"] * len(columns))


def row(cells: Iterable[Any]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def figure(value: float) -> str:
    """Two significant digits, and no exponent."""
    return (
        f"{value:.0f}"
        if value >= 9.95
        else f"{value:.{1 - math.floor(math.log10(abs(value) or 1))}f}"
    )


def count(number: int) -> str:
    if number >= 10**6:
        return f"{number / 1e6:.1f}M"
    return f"{number / 1e3:.0f}k" if number >= 10**4 else str(number)


def power(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-").replace("e+00", "")
