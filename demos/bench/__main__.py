"""Runs the benchmarks, prints Markdown tables, and draws the races."""

import argparse
import json
import math
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .cases import RACES

Row = dict[str, Any]


def measure(*call: Any, ranks: int = 1) -> Any:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "demos.bench.worker", json.dumps(call)]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def table(title: str, rows: list[Row]) -> None:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if 1e3 <= value < 1e9 else f"{value:.3g}"

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def race(name: str, small: bool) -> tuple[str, list[Row]]:
    case = RACES[name]
    problem = case.make(case.small if small else case.size, case.eps)
    if problem.x is None:
        problem.x = np.random.default_rng(0).standard_normal(len(problem.b))
        problem.b = problem.A @ problem.x
    rows = []
    with tempfile.NamedTemporaryFile() as stored:
        pickle.dump(replace(problem, basis=None), stored)
        stored.flush()
        for number, entrant in enumerate(case.entrants):
            if found := measure("race", name, number, stored.name, 0.5 if small else 30):
                reached = found["error"] <= case.error
                rows.append(
                    {
                        "solver": entrant.name + ("" if reached else " (not reached)"),
                        "set-up s": found["set_up"],
                        "solve s": found["solve"],
                        "total s": found["set_up"] + found["solve"],
                        "next b s": found["again"],
                        "iterations": found["iterations"],
                        "error": f"{found['error']:.0e}".replace("nan", "fails"),
                        "peak MB": found["memory"],
                    }
                )
    size = " × ".join(f"{n:,}" for n in dict.fromkeys(problem.A.shape))
    eps = "" if case.eps == 1 else f", ε = {case.eps:.0e}"
    return f"{case.title}, {size}{eps}, to error {case.error:.0e}", rows


def sweeps(small: bool) -> Iterator[Row]:
    for family, g in ("constraints", 40), ("poisson", 64), ("inclusions", 24):
        t = measure("applies", family, 12 if small else g)
        for form, peer in ("rows", "kaczmarz"), ("gram", "sor"):
            if form in t:
                yield {
                    "matrix": family,
                    "form": form,
                    "ms": 1e3 * t[form],
                    "peer": f"PC{peer.upper()}",
                    "peer ms": 1e3 * t[peer],
                    "speed-up": t[peer] / t[form],
                    "16 vectors / 1": t[f"{form} block"] / t[form],
                }


def memory(small: bool) -> Iterator[Row]:
    for family, g in ("poisson", 100), ("inclusions", 36):
        for form in "rows", "gram":
            m = measure("memory", family, 12 if small else g, form)
            yield {
                "matrix": family,
                "form": form,
                "matrix MB": m["matrix"],
                "vector MB": m["vector"],
                "peak MB": m["memory"],
                "peak / matrix": m["memory"] / m["matrix"],
            }


def two_ranks(small: bool) -> Iterator[Row]:
    for family, g in ("constraints", 64), ("inclusions", 36), ("poisson", 100):
        one, two = (measure("iteration", family, 12 if small else g, 5, ranks=n) for n in (1, 2))
        ours, theirs = (one[key] / two[key] for key in ("iteration", "multiply"))
        yield {"problem": family, "iteration": ours, "MatMult": theirs, "ratio": ours / theirs}


def scale(small: bool) -> Iterator[Row]:
    for family, sizes in ("constraints", (40, 86)), ("inclusions", (24, 53)):
        a, b = (measure("iteration", family, g, 3) for g in ((12, 13) if small else sizes))
        growth = {key: b[key] / a[key] for key in ("unknowns", "iteration", "multiply", "memory")}
        yield {"problem": family, **growth, "iterations": f"{a['iterations']} to {b['iterations']}"}


def ranks(small: bool) -> Iterator[Row]:
    for family, g in ("constraints", 40), ("inclusions", 24):
        for count in (1, 2) if small else (1, 2, 4, 8, 16):
            found = measure("iteration", family, 12 if small else g, 0, ranks=count)
            keys = "iterations", "messages", "bytes", "collectives"
            yield {"problem": family, "ranks": count, **{key: found[key] for key in keys}}


STEPS = {
    "sweeps": (sweeps, "One symmetric sweep"),
    "memory": (memory, "Peak memory of KaCG with plain sweeps, beyond PETSc's matrix"),
    "two-ranks": (two_ranks, "Speed-up on 2 ranks"),
    "scale": (scale, "Growth at ten times the size"),
    "ranks": (ranks, "Communication of the busiest rank, per iteration"),
}


def draw(races: list[tuple[str, list[Row]]], path: Path) -> None:
    from matplotlib.figure import Figure

    columns = min(3, len(races))
    lines = math.ceil(len(races) / columns)
    figure = Figure(figsize=(5 * columns, 2.8 * lines), layout="constrained")
    for place, (title, rows) in enumerate(races, 1):
        axes = figure.add_subplot(lines, columns, place)
        rows = [row for row in rows if not math.isnan(row["total s"])]
        names = [row["solver"] for row in rows]
        colours = ["C0" if "Ka" in n else "0.85" if "not reached" in n else "0.55" for n in names]
        bars = axes.barh(names, [row["total s"] for row in rows], color=colours, log=True)
        axes.bar_label(bars, fmt="%.3g", padding=2, fontsize=8)
        axes.set_title(title.split(", to")[0], fontsize=10)
        axes.set(xlabel="seconds, with set-up", xmargin=0.15)
        axes.autoscale()
        axes.tick_params(which="minor", labelbottom=False)
        axes.invert_yaxis()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def main() -> None:
    known = [*RACES, *STEPS]
    parser = argparse.ArgumentParser(prog="python -m demos.bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(known))
    parser.add_argument("--small", action="store_true", help="tiny sizes, to try the harness")
    parser.add_argument("--plot", type=Path, default=Path("out/bench.png"))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(known):
        parser.error(f"unknown case {unknown.pop()}")
    races = []
    for name in arguments.cases or known:
        if name in RACES:
            races.append(race(name, arguments.small))
            table(*races[-1])
        else:
            step, title = STEPS[name]
            table(title, list(step(arguments.small)))
    if races:
        draw(races, arguments.plot)


main()
