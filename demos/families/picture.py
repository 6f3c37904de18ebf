"""The picture of a family: its solution, and its iterations against eps."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from skfem import DiscreteField
from skfem.helpers import sym_grad

from demos.problems import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Shade = Callable[[DiscreteField], tuple[str, np.ndarray]]
"""Gives the name of what the colours show, and its value in each cell."""


class Count(NamedTuple):
    iterations: int
    converged: bool

    def __str__(self) -> str:
        return f"{'' if self.converged else '>'}{self.iterations}"


def variation(u: DiscreteField) -> tuple[str, np.ndarray]:
    return "u − mean", np.asarray(u) - np.mean(u)


def strain(u: DiscreteField) -> tuple[str, np.ndarray]:
    return "|strain|", np.linalg.norm(sym_grad(u), axis=(0, 1))


def curl(u: DiscreteField) -> tuple[str, np.ndarray]:
    return "|curl u|", np.linalg.norm(u.curl, axis=0)


def divergence(u: DiscreteField) -> tuple[str, np.ndarray]:
    return "div u", u.div


def draw(
    path: Path,
    name: str,
    problem: Problem,
    x: np.ndarray,
    shade: Shade,
    epsilons: list[float],
    curves: dict[str, list[Count]],
) -> None:
    """``x`` is the solution for the last of the ``epsilons``. The lower of two curves is first."""
    from matplotlib.figure import Figure  # slow, and only one rank draws

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    figure.suptitle(f"{name}, {len(x)} unknowns")
    left, right = figure.subplots(1, 2)
    _solution(left, problem, x, shade, epsilons[-1])
    _iterations(right, epsilons, curves)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def _solution(axes: "Axes", problem: Problem, x: np.ndarray, shade: Shade, eps: float) -> None:
    """Average over each square of a grid, or each cube of one layer. Arrows show a vector u."""
    mesh = problem.basis.mesh
    lines = [np.unique(axis) for axis in mesh.p]
    if np.prod([len(line) for line in lines]) > mesh.nvertices:  # the mesh is no grid itself
        width = (np.prod(np.ptp(mesh.p, axis=1)) / mesh.nvertices) ** (1 / mesh.dim()) * 1.5
        lines = [np.linspace(0, line[-1], round(line[-1] / width) + 1) for line in lines]
    middles = [(line[1:] + line[:-1]) / 2 for line in lines]
    centres = mesh.p[:, mesh.t].mean(axis=1).T
    layer = len(middles[-1]) // 3

    def on_grid(values: np.ndarray) -> np.ndarray:
        sums, cells = (
            np.histogramdd(centres, lines, weights=weights)[0] for weights in (values.ravel(), None)
        )
        return (sums / np.where(cells, cells, np.nan)).T[layer if mesh.dim() == 3 else ...]

    u = problem.basis.interpolate(problem.in_basis_order(x))
    label, values = shade(u)
    axes.figure.colorbar(axes.pcolormesh(*lines[:2], on_grid(values)), ax=axes, label=label)
    if u.ndim == 3:
        arrows = (on_grid(component) for component in np.asarray(u)[:2])
        axes.quiver(*middles[:2], *arrows, color="white", pivot="middle")
    plane = f", z = {middles[-1][layer]:.2f}" if mesh.dim() == 3 else ""
    axes.set(title=f"Solution u at ε = {eps:g}{plane}", xlabel="x", ylabel="y", aspect="equal")


def _iterations(axes: "Axes", epsilons: list[float], curves: dict[str, list[Count]]) -> None:
    for (label, counts), offset in zip(curves.items(), (-14, 6), strict=True):
        axes.loglog(epsilons, [count.iterations for count in counts], "o-", label=label)
        for eps, count in zip(epsilons, counts, strict=True):
            place = {"xytext": (0, offset), "textcoords": "offset points", "ha": "center"}
            axes.annotate(str(count), (eps, count.iterations), **place)
    axes.set(title="Iterations", xlabel="ε", ylim=(1, 3 * axes.get_ylim()[1]))
    axes.margins(x=0.08)
    axes.invert_xaxis()
    axes.legend(loc="lower right")
