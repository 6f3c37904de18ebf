"""Benchmark problems, most of them nearly singular, built with SciPy, scikit-fem and Gmsh.

Every generator is deterministic and returns a `Problem`. Its first argument sets the size
(`moving_wall` apart), and the smaller ``eps`` is, the closer the matrix is to a singular one.
"""

from .constraints import constraints
from .coupled import follower_load, plastic_solid, reservoir
from .disguises import disguised
from .fields import edges, faces, hex_edges, magnet, plane_edges
from .finite_volumes import moving_wall, rounded_neumann
from .floating import floating
from .flows import navier_stokes
from .frames import pose_graph, torn_lattice
from .harmonic import complex_diffusion, damped_solid, eddy_currents, in_real_numbers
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
    "complex_diffusion",
    "constraints",
    "convection",
    "curl_curl",
    "damped_solid",
    "disguised",
    "eddy_currents",
    "edges",
    "elastic_grains",
    "faces",
    "fixed_effects",
    "floating",
    "follower_load",
    "grad_div",
    "helmholtz",
    "hex_edges",
    "high_order",
    "in_real_numbers",
    "inclusions",
    "incompressible",
    "interior_point",
    "layered_rock",
    "log_normal",
    "magnet",
    "markov",
    "moving_wall",
    "navier_stokes",
    "network",
    "plane_edges",
    "plastic_solid",
    "plate",
    "poisson",
    "pose_graph",
    "power_flow",
    "reservoir",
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
