"""The problems of the races, and who runs in each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from demos import problems


@dataclass
class Entrant:
    name: str
    options: dict[str, Any]
    attach: tuple[str, ...] = ()
    """Fields of the problem that it is told of."""
    needs: str | None = None
    """An external package of PETSc's."""
    special: str | None = None
    """A function of `peers` that completes its set-up."""


@dataclass
class Race:
    title: str
    make: Callable[..., problems.Problem]
    size: int
    small: int
    eps: float
    entrants: list[Entrant] = field(default_factory=list)
    error: float = 1e-6
    """The relative error in x that every entrant has to reach."""


def _ours(method: str) -> dict[str, str]:
    return {"ksp_type": "python", "ksp_python_type": f"kakz_petsc.{method}"}


def _cg(pc: str, **more: Any) -> dict[str, Any]:
    return {"ksp_type": "cg", "pc_type": pc, **more}


def _direct(package: str, needs: str, special: str | None = None) -> Entrant:
    options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": package}
    name = package.upper() + (" on A A^T" if special else "")
    return Entrant(name, options, needs=needs, special=special)


MODES = ("near_null",)
SYMKACD = _cg("python", pc_python_type="kakz_petsc.SymKaCD")
CGMN = Entrant("no kernel (CGMN)", _ours("KaCG") | {"pc_kacd_kernel": "none"})
ICC = Entrant("ICC", _cg("icc"))
GAMG = Entrant("GAMG", _cg("gamg"), MODES)
# On the inclusions, this threshold is quicker than 0.02 and 0.05.
GAMG_TUNED = Entrant("GAMG, threshold", _cg("gamg", pc_gamg_threshold=0.01), MODES)
_BOOMER = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.5}
BOOMERAMG = Entrant(
    "BoomerAMG",
    _cg("hypre", **{f"pc_hypre_boomeramg_{key}": value for key, value in _BOOMER.items()}),
    needs="hypre",
)
DEFLATION = Entrant(
    "PCDEFLATION", _cg("deflation", deflation_pc_pc_type="icc"), special="deflation"
)
DIRECT = [_direct("cholmod", "suitesparse"), _direct("mumps", "mumps")]

_CONSTRAINTS = [
    Entrant("KaCG, rows given", _ours("KaCG"), ("dependent_rows",)),
    Entrant("KaACD, rows given", _ours("KaACD"), ("dependent_rows",)),
    Entrant("KaCG, detected", _ours("KaCG")),
    CGMN,
    Entrant("LSQR", {"ksp_type": "lsqr", "pc_type": "none"}),
    Entrant(
        "PCKACZMARZ", {"pc_type": "kaczmarz", "pc_kaczmarz_symmetric": 1}, special="stationary"
    ),
    _direct("cholmod", "suitesparse", "normal_equations"),
]
_INCLUSIONS = [
    Entrant("SymKaCD, modes only", SYMKACD, MODES),
    Entrant("SymKaCD, kernel given", SYMKACD, ("kernel",)),
    GAMG_TUNED,
    BOOMERAMG,
    ICC,
    DEFLATION,
]
_AMS = Entrant("AMS", _cg("hypre", pc_hypre_type="ams"), needs="hypre", special="ams")

RACES = {
    "constraints-4": Race("constraints", problems.constraints, 40, 5, 1e-4, _CONSTRAINTS),
    "constraints-8": Race("constraints", problems.constraints, 40, 5, 1e-8, _CONSTRAINTS),
    "inclusions": Race(
        "inclusions",
        problems.inclusions,
        24,
        12,
        1e-6,
        [*_INCLUSIONS, CGMN, GAMG, *DIRECT],
    ),
    "inclusions-large": Race("inclusions", problems.inclusions, 48, 12, 1e-6, _INCLUSIONS),
    "floating": Race(
        "floating",
        lambda g, eps: problems.floating(g, eps, elastic=True),
        24,
        4,
        1e-4,
        [Entrant("SymKaCD", SYMKACD, MODES), CGMN, GAMG, GAMG_TUNED, BOOMERAMG, ICC, *DIRECT],
    ),
    "curl-curl": Race(
        "curl-curl",
        problems.curl_curl,
        24,
        4,
        1e-4,
        [Entrant("SymKaCD", SYMKACD, ("kernel", "coarse_space")), _AMS, CGMN, ICC, *DIRECT],
    ),
    "grad-div": Race(
        "grad-div",
        problems.grad_div,
        20,
        3,
        1e-4,
        [Entrant("SymKaCD", SYMKACD, ("kernel", "coarse_space")), CGMN, ICC, *DIRECT],
    ),
    "incompressible": Race(
        "incompressible",
        problems.incompressible,
        62,
        2,
        1e-6,
        [Entrant("SymKaCD", SYMKACD, ("patches", "coarse_space")), GAMG, BOOMERAMG, *DIRECT],
        error=1e-5,
    ),
    "poisson": Race(
        "Poisson",
        lambda g, eps: problems.poisson(g),
        100,
        8,
        1.0,
        [
            Entrant("SymKaCD", SYMKACD),
            Entrant("SymKaCD, no kernel", SYMKACD | {"pc_kacd_kernel": "none"}),
            ICC,
            GAMG,
            BOOMERAMG,
        ],
    ),
}
