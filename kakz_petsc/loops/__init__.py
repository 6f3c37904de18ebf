"""The compiled loops: plain in-place functions over CSR arrays, in the best build for this CPU.

They check nothing. Blocks are C-contiguous, one row per unknown, so that vectors are interleaved.
"""

from importlib import import_module
from typing import Any

portable: Any = import_module(".portable", __name__)
compiled: Any = import_module(".avx2", __name__) if portable.has_avx2() else portable
Pass = compiled.Pass

node_loops: Any = import_module(".nodes_avx2" if portable.has_avx2() else ".nodes", __name__)
node_rows: Any = import_module(".node_rows", __name__)
aggregation: Any = import_module(".aggregation", __name__)
