"""Runs one measurement in a process of its own, so that its peak memory is its own."""

import importlib
import json
import sys
from collections.abc import Iterator

from petsc4py import PETSc

from .runner import MARK

if __name__ == "__main__":
    name, arguments, keywords = json.loads(sys.argv[1])
    module, function = name.split(".")
    measure = getattr(importlib.import_module(f"tests.bench.{module}"), function)
    found = measure(*arguments, **keywords)
    for result in found if isinstance(found, Iterator) else [found]:
        if PETSc.COMM_WORLD.rank == 0:
            print(f"{MARK}{json.dumps(result, default=float)}", flush=True)
