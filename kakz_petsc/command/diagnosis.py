"""What is wrong with a matrix: its small singular values, and what to do about them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import api
from ..forms.base import Form
from ..kernel.trial import GramTrial, random_vectors
from ..methods import Cycle
from ..pc import form_of
from ..probe import LONG_PROBE, probe
from ..smoothers.base import Smoother
from ..state import preconditioner_of
from ..support import blocks
from ..support.decisions import Decision
from ..support.deferred import MPI, Array, PETSc
from ..support.logs import progress
from ..support.matrices import Owner, nonzeros
from ..support.options import WIDEST_KERNEL, Settings, inserted

_BEYOND_KERNEL = 4
_MOST_ROWS = 64
_POLISH_STEPS = 60
_SETTLED = 0.9995  # a value that keeps this share over a step is good to the digits shown
_WIDE_GAP = 10
_STILL_SLOW = 1e-3  # with a full kernel, an eigenvalue below this calls for a larger one


@dataclass
class Diagnosis:
    shape: tuple[int, int]
    nonzeros: int
    form: str
    as_given: bool
    """Whether the rest is about that form. If not, it is about the rows form."""
    sources: list[str]
    decisions: list[Decision]
    factor: str
    kernel_dimension: int
    null_dimension: int
    zero_rows: int
    singular_values: Array
    """The smallest, rising; estimates from above."""
    rows: list[int]
    """The most nearly dependent rows (or columns, in that form), the worst first."""
    slowest_plain: float
    """lambda_min(B G) without the kernel."""
    slowest: float
    saturated: int
    """The kernel size to ask for if the default would be too small, else 0."""

    @property
    def gap(self) -> tuple[int, float]:
        """After how many singular values the widest gap comes, and its ratio."""
        values = self.singular_values[self.null_dimension :]
        if len(values) < 2 or values[0] == 0:
            return self.null_dimension, 1.0
        ratios = values[1:] / values[:-1]
        wide = np.flatnonzero(ratios >= _WIDE_GAP)
        last = int(wide[-1] if wide.size else ratios.argmax())
        return self.null_dimension + last + 1, float(ratios[last])


def diagnose(A: PETSc.Mat) -> Diagnosis:
    """Study the matrix with the kernel that a search at any cost finds."""
    with Owner() as own:
        if usual := preconditioner_of((ksp := own(api.new_solver(A, ""))).getPC()):
            usual.override(diagnosing=True)
        suited = form_of(ksp)
        with inserted({"pc_kacd_kernel": "detect"}):
            ksp = own(api.new_solver(A, ""))
        state = preconditioner_of(ksp.getPC())
        assert state is not None and usual is not None and usual.builder is not None
        # A factor would hide the small singular values. Only a Gram operator of the matrix as it
        # stands has them.
        state.override(factor="never", form=suited.name if suited.as_given else "rows")
        return _study(A, form_of(ksp), suited, usual.builder.describe_factor())


def _study(A: PETSc.Mat, form: Form, suited: Form, factor: str) -> Diagnosis:
    preconditioner = form.preconditioner
    assert preconditioner is not None
    smoother = preconditioner.smoother
    kernel = np.hstack([preconditioner.dense.null, preconditioner.dense.basis])
    vectors, sigma = _smallest(preconditioner.cycle, kernel)
    nulls = preconditioner.dense.null.shape[1]
    sigma[:nulls] = 0
    worst = min(kernel.shape[1] or 1, _MOST_ROWS, vectors.shape[1])

    known = blocks.orthonormal(smoother.comm, kernel, smoother.diagonal)
    dense = preconditioner.dense
    slowest = probe(GramTrial(preconditioner.cycle, known), LONG_PROBE).slowest
    slowest_plain = probe(GramTrial(Cycle(smoother), dense.null), LONG_PROBE).slowest
    if dense.basis.shape[1]:  # a probe stops early at these; B is at least about D^-1 there
        lengths = blocks.dots(smoother.comm, dense.basis, smoother.diagonal[:, None] * dense.basis)
        slowest_plain = min(slowest_plain, 4 / lengths.max())
    return Diagnosis(
        shape=A.getSize(),
        nonzeros=nonzeros(A),
        form=suited.name,
        as_given=suited.as_given,
        sources=list(preconditioner.sources),
        decisions=suited.decisions,
        factor=factor,
        kernel_dimension=form.kernel_dimension,
        null_dimension=nulls,
        zero_rows=smoother.comm.allreduce(int(np.count_nonzero(smoother.diagonal == 0))),
        singular_values=sigma**form.energy_power,
        rows=_pivots(smoother, vectors[:, :worst]),
        slowest_plain=slowest_plain,
        slowest=slowest,
        saturated=_size_to_ask(kernel.shape[1], preconditioner.settings.kernel_size, slowest),
    )


def iterations(slowest: float, tolerance: float = 1e-8) -> float:
    """The classical bound on the iterations of conjugate gradients."""
    return math.ceil(math.log(2 / tolerance) / (2 * math.sqrt(max(slowest, 1e-32))))


def _size_to_ask(found: int, limit: int, slowest: float) -> int:
    if found >= limit and slowest < _STILL_SLOW:
        return min(4 * limit, WIDEST_KERNEL)
    return limit if found > Settings.kernel_size else 0


def _smallest(cycle: Cycle, kernel: Array) -> tuple[Array, Array]:
    """Orthonormal vectors of least energy: LOBPCG from the kernel, with exact energies."""
    smoother = cycle.smoother
    extra = random_vectors(smoother, _BEYOND_KERNEL + 2, seed=1)
    search = np.hstack([kernel, extra])
    width, before = search.shape[1], None
    y = search[:, :0]
    for step in range(_POLISH_STEPS):
        progress(f"diagnosis: singular values, step {step}")
        basis = blocks.orthonormal(smoother.comm, search)
        if basis.shape[1] == 0:
            return basis, np.zeros(0)
        sigma, rotation = smoother.energies(basis)
        last, y, sigma = y, basis @ rotation[:, :width], sigma[:width]
        shown = sigma[: width - 2]
        if before is not None and np.all(shown >= _SETTLED * before - smoother.noise * sigma[-1]):
            break
        before = shown if len(sigma) == width else None
        if before is None:
            break
        r, z = np.empty_like(y), np.empty_like(y)
        smoother.multiply(y, r)
        cycle.apply(r - y * sigma**2, z)
        news = np.hstack([z, last])
        news -= y @ blocks.inner(smoother.comm, y, news)
        search = np.hstack([y, news - y @ blocks.inner(smoother.comm, y, news)])
    return y, sigma[: width - 2]


def _pivots(smoother: Smoother, vectors: Array) -> list[int]:
    """Pivoted QR on the vectors' rows: without the rows that it picks, the rest are independent."""
    comm = smoother.comm
    rest = blocks.orthonormal(comm, vectors * np.sqrt(smoother.diagonal)[:, None])
    picked = []
    for _ in range(rest.shape[1]):
        norms = np.linalg.norm(rest, axis=1)
        best = int(norms.argmax()) if len(norms) else -1
        norm, rank = comm.allreduce((norms[best] if len(norms) else -1.0, comm.rank), op=MPI.MAXLOC)
        mine = (smoother.start + best, rest[best] / norm) if comm.rank == rank else None
        row, direction = comm.bcast(mine, root=rank)
        rest -= np.outer(rest @ direction.conj(), direction)
        picked.append(row)
    return picked
