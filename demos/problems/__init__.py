"""Nearly singular benchmark problems, built with SciPy and scikit-fem alone.

Every generator is deterministic and returns a `Problem`. Its first argument sets the size, and
the smaller ``eps`` is, the closer the matrix is to a singular one.
"""

from .constraints import constraints
from .floating import floating
from .inclusions import inclusions
from .incompressible import incompressible
from .poisson import poisson
from .problem import Problem
from .vector_fields import curl_curl, grad_div

__all__ = [
    "Problem",
    "constraints",
    "curl_curl",
    "floating",
    "grad_div",
    "inclusions",
    "incompressible",
    "poisson",
]
