"""A stiffness matrix as a graph of nodes, with its supports and its stiff parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...graph.nodes import Blocks, NodeMatrix
from ...graph.renumbering import Nodes, aligned
from ...loops import motions as loops
from ...multilevel.aggregation import Modes
from ...multilevel.hermitian import RigidAggregates
from ...multilevel.hierarchy import Hierarchy
from ...support import blocks
from ...support.deferred import MPI, Array, PETSc
from ...support.krylov import Map, conjugate_gradients
from ...support.logs import count_products
from ...support.matrices import Csr, Owner

Operator = Callable[[Array], Array]

SUPPORTED = 1e-3
"""Of the diagonal: a row whose blocks sum to more has lost a neighbour."""

_SAME_PART = 0.01  # of both diagonals: a coupling so strong is within one material
_PART_ROUNDS = 3  # steps over which a node looks for the largest diagonal of its material
_SOFTEST = 0.05  # the share of nodes that may be softer than "the soft material"
_ONE_MATERIAL = 10  # the most that a mesh alone is taken to vary those largest diagonals
_ANCHOR = 0.1  # of the diagonal
_MUTUAL = 0.25  # of such couplings; right triangles with Poisson's ratio 0 have a third or more
_SAMPLE = 5000  # blocks of a rank
_EXPONENTS = 2048  # of a double, in steps of a factor of 2


class Stiffness:
    """The couplings among the `free` nodes: those with no component fixed.

    Fields have a row for each of this rank's nodes, and are real.

    Attributes
    ----------
    diagonal, whole_diagonal
        The trace of each free node's own block; and of any node's, over what is not fixed.
    traces, norms
        Of each block that joins two free nodes, and 0 for the others.
    supported
        The free nodes that are coupled to a fixed unknown, whose coupling is not in the matrix.
    level
        How many times stiffer than the soft material a node is, and 1 if it is of that.
    anchors
        Springs that hold the supported stiff nodes in L. A stiff part on a single fixed point could
        otherwise swell without bound, under the forces that are accepted there.
    weights
        For each coupling, a factor that leaves stiff parts only a little stiffer than the rest.
    """

    def __init__(self, G: PETSc.Mat, nodes: Nodes, active: Array, own: Owner) -> None:
        self.comm, self.dim = G.comm.tompi4py(), nodes.block
        whole, self.renumbering = aligned(G, nodes, own)
        self._matrix = matrix = NodeMatrix.of(whole, Csr.of(whole), self.dim, own)
        if self.renumbering:
            whole.destroy()
            active = self.renumbering.inward(active) > 0
        self.halo, self.size = matrix.halo, matrix.nodes
        self.blocks = matrix.blocks._replace(values=np.ascontiguousarray(matrix.blocks.values.real))
        self.active = active.reshape(-1, self.dim)
        self.free = self.active.all(axis=1)
        self._kept = self.halo.extended(self.free)
        self.traces, self.norms = np.empty((2, len(self.blocks.columns)))
        self._sums = np.zeros((self.size, self.dim, self.dim))
        loops.measure(self.blocks, self._kept, self.traces, self.norms, self._sums)
        self.whole_diagonal = np.einsum("naa,na->n", matrix.diagonal.real, self.active)
        self.diagonal = self.whole_diagonal * self.free
        self.supported = np.linalg.norm(self._sums, axis=(1, 2)) > SUPPORTED * self.diagonal
        self.count = int(self.total(self.free.sum())[0])
        self._least = self.halo.extended(_SAME_PART * self.diagonal)
        self._find_levels()
        self.anchors = _ANCHOR * self.diagonal * (self.supported & (self.level > 1))

    def total(self, *values: object) -> Array:
        return blocks.allsum(self.comm, np.array(values, float))

    def has_loose_nodes(self) -> bool:
        """Whether a node can move alone, as in a torn lattice but in no mesh of elements."""
        own = self._matrix.diagonal.real[self.free] / self.diagonal[self.free, None, None]
        suspects = own[np.linalg.det(own) < blocks.ROUNDING]
        return bool(self.total(np.sum(np.linalg.eigvalsh(suspects) < blocks.ROUNDING))[0])

    def couples_one_way(self) -> bool:
        """Whether one node's u meets another's v, but not its v the other's u.

        So it is with edge elements on a grid, whose constants are as free of force as a shift.
        """
        sample = np.flatnonzero(self.norms)[:: 1 + len(self.norms) // _SAMPLE]
        across = abs(self.blocks.values[sample]) * (1 - np.eye(self.dim))
        meet = across > SUPPORTED * self.norms[sample, None, None]
        back = across.swapaxes(1, 2) > blocks.NOISE * across
        mutual, count = self.total(np.sum(meet & back), np.sum(meet))
        return bool(mutual < _MUTUAL * count)

    def diagonal_at(self, level: float) -> float:
        return level * _ONE_MATERIAL * self.soft

    def extended(self, field: Array) -> Array:
        """Followed by the ghosts' rows."""
        return self.halo.extended(field) if self.comm.size > 1 else np.ascontiguousarray(field)

    def spread(self, values: Array) -> Array:
        """The largest of each node's value and those of its neighbours in the same material."""
        largest = np.empty(self.size)
        loops.spread_largest(self.blocks, self.norms, self._least, self.extended(values), largest)
        return largest

    def centred(self, field: Array) -> Array:
        """Without its mean over the free nodes, and zero on the others."""
        mean = blocks.allsum(self.comm, self.free @ field) / self.count
        return (field - mean) * self.free[:, None]

    def multiply(self, x: Array) -> Array:
        """L x, where L has tr(K) I - K^T for each block K. x is zero where a node is not free."""
        loops.multiply_turned(self.blocks, self.extended(x), image := np.empty_like(x))
        count_products(self.blocks.values.size)
        image[~self.free] = 0
        return image

    def defect(self, x: Array) -> Array:
        """-L x on the complete rows, less any mass term. It is zero for the true coordinates."""
        inertia = np.einsum("naa,nb->nb", self._sums, x) - np.einsum("nab,na->nb", self._sums, x)
        return (inertia - self.multiply(x)) * ~self.supported[:, None]

    def gradient_energy(self, x: Array) -> float:
        """That of x in the soft material, if x varied everywhere as little as it does in places."""
        squares = np.empty(self.size)
        loops.squared_steps(self.blocks, self._springs, self.extended(x), squares)
        return self.count * _quantile(self.comm, squares[self.free], _SOFTEST)

    def turned(self, shift: float) -> NodeMatrix:
        """L, plus `shift` times the Laplacian that has the blocks' traces."""
        values, diagonal = np.empty_like(self.blocks.values), self._matrix.diagonal.real
        loops.turn(self.blocks, self._kept, shift, values)
        traces = ((1 + shift) * self.diagonal + self.anchors)[:, None, None] * np.eye(self.dim)
        return self.like(values, traces - diagonal * self.free[:, None, None])

    def like(self, values: Array, diagonal: Array) -> NodeMatrix:
        """Another matrix on the same graph."""
        values, diagonal = (a.astype(PETSc.ScalarType, copy=False) for a in (values, diagonal))
        couplings = Blocks(values, *self.blocks[1:])
        return NodeMatrix(couplings, diagonal, self.halo, self._matrix.noise)

    def _find_levels(self) -> None:
        level = self.diagonal
        for _ in range(_PART_ROUNDS):
            level = self.spread(level)
        self.soft = _quantile(self.comm, level[self.free], _SOFTEST)
        self.level = np.maximum(level / self.diagonal_at(1), 1)
        self.mean_level = 1 + self.total(np.sum(self.level - 1))[0] / max(self.count, 1)
        self.has_contrast = bool(self.mean_level > 1)
        self.weights, self._springs = 1.0 * (self.norms > 0), self.norms
        if self.has_contrast:
            columns, level = self.blocks.columns, self.extended(self.level)
            level = np.minimum(np.repeat(self.level, np.diff(self.blocks.first)), level[columns])
            # A soft element may join two stiff nodes.
            soft = self.norms < self.soft * np.minimum(_ONE_MATERIAL / 3, _SAME_PART * level)
            self.weights /= np.where(soft, 1, level)
            self._springs = self.weights * self.norms


