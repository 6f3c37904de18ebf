"""The kakz-petsc command."""

from __future__ import annotations

import argparse
import os
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from .. import api
from ..kernel.coordinates import rigid_motions
from ..pc import form_of, preconditioner_of
from ..solvers import reasons
from ..solvers.host import FEW
from ..support.blocks import reciprocal
from ..support.deferred import PETSc
from ..support.errors import InputError, interruptible, require, together
from ..support.logs import showing_progress
from ..support.matrices import Csr, Owner, null_space
from ..support.version import __version__
from . import files, plots, reports
from .diagnosis import diagnose
from .unused import unused_options

_FORMATS = "Matrix Market, Harwell-Boeing, PETSc binary, .mat, .npz, .npy or .tar.gz"
_TAKE_A_FILE = "--rhs", "--coordinates", "-o", "--output", "--plot"


def main(argv: list[str] | None = None) -> int:
    """Returns 0, or 1 if the solve did not converge, or 2 for input that cannot be used."""
    ours, theirs = _split(sys.argv[1:] if argv is None else argv)
    arguments = _parser().parse_args(ours)
    import petsc4py

    petsc4py.init(["kakz-petsc", *theirs])
    speaking = PETSc.COMM_WORLD.rank == 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            with interruptible(PETSc.COMM_WORLD), Owner() as own:
                _check_outputs(arguments)
                status, report = arguments.command(arguments, own)
            problems = [str(w.message).removeprefix("kakz_petsc: ") for w in caught]
            if unused := unused_options(theirs):
                problems.append(
                    f"nothing used {', '.join(unused)}: misspelt, or not for this solver?"
                )
        except (InputError, PETSc.Error) as error:
            status, report, problems = (
                2,
                "",
                [str(error.__cause__ or error) if isinstance(error, PETSc.Error) else str(error)],
            )
    if speaking:
        print(report, end="", flush=True)
        for problem in dict.fromkeys(problems):
            print(f"kakz-petsc: {problem}", file=sys.stderr, flush=True)
    PETSc.COMM_WORLD.barrier()  # mpiexec ends all ranks as soon as one has failed
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kakz-petsc",
        description="Solve or study a nearly singular linear system, alone or under mpiexec.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{solve,diagnose}")
    more = "Options such as -ksp_rtol 1e-10 go to PETSc; -help after MATRIX lists them."
    solve = commands.add_parser("solve", help="solve A x = b", epilog=more)
    study = commands.add_parser("diagnose", help="find the small singular values", epilog=more)
    for command, picture in (solve, "convergence history"), (study, "spectrum"):
        command.add_argument("matrix", metavar="MATRIX", help=_FORMATS)
        command.add_argument("--plot", metavar="FILE", help=f"draw the {picture}")
        command.add_argument("--coordinates", metavar="FILE", help="of a solid's nodes, one a line")
    solve.add_argument("--rhs", metavar="FILE", help="b; by default made from a known solution")
    solve.add_argument("-o", "--output", metavar="FILE", help="write x, in the name's format")
    solve.set_defaults(command=_solve)
    study.set_defaults(command=_diagnose, rhs=None, output=None)
    return parser


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """Our arguments and PETSc's. A PETSc option takes the next word, unless that is an option."""
    ours: list[str] = []
    theirs: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_value = _is_petsc_option(before) and not re.match("-[-A-Za-z]", word)
        is_petscs = is_value or (_is_petsc_option(word) and before not in _TAKE_A_FILE)
        (theirs if is_petscs else ours).append(word)
    if len(ours) == 1 and not ours[0].startswith("-"):  # as in: solve -ksp_monitor A.mtx
        matrix = next((word for word in theirs if os.path.isfile(word)), None)
        if matrix is not None:
            theirs.remove(matrix)
            ours.append(matrix)
    return ours, theirs


def _is_petsc_option(word: str) -> bool:
    """Nearly all have an underscore. Any other word is ours to accept or refuse."""
    return bool(re.fullmatch(r"-([A-Za-z]\w*_\w+|help|info)", word))


