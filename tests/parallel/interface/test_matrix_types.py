"""Every way in which PETSc stores a matrix, as the operator and as each attachment."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    COMPLEX,
    WORLD,
    error,
    matrix,
    mine,
    randn,
    refused,
    solve,
    solve_with,
    solver,
    split,
    view,
)
from petsc4py import PETSc

import kakz_petsc as kz
from demos import problems
from kakz_petsc.support.conversion import as_aij
from kakz_petsc.support.matrices import Csr, Owner, local_rows

# On one rank the first three are the seq types, so that both kinds are met there.
STORED = ["aij", "baij", "sbaij", "dense", "mpiaij", "mpibaij", "mpisbaij", "mpidense"]
LENT = ["descending", "shuffled", "repeated"]
KINDS = [*STORED, *LENT, "nest"]


def sizes_of(shape, block):
    return [(split(size, block)[WORLD.rank], size) for size in shape]


def ranges_of(shape, block):
    ends = (np.cumsum([0, *split(size, block)]) for size in shape)
    return [slice(*each[WORLD.rank : WORLD.rank + 2]) for each in ends]


def stored(A, kind, block):
    M = PETSc.Mat().create()
    M.setSizes(sizes_of(A.shape, block), bsize=block)
    M.setType(kind)
    M.setUp()
    rows = ranges_of(A.shape, block)[0]
    if "dense" not in kind:
        M.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    if "sbaij" in kind:
        M.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    part = A[rows]
    M.setValuesCSR(part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data)
    M.assemble()
    if "sbaij" in kind and A.data.imag.any():
        M.setOption(PETSc.Mat.Option.HERMITIAN, True)
    return M


def disordered(part, kind):
    """CSR arrays that PETSc takes as they are, and multiplies by correctly."""
    copies = 2 if kind == "repeated" else 1
    indptr = copies * part.indptr
    indices, data = np.repeat(part.indices, copies), np.repeat(part.data, copies) / copies
    keys = {"descending": -indices, "shuffled": np.random.default_rng(0).random(len(indices))}
    rows = np.repeat(np.arange(part.shape[0]), np.diff(indptr))
    order = np.lexsort([keys.get(kind, indices), rows])
    return indptr.astype(PETSc.IntType), indices[order].astype(PETSc.IntType), data[order]


def lent(A, kind, block):
    """A matrix that uses the caller's arrays, and those arrays."""
    rows, columns = ranges_of(A.shape, block)
    others = np.ones(A.shape[1])
    others[columns] = 0
    parts = [disordered(A[rows, columns], kind)]
    if WORLD.size > 1:
        parts.append(disordered(sp.csr_matrix(A[rows].toarray() * others), kind))
    csr = tuple(parts) if WORLD.size > 1 else parts[0]
    M = PETSc.Mat().createAIJWithArrays(sizes_of(A.shape, block), csr)
    M.setBlockSizes(block, block)
    return M, [array for part in parts for array in part]


