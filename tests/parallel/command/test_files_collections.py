"""The formats of the matrix collections: Harwell-Boeing, MATLAB and tar archives."""

import gzip
import io
import tarfile
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from reading import COMM, COMPLEX, MPI, cases, matrix_in, refused, saved, vector_in

from kakz_petsc.command.files import read_system

A = np.array([[1.5, 0], [0, 0.25], [-200, -3]])
B = np.array([4, 0, -0.5])


def boeing(kind, sizes, formats, body, rhs=""):
    """The counts of lines are wrong, as they often are: only the last one matters."""
    sizes = "".join(f"{n:14}" for n in sizes)
    counts = f"{9:14}{1:14}{1:14}{1:14}" + f"{1:14}" * bool(rhs)
    layouts = "".join(f"{f:{w}}" for f, w in zip(formats, (16, 16, 20, 20), strict=False))
    lines = [f"{'A title, 1 2 3':72}KEY", counts, f"{kind:14}{sizes}", layouts, *[rhs] * bool(rhs)]
    return "\n".join([*lines, *body.split("|")]) + "\n"


def boeing_a(layout="(4E9.2)", values=" 1.50E+00-2.00E+02 2.50E-01-3.00E+00", rhs="", more=""):
    formats = "(3I2)", "(4I1)", layout, "(2F6.2)"
    return boeing("RRA", (3, 2, 4, 0), formats, f" 1 3 5|1323|{values}{more}", rhs)


def square(kind, values, indices="1 2 2", starts="1 3 4"):
    sizes = 2, 2, len(indices.split())
    return boeing(kind, sizes, ("(9I2)", "(9I2)", "(9F4.0)"), f"{starts}|{indices}|{values}")


def elements(kind, values):
    """Two elements, on the unknowns (3, 1) and (1, 2)."""
    sizes = 3, 2, 4, len(values.split())
    return boeing(kind, sizes, ("(9I2)", "(9I2)", "(9F4.0)"), f"1 3 5|3 1 1 2|{values}")


def matlab(**variables):
    return saved(scipy.io.savemat, variables, do_compression=True)


def matlab_4(**variables):
    return saved(scipy.io.savemat, variables, format="4")


def market(array):
    return saved(scipy.io.mmwrite, array)


def tar(files):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in files.items():
            raw = content.encode() if isinstance(content, str) else content
            item = tarfile.TarInfo(name)
            item.size = len(raw)
            archive.addfile(item, io.BytesIO(raw))
    return stream.getvalue()


def scipys_boeing(matrix):
    stream = io.StringIO()
    scipy.io.hb_write(stream, sp.csc_matrix(matrix))
    return stream.getvalue()


SPARSE = sp.csc_matrix(A)
SQUARE = [[1.5, -1e-100], [-200, 1 / 3]]
MATRICES = {
    "touching fields": (boeing_a(), A),
    "D exponents": (boeing_a("(2D9.2)", " 0.15D+01-0.20D+03| 0.25d+00-0.30D+01"), A),
    "bare exponents": (boeing_a("(4E8.2)", "0.15+001-.20+003.25E  00-.3Q+001"), A),
    "scale with exponents": (boeing_a("(1P,4E9.2)"), A),
    "scale without": (boeing_a("(1P4F8.1)", "    15.0 -2000.0     2.5   -30.0"), A),
    "negative scale": (boeing_a("(-2P,4F6.4)", "0.0150-2.0000.0025-.0300"), A),
    "implied points": (boeing_a("(4F6.2)", "   150-20000    25  -300"), A),
    "groups": (boeing_a("(2(1X,1PE8.1E2))", "* 1.5E+00*-2.0E+02|* 2.5E-01*-3.0E+00"), A),
    "lower case": (boeing_a("(4es9.2)").lower(), A),
    "card numbers": (boeing_a(more="   CARD0007"), A),
    "windows": (boeing_a().replace("\n", "\r\n").encode("utf-8-sig"), A),
    "blank title": ("\n" + boeing_a().split("\n", 1)[1], A),
    "gzip": (gzip.compress(boeing_a().encode()), A),
    "scipy's columns": (scipys_boeing(SQUARE), SQUARE),
    "symmetric": (square("RSA", "1. 2. 3."), [[1, 2], [2, 3]]),
    "skew": (square("RZA", "2.", "2", "1 2 2"), [[0, -2], [2, 0]]),
    "integer": (square("iua", "1 2 3").replace("F4.0", "I4"), [[1, 0], [2, 3]]),
    "pattern": (square("PSA", "").replace("(9F4.0)", ""), [[1, 1], [1, 1]]),
    "elements": (elements("RUE", "1 2 3 4 5 6 7 8"), [[9, 7, 2], [6, 8, 0], [3, 0, 1]]),
    "symmetric elements": (elements("RSE", "1 2 3 4 5 6"), [[7, 5, 2], [5, 6, 0], [2, 0, 1]]),
    "pattern of elements": (elements("PSE", ""), [[1, 1, 1], [1, 1, 0], [1, 0, 1]]),
    "problem": (matlab(Problem={"name": "a/b", "A": SPARSE, "Zeros": SPARSE != 0}), A),
    "matlab's only matrix": (matlab(K=A, f=B, tolerance=1e-3, note="text"), A),
    "matlab -v6": (saved(scipy.io.savemat, {"Problem": {"A": SPARSE, "id": 7, "notes": ""}}), A),
    "matlab -v4": (matlab_4(note="text", K=A), A),
    "matlab -v4, big-endian": (
        np.array([1000, 3, 2, 0, 2], ">i4").tobytes() + b"A\0" + A.T.astype(">f8").tobytes(),
        A,
    ),
    "matlab logical": (matlab(A=SPARSE != 0), A != 0),
    "market archive": (
        gzip.compress(
            tar({"m/m_coord.mtx": market(2 * A), "m/._m.mtx": b"\0", "m/m.mtx": market(SPARSE)})
        ),
        A,
    ),
    "boeing archive": (tar({"m_1/m_1.txt": "notes", "m_1/m_1.rb": boeing_a()}), A),
    "faulty b in an archive": (tar({"m.mtx": market(SPARSE), "m_b.mtx": "?"}), A),
}


