"""The theory's quantities beside what the plugin does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from . import plugin, problems, tables, theory
from .problems import Array, Family


def report() -> None:
    """Tabulate three families, down to an epsilon small enough for the bound to be positive."""
    for name, family in {
        "Table 1": problems.two_lines(),
        "Example 1": problems.tridiagonal(),
        "Example 2a": replace(problems.random_case("a"), powers=range(1, 14, 4)),
    }.items():
        columns = [_column(family, epsilon) for epsilon in family.epsilons]
        rows = {key: [column[key] for column in columns] for key in columns[0]}
        tables.show(f"Theory, {name}", family.labels, rows)


def _column(family: Family, epsilon: float) -> dict[str, object]:
    A, dependent = family.matrix(epsilon), family.dependent
    omega = 0.9 * theory.omega_limit(A)
    dual = plugin.dual_kernel(A, dependent)
    angle = theory.largest_angle(dual, theory.dual_kernel(A, dependent))
    return {
        **theory.quantities(family, epsilon, omega),
        "measured rate": plugin.measured_rate(A, dependent, omega),
        "exact rate": theory.exact_rate(A, dependent, omega),
        "kernel": _describe(A.T @ dual),
        "dual kernel": _describe(dual),
        "angle to exact dual": f"{angle:.0e}",
    }


def _describe(basis: Array) -> str:
    """A line by its vector that ends in 1, and a larger space by its dimension."""
    if basis.shape[1] > 1:
        return f"dimension {np.linalg.matrix_rank(basis)}"
    return f"[{', '.join(f'{value:.4g}' for value in basis[:, 0] / basis[-1, 0])}]"
