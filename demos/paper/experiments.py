"""The paper's tables, each printed beside the published one and drawn into `out`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from . import baselines, pictures, plugin, problems, published, tables, theory
from .outcome import Outcome
from .problems import Array, Family

RTOL = 1e-6
CYCLIC_CAP = 2 * 10**7


def table1(out: Path) -> None:
    family = problems.two_lines()
    conditions, runs = [], defaultdict(list)
    for A, b in map(family.system, family.epsilons):
        conditions.append(float(np.linalg.cond(A)))
        runs["Kaczmarz"].append(baselines.cyclic(A, b, 1e-7, CYCLIC_CAP))
        omega = theory.omega_limit(A)
        runs["KaK"].append(plugin.solve("KaCD", A, b, family.dependent, 1e-7, omega=omega))
    tables.show("Table 1", family.labels, {"κ": conditions, **runs}, published.TABLE1)
    pictures.convergence(out / "paper_table1.png", "Table 1", family.labels, runs)
    _zigzag(out / "paper_zigzag.png", family)


def example1(out: Path) -> None:
    family = problems.tridiagonal()
    _report(out / "paper_example1.png", "Example 1", family, _compare(family), published.EXAMPLE1)


def example2(out: Path, cases: Iterable[str]) -> None:
    for case in cases:
        family, paper = problems.random_case(case), published.EXAMPLE2[case]
        path = out / f"paper_example2{case}.png"
        _report(path, f"Example 2{case}", family, _compare(family), paper)


def example3(out: Path, rows: Array, name: str, cap: int) -> None:
    family = problems.shrunk(rows)
    runs = _compare(family)
    for method, solver in baselines.RANDOMISED.items():
        runs[method] = [solver(*family.system(e), RTOL, cap) for e in family.epsilons]
    _report(out / "paper_example3.png", f"Example 3, {name}", family, runs, published.EXAMPLE3)


def _compare(family: Family) -> dict[str, list[Outcome]]:
    """CD, KaCD and KaACD with the paper's relaxations, and KaCD with the plugin's default."""
    runs = defaultdict(list)
    for A, b in map(family.system, family.epsilons):
        omega = 0.9 * theory.omega_limit(A)
        rho = 0.9 * theory.exact_rate(A, family.dependent, omega)
        problem = A, b, family.dependent, RTOL
        runs["CD"].append(baselines.cyclic(A, b, RTOL, CYCLIC_CAP, 1.8 / theory.deltas(A)[1]))
        runs["KaCD"].append(plugin.solve("KaCD", *problem, omega=omega))
        runs["KaACD"].append(plugin.solve("KaACD", *problem, omega=omega, rho=rho, gamma0=1))
        runs["KaCD, ω = 1"].append(plugin.solve("KaCD", *problem, omega=1))
    return runs


def _report(
    path: Path, title: str, family: Family, runs: dict[str, list[Outcome]], paper: tables.Rows
) -> None:
    tables.show(title, family.labels, runs, paper)
    pictures.convergence(path, title, family.labels, runs)


def _zigzag(path: Path, family: Family) -> None:
    A, b = family.system(family.epsilons[0])
    points = [np.zeros(2)]
    for i in [0, 1] * 40:
        points.append(points[-1] + (b[i] - A[i] @ points[-1]) / (A[i] @ A[i]) * A[i])
    choices = {"ω = 1": (1.0, 2), "ω = 2/(1+δmax)": (theory.omega_limit(A), 5)}
    kak = {
        f"ε = {family.labels[0]}, KaK with {name}": np.array(
            [points[0], *(plugin.iterate(A, b, family.dependent, omega, k + 1) for k in range(n))]
        )
        for name, (omega, n) in choices.items()
    }
    pictures.zigzag(path, A, b, np.array(points), kak)
