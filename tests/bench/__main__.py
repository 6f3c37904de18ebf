"""Runs the benchmarks. Each table is printed in Markdown, and saved, as it grows."""

import argparse
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import estimates, outside, pictures, races, studies
from .cases import OUTSIDE, TABLES
from .report import Report, publish
from .runner import Runner

Job = Callable[[Runner, Report], None]

_RACES = TABLES | {"outside": OUTSIDE}
_STUDIES: dict[str, Job] = {
    "estimate": estimates.table,
    "set-up": studies.set_up_again,
    "right-hand-sides": studies.right_hand_sides,
    "fixed-costs": studies.fixed_costs,
    "bandwidth": studies.bandwidth,
    "two-ranks": studies.two_ranks,
    "ranks": studies.many_ranks,
    "growth": studies.growth,
    "picture": pictures.iterations,
}
_PAGE = Path(__file__).parents[2] / "docs/performance.md"


def _arguments() -> argparse.Namespace:
    rows = (race.name for table in _RACES.values() for race in table)
    known = dict.fromkeys([*_RACES, *_STUDIES, *rows])
    parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(known))
    parser.add_argument("--matrices", type=Path, metavar="DIR", help="race on these matrix files")
    parser.add_argument("--small", action="store_true", help="tiny sizes, to try the harness")
    parser.add_argument("--verbose", action="store_true", help="show every setting's result")
    parser.add_argument("--prepare", action="store_true", help="only build the races' systems")
    parser.add_argument(
        "--publish",
        action="store_true",
        help=f"only copy the cases' saved results into {_PAGE.name}",
    )
    parser.add_argument(
        "--folder", type=Path, default=Path("out/bench"), help="for the systems and the results"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(known):
        parser.error(f"unknown case {unknown.pop()}")
    if arguments.matrices and not arguments.matrices.is_dir():
        parser.error(f"{arguments.matrices} is not a directory")
    if not (arguments.cases or arguments.matrices):
        arguments.cases = [*_RACES, *_STUDIES]
    return arguments


def _jobs(arguments: argparse.Namespace) -> dict[str, Job]:
    """Single rows are saved under another name, and leave their table's results alone."""
    jobs: dict[str, Job] = {}
    for name, table in _RACES.items():
        if chosen := [race for race in table if {name, race.name} & set(arguments.cases)]:
            run = outside.table if name == "outside" else races.table
            whole = len(chosen) == len(table)
            jobs[name if whole else f"{name}-part"] = partial(
                races.prepare if arguments.prepare else run, races=chosen
            )
    if arguments.prepare:
        return jobs
    if arguments.matrices:
        jobs["files"] = partial(outside.table, races=outside.files(arguments.matrices))
    return jobs | {name: study for name, study in _STUDIES.items() if name in arguments.cases}


def main() -> int:
    arguments = _arguments()
    runner = Runner(arguments.folder, arguments.small, arguments.verbose)
    results = arguments.folder / "small" if arguments.small else arguments.folder
    if arguments.publish:
        publish(results, _jobs(arguments), _PAGE)
        return 0
    failed = []
    for name, job in _jobs(arguments).items():
        start = time.monotonic()
        try:
            job(runner, Report(results, name))
        except Exception:  # the other tables are still worth having
            traceback.print_exc()
            failed.append(name)
        print(f"\n{name} took {time.monotonic() - start:.0f} s", file=sys.stderr)
    pictures.direct(results, [*_RACES, "files"])
    print(f"\nThe results are in {results}." + f" Incomplete: {', '.join(failed)}." * bool(failed))
    return int(bool(failed))


sys.exit(main())
