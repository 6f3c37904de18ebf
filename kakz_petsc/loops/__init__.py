"""The compiled loops: plain in-place functions over CSR arrays, in the best build for this CPU.

They refuse an array of the wrong type and a node that is too wide, and a sweep refuses an array
that is too short for its rows. They trust the indices: rows are sorted and in range, as `as_aij`
leaves them. Blocks are C-contiguous, one row per unknown, so that vectors are interleaved.
"""

from importlib import import_module
from types import SimpleNamespace
from typing import Any

_set_up = import_module(".set_up", __name__)
_square_nodes = import_module(".square_nodes", __name__)
_has_avx2 = import_module(".vectors", __name__).has_avx2()
_hot = import_module(".avx2" if _has_avx2 else ".portable", __name__)

compiled: Any = SimpleNamespace(**vars(_set_up) | vars(_square_nodes) | vars(_hot))
"""Every loop of set_up.pyx, square_nodes.pyx and hot.pxi."""
Pass = compiled.Pass