@cases("content, expected", MATRICES)
def test_matrix(save, content, expected):
    np.testing.assert_array_equal(matrix_in(save(content)), expected)


COMPLEX_MATRICES = {
    "hermitian": (square("CHA", "1. 0. 2. 3. 4. 0."), [[1, 2 - 3j], [2 + 3j, 4]]),
    "symmetric": (square("CSA", "1. 1. 2. 3. 4. 0."), [[1 + 1j, 2 + 3j], [2 + 3j, 4]]),
    "matlab": (matlab(A=SPARSE * 1j), A * 1j),
    "matlab -v4": (matlab_4(A=SPARSE * 1j), A * 1j),
}


@cases("content, expected", COMPLEX_MATRICES)
def test_complex_matrix(save, content, expected):
    if COMPLEX:
        np.testing.assert_array_equal(matrix_in(save(content)), expected)
    else:
        refused(matrix_in, save(content), "is complex.*built for real")


SYSTEMS = {
    "full": boeing_a(rhs="F             1   0", more="|  4.00  0.00| -0.50"),
    "with a guess": boeing_a(rhs="FGX           1", more="|  4.00  0.00| -0.50|  7.00  7.00"),
    "sparse": boeing_a(rhs="MNN           1   2", more="| 1 3|13|  4.00 -0.50"),
    "problem": matlab(Problem={"A": SPARSE, "x": [[1.0], [2]], "b": B[:, None]}),
    "sparse in a problem": matlab(Problem={"A": SPARSE, "b": sp.csc_matrix(B[:, None])}),
    "variables": matlab(K=SPARSE, f=B),
    "variables of -v4": matlab_4(K=SPARSE, f=B),
    "archive": tar(
        {"m/m_x.mtx": market(A[:1].T), "m/m_b.mtx": market(B[:, None]), "m/m.rb": boeing_a()}
    ),
    "boeing in an archive": tar({"m.rra": boeing_a(rhs="F 1", more="|  4.00  0.00| -0.50")}),
}


@cases("content", SYSTEMS)
def test_a_file_with_a_right_hand_side_serves_both_readers(save, content):
    path = save(content)
    np.testing.assert_array_equal(matrix_in(path), A)
    np.testing.assert_array_equal(vector_in(path), B)
    matrix, with_rhs = read_system(path, COMM)
    matrix.destroy()
    assert with_rhs


def test_right_hand_sides_of_elements_are_summed(save):
    formats = "(9I2)", "(9I2)", "(9F4.0)", "(9F4.0)"
    content = boeing("RSE", (3, 2, 4, 6), formats, "1 3 5|3 1 1 2|1 2 3 4 5 6|1 2 4 8", "M 1")
    np.testing.assert_array_equal(vector_in(save(content)), [6, 8, 1])


SEVERAL = {
    "boeing": boeing_a(rhs="F 2", more="|  4.00  0.00| -0.50  1.00|  2.00  3.00"),
    "matlab": matlab(Problem={"A": SPARSE, "b": np.c_[B, B + 1]}),
    "archive": tar({"m.mtx": market(SPARSE), "m_b.mtx": market(sp.coo_matrix(np.c_[B, B + 1]))}),
}


