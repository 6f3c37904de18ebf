"""The compiled loops of the search."""

from importlib import import_module
from typing import Any

local: Any = import_module("...loops.local", __package__)
