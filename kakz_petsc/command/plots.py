"""The command's pictures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..support.deferred import Array
from .diagnosis import Diagnosis
from .files import replacing


def check(path: str) -> None:
    """Refuse, before the work starts, a picture that could not be drawn."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise ValueError(
            "--plot needs matplotlib; install the plot extra and keep the NumPy that petsc4py "
            f'works with: pip install "kakz_petsc[plot]" numpy=={np.__version__}'
        ) from None
    formats = FigureCanvasBase.get_supported_filetypes()
    if _format(path) not in formats:
        raise ValueError(f"{path}: the name must end in one of {', '.join(formats)}")


def convergence(path: str, title: str, history: Array) -> None:
    with _axes(path, title) as axes:
        axes.semilogy(np.where(history > 0, history, np.nan), ".-")
        axes.set(xlabel="iteration", ylabel="monitored residual norm")


def spectrum(path: str, title: str, found: Diagnosis) -> None:
    values = found.singular_values
    place = np.arange(1, len(values) + 1)
    kept = place <= found.kernel_dimension + found.null_dimension
    with _axes(path, title) as axes:
        for chosen, marker, label in (
            (kept, "o", "in the kernel"),
            (~kept, "s", "left to the sweeps"),
        ):
            if np.any(chosen & (values > 0)):
                axes.semilogy(
                    place[chosen & (values > 0)], values[chosen & (values > 0)], marker, label=label
                )
                axes.legend()
        zeros = f" (the first {found.null_dimension} are zero)" if found.null_dimension else ""
        axes.set(xlabel=f"place from the smallest{zeros}", ylabel="singular value")


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower() or "png"


@contextmanager
def _axes(path: str, title: str) -> Iterator[Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    axes.xaxis.get_major_locator().set_params(integer=True)
    yield axes
    with replacing(path) as temporary:
        figure.savefig(temporary, format=_format(path), dpi=130)
