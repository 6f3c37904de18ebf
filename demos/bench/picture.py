"""Draws iterations against eps, beside the peers."""

from dataclasses import replace

from matplotlib.figure import Figure

from . import entrants as e
from .cases import constraints, elastic_grains
from .races import best
from .runner import Runner

_ERROR = 1e-6
_PANELS = (
    (
        "Elastic grains, 1/ε times stiffer",
        lambda eps: elastic_grains(0.07, eps),
        (1.0, 1e-2, 1e-4, 1e-6),
        (e.kacg(*e.MODES), e.GAMG_SOLIDS, e.BOOMERAMG_SOLIDS),
        500,
    ),
    (
        "Constraints, redundant up to ε",
        lambda eps: constraints(16, eps),
        (1e-2, 1e-4, 1e-6, 1e-8),
        (e.kacg(), e.CGMN, e.LSQR),
        10_000,
    ),
)


def draw(runner: Runner) -> None:
    """Each peer has the first of its settings."""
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
    path = runner.folder / "iterations.png"
    picture.savefig(path, dpi=90)
    print(f"\nThe picture of iterations against ε is {path}", flush=True)
