"""Prints the rounds of a relay and of a cycle, as JSON. It needs bench/rounds.c preloaded."""

import json

import numpy as np
from helpers import WORLD, matrix
from reference import laplacian

from kakz_petsc.multilevel import hierarchy
from kakz_petsc.multilevel.multigrid import Multilevel
from kakz_petsc.support.matrices import Owner
from tests.bench.rounds import counted


def relay():
    word = np.zeros(1)
    if WORLD.rank:
        WORLD.Irecv(word, WORLD.rank - 1).Wait()
    if WORLD.rank + 1 < WORLD.size:
        WORLD.Isend(word, WORLD.rank + 1).Wait()
    WORLD.Allreduce(word.copy(), word)


hierarchy._FACTOR_LIMITS, hierarchy._SERIAL_SHARE = (40, 400), 1e-3
M = matrix(laplacian(200, 1e-6))
with Owner() as own:
    levels = Multilevel(M, own)
    b = np.ones((M.getLocalSize()[0], 1))
    levels.apply(b, b.copy())  # PETSc finds the neighbours on first use
    found = {"relay": counted(relay), "cycle": counted(lambda: levels.apply(b, b.copy()))}
if WORLD.rank == 0:
    print(json.dumps(found | {"levels": levels.hierarchy.summary.lines}))
