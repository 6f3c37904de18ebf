"""The compiled loops of the search."""

from importlib import import_module
from typing import Any

from ...loops import compiled

_BUILD = "local_avx2" if compiled.__name__.endswith("avx2") else "local"
local: Any = import_module(f"...loops.{_BUILD}", __package__)