@cases("content", SEVERAL)
def test_the_first_of_several_right_hand_sides_is_taken_with_a_warning(save, content):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.testing.assert_array_equal(vector_in(save(content)), B)
    assert ["2 right-hand sides" in str(w.message) for w in caught] == [True] * (MPI.rank == 0)


WITHOUT_RHS = {
    "boeing": boeing_a(),
    "problem": matlab(Problem={"A": SPARSE, "svals": B}),
    "archive": tar({"m.mtx": market(SPARSE), "m_x.mtx": market(B[:, None])}),
}


@cases("content", WITHOUT_RHS)
def test_nothing_else_is_taken_for_a_right_hand_side(save, content):
    refused(vector_in, save(content), "3 x 2 matrix and no right-hand side")


def matlab_with_a_stray_index():
    raw = saved(scipy.io.savemat, {"A": SPARSE})
    indices = SPARSE.indices.astype("i4")
    return raw.replace(indices.tobytes(), (indices + 1).tobytes())


BAD = {
    "lines missing": (boeing_a().rsplit("\n", 2)[0], "truncated.*4 values"),
    "line cut": (boeing_a()[:-10], "line 7.*columns 28 to 36.*truncated"),
    "overflowed field": (boeing_a().replace(" 2.50E-01", "*" * 9), "line 7.*columns 19 to 27"),
    "format": (boeing_a("(4A9)"), "not a Fortran format"),
    "endless format": (boeing_a("(9999(9999I9))"), "not a Fortran format"),
    "some points": (boeing_a("(4F6.2)", "   1.5  -200  0.25    -3"), "ambiguous.*decimal point"),
    "pointers": (square("RUA", "1 2 3", starts="1 5 4"), "pointers must rise from 1 to 4"),
    "index": (square("RUA", "1 2 3", indices="1 3 2"), "index 3 lies outside 1 to 2"),
    "both triangles": (square("RSA", "1 2 2", indices="1 2 1"), "ambiguous"),
    "not square": (boeing_a().replace("RRA", "RSA"), "not square"),
    "values elsewhere": (square("QUA", ""), "another file"),
    "nan": (square("RUA", "1 NaN 3"), "row 2, column 1.*NaN"),
    "huge": (boeing("RUA", (10**13, 2, 1), ("(9I2)",) * 3, "1"), "memory"),
    "values of elements": (elements("RSE", "1 2 3 4 5"), "6 values, but it declares 5"),
    "v7.3": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "v7.3.*-v7"),
    "matlab cut": (matlab(A=SPARSE)[:-9], "truncated or damaged"),
    "matlab -v4 cut": (matlab_4(A=SPARSE)[:-9], "truncated or damaged"),
    "matlab -v4 index": (matlab_4(A=SPARSE).replace(b"\0\x08@", b"\0\x18@", 1), "damaged"),
    "matlab index": (matlab_with_a_stray_index(), "invalid|damaged"),
    "matlab type": (
        saved(scipy.io.savemat, {"A": A}).replace(b"\x09\0\0\0\x30", b"\x39\0\0\0\x30"),
        "damaged",
    ),
    "two variables": (matlab(K=SPARSE, M=SPARSE), "ambiguous.*K, M"),
    "no variable": (matlab(note="text"), "no numeric"),
    "two in an archive": (tar({"k.mtx": market(A), "m.mtx": market(A)}), "ambiguous.*k.mtx, m.mtx"),
    "none in an archive": (tar({"notes.txt": "text"}), "holds notes.txt"),
    "faulty member": (tar({"m/m.rb": boeing_a()[:-10]}), "m/m.rb in it: line 7"),
    "archive cut": (tar({"m.rb": boeing_a()})[:700], "truncated"),
}


@cases("content, cause", BAD)
def test_bad_matrix(save, content, cause):
    refused(matrix_in, save(content), cause)


@pytest.mark.parametrize("layout", ["(3D24.16)", "(1P,5E23.16)"])
def test_random_values_read_back_exactly(save, layout):
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((7, 5)) * 10.0 ** rng.integers(-90, 90, (7, 5))
    count, width = (3, 24) if "D" in layout else (5, 23)
    words = [f"{v:{width}.16E}".replace("E", layout[-7]) for v in dense.T.ravel()]
    lines = ["".join(words[k : k + count]) for k in range(0, 35, count)]
    body = "|".join([" 1 815222936", "1234567" * 5, *lines])
    content = boeing("RRA", (7, 5, 35), ("(6I2)", "(80I1)", layout), body)
    np.testing.assert_array_equal(matrix_in(save(content)), dense)
