"""Written vectors, read back by NumPy, SciPy and PETSc, and what a failed write leaves."""

import errno
import gzip
import io
import os

import numpy as np
import pytest
import scipy.io
from petsc4py import PETSc

from kakz_petsc.command.files import check_writable, read_vector, replacing, write_vector, writing
from kakz_petsc.support.errors import InputError

COMM = PETSc.COMM_WORLD
MPI = COMM.tompi4py()

VALUES = np.array(
    [-0.0, 1 / 3, 5e-324, -1.7976931348623157e308, 1234, 0.1, np.pi], PETSc.ScalarType
)
if VALUES.dtype.kind == "c":
    VALUES.imag = VALUES.real[::-1]


@pytest.fixture
def vector(monkeypatch):
    monkeypatch.setattr(writing, "_PIECE", 2)
    vec = PETSc.Vec().createMPI(len(VALUES), comm=COMM)
    vec.setArray(VALUES[slice(*vec.getOwnershipRange())])
    yield vec
    vec.destroy()


@pytest.fixture
def own_path(shared_path):
    path = shared_path.resolve() / str(MPI.rank)
    path.mkdir()
    return path


def read_independently(path):
    name = path.name.lower()
    raw = gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()
    if ".mtx" in name:
        return scipy.io.mmread(io.BytesIO(raw))[:, 0]
    if ".npy" in name:
        return np.load(io.BytesIO(raw))
    if name.endswith((".petsc", ".bin")):
        viewer = PETSc.Viewer().createBinary(str(path), "r", PETSc.COMM_SELF)
        vec = PETSc.Vec().create(PETSc.COMM_SELF).load(viewer)
        values = vec.array_r.copy()
        vec.destroy()
        viewer.destroy()
        return values
    return np.loadtxt(io.BytesIO(raw), VALUES.dtype)


@pytest.mark.parametrize(
    "name",
    [
        "x.mtx",
        "x.npy",
        "x.txt",
        "x.csv",
        "x.dat",
        "x.petsc",
        "x.bin",
        "x.mtx.gz",
        "x.txt.gz",
        "X.NPY",
        "x",
        "x.out",
    ],
)
def test_round_trip(shared_path, vector, name):
    path = shared_path / name
    write_vector(path, vector)
    assert os.listdir(shared_path) == [name]
    np.testing.assert_array_equal(read_independently(path), VALUES)
    again = read_vector(path, vector)
    assert again.array_r.tobytes() == vector.array_r.tobytes()
    again.destroy()


@pytest.mark.parametrize("name", ["x.mtx", "x.npy", "x.txt", "x.petsc"])
def test_ranks_without_values(shared_path, name):
    vec = PETSc.Vec().createMPI((int(MPI.rank == MPI.size - 1), 1), comm=COMM)
    vec.set(2.5)
    write_vector(shared_path / name, vec)
    again = read_vector(shared_path / name, vec)
    assert again.equal(vec)
    again.destroy()
    vec.destroy()


def test_full_disk_leaves_the_old_file(shared_path, vector, monkeypatch):
    path = shared_path / "x.txt"
    write_vector(path, vector)
    before = path.read_bytes()
    answers = [b"1\n"]

    def fill_up(line, values):
        if answers:
            return answers.pop()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writing, "_lines", fill_up)
    with pytest.raises(InputError, match="x.txt: cannot write it: No space"):
        write_vector(path, vector)
    assert path.read_bytes() == before and os.listdir(shared_path) == ["x.txt"]


@pytest.mark.parametrize(
    "name, cause",
    [("absent/x.txt", "absent does not exist"), ("", "directory"), ("new/", "directory")],
)
def test_unwritable(shared_path, vector, name, cause):
    path = f"{shared_path}/{name}"
    with pytest.raises(InputError, match=cause):
        check_writable(path, COMM)
    with pytest.raises(InputError, match=cause):
        write_vector(path, vector)


def test_no_permission(shared_path, vector, monkeypatch):
    path = shared_path / "x.txt"
    write_vector(path, vector)
    path.chmod(0o444)
    if os.geteuid() == 0:  # may write anything
        monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="x.txt.*Permission denied"):
        check_writable(path, COMM)


def test_check_leaves_nothing(shared_path):
    check_writable(shared_path / "x.txt", COMM)
    assert not os.listdir(shared_path)


def test_standard_output(vector, capfd):
    os.write(1, b"# before\n")
    check_writable("/dev/stdout", COMM)
    write_vector("/dev/stdout", vector)
    os.write(1, b"# after\n")
    lines = capfd.readouterr().out.splitlines()
    assert (lines[0], lines[-1]) == ("# before", "# after")
    assert [complex(line) for line in lines[1:-1]] == (list(VALUES) if MPI.rank == 0 else [])


def test_replacing_feeds_a_pipe(own_path):
    path = own_path / "pipe"
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(path) as draft:
            draft.write_text("new")
        assert reader.read() == b"new" and path.is_fifo() and not draft.exists()


def test_replacing_follows_links_and_keeps_the_mode(own_path):
    target, link = own_path / "target", own_path / "plot.png"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with replacing(link) as draft:
        assert (draft.suffix, draft.parent) == (".png", own_path)
        draft.write_text("new")
        assert target.read_text() == "old"
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o640


def test_new_file_has_the_usual_mode(own_path):
    (own_path / "usual").touch()
    with replacing(own_path / "new"):
        pass
    assert (own_path / "new").stat().st_mode == (own_path / "usual").stat().st_mode


def test_replacing_cleans_up_when_interrupted(own_path):
    path = own_path / "plot.png"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and os.listdir(own_path) == ["plot.png"]
