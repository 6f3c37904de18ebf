"""Options that tune PETSc's multigrid solvers, for fair comparisons."""

from typing import Any

Options = dict[str, Any]

CG = {"ksp_type": "cg"}


def prefixed(prefix: str, options: Options) -> Options:
    return {prefix + key: value for key, value in options.items()}


def boomeramg(krylov: Options, threshold: float, aggressive: int = 0, **more: Any) -> Options:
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
    return krylov | {"pc_type": "hypre"} | prefixed("pc_hypre_boomeramg_", options)


def gamg(threshold: float, sor: bool) -> Options:
    options = CG | {"pc_type": "gamg", "pc_gamg_threshold": threshold}
    options |= {"pc_gamg_esteig_ksp_type": "cg", "pc_gamg_esteig_ksp_max_it": 20}
    smoother = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"} if sor else {}
    return options | prefixed("mg_levels_", smoother)
