"""The benchmark's pictures."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from . import entrants as e
from .cases import constraints, elastic_grains
from .races import ALLOWANCE, Result, best
from .report import Report, figure, points
from .runner import Runner

_ERROR = 1e-6
_PANELS = (
    (
        "Elastic grains, 1/ε times stiffer",
        lambda eps: elastic_grains(0.07, eps),
        (1.0, 1e-2, 1e-4, 1e-6),
        (e.Entrant("KaCG", {"": e.UNFACTORED}, e.MODES), e.GAMG_SOLIDS, e.BOOMERAMG_SOLIDS),
        500,
    ),
    (
        "Constraints, redundant up to ε",
        lambda eps: constraints(16, eps),
        (1e-2, 1e-4, 1e-6, 1e-8),
        (e.Entrant("KaCG", {"": e.UNFACTORED}), e.CGMN, e.LSQR),
        10_000,
    ),
)


def iterations(runner: Runner, report: Report) -> None:
    """Iterations against eps, to a true error. Each peer has the first of its settings."""
    picture = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (title, make, epsilons, entrants, most) in zip(
        picture.subplots(1, 2), _PANELS, strict=True
    ):
        epsilons = epsilons[-1:] if runner.small else epsilons
        paths = [runner.solved(make(eps), entrants[0].attach)[0] for eps in epsilons]
        for entrant, marker in zip(entrants, "os^", strict=True):
            first = replace(entrant, settings=dict([next(iter(entrant.settings.items()))]))
            goal = {"error": _ERROR, "limit": 60, "most_iterations": most}
            found = [best(runner, path, first, repeat=False, **goal) for path in paths]
            if None in found:
                continue
            counts = [r["iterations"] if r["reached"] else most for r in found]
            runner.note(f"{title}, {entrant.name}: {counts}")
            (line,) = axes.loglog(epsilons, counts, f"-{marker}", label=entrant.name)
            stopped = [eps for eps, r in zip(epsilons, found, strict=True) if not r["reached"]]
            axes.plot(stopped, [most] * len(stopped), marker, color=line.get_color(), mfc="w")
        axes.set(title=title, xlabel="ε", ylim=(5, 1.5 * most))
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
        axes.legend(loc="best")
    picture.supylabel("iterations (hollow: not reached)", fontsize="medium")
    picture.savefig(report.folder / "iterations.png", dpi=90)


def direct(folder: Path, tables: Iterable[str]) -> None:
    """KaCG's time over the direct solver's, in every race that these tables have saved."""
    if not (races := sorted(points(folder, tables), key=lambda race: race.ratio)):
        return
    finite = [1, *(race.ratio for race in races if race.ratio < math.inf)]
    left, right = min(finite) / 2, 2 * max(finite)
    picture = Figure(figsize=(9, 1.2 + 0.17 * len(races)), layout="constrained")
    axes = picture.subplots()
    for factored, colour, label in (False, "C0", "no factor"), (True, "C1", "with a factor"):
        ends = {i: min(r.ratio, right) for i, r in enumerate(races) if r.factored == factored}
        if ends:
            axes.barh(
                list(ends), [end - 1 for end in ends.values()], left=1, color=colour, label=label
            )
    for place, (_, ratio, _) in enumerate(races):
        words = f" {figure(ratio)} " if ratio < math.inf else "no answer "
        side = "left" if 1 < ratio < math.inf else "right"
        axes.text(min(ratio, right), place, words, ha=side, va="center", fontsize=7)
    axes.axvline(1, color="k", linewidth=1)
    axes.set(xscale="log", xlim=(left, right), ylim=(-1, len(races)))
    axes.set_yticks(range(len(races)), [race.title for race in races], fontsize=8)
    axes.set_xlabel(f"KaCG's time over the direct solver's plus {1e3 * ALLOWANCE:.0f} ms")
    axes.set_title("KaCG is quicker", loc="left", fontsize="medium")
    axes.set_title("KaCG is slower", loc="right", fontsize="medium")
    axes.grid(axis="x", alpha=0.3)
    axes.legend(loc="upper left")
    picture.savefig(folder / "direct.png", dpi=90)


def estimates(folder: Path, solves: list[Result], low: float, high: float) -> None:
    """The estimate against the true error. One of 1 or more, or infinite, is drawn at 1."""
    picture = Figure(figsize=(5.5, 4.5), layout="constrained")
    axes, ends = picture.subplots(), (1e-16, 2)
    band = ([factor * end for end in ends] for factor in (low, high))
    axes.fill_between(ends, *band, color="0.9", label=f"{low} to {high} times the error")
    axes.loglog(ends, ends, "k", linewidth=1)
    for factored, marker, label in (False, "o", "no factor"), (True, "^", "with a factor"):
        chosen = [solve for solve in solves if solve["factored"] == factored]
        errors, estimated = ([min(s[key], 1) for s in chosen] for key in ("error", "estimate"))
        axes.plot(errors, estimated, marker, markersize=4, alpha=0.6, label=label)
    axes.set(xlim=ends, ylim=ends, xlabel="true relative error in x", ylabel="estimate")
    axes.legend(loc="lower right")
    picture.savefig(folder / "estimate.png", dpi=90)
