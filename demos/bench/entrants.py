"""Who runs, and the settings among which each peer gets its best."""

from dataclasses import dataclass, field
from typing import Any

Options = dict[str, Any]


@dataclass(frozen=True)
class Entrant:
    name: str
    settings: dict[str, Options] = field(hash=False)
    """By label. The likeliest winner comes first, since it sets the others' time limit."""
    attach: tuple[str, ...] = ()
    """Fields of the problem that it is told of."""
    needs: str | None = None
    """An external package of PETSc's."""
    special: str | None = None
    """A function of `specials` that completes its set-up."""
    direct: bool = False


KACG = {"ksp_type": "python", "ksp_python_type": "kakz_petsc.KaCG"}
UNFACTORED = KACG | {"pc_kacd_factor": "never"}
"""For counts of iterations, which a factor would make meaningless."""
MODES = ("near_null",)
_CG = {"ksp_type": "cg"}
_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 50}
_BICGSTAB = {"ksp_type": "bcgs"}


def kacg(*attach: str) -> Entrant:
    return Entrant("KaCG", {"": KACG}, attach)


def _boomeramg(krylov: Options, threshold: float, aggressive: int = 0, **more: Any) -> Options:
    """With hypre's own advice for large problems, which is far quicker than PETSc's defaults."""
    options = {
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "no_CF": None,
        "relax_type_down": "l1-Gauss-Seidel",
        "relax_type_up": "backward-l1-Gauss-Seidel",
        "strong_threshold": threshold,
        "agg_nl": aggressive,
    } | more
    prefixed = {f"pc_hypre_boomeramg_{key}": value for key, value in options.items()}
    return krylov | {"pc_type": "hypre"} | prefixed


def _thresholds(krylov: Options, *choices: tuple[float, int]) -> dict[str, Options]:
    return {
        f"threshold {threshold}{', aggressive' * aggressive}": _boomeramg(
            krylov, threshold, aggressive
        )
        for threshold, aggressive in choices
    }


def _gamg(threshold: float, sor: bool) -> Options:
    options = _CG | {"pc_type": "gamg", "pc_gamg_threshold": threshold}
    options |= {"pc_gamg_esteig_ksp_type": "cg", "pc_gamg_esteig_ksp_max_it": 20}
    smoother = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"} if sor else {}
    return options | {f"mg_levels_{key}": value for key, value in smoother.items()}


def _factored(kind: str, *packages: str) -> Entrant:
    options = {"ksp_type": "preonly", "pc_type": kind}
    settings = {p.upper(): options | {"pc_factor_mat_solver_type": p} for p in packages}
    return Entrant("Direct", settings, needs="suitesparse", direct=True)


def _levels(base: Options, *levels: int, label: str = "") -> dict[str, Options]:
    ordered = base | {"pc_factor_mat_ordering_type": "rcm"}
    return {f"{label}level {k}, RCM": ordered | {"pc_factor_levels": k} for k in levels}


def _auxiliary(kind: str, *cycles: int) -> Entrant:
    base = _CG | {"pc_type": "hypre", "pc_hypre_type": kind}
    settings = {
        f"{kind.upper()} cycle {c}": base | {f"pc_hypre_{kind}_cycle_type": c} for c in cycles
    }
    return Entrant("AMS or ADS", settings, needs="hypre", special=kind)


BOOMERAMG = Entrant(
    "BoomerAMG", _thresholds(_CG, (0.25, 1), (0.5, 1), (0.25, 0), (0.5, 0)), needs="hypre"
)
BOOMERAMG_SOLIDS = Entrant(
    "BoomerAMG",
    _thresholds(_CG, (0.5, 0), (0.25, 1))
    | {"threshold 0.5, nodal": _boomeramg(_CG, 0.5, nodal_coarsen=6)},
    needs="hypre",
)
BOOMERAMG_GMRES = Entrant(
    "BoomerAMG", _thresholds(_GMRES, (0.25, 1), (0.25, 0), (0.5, 0)), needs="hypre"
)
GAMG = Entrant(
    "GAMG",
    {
        f"threshold {threshold}{', SOR' * sor}": _gamg(threshold, sor)
        for threshold, sor in ((0.01, True), (0.0, True), (0.01, False))
    },
    MODES,
)
# SOR meets singular blocks on the coarse levels of these solids.
GAMG_SOLIDS = Entrant("GAMG", {f"threshold {t}": _gamg(t, sor=False) for t in (0.0, 0.01)}, MODES)
ICC = Entrant("ICC", _levels(_CG | {"pc_type": "icc"}, 0, 1))
ILU = Entrant(
    "ILU",
    _levels(_BICGSTAB | {"pc_type": "ilu"}, 3, 0, label="BiCGStab, ")
    | _levels(_GMRES | {"pc_type": "ilu"}, 3, label="GMRES, "),
)
AMS, ADS = _auxiliary("ams", 1, 13, 7), _auxiliary("ads", 1, 13)
CHOLESKY = _factored("cholesky", "cholmod", "mumps")
CHOLMOD = _factored("cholesky", "cholmod")
LU = _factored("lu", "umfpack", "mumps")

LSQR = Entrant("LSQR", {"": {"ksp_type": "lsqr", "pc_type": "none"}})
CGMN = Entrant("No kernel (CGMN)", {"": KACG | {"pc_kacd_kernel": "none"}})
NORMAL_CHOLESKY = Entrant(
    "CHOLMOD on AAᵀ",
    {"": {"ksp_type": "preonly"}},
    needs="suitesparse",
    special="normal_equations",
    direct=True,
)
