"""The races, by table."""

from dataclasses import dataclass, replace
from typing import Any

from . import entrants as e
from .entrants import Entrant
from .systems import System


@dataclass(frozen=True)
class Race:
    name: str
    title: str
    system: System
    peers: tuple[Entrant, ...] = ()
    attach: tuple[str, ...] = ()
    """What KaCG is told."""
    error: float = 1e-6
    """The relative error in x that every entrant has to reach."""
    patience: float = 3
    """A peer is stopped when it has taken this many times as long as the quickest entrant."""
    krylov: str = "gmres"
    """PETSc's solver for SymKaCD on a square matrix, where that runs too."""


def scalar_grains(h: float, eps: float) -> System:
    return System("scalar_grains", h, 0.1, (eps,))


def elastic_grains(h: float, eps: float) -> System:
    return System("elastic_grains", h, 0.15, (eps,))


def constraints(g: int, eps: float) -> System:
    return System("constraints", g, 6, (eps,))


def rock(g: int) -> System:
    return System("layered_rock", g, 10, (1e-5,))


def edges(h: float, eps: float) -> System:
    return System("edges", h, 0.2, (eps,))


def _scalar(name: str, title: str, system: System, *more: Entrant) -> Race:
    return Race(name, title, system, (e.BOOMERAMG, *more), e.MODES, patience=2)


def _plane(generator: str) -> System:
    return System(generator, 0.0022, 0.03, (1e-6, 2))


def _constraints(name: str, eps: float, title: str, *attach: str) -> Race:
    peers = e.LSQR, e.CGMN, e.NORMAL_CHOLESKY
    title = f"Constraints, ε = {eps:.0e}, {title}".replace("e-0", "e-")
    return Race(name, title, constraints(40, eps), peers, attach, patience=12)


def _disguised(style: str) -> System:
    return System("disguised", 0.003, 0.05, (style,))


def _saddle(kind: str, title: str, h: float, dim: int = 3) -> Race:
    system = System("saddle", h, 0.2 if dim == 3 else 0.06, (kind, dim))
    return Race(
        kind + "-2d" * (dim == 2), title, system, (e.FIELDSPLIT, e.MUMPS), e.MODES, patience=2.5
    )


def _outside(name: str, title: str, krylov: str, *system: Any) -> Race:
    return Race(name, title, System(*system), attach=e.MODES, krylov=krylov)


def _solid(name: str, title: str, system: System, *peers: Entrant) -> tuple[Race, Race]:
    """With the rigid motions, and with nothing attached. The peers have them both times."""
    attached = Race(name, title, system, peers, e.MODES, patience=4)
    return attached, replace(attached, name=f"{name}-bare", title=f"{title}, bare", attach=())


def _everyday(generator: str, h: float, *arguments: Any) -> System:
    return System(f"everyday.{generator}", h, 0.25, arguments)


_MULTIGRID = e.BOOMERAMG_SOLIDS, e.GAMG_SOLIDS
_SOLID, _EDGES = (*_MULTIGRID, e.CHOLESKY), (e.AMS, e.CHOLMOD)
_FEW_SOLID = e.CHOLMOD, e.GAMG_SOLIDS
_NONSYMMETRIC = e.BOOMERAMG_GMRES, e.ILU, e.LU
_GEOMETRY = "kernel", "coarse_space"

