"""One run of the benchmark: keeps its systems, and starts its workers."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .systems import System, build

MARK = "result: "  # some solvers print too
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",  # starts sooner
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


class WorkerError(Exception):
    """A worker has failed, and has said why on standard error."""


@dataclass
class Runner:
    folder: Path
    small: bool
    verbose: bool

    def stored(self, system: System) -> str:
        """The system's file. MPI must not start here, so a worker builds what needs it."""
        path, arguments = system.file(self.folder / "systems", self.small)
        if not path.exists():
            module, _, generator = system.generator.rpartition(".")
            if module:
                self.measure(f"{module}.build", generator, str(path), *arguments)
            else:
                build(generator, path, *arguments)
        return str(path)

    def solved(self, system: System, attach: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
        """The file of a system that holds its exact solution, and what `reference` says of it."""
        path = self.stored(system)
        if not (facts := Path(path).with_suffix(".json")).exists():
            facts.write_text(json.dumps(self.measure("reference.reference", path, attach)))
        return path, json.loads(facts.read_text())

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
        command = [*launcher, sys.executable, "-m", "tests.bench.worker", call]
        done = subprocess.run(
            command, stdout=subprocess.PIPE, text=True, env=_ENVIRONMENT | os.environ, check=False
        )
        lines = [line for line in done.stdout.splitlines() if line.startswith(MARK)]
        return [json.loads(line.removeprefix(MARK)) for line in lines], done.returncode

    def note(self, text: str) -> None:
        if self.verbose:
            print(text, file=sys.stderr, flush=True)