class Multigrid:
    """The package's cycle for a matrix on the graph, as a function of real fields."""

    def __init__(self, matrix: NodeMatrix, modes: Array, own: Owner) -> None:
        lengths = np.einsum("naa->na", matrix.diagonal.real).flatten()
        modes = modes.reshape(len(lengths), modes.shape[-1]).astype(PETSc.ScalarType)
        finest = Modes.finest(matrix.block, modes, lengths, lengths > 0)
        coarsening = RigidAggregates(matrix, finest, own)
        del matrix  # so that the coarsening can free it
        self._hierarchy = Hierarchy(coarsening, 1.0, own)
        self.summary = self._hierarchy.summary

    def __call__(self, load: Array) -> Array:
        b = np.array(load, PETSc.ScalarType, order="C").reshape(-1, 1)
        self._hierarchy.solve(b, x := np.empty_like(b))
        return x.real.reshape(load.shape)


def solved_in_steps(
    comm: MPI.Comm, multiply: Operator, precondition: Operator, x: Array, residual: Array
) -> Iterator[tuple[Array, float, float]]:
    """`conjugate_gradients` on real fields. Yields x too, which the next step overwrites."""

    def on_columns(operator: Operator) -> Map:
        def apply(column: Array, out: Array) -> None:
            out[:] = operator(np.ascontiguousarray(column.real).reshape(x.shape)).reshape(-1, 1)

        return apply

    y, r = (field.reshape(-1, 1).astype(PETSc.ScalarType) for field in (x, residual))
    maps = on_columns(multiply), on_columns(precondition)
    for (rho,), (curvature,) in conjugate_gradients(comm, *maps, y, r):
        yield y.real.reshape(x.shape), rho, curvature


def _quantile(comm: MPI.Comm, values: Array, share: float) -> float:
    """Of the positive values on all ranks, within a factor of 2. It is 0 if there are none."""
    exponents = np.frexp(values[values > 0])[1].clip(-1000, 1000) + _EXPONENTS // 2
    below = np.cumsum(blocks.allsum(comm, np.bincount(exponents, minlength=_EXPONENTS)))
    place = int(np.searchsorted(below, share * below[-1])) - _EXPONENTS // 2
    return 0.75 * 2.0**place if below[-1] else 0.0