def nested(A, block):
    """Each rank's rows and columns are halved, and each block is stored in another way."""
    fields = []
    for size in A.shape:
        nodes = np.arange(size).reshape(-1, block)
        shares = np.split(nodes, np.cumsum(split(size // block))[:-1])
        fields.append([[np.array_split(share, 2)[i].ravel() for share in shares] for i in (0, 1)])

    def part(i, j):
        rows, columns = fields[0][i], fields[1][j]
        entries = A[np.concatenate(rows)][:, np.concatenate(columns)]
        M = matrix(entries, [*map(len, rows)], [*map(len, columns)], block)
        kind = [["aij", "dense"], ["aij", "baij"]][i][j]
        return M if kind == "aij" else M.convert(kind, PETSc.Mat())

    blocks = [[part(i, j) for j in (0, 1)] for i in (0, 1)]
    return PETSc.Mat().createNest(blocks), [*blocks[0], *blocks[1]]


def build(A, kind, block=1):
    """The matrix, and a function that tells all that is the user's about it."""
    A = sp.csr_matrix(A).astype(PETSc.ScalarType)
    arrays, blocks = [], []
    if kind == "nest":
        M, blocks = nested(A, block)
    elif kind in LENT:
        M, arrays = lent(A, kind, block)
    else:
        M = stored(A, kind, block)
    return M, lambda: ([B.stateGet() for B in (M, *blocks)], [a.tobytes() for a in arrays])


def grid(block, side, hermitian=True):
    """A stiff Laplacian with `block` coupled unknowns to a node."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    factor = randn(np.random.default_rng(0), block, block)
    factor = factor if hermitian else factor.real
    return sp.kron(sp.kronsum(line, line), factor @ factor.conj().T / block + np.eye(block), "csr")


def counted_solves(M, A, method, **options):
    """Solves from zero and from a guess. Returns the number of set-ups, and the view."""
    PETSc.Log.begin()
    warm = solver(matrix(sp.eye(6)))
    warm.setUp()  # which registers the events
    warm.destroy()
    event = PETSc.Log.Event("KaCDSetUp")
    before = event.getPerfInfo()["count"]
    rng = np.random.default_rng(1)
    ksp = solver(M, method, **options)
    for guess in None, randn(rng, A.shape[1]):
        x = randn(rng, A.shape[1])
        result = solve_with(ksp, A @ x, guess)
        assert result.reason > 0 and error(result.x, x) < 1e-6
    text = view(ksp)
    ksp.destroy()
    return event.getPerfInfo()["count"] - before, text


@pytest.mark.parametrize("block, side", [(1, 7), (2, 6), (17, 3)])
@pytest.mark.parametrize("kind", KINDS)
def test_as_the_operator(kind, block, side):
    # PETSc multiplies by a complex Hermitian SBAIJ matrix only if its blocks are numbers.
    A = grid(block, side, hermitian="sbaij" not in kind)
    M, theirs = build(A, kind, block)
    if kind == "nest":
        M.assemble()
    before = theirs()
    for method in "cg", "KaCG":
        assert counted_solves(M, A, method)[0] == 1
    assert theirs() == before


@pytest.mark.parametrize("kind", ["mpiaij", "baij", *LENT])
def test_aggregates_of_nodes(kind):
    A = grid(2, 24)
    M, theirs = build(A, kind, 2)
    before = theirs()
    count, text = counted_solves(M, A, "cg", pc_kacd_kernel="detect")
    assert count == 1 and "aggregates" in text and theirs() == before


@pytest.mark.parametrize("shape", [(24, 36), (36, 24)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_conversion_is_plain_and_exact(kind, shape):
    rng = np.random.default_rng(2)
    A = randn(rng, *shape) * (rng.random(shape) < 0.3)
    if "sbaij" in kind:
        A = (A @ A.conj().T).real
    M, theirs = build(A, kind, 2)
    before = theirs()
    with Owner() as own:
        plain = as_aij(M, own, "it")
        assert plain.getType() == ("seqaij" if WORLD.size == 1 else "mpiaij")
        assert plain.getSizes() == M.getSizes()
        assert kind == "nest" or plain.getBlockSizes() == (2, 2)
        assert kind != "aij" or plain is M
        rows = sp.csr_matrix(plain.getValuesCSR()[::-1], (M.getLocalSize()[0], A.shape[1]))
    assert rows.has_canonical_format
    np.testing.assert_array_equal(rows.toarray(), mine(M, A))
    assert theirs() == before


@pytest.mark.parametrize("kind", LENT)
def test_copies_of_rows_are_sorted(kind):
    A = grid(2, 4)
    M, _ = build(A, kind, 2)
    for rows in local_rows(M), sp.csr_matrix(Csr.of(M)[::-1], mine(M, A).shape):
        assert rows.has_canonical_format and (rows != mine(M, A)).nnz == 0


@pytest.mark.skipif(not COMPLEX, reason="PETSc is real")
@pytest.mark.parametrize("kind", ["sbaij", "mpisbaij"])
def test_a_hermitian_triangle(kind):
    A = grid(3, 4)
    # Left to choose its default, ICC, PETSc refuses this matrix as it reads the options.
    named = {"pc_type": "python", "pc_python_type": "kakz_petsc.SymKaCD"}
    assert counted_solves(build(A, kind)[0], A, "KaCG", **named)[0] == 1


@pytest.mark.parametrize("block", [1, 2, 18])
@pytest.mark.parametrize("kind", KINDS)
def test_as_an_attachment(kind, block):
    A = grid(2, 6)
    spans = sp.kron(sp.eye(36), np.ones((2, 1)), "csr")
    if "sbaij" in kind:
        spans = spans @ spans.T
    S, theirs = build(spans, kind, block)
    before = theirs()
    for attach, method in (
        (kz.set_kernel, "cg"),
        (kz.set_coarse_space, "KaCG"),
        (kz.set_patches, "cg"),
    ):
        M, usual = (matrix(A, split(72, block)) for _ in range(2))
        attach(M, S)
        attach(usual, mine(usual, spans.toarray() if attach is kz.set_kernel else spans))
        assert counted_solves(M, A, method, pc_kacd_kernel="given")[0] == 1
        ours, expected = (solve(B, np.ones(72), pc_kacd_kernel="given") for B in (M, usual))
        assert abs(ours.iterations - expected.iterations) <= 1
    assert theirs() == before


@pytest.mark.parametrize("block", [16, 24])
def test_a_coarse_space_in_wide_blocks_beside_a_gradient(block):
    p = problems.curl_curl(7, 1e-3)
    M = matrix(p.A)
    kz.set_kernel(M, mine(M, p.kernel))
    P = matrix(p.coarse_space, columns=split(p.coarse_space.shape[1], block))
    P.setBlockSizes(1, block)
    kz.set_coarse_space(M, P)
    assert counted_solves(M, p.A, "KaCG", ksp_rtol=1e-12)[0] == 1


@pytest.mark.parametrize("index", [-1, 1000])
def test_an_index_out_of_range_is_refused(index):
    A = grid(1, 4).astype(PETSc.ScalarType)
    S, arrays = lent(A, "shuffled", 1)
    if WORLD.rank == WORLD.size - 1:
        arrays[1][0] = index
    with refused("Pmat.*out of range"):
        solver(S).setUp()
    M = matrix(A)
    kz.set_coarse_space(M, S)
    with refused("coarse space.*out of range"):
        solver(M).setUp()
    rows = mine(M, A)
    if WORLD.rank == 0:
        rows.indices[0] = index
    with refused("the kernel"):
        kz.set_kernel(M, rows)