def _check_outputs(arguments: argparse.Namespace) -> None:
    comm = PETSc.COMM_WORLD
    named = arguments.matrix, arguments.rhs, arguments.coordinates
    inputs = {os.path.realpath(path) for path in named if path}
    for path in filter(None, (arguments.output, arguments.plot)):
        real = os.path.realpath(path)
        require(comm.tompi4py(), real not in inputs, f"{path} is named twice, and would be lost")
        inputs.add(real)
        files.check_writable(path, comm)
    if arguments.plot:
        with together(comm.tompi4py()):
            plots.check(arguments.plot)


def _solve(arguments: argparse.Namespace, own: Owner) -> tuple[int, str]:
    A, with_rhs = files.read_system(arguments.matrix, PETSc.COMM_WORLD)
    _attach_motions(own(A), arguments.coordinates, own)
    if with_rhs and not arguments.rhs:
        note = f"the file's own right-hand side is not used; for that, add --rhs {arguments.matrix}"
        warnings.warn(note, RuntimeWarning, stacklevel=1)
    x, b = own(A.createVecRight()), own(A.createVecLeft())
    known = None
    if arguments.rhs:
        b = own(files.read_vector(arguments.rhs, b))
    ksp = own(api.new_solver(A, ""))
    ksp.setErrorIfNotConverged(False)  # the exit status says it
    start = time.perf_counter()
    with showing_progress():
        if not arguments.rhs:
            known = own(_known_solution(ksp, own))
            A.mult(known, b)
        result = api.run(ksp, b, x)
    report = reports.solved(A, b, result, known, time.perf_counter() - start)
    if result.reason == reasons.MAX_IT and result.iterations <= FEW:
        warnings.warn("raise -ksp_max_it to let it converge", RuntimeWarning, stacklevel=1)
    if arguments.output and result.converged:
        files.write_vector(arguments.output, x)
    elif arguments.output:
        warnings.warn(f"{arguments.output} was not written", RuntimeWarning, stacklevel=1)
    if arguments.plot:
        with together(A.comm.tompi4py(), arguments.plot):
            if A.comm.rank == 0:
                plots.convergence(arguments.plot, Path(arguments.matrix).name, result.history)
    return int(not result.converged), report


def _attach_motions(A: PETSc.Mat, path: str | None, own: Owner) -> None:
    """Not by PCSetCoordinates, since the ranks' rows may part a node."""
    if path is None:
        return
    points, width = files.read_points(path, A)
    block = A.getBlockSize() if width == 1 else width
    components = np.arange(*A.getOwnershipRangeColumn()) % block
    if motions := null_space(
        rigid_motions(A.comm.tompi4py(), points, components, block), A.comm, own
    ):
        A.setNearNullSpace(motions)
    else:
        note = f"{path} is not used: it has a point for each unknown, as for a scalar field"
        warnings.warn(note, RuntimeWarning, stacklevel=1)


def _known_solution(ksp: PETSc.KSP, own: Owner) -> PETSc.Vec:
    """An arbitrary vector; or, unless it is known to be the only solution, a mix of A's rows."""
    A = ksp.getOperators()[0]
    weights, x = own(A.createVecLeft()), A.createVecRight()
    for vector in weights, x:  # the same on any number of ranks
        vector.setArray(np.cos(np.arange(*vector.getOwnershipRange()) ** 2.0))
    rows, columns = A.getSize()
    if rows >= columns and preconditioner_of(ksp.getPC()):
        form = form_of(ksp)
        if form.is_regular:
            return x
    weights.setArray(weights.array_r * reciprocal(np.sqrt(Csr.of(A).row_squares())))
    A.multHermitian(weights, x)
    return x


def _diagnose(arguments: argparse.Namespace, own: Owner) -> tuple[int, str]:
    A = own(files.read_matrix(arguments.matrix, PETSc.COMM_WORLD))
    _attach_motions(A, arguments.coordinates, own)
    with showing_progress():
        found = diagnose(A)
    if arguments.plot:
        with together(A.comm.tompi4py(), arguments.plot):
            if A.comm.rank == 0:
                plots.spectrum(arguments.plot, Path(arguments.matrix).name, found)
    return 0, reports.diagnosed(found)
