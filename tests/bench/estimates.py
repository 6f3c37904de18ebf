"""The error estimate against the true error, over many solves."""

import statistics
from typing import Any

from . import pictures
from .entrants import MODES, Options
from .report import Report, count, figure, power
from .runner import Runner
from .systems import System

_LOW, _HIGH = 0.1, 100  # the estimate over the true error should lie between these
_MARGIN = 3  # a true error counts as known if it is this many times the reference's own


def _studied(
    generator: str,
    size: float,
    small: float,
    *arguments: Any,
    attach: tuple = MODES,
    **options: Any,
) -> tuple[System, tuple[str, ...], Options]:
    return System(generator, size, small, arguments), attach, options


_NEVER = {"pc_kacd_factor": "never"}
_KAACD, _KACD = (_NEVER | {"ksp_python_type": f"kakz_petsc.{name}"} for name in ("KaACD", "KaCD"))
ESTIMATED = {
    "grains": _studied("scalar_grains", 0.05, 0.12, 1e-6, **_NEVER),
    "grains, KaACD": _studied("scalar_grains", 0.05, 0.12, 1e-6, **_KAACD),
    "log-normal": _studied("log_normal", 0.012, 0.04, 1e-6, 2, **_NEVER),
    "rock": _studied("layered_rock", 20, 10, 1e-5, **_NEVER),
    "rock, KaCD": _studied("layered_rock", 20, 10, 1e-5, **_KACD),
    "elastic grains": _studied("elastic_grains", 0.08, 0.15, 1e-6, **_NEVER),
    "tied blocks": _studied("tie", 0.14, 0.25, 1e-6, **_NEVER),
    "free solid": _studied("floating", 10, 5, 1e-6, True, **_NEVER),
    "stars": _studied("incompressible", 6, 2, 1e-6, attach=("patches", "coarse_space"), **_NEVER),
    "curl-curl": _studied("edges", 0.12, 0.2, 1e-4, **_NEVER),
    "magnet": _studied("magnet", 0.12, 0.2, 1e-6, **_NEVER),
    "grad-div": _studied("faces", 0.14, 0.25, 1e-4, **_NEVER),
    "disguised": _studied("disguised", 0.012, 0.04, "negative+rows+scaled", **_NEVER),
    "convection": _studied("convection", 0.02, 0.05, 1e-3, **_NEVER),
    "Markov chain": _studied("markov", 5000, 1000, 1e-6, **_NEVER),
    "constraints": _studied("constraints", 14, 6, 1e-5, **_NEVER),
    "constraints, KaACD": _studied("constraints", 14, 6, 1e-5, **_KAACD),
    "Stokes": _studied("saddle", 0.2, 0.3, "stokes", 3, **_NEVER),
    "Darcy": _studied("saddle", 0.2, 0.3, "darcy", 3, **_NEVER),
    "mortar": _studied("saddle", 0.2, 0.3, "mortar", 3, **_NEVER),
    "quartic": _studied("high_order", 0.07, 0.15, **_NEVER),
    "fixed effects, no years": _studied("fixed_effects", 2000, 500, False, **_NEVER),
    "fixed effects": _studied("fixed_effects", 2000, 500),
    "shell": _studied("thin_shell", 12, 6),
    "plate": _studied("plate", 0.03, 0.08),
    "beam": _studied("beam", 20, 5),
    "anisotropic": _studied("anisotropic", 0.03, 0.08, 1e-6),
    "bare solid": _studied("bare_incompressible", 0.04, 0.1, 1e-6),
    "spline": _studied("smoothing_spline", 5000, 1000),
    "tall spline": _studied("smoothing_spline", 5000, 1000, 2, 1e11, True),
    "power flow": _studied("power_flow", 2000, 500),
    "interior point": _studied("interior_point", 1000, 300),
    "bordered": _studied("bordered_neumann", 60, 20),
    "Helmholtz": _studied("helmholtz", 0.015, 0.05),
    "small spline": _studied("smoothing_spline", 240, 240, attach=()),
    "small network": _studied("network", 50, 50),
    "small solid": _studied("elastic_grains", 0.4, 0.4, 1e-6),
    "small constraints": _studied("constraints", 3, 3, 1e-5),
}


def table(runner: Runner, report: Report) -> None:
    solves, lost = [], []
    for title, (system, attach, options) in ESTIMATED.items():
        path, facts = runner.solved(system, attach)
        found, status = runner.stream("steps.estimates", path, attach, options)
        lost += [title] * bool(status)
        for solve in found:
            runner.note(f"{title}: {solve}")
            known = solve["error"] > _MARGIN * max(facts["accuracy"], 1e-16)
            solves.append(solve | {"title": title, "known": known})
    judged = [s | {"ratio": s["estimate"] / s["error"]} for s in solves if s["known"]]
    ratios = [s["ratio"] for s in judged]
    counted = [s for s in solves if s["stop"] == "error_tol" and s["first"] and not s["factored"]]
    extra = [s["iterations"] / s["first"] for s in counted]

    report.columns("Measure", "Result")
    report.row("Systems; solves", f"{len(ESTIMATED)}; {count(len(solves))}")
    report.row("Solves whose error the reference can resolve", count(len(judged)))
    within = sum(_LOW <= ratio <= _HIGH for ratio in ratios) / len(ratios)
    report.row(f"Of those, with an estimate {_LOW} to {_HIGH} times the error", f"{within:.0%}")
    spread = min(ratios), statistics.median(ratios)
    report.row("Estimate over true error: least; median", "; ".join(map(figure, spread)))
    report.row(
        "Iterations with `error_tol` and no factor, over those that the error needs: median; most",
        f"{statistics.median(extra):.2f}; {max(extra):.2f}",
    )
    for stop in "error_tol", "rtol":
        costs = [s["cost"] for s in solves if s["stop"] == stop]
        report.row(
            f"The estimate's share of a solve by `{stop}`, with set-up: median; most",
            f"{statistics.median(costs):.0%}; {max(costs):.0%}",
        )
    low = [
        f"{s['title']} at `{s['stop']}` {power(s['tolerance'])} ({figure(s['ratio'])})"
        for s in judged
        if not s["ratio"] >= _LOW
    ]
    for words, titles in (f"Below {_LOW}", low), ("Not finished", lost):
        if titles:
            report.say("", f"{words}: {'; '.join(titles)}.")
    pictures.estimates(report.folder, judged, _LOW, _HIGH)
