"""Runs the benchmarks, and prints Markdown tables as it goes."""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

from . import picture, races, studies
from .cases import RACES, TABLES
from .runner import Runner, WorkerError

STUDIES = {
    "set-up": studies.set_up_again,
    "fixed-costs": studies.fixed_costs,
    "two-ranks": studies.two_ranks,
    "ranks": studies.many_ranks,
    "growth": studies.growth,
    "picture": picture.draw,
}


def _arguments() -> argparse.Namespace:
    known = dict.fromkeys([*TABLES, *STUDIES, *RACES])
    parser = argparse.ArgumentParser(prog="python -m demos.bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(known))
    parser.add_argument("--small", action="store_true", help="tiny sizes, to try the harness")
    parser.add_argument("--verbose", action="store_true", help="show every setting's result")
    parser.add_argument("--prepare", action="store_true", help="only build the races' systems")
    parser.add_argument(
        "--folder", type=Path, default=Path("out/bench"), help="for the systems and the picture"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(known):
        parser.error(f"unknown case {unknown.pop()}")
    arguments.cases = arguments.cases or [*TABLES, *STUDIES]
    return arguments


def main() -> int:
    arguments = _arguments()
    runner = Runner(arguments.folder, arguments.small, arguments.verbose)
    jobs = {}
    for name, table in TABLES.items():
        chosen = [race for race in table if {name, race.name} & set(arguments.cases)]
        if arguments.prepare:
            for race in chosen:
                runner.solved(race.system, race.attach)
        elif chosen:
            jobs[name] = partial(races.table, name=name, races=chosen)
    if not arguments.prepare:
        jobs |= {name: study for name, study in STUDIES.items() if name in arguments.cases}
    failed = False
    for name, job in jobs.items():
        start = time.monotonic()
        try:
            job(runner)
        except WorkerError as error:
            print(f"\n{name} is incomplete: {error}", flush=True)
            failed = True
        runner.note(f"{name} took {time.monotonic() - start:.0f} s")
    return int(failed)


sys.exit(main())
