"""The tables and the picture of docs/clusters.md. They need Open MPI, whose ranks can share a core.

Each measurement is saved, and is made again only if its file is removed.
"""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import entrants as e
from .cases import edges, elastic_grains
from .report import Report, count, figure, publish
from .runner import MARK, Runner
from .systems import System

Result = dict[str, Any]

_HERE = Path(__file__).parent
_EPS = 1e-6
_WIDTH, _LARGE_WIDTH, _SMALL_WIDTH = 24, 80, 8  # of a rank's box
_RANKS = 1, 2, 8, 32, 64
_LATENCIES = 5e-6, 50e-6  # seconds, as of InfiniBand and of Ethernet
_DELAY = 2  # milliseconds on each link, which dwarfs what ranks lose by sharing cores
_CROWDED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def _ours(*attach: str) -> e.Entrant:
    return e.Entrant("KaCG", {"": e.UNFACTORED | {"ksp_kacd_error_tol": 1e-6}}, attach)


def _only(entrant: e.Entrant, *labels: str) -> e.Entrant:
    """With some of its settings, since each costs minutes on many ranks."""
    return replace(entrant, settings={label: entrant.settings[label] for label in labels})


_GAMG = _only(e.GAMG, "threshold 0.01, SOR")
_SMOOTHER = {
    "mg_levels_pc_type": "python",
    "mg_levels_pc_python_type": "kakz_petsc.SymKaCD",
    "mg_levels_pc_kacd_kernel": "given",
}
_SMOOTHING = e.Entrant("GAMG with SymKaCD", {k: v | _SMOOTHER for k, v in _GAMG.settings.items()})
_DIFFUSION = [_ours(), _only(e.BOOMERAMG, "threshold 0.25"), _GAMG]


class Counter:
    """Runs the workers of `rounds`, with its library preloaded."""

    def __init__(self, runner: Runner, folder: Path) -> None:
        self.runner, self._folder = runner, folder.resolve()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._library = self._folder / "rounds.so"
        options = "-O2", "-shared", "-fPIC", "-o"
        subprocess.run(["mpicc", _HERE / "rounds.c", *options, self._library], check=True)

    def boxes(
        self, ranks: int, width: int, entrants: list[e.Entrant], delay: int | None = None
    ) -> list[Result]:
        """Timed on one rank, and across the network that a `delay` asks for."""
        width, timed = _SMALL_WIDTH if self.runner.small else width, ranks == 1 or delay is not None
        call = "boxes", width, _EPS, list(map(asdict, entrants)), timed
        return self.saved(f"boxes-{width}-{entrants[-1].name}", ranks, delay, *call)

    def saved(self, name: str, ranks: int, delay: int | None, *call: Any) -> list[Any]:
        path = self._folder / f"{name}-on-{ranks}{'' if delay is None else f'-at-{delay}'}.json"
        if not path.exists():
            path.write_text(json.dumps(self._run(ranks, delay, *call)))
        return json.loads(path.read_text())

    def _run(self, ranks: int, delay: int | None, function: str, *arguments: Any) -> list[Any]:
        launcher = ["mpiexec", "-n", ranks] if delay is None else [_HERE / "network.sh", delay]
        launcher += ["-x", f"LD_PRELOAD={self._library}", "-x", "OMP_NUM_THREADS"]
        call = json.dumps([f"rounds.{function}", arguments, {}])
        command = [*map(str, launcher), sys.executable, "-m", "tests.bench.worker", call]
        output = subprocess.check_output(command, text=True, env=_CROWDED | os.environ)
        lines = [line for line in output.splitlines() if line.startswith(MARK)]
        return [json.loads(line.removeprefix(MARK)) for line in lines]


def weak_scaling(counter: Counter, report: Report) -> None:
    report.columns("Ranks", "Unknowns", *(entrant.name for entrant in _DIFFUSION))
    width = _SMALL_WIDTH if counter.runner.small else _WIDTH
    found = {}
    for ranks in _RANKS[:3] if counter.runner.small else _RANKS:
        found[ranks] = counter.boxes(ranks, width, _DIFFUSION)
        cells = (f"{_cell(result)}, {figure(result['memory'])} MB" for result in found[ranks])
        report.row(ranks, count(ranks * width**3), *cells)
    _model(found).savefig(report.folder / "model.png", dpi=90)


