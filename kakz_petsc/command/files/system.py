"""What a file holds that may have a right-hand side beside its matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import scipy.sparse as sp

from ...support.deferred import Array

Entries: TypeAlias = "sp.spmatrix | Array"


@dataclass(frozen=True)
class System:
    """Each part is parsed on demand, so that a fault in one does not keep the other from use."""

    matrix: Callable[[], Entries]
    rhs: Callable[[], Entries] | None
    """One right-hand side a column."""
