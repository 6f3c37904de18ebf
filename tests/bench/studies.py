"""The tables about KaCG alone: set-up, blocks, small systems, bandwidth, ranks and growth.

Only the small system may be factored.
"""

from .cases import constraints, edges, elastic_grains, rock, scalar_grains
from .entrants import MODES
from .report import FACTORED, Report, count, figure
from .runner import Runner
from .systems import System

_ROWS = ("dependent_rows",)


def set_up_again(runner: Runner, report: Report) -> None:
    report.columns("Problem", "First, s", "Again, s", "Share")
    for title, make, h, eps, attach in (
        ("Elastic grains", elastic_grains, 0.04, 1e-6, MODES),
        ("Scalar grains", scalar_grains, 0.022, 1e-6, MODES),
        ("curl-curl, nothing attached", edges, 0.05, 1e-4, ()),
    ):
        paths = (runner.stored(make(h, value)) for value in (eps, 2 * eps))
        found = runner.measure("steps.again", *paths, attach)
        first, second = found["first"], found["second"]
        report.row(title, *map(figure, (first, second, second / first)))


def right_hand_sides(runner: Runner, report: Report) -> None:
    report.columns("Problem", "Unknowns", "One by one, s", "Together, s", "Share")
    for title, system in (
        ("Elastic grains", elastic_grains(0.04, 1e-6)),
        ("Scalar grains", scalar_grains(0.015, 1e-6)),
        ("Layered rock", rock(60)),
    ):
        found = runner.measure("steps.sixteen", runner.stored(system))
        times = found["single"], found["block"], found["block"] / found["single"]
        report.row(title, count(found["unknowns"]), *map(figure, times))


def fixed_costs(runner: Runner, report: Report) -> None:
    report.columns("Measure", "KaCG, ms", "Against, ms", "Speed")

    def compare(title: str, ours: float, theirs: float) -> None:
        report.row(title, figure(1e3 * ours), figure(1e3 * theirs), f"{figure(theirs / ours)}×")

    found = runner.measure("steps.blocks", runner.stored(elastic_grains(0.04, 1e-6)))
    title = "An iteration's sweeps and product on 3 × 3 blocks, against scalar CSR"
    compare(title, found["blocks"], found["scalar"])
    path = runner.stored(System("network", 500, 100))
    found = runner.measure("steps.beside", path, {"ksp_type": "cg", "pc_type": "icc"})
    title = f"A whole solve of a network with {found['unknowns']} nodes, against `cg` with `icc`"
    compare(title + f" {FACTORED}" * found["factored"], found["ours"], found["theirs"])


def bandwidth(runner: Runner, report: Report) -> None:
    report.columns("Problem", "Unknowns", "Sweeps, GB/s", "Memory, GB/s", "Share")
    for title, system in (
        ("Elastic grains", elastic_grains(0.022, 1e-6)),
        ("Scalar grains", scalar_grains(0.015, 1e-6)),
        ("Layered rock", rock(100)),
    ):
        found = runner.measure("steps.traffic", runner.stored(system))
        rates = found["sweeps"], found["memory"]
        cells = *(figure(rate / 1e9) for rate in rates), f"{rates[0] / rates[1]:.0%}"
        report.row(title, count(found["unknowns"]), *cells)


def two_ranks(runner: Runner, report: Report) -> None:
    report.columns("Problem", "Set-up and solve", "MatMult", "Ratio")
    for title, system, attach in (
        ("Elastic grains", elastic_grains(0.022, 1e-6), MODES),
        ("Scalar grains", scalar_grains(0.015, 1e-6), MODES),
        ("Constraints, rows attached", constraints(40, 1e-8), _ROWS),
    ):
        path = runner.stored(system)
        one, two = (runner.measure("steps.whole", path, attach, 2, 2, ranks=n) for n in (1, 2))
        ours, theirs = (one[key] / two[key] for key in ("seconds", "multiply"))
        report.row(title, *(f"{value:.2f}" for value in (ours, theirs, ours / theirs)))


def many_ranks(runner: Runner, report: Report) -> None:
    counts = (1, 2) if runner.small else (1, 2, 4, 16)
    report.columns("Problem", *map(str, counts))
    for title, system, attach in (
        ("Elastic grains", elastic_grains(0.04, 1e-6), MODES),
        ("Scalar grains", scalar_grains(0.022, 1e-6), MODES),
    ):
        path = runner.stored(system)
        found = (runner.measure("steps.whole", path, attach, 16, 1, ranks=n) for n in counts)
        report.row(title, *(result["iterations"] for result in found))


def growth(runner: Runner, report: Report) -> None:
    report.columns("Problem", "Unknowns", "Iterations", "Time", "Memory", "Peak over the matrix's")
    for title, systems in (
        ("Elastic grains", (elastic_grains(0.05, 1e-6), elastic_grains(0.022, 1e-6))),
        ("Scalar grains", (scalar_grains(0.034, 1e-6), scalar_grains(0.015, 1e-6))),
        ("Layered rock", (rock(46), rock(100))),
    ):
        a, b = (
            runner.measure("steps.whole", runner.stored(system), MODES, 1, rounds)
            for system, rounds in zip(systems, (3, 1), strict=True)
        )
        report.row(
            title,
            f"{count(a['unknowns'])} to {count(b['unknowns'])}",
            f"{a['iterations']} to {b['iterations']}",
            *(f"{figure(b[key] / a[key])}×" for key in ("seconds", "memory")),
            f"{figure(b['memory'] / b['matrix'])}×",
        )
