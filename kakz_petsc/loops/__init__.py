"""The compiled loops: plain in-place functions over CSR arrays, in the best build for this CPU.

They check nothing. Blocks are C-contiguous, one row per unknown, so that vectors are interleaved.
"""

from importlib import import_module
from typing import Any

compiled: Any = import_module(".portable", __name__)
if compiled.has_avx2():
    compiled = import_module(".avx2", __name__)
Pass = compiled.Pass
