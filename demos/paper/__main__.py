"""Reproduce the experiments of Ke and Luo's paper through kakz_petsc."""

from __future__ import annotations

import argparse
from pathlib import Path

from . import analysis, experiments, problems

PARTS = ("table1", "example1", "example2", "example3", "theory")
CASES = ("a", "b", "c")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m demos.paper", description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="default: all of them")
    parser.add_argument("matrix", nargs="?", type=Path, help="a Matrix Market file for example3")
    parser.add_argument("--out", type=Path, default=Path("out"), help="for pictures (default: out)")
    parser.add_argument("--case", action="append", choices=CASES, help="of example2 (default: all)")
    parser.add_argument(
        "--cap",
        type=int,
        default=5000,
        help="the most iterations of a randomised baseline (default: %(default)s)",
    )
    args = parser.parse_intermixed_args()
    if args.matrix and args.part != "example3":
        parser.error("only example3 takes a matrix")
    if args.cap < 1:
        parser.error("--cap must be at least 1")
    try:
        rows = problems.read_rows(args.matrix) if args.matrix else problems.stand_in()
    except (OSError, ValueError) as error:
        parser.error(f"{args.matrix}: {error}")
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out: {error}")
    name = args.matrix.stem if args.matrix else "stand-in"
    parts = {
        "table1": lambda: experiments.table1(args.out),
        "example1": lambda: experiments.example1(args.out),
        "example2": lambda: experiments.example2(args.out, args.case or CASES),
        "example3": lambda: experiments.example3(args.out, rows, name, args.cap),
        "theory": analysis.report,
    }
    for part in [args.part] if args.part else PARTS:
        parts[part]()


if __name__ == "__main__":
    main()
