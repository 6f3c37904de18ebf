"""Benchmark problems, most of them nearly singular, built with SciPy, scikit-fem and Gmsh.

Every generator is deterministic and returns a `Problem`. Its first argument sets the size
(`moving_wall` apart), and the smaller ``eps`` is, the closer the matrix is to a singular one.
"""

from .constraints import constraints
from .disguises import disguised
from .fields import edges, faces, hex_edges, magnet, plane_edges
from .finite_volumes import moving_wall, rounded_neumann
from .floating import floating
from .frames import pose_graph, torn_lattice
from .heterogeneous import elastic_grains, layered_rock, log_normal, scalar_grains
from .inclusions import inclusions
from .incompressible import incompressible
from .linear_program import interior_point
from .network import network, power_flow
from .penalties import slip, tie
from .poisson import poisson
from .problem import Problem
from .regressions import fixed_effects, smoothing_spline
from .saddles import saddle
from .scalar_fields import anisotropic, bordered_neumann, helmholtz, high_order
from .second_order import second_order_edges
from .structures import bare_incompressible, beam, plate, thin_shell
from .transport import convection, markov
from .vector_fields import curl_curl, grad_div

__all__ = [
    "Problem",
    "anisotropic",
    "bare_incompressible",
    "beam",
    "bordered_neumann",
    "constraints",
    "convection",
    "curl_curl",
    "disguised",
    "edges",
    "elastic_grains",
    "faces",
    "fixed_effects",
    "floating",
    "grad_div",
    "helmholtz",
    "hex_edges",
    "high_order",
    "inclusions",
    "incompressible",
    "interior_point",
    "layered_rock",
    "log_normal",
    "magnet",
    "markov",
    "moving_wall",
    "network",
    "plane_edges",
    "plate",
    "poisson",
    "pose_graph",
    "power_flow",
    "rounded_neumann",
    "saddle",
    "scalar_grains",
    "second_order_edges",
    "slip",
    "smoothing_spline",
    "thin_shell",
    "tie",
    "torn_lattice",
]
