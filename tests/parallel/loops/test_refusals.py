"""A loop refuses an array that would make it read or write astray."""

import numpy as np
import pytest
import scipy.sparse as sp

from kakz_petsc.loops import Pass, compiled, vectors

pytestmark = pytest.mark.serial
A = sp.csr_matrix(np.eye(4) + 1)


def read_only(array):
    array.flags.writeable = False
    return array


SPOILED = {
    "indices of another width": ("indices", A.indices.astype(np.int64), "wrong type"),
    "single precision": ("data", A.data.astype(np.float32), "wrong type"),
    "the other byte order": ("data", A.data.astype(A.dtype.newbyteorder()), "wrong type"),
    "a complex vector": ("b", np.ones((4, 1), complex), "wrong type"),
    "too few indices": ("indices", A.indices[:-1], "too short"),
    "too few values": ("data", A.data[:-1], "too short"),
    "too few pivots": ("scale", np.ones(3), "too short"),
    "a short x": ("x", np.ones((3, 1)), "too short"),
    "a short y": ("y", np.ones((3, 1)), "too short"),
    "a strided vector": ("b", np.ones((4, 2))[:, :1], "contiguous"),
    "a result that is read-only": ("x", read_only(np.ones((4, 1))), "read-only"),
}


@pytest.mark.parametrize("name", SPOILED)
def test_a_sweep(name):
    key, array, cause = SPOILED[name]
    given = {"indptr": A.indptr, "indices": A.indices, "data": A.data, "scale": np.ones(4)}
    given |= {"extra": np.ones(4), "kind": Pass.SEIDEL_FORWARD}
    given |= {block: np.ones((4, 1)) for block in "bxy"}
    compiled.sweep(**given)
    with pytest.raises((TypeError, ValueError), match=cause):
        compiled.sweep(**given | {key: array})


@pytest.mark.parametrize(
    "members, room, cause",
    [([0, 4], 2, "unknown 4"), ([-1, 0], 2, "unknown -1"), ([0, 1], 1, "short")],
)
def test_patches(members, room, cause):
    patches = np.array([0, 2]), np.array(members), np.array([0, 3]), np.zeros(3)
    work = np.full(4, -1, np.int32), np.zeros(room)
    with pytest.raises(ValueError, match=cause):
        compiled.factor_patches(A.indptr, A.indices, A.data, *patches, *work)


@pytest.mark.parametrize("size, modes", [(17, 1), (1, 17)])
def test_a_wide_node(size, modes):
    basis, starts = np.ones((1, size, modes)), np.array([0, 1])
    with pytest.raises(ValueError, match="the limit is 16"):
        compiled.transfer(basis, starts, True, np.ones((1, size)), np.ones((1, modes)))
    with pytest.raises(ValueError, match="the limit is 16"):
        square = np.zeros((1, 17, 17))
        compiled.invert_blocks(square, np.ones((1, 17)), 0.0, np.zeros(1, np.int32))


@pytest.mark.parametrize("other", [np.ones(3), np.ones(4, complex), np.ones(4, int)])
@pytest.mark.parametrize(
    "loop", [vectors.real_dot, vectors.squares, lambda y, x: vectors.combine(y, 1, x, 1)]
)
def test_vectors_that_do_not_match(loop, other):
    with pytest.raises((TypeError, ValueError), match="a compiled loop was given"):
        loop(np.ones(4), other)
