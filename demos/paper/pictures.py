"""The zigzag picture and the convergence plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from .outcome import Outcome
from .problems import Array


def zigzag(path: Path, A: Array, b: Array, kaczmarz: Array, kak: Mapping[str, Array]) -> None:
    """A panel for each of KaK's paths, with the two lines and Kaczmarz's projections."""
    figure = Figure(figsize=(4.4 * len(kak), 4.3), layout="constrained")
    ends = np.array([-0.2, 1.3])
    for axes, (title, points) in zip(figure.subplots(1, len(kak)), kak.items(), strict=True):
        for row, value, label in zip(A, b, ("the two equations", None), strict=True):
            axes.plot(ends, (value - row[0] * ends) / row[1], color="0.6", lw=1, label=label)
        axes.plot(*kaczmarz.T, lw=1, label=f"Kaczmarz, {len(kaczmarz) // 2} sweeps")
        axes.plot(*points.T, "o-", color="C3", ms=4, label=f"KaK, {len(points) - 1} iterations")
        axes.plot(*np.linalg.solve(A, b), "k*", ms=10, label="solution")
        axes.set(title=title, xlim=ends, ylim=ends, xlabel="$x_1$", ylabel="$x_2$")
        axes.legend(loc="upper left", fontsize=8)
    _save(figure, path)


def convergence(
    path: Path, title: str, labels: Sequence[str], outcomes: Mapping[str, Sequence[Outcome]]
) -> None:
    """A panel for each method, with a residual history for each epsilon."""
    columns = len(outcomes) if len(outcomes) <= 4 else -(-len(outcomes) // 2)
    rows = -(-len(outcomes) // columns)
    figure = Figure(figsize=(2.7 * columns + 0.6, 2.4 * rows + 0.4), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(labels)))
    for axes, (method, runs) in zip(panels, outcomes.items(), strict=False):
        for run, colour in zip(runs, colours, strict=True):
            shown = np.unique(np.geomspace(1, len(run.history) - 1, 300).round().astype(int))
            axes.loglog(shown, run.history[shown], color=colour, lw=1.2)
        axes.set_title(method, fontsize=10)
    for axes in panels[len(outcomes) :]:
        axes.remove()
    panels[len(outcomes) - 1].legend(labels, title="ε", loc="upper right", fontsize=7)
    figure.suptitle(title)
    figure.supxlabel("iterations", fontsize=10)
    figure.supylabel("relative residual", fontsize=10)
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=80)
    print(f"Wrote {path}\n")
