"""Tables, printed as Markdown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

Rows = Mapping[str, Sequence[object]]


def show(title: str, labels: Sequence[str], ours: Rows, paper: Rows | None = None) -> None:
    """Print a column per epsilon, with each of the paper's figures in brackets beside ours."""
    lines = [["ε", *labels]]
    for name, values in ours.items():
        cells = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in values]
        if paper and name in paper:
            cells = [f"{a} ({b})" for a, b in zip(cells, paper[name], strict=True)]
        lines.append([name, *cells])
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    print(f"## {title}{': ours (the paper’s)' if paper else ''}\n")
    for name, *cells in lines:
        padded = [name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]
        print(f"| {' | '.join(padded)} |")
    print(flush=True)
