"""Runs one measurement in a process of its own, so that its peak memory is its own."""

import json
import sys

from petsc4py import PETSc

from . import parts
from .race import race

if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    result = (race if name == "race" else getattr(parts, name))(*arguments)
    PETSc.Sys.Print(json.dumps(result, default=float))