TABLES = {
    "everyday": [
        *_solid("steel", "Steel, linear", _everyday("steel", 0.03, 1), *_MULTIGRID),
        *_solid("steel-2", "Steel, quadratic", _everyday("steel", 0.065, 2), *_MULTIGRID),
        _scalar(
            "poisson-2", "Poisson, quadratic", _everyday("poisson", 0.036, "Lagrange", 2), e.GAMG
        ),
        _scalar("poisson-dg", "Poisson, linear DG", _everyday("poisson", 0.05, "DG", 1), e.GAMG),
        Race("biot", "Biot", _everyday("biot", 0.08, 1e-4), (e.FIELDSPLIT, e.MUMPS), e.MODES),
        Race("newton", "Five Newton steps, solid", _everyday("newton", 0.045), _FEW_SOLID, e.MODES),
        Race(
            "loads",
            "Steel, 50 loads",
            _everyday("loads", 0.05, 50),
            _FEW_SOLID,
            e.MODES,
            patience=2,
        ),
    ],
    "large": [Race("rock-large", "Layered rock", rock(150), (e.BOOMERAMG_LARGE,), e.MODES)],
    "diffusion": [
        _scalar("grains", "Grains, contrast 1e6", scalar_grains(0.015, 1e-6), e.GAMG, e.ICC),
        _scalar("log-normal", "Log-normal, 1e6", System("log_normal", 0.015, 0.1, (1e-6,))),
        _scalar("poisson", "No contrast", scalar_grains(0.015, 1.0), e.GAMG),
        _scalar("grains-2d", "Grains in 2D", _plane("scalar_grains"), e.CHOLMOD),
        _scalar("log-normal-2d", "Log-normal in 2D", _plane("log_normal"), e.CHOLMOD),
        _scalar("rock", "Layered rock", rock(60), e.ICC),
    ],
    "solids": [
        *_solid("solid", "Elastic grains, contrast 1e6", elastic_grains(0.04, 1e-6), *_SOLID),
        Race(
            "solid-large",
            "Elastic grains, contrast 1e6",
            elastic_grains(0.022, 1e-6),
            (e.CHOLMOD,),
            e.MODES,
        ),
        Race("tie", "Tied blocks, penalty 1e6", System("tie", 0.06, 0.2, (1e-6,)), _SOLID, e.MODES),
        Race(
            "incompressible",
            "Nearly incompressible, 2D, stars attached",
            System("incompressible", 32, 2, (1e-6,)),
            (e.CHOLESKY,),
            ("patches", "coarse_space"),
            error=1e-5,
        ),
    ],
    "fields": [
        Race("edges", "curl-curl, ε = 1e-4", edges(0.036, 1e-4), _EDGES),
        Race(
            "edges-attached", "curl-curl, geometry attached", edges(0.036, 1e-4), _EDGES, _GEOMETRY
        ),
        Race(
            "magnet", "Magnet, air 1e-6", System("magnet", 0.05, 0.2, (1e-6,)), _EDGES, error=1e-4
        ),
        Race(
            "faces",
            "grad-div, ε = 1e-4",
            System("faces", 0.05, 0.2, (1e-4,)),
            (e.ADS, e.CHOLMOD),
        ),
        Race(
            "second-order",
            "curl-curl, second order, ε = 1e-4",
            System("second_order_edges", 0.068, 0.3, (1e-4,)),
            (e.CHOLMOD,),
        ),
        Race(
            "second-order-attached",
            "The same order within walls, by `dolfinx.attach`",
            _everyday("edges", 0.075, 2, 1e-4),
            (e.AMS_WHOLE, e.CHOLMOD),
            _GEOMETRY,
        ),
    ],
    "nonsymmetric": [
        Race("plain", "Poisson in 2D, symmetric", _disguised("clean"), (e.BOOMERAMG, e.CHOLMOD)),
        Race(
            "disguised",
            "Poisson, negated, rows zeroed and scaled",
            _disguised("negative+rows+scaled"),
            _NONSYMMETRIC,
        ),
        Race(
            "convection",
            "Convection, ε = 1e-3",
            System("convection", 0.005, 0.05, (1e-3,)),
            _NONSYMMETRIC,
            error=1e-8,  # x is nearly constant, and the rest must count
        ),
        Race(
            "markov",
            "Markov chain, ε = 1e-6",
            System("markov", 100_000, 1000, (1e-6,)),
            _NONSYMMETRIC,
        ),
    ],
    "coupled": [
        Race(
            "flow",
            "Navier-Stokes, Re 100",
            System("coupled.flow", 0.065, 0.2),
            (e.FIELDSPLIT_FLOW, e.MUMPS_LU),
        ),
        Race(
            "eddy",
            "Eddy currents, in real numbers",
            System("coupled.eddy", 0.05, 0.2),
            (e.PRESB, e.MUMPS_LU),
        ),
    ],
    "constraints": [
        _constraints("constraints-4", 1e-4, "nothing attached"),
        _constraints("constraints-4-rows", 1e-4, "rows attached", "dependent_rows"),
        _constraints("constraints-8", 1e-8, "nothing attached"),
        _constraints("constraints-8-rows", 1e-8, "rows attached", "dependent_rows"),
    ],
    "saddles": [
        _saddle("stokes", "Stokes flow", 0.065),
        _saddle("rubber", "Mixed solid, λ = 1e4", 0.065),
        _saddle("darcy", "Darcy flow, contrast 1e5", 0.065),
        _saddle("mortar", "Solid held by multipliers", 0.065),
        _saddle("redundant", "Solid with redundant constraints", 0.14),
        _saddle("sinker", "Stokes flow, viscous lumps 1e4", 0.12),
        _saddle("stabilised", "Stokes flow, equal order", 0.09),
        _saddle("stokes", "Stokes flow in 2D", 0.012, 2),
    ],
}

OUTSIDE = [
    _outside("shell", "Thin shell", "cg", "thin_shell", 24, 8),
    _outside("shell-large", "Thin shell", "cg", "thin_shell", 48, 12),
    _outside("plate", "Kirchhoff plate", "cg", "plate", 0.01, 0.05),
    _outside("beam", "Beam", "cg", "beam", 100, 10),
    _outside("quartic", "Poisson, quartic elements", "cg", "high_order", 0.02, 0.1),
    _outside("anisotropic", "Anisotropy 1e6", "cg", "anisotropic", 0.008, 0.04, (1e-6,)),
    _outside(
        "rubber-2d", "Bare solid in 2D, λ = 1e6", "cg", "bare_incompressible", 0.009, 0.06, (1e-6,)
    ),
    _outside("rubber-3d", "Bare solid, λ = 1e6", "cg", "bare_incompressible", 0.14, 0.3, (1e-6, 3)),
    _outside(
        "biharmonic", "Interior-penalty plate, DOLFINx", "cg", "foreign.dolfinx_biharmonic", 80, 16
    ),
    _outside("slab", "Rubber slab, cubic, DOLFINx", "cg", "foreign.dolfinx_slab", 12, 3),
    _outside("spline", "Smoothing spline", "cg", "smoothing_spline", 10_000, 1000),
    _outside(
        "spline-tall",
        "Smoothing spline, tall",
        "lsqr",
        "smoothing_spline",
        10_000,
        1000,
        (2, 1e11, True),
    ),
    _outside("power-flow", "Power flow", "gmres", "power_flow", 10_000, 500),
    _outside("fixed-effects", "Fixed effects", "lsqr", "fixed_effects", 8000, 1000),
    _outside("interior-point", "Interior-point step", "cg", "interior_point", 1000, 300),
    _outside("bordered", "Neumann, bordered", "gmres", "bordered_neumann", 100, 30),
    _outside("helmholtz", "Helmholtz", "gmres", "helmholtz", 0.008, 0.03),
]
