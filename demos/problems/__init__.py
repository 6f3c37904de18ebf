"""Nearly singular benchmark problems, built with SciPy, scikit-fem and Gmsh.

Every generator is deterministic and returns a `Problem`. Its first argument sets the size, and
the smaller ``eps`` is, the closer the matrix is to a singular one.
"""

from .constraints import constraints
from .disguises import disguised
from .fields import edges, faces, hex_edges, magnet, plane_edges
from .floating import floating
from .heterogeneous import elastic_grains, layered_rock, log_normal, scalar_grains
from .inclusions import inclusions
from .incompressible import incompressible
from .network import network
from .penalties import slip, tie
from .poisson import poisson
from .problem import Problem
from .saddles import saddle
from .transport import convection, markov
from .vector_fields import curl_curl, grad_div

__all__ = [
    "Problem",
    "constraints",
    "convection",
    "curl_curl",
    "disguised",
    "edges",
    "elastic_grains",
    "faces",
    "floating",
    "grad_div",
    "hex_edges",
    "inclusions",
    "incompressible",
    "layered_rock",
    "log_normal",
    "magnet",
    "markov",
    "network",
    "plane_edges",
    "poisson",
    "saddle",
    "scalar_grains",
    "slip",
    "tie",
]