def others(counter: Counter, report: Report) -> None:
    report.columns("Problem", "Unknowns", "Ranks", "KaCG", "Peer", "Its counts", "Ratio of rounds")

    def row(title: str, unknowns: int, ranks: int, ours: Result, peer: Result) -> None:
        ratio = f"{ours['rounds'] / peer['rounds']:.2f}" if peer["reached"] else ""
        report.row(title, count(unknowns), ranks, _cell(ours), peer["name"], _cell(peer), ratio)

    small, ranks = counter.runner.small, 2 if counter.runner.small else 16
    width = _SMALL_WIDTH if small else _LARGE_WIDTH
    row("Diffusion through grains", 8 * width**3, 8, *counter.boxes(8, width, _DIFFUSION[:2]))
    width = _SMALL_WIDTH if small else _WIDTH
    row("The same", 8 * width**3, 8, *counter.boxes(8, width, [_ours(), _SMOOTHING]))
    stokes = System("saddle", 0.09, 0.2, ("stokes", 3))
    for title, system, attach, peer in (
        (
            "Solid, no contrast",
            elastic_grains(0.04, 1.0),
            e.MODES,
            _only(e.GAMG_SOLIDS, "threshold 0.01"),
        ),
        ("curl-curl", edges(0.055, 1e-4), ("kernel", "coarse_space"), _only(e.AMS, "AMS cycle 1")),
        ("Stokes flow", stokes, e.MODES, _only(e.FIELDSPLIT, "BoomerAMG and Jacobi")),
        (
            "Markov chain",
            System("markov", 40_000, 1000, (1e-6,)),
            (),
            _only(e.BOOMERAMG_GMRES, "threshold 0.25"),
        ),
    ):
        path, facts = counter.runner.solved(system, attach)
        entrants = list(map(asdict, (_ours(*attach), peer)))
        found = counter.saved(system.generator, ranks, None, "stored", path, entrants)
        row(title, facts["shape"][0], ranks, *found)


def network(counter: Counter, report: Report) -> None:
    delays = 0, _DELAY
    latency = [counter.saved("latency", 4, delay, "latency")[0] for delay in delays]
    titles = (f"At {figure(1e3 * seconds)} ms, s" for seconds in latency)
    report.columns("Solver", "Counts", *titles, "Model, s")
    found = (counter.boxes(4, _WIDTH, _DIFFUSION, delay) for delay in delays)
    for quick, slow in zip(*found, strict=True):
        model = quick["seconds"] + slow["rounds"] * (latency[1] - latency[0])
        times = quick["seconds"], slow["seconds"], model
        report.row(slow["name"], _cell(slow), *map(figure, times))


def _cell(result: Result) -> str:
    counts = f"{result['iterations']} it, {result['rounds']} rounds"
    return counts if result["reached"] else f"not in {result['iterations']} it"


def _model(found: dict[int, list[Result]]) -> Figure:
    """Iterations, and the rounds of one, go on growing with log(ranks) at their counted slope."""
    picture = Figure(figsize=(9, 3.8), layout="constrained")
    measured = [ranks for ranks in found if ranks > 1]
    ranks = np.geomspace(measured[-1], 10_000, 30)
    beyond = np.log(ranks / measured[-1])
    for axes, latency in zip(picture.subplots(1, 2, sharey=True), _LATENCIES, strict=True):
        for index, alone in enumerate(found[1]):
            steps, rounds = (
                np.array([found[n][index][key] for n in measured])
                for key in ("iterations", "rounds")
            )
            work = alone["seconds"] / alone["iterations"]
            more_steps, each = (
                counts[-1] + max(np.polyfit(np.log(measured), counts, 1)[0], 0) * beyond
                for counts in (steps, rounds / steps)
            )
            seconds = steps * work + latency * rounds
            (curve,) = axes.loglog(measured, 1e3 * seconds, "o-", label=alone["name"])
            axes.plot(ranks, 1e3 * more_steps * (work + latency * each), "--", c=curve.get_color())
        axes.set(title=f"{1e6 * latency:.0f} µs a message", xlabel="ranks")
        axes.grid(alpha=0.3, which="both")
    axes.legend(loc="upper left", fontsize="small")
    picture.suptitle("A model, not a measurement. Dots: from counted rounds. Dashes: extrapolated.")
    picture.supylabel("a solve without its set-up, ms", fontsize="medium")
    return picture


def main() -> None:
    tables = {"weak-scaling": weak_scaling, "other-forms": others, "network": network}
    parser = argparse.ArgumentParser(prog="python -m tests.bench.clusters", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--small", action="store_true", help="tiny sizes, to try the harness")
    parser.add_argument("--publish", action="store_true", help="copy the results into the page")
    parser.add_argument("--folder", type=Path, default=Path("out/bench"))
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"unknown table {unknown.pop()}")
    results = arguments.folder / ("clusters-small" if arguments.small else "clusters")
    counter = Counter(Runner(arguments.folder, arguments.small, verbose=False), results)
    for name in arguments.tables:
        tables[name](counter, Report(results, name))
    if arguments.publish:
        publish(results, tables, _HERE.parents[1] / "docs/clusters.md")


if __name__ == "__main__":
    main()
