"""Who runs, and the settings among which each peer gets its best."""

from dataclasses import dataclass, field, replace

from demos.peers import CG, Options, boomeramg, gamg, prefixed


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
_ONCE = {"ksp_type": "preonly"}
_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 50}
_BICGSTAB = {"ksp_type": "bcgs"}


def kacg(error: float, *attach: str) -> Entrant:
    return Entrant("KaCG", {"": KACG | {"ksp_kacd_error_tol": error}}, attach)


def symkacd(krylov: str, *attach: str) -> Entrant:
    """Under one of PETSc's solvers, which can stop only on a residual."""
    options = {"ksp_type": krylov, "pc_type": "python", "pc_python_type": "kakz_petsc.SymKaCD"}
    if krylov != "lsqr":
        return Entrant("SymKaCD", {"": options | {"ksp_rtol": 1e-8}}, attach)
    settings = {f"rtol {rtol}": options | {"ksp_rtol": rtol} for rtol in (1e-8, 1e-11)}
    return Entrant("SymKaCD", settings, attach, special="normal_pmat")


def direct(kind: str, ranks: int = 1) -> Entrant:
    """The factorisations that suit a "symmetric", "square", "tall" or "wide" matrix."""
    if kind in ("tall", "wide"):
        inner = (CHOLESKY if ranks == 1 else MUMPS).settings
        settings = {p: _ONCE | prefixed("normal_", options) for p, options in inner.items()}
        return replace(CHOLESKY, settings=settings, special="normal_equations")
    if ranks > 1:
        return MUMPS if kind == "symmetric" else MUMPS_LU
    if kind == "square":
        return LU
    return replace(LU, settings=CHOLESKY.settings | {"UMFPACK": LU.settings["UMFPACK"]})


def _thresholds(krylov: Options, *choices: tuple[float, int]) -> dict[str, Options]:
    return {
        f"threshold {threshold}{', aggressive' * aggressive}": boomeramg(
            krylov, threshold, aggressive
        )
        for threshold, aggressive in choices
    }


def _factored(kind: str, *packages: str) -> Entrant:
    """MUMPS may meet null pivots, and has room for those that it delays."""
    options = _ONCE | {"pc_type": kind, "mat_mumps_icntl_24": 1, "mat_mumps_icntl_14": 100}
    settings = {p.upper(): options | {"pc_factor_mat_solver_type": p} for p in packages}
    return Entrant("Direct", settings, needs="suitesparse", direct=True)


def _levels(base: Options, *levels: int, label: str = "") -> dict[str, Options]:
    ordered = base | {"pc_factor_mat_ordering_type": "rcm"}
    return {f"{label}level {k}, RCM": ordered | {"pc_factor_levels": k} for k in levels}


def _schur(first: Options, second: Options) -> Options:
    """Block triangular, with B diag(K)^-1 B^T in the Schur complement."""
    options = _GMRES | {"ksp_gmres_restart": 100, "pc_type": "fieldsplit"}
    split = {"type": "schur", "schur_fact_type": "upper", "schur_precondition": "selfp"}
    options |= prefixed("pc_fieldsplit_", split) | prefixed("fieldsplit_u_", first | _ONCE)
    return options | prefixed("fieldsplit_p_", second | _ONCE)


def _auxiliary(kind: str, *cycles: int) -> Entrant:
    base = CG | {"pc_type": "hypre", "pc_hypre_type": kind}
    settings = {
        f"{kind.upper()} cycle {c}": base | {f"pc_hypre_{kind}_cycle_type": c} for c in cycles
    }
    return Entrant("AMS or ADS", settings, needs="hypre", special=kind)


BOOMERAMG = Entrant(
    "BoomerAMG", _thresholds(CG, (0.25, 1), (0.5, 1), (0.25, 0), (0.5, 0)), needs="hypre"
)
BOOMERAMG_LARGE = replace(BOOMERAMG, settings=_thresholds(CG, (0.5, 1), (0.25, 1)))
BOOMERAMG_SOLIDS = Entrant(
    "BoomerAMG",
    _thresholds(CG, (0.5, 0), (0.25, 1))
    | {"threshold 0.5, nodal": boomeramg(CG, 0.5, nodal_coarsen=6)},
    needs="hypre",
)
BOOMERAMG_GMRES = Entrant(
    "BoomerAMG", _thresholds(_GMRES, (0.25, 1), (0.25, 0), (0.5, 0)), needs="hypre"
)
GAMG = Entrant(
    "GAMG",
    {
        f"threshold {threshold}{', SOR' * sor}": gamg(threshold, sor)
        for threshold, sor in ((0.01, True), (0.0, True), (0.01, False))
    },
    MODES,
)
# SOR meets singular blocks on the coarse levels of these solids.
GAMG_SOLIDS = Entrant("GAMG", {f"threshold {t}": gamg(t, sor=False) for t in (0.0, 0.01)}, MODES)
ICC = Entrant("ICC", _levels(CG | {"pc_type": "icc"}, 0, 1))
ILU = Entrant(
    "ILU",
    _levels(_BICGSTAB | {"pc_type": "ilu"}, 3, 0, label="BiCGStab, ")
    | _levels(_GMRES | {"pc_type": "ilu"}, 3, label="GMRES, "),
)
AMS, ADS = _auxiliary("ams", 1, 13, 7), _auxiliary("ads", 1, 13)
AMS_WHOLE = _auxiliary("ams", 1, 7)
"""The cycles that take the nodal interpolation in one matrix."""
CHOLESKY = _factored("cholesky", "cholmod", "mumps")
CHOLMOD = _factored("cholesky", "cholmod")
MUMPS = _factored("cholesky", "mumps")
LU = _factored("lu", "umfpack", "mumps")

_AMG, _JACOBI = boomeramg({}, 0.5), {"pc_type": "jacobi"}
FIELDSPLIT = Entrant(
    "Fieldsplit",
    {
        "BoomerAMG and Jacobi": _schur(_AMG, _JACOBI),
        "Jacobi and BoomerAMG": _schur(_JACOBI, _AMG),
        "GAMG and Jacobi": _schur(gamg(0.0, sor=False), _JACOBI),
        "BoomerAMG on both": _schur(_AMG, _AMG),
    },
    needs="hypre",
    special="fieldsplit",
)

_LSC = {"pc_type": "lsc", "pc_lsc_scale_diag": None} | prefixed("lsc_", _AMG | _ONCE)
FIELDSPLIT_FLOW = replace(
    FIELDSPLIT,
    settings={
        "BoomerAMG and LSC": _schur(_AMG, _LSC) | {"pc_fieldsplit_schur_precondition": "self"},
        "BoomerAMG on both": _schur(_AMG, _AMG),
    },
)
PRESB = Entrant("PRESB with AMS", {"": _GMRES}, needs="hypre", special="presb")
MUMPS_LU = _factored("lu", "mumps")

LSQR = Entrant("LSQR", {"": {"ksp_type": "lsqr", "pc_type": "none"}})
CGMN = Entrant("No kernel (CGMN)", {"": KACG | {"pc_kacd_kernel": "none"}})
NORMAL_CHOLESKY = replace(
    direct("wide"), name="CHOLMOD on AAᵀ", settings={"": direct("wide").settings["CHOLMOD"]}
)
