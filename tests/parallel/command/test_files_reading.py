"""Matrices and vectors read from files, against values written out here or given to SciPy."""

import gzip
import io
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from petsc4py import PETSc
from reading import COMM, COMPLEX, MPI, cases, matrix_in, refused, saved, vector_in

from kakz_petsc.command.files import read_matrix

INDEX, SCALAR = (np.dtype(t).newbyteorder(">") for t in (PETSc.IntType, PETSc.ScalarType))
OTHER_INDEX = ">i4" if INDEX.itemsize == 8 else ">i8"

A = np.array([[1.5, 0, -200], [0, 0.25, 0], [4, 0, 0], [0, 0, 3]])
GENERAL = "%%MatrixMarket matrix coordinate real general\n"
BODY = "4 3 5\n1 1 1.5\n1 3 -2e+02\n2 2 0.25\n3 1 4\n4 3 3\n"
CLEAN = GENERAL + BODY
B = [1.5, -200, 0.25]


def mtx(kind, body):
    return f"%%MatrixMarket matrix {kind}\n" + body.replace("|", "\n") + "\n"


def petsc(integers, values, index=INDEX, scalar=SCALAR):
    return np.array(integers, index).tobytes() + np.array(values, scalar).tobytes()


def petsc_a(lengths=(2, 1, 1, 1), columns=(0, 2, 1, 0, 2), values=(1.5, -200, 0.25, 4, 3), **types):
    return petsc([1211216, 4, 3, 5, *lengths, *columns], values, **types)


def petsc_b(values=B, **types):
    return petsc([1211214, len(values)], values, **types)


def npz(**changes):
    arrays = {"format": "csr", "shape": (2, 2), "data": [1.0, 2], "indices": [0, 1]}
    return saved(np.savez, **(arrays | {"indptr": [0, 1, 2]} | changes))


def npy_header(*shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def npz_with_huge_data():
    stream = io.BytesIO(saved(np.savez, format="csr", shape=(2, 2)))
    with zipfile.ZipFile(stream, "a") as archive:
        archive.writestr("data.npy", npy_header(10**13))
    return stream.getvalue()


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
SPELLINGS_OF_A = {
    "clean": CLEAN,
    **{name: f"{GENERAL}% Poincaré, Gauß\n{BODY}".encode(name) for name in ENCODINGS},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n\n"),
    "comments": CLEAN.replace("\n", "\n% 1,5 é\n  # 2 2 2\n").replace("0.25", "0.25 % note"),
    "padding": CLEAN.replace(" ", " \t").replace("\n", " \n  "),
    "no last newline": CLEAN.strip(),
    "fortran": CLEAN.replace("-2e+02", "-0.2D+03").replace("0.25", "25.d-2"),
    "fortran without a letter": CLEAN.replace("-2e+02", "-0.2+003"),
    "plus": CLEAN.replace("1.5", "+1.5").replace("0.25", "+.25"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "decimal commas": CLEAN.replace(".", ","),
    "commas": GENERAL + BODY.replace(" ", ","),
    "semicolons": GENERAL + BODY.replace(" ", ";").replace(".", ","),
    "reals declared integer": CLEAN.replace("real", "integer"),
    "duplicates": CLEAN.replace("4 3 5", "4 3 6").replace("3 1 4", "3 1 1") + "3 1 3\n",
    "array": mtx("array real general", "4 3|1.5|0|4|0|0|.25|0|0|-2D2|0|0|3"),
    "zero imaginary parts": saved(scipy.io.mmwrite, sp.coo_matrix(A + 0j)),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "npy": saved(np.save, A.astype(">f4")),
    **{
        f"npz {name}": saved(sp.save_npz, sp.coo_matrix(A).asformat(name))
        for name in ("csr", "csc", "coo", "bsr", "dia")
    },
    "petsc": petsc_a(),
    "petsc gzip": gzip.compress(petsc_a()),
    "petsc with a vector": petsc_a() + petsc_b(),
    "petsc after a vector": petsc_b() + petsc_a(),
    "petsc unsorted": petsc_a(columns=(2, 0, 1, 0, 2), values=(-200, 1.5, 0.25, 4, 3)),
    "petsc of the other index width": petsc_a(index=OTHER_INDEX),
    "petsc real": petsc_a(scalar=">f8") + petsc_b(scalar=">f8"),
    "petsc single": petsc_a(scalar=">f4", index=OTHER_INDEX),
    "petsc before something cut": petsc_a() + petsc_b()[:-3],
    "petsc dense": petsc([1211216, 4, 3, -1], A),
}


@cases("content", SPELLINGS_OF_A)
def test_spellings_of_a_matrix(save, content):
    np.testing.assert_array_equal(matrix_in(save(content)), A)


KINDS = {
    "pattern": (mtx("coordinate pattern symmetric", "2 2 2|1 1|2 1"), [[1, 1], [1, 0]]),
    "large integer": (mtx("coordinate integer general", f"1 1 1|1 1 {10**20}"), [[1e20]]),
    "lower": (mtx("coordinate real symmetric", "2 2 2|2 1 3|2 2 4"), [[0, 3], [3, 4]]),
    "upper": (mtx("coordinate real symmetric", "2 2 2|1 2 3|2 2 4"), [[0, 3], [3, 4]]),
    "skew": (mtx("coordinate integer skew-symmetric", "2 2 1|2 1 3"), [[0, -3], [3, 0]]),
    "no entries": (mtx("coordinate real general", "2 2 0"), [[0, 0], [0, 0]]),
    "one row": (mtx("coordinate real general", "1 2 1|1 2 5"), [[0, 5]]),
    "underflow": (mtx("coordinate real general", "1 2 2|1 1 1e-999|1 2 5e-324"), [[0, 5e-324]]),
    "symmetric array": (
        mtx("array real symmetric", "3 3|1|2|3|4|5|6"),
        [[1, 2, 3], [2, 4, 5], [3, 5, 6]],
    ),
    "skew array": (
        mtx("array real skew-symmetric", "3 3|1|2|3"),
        [[0, -1, -2], [1, 0, -3], [2, 3, 0]],
    ),
    "narrow duplicates": (
        npz(data=np.int8([100, 100]), indices=[0, 0], indptr=[0, 2, 2]),
        [[200, 0], [0, 0]],
    ),
    "petsc one row": (petsc([1211216, 1, 2, 1, 1, 1], [5]), [[0, 5]]),
    "petsc no entries": (petsc([1211216, 2, 1, 0, 0, 0], []), [[0], [0]]),
}


@cases("content, expected", KINDS)
def test_kinds_of_matrix(save, content, expected):
    np.testing.assert_array_equal(matrix_in(save(content)), expected)


HERMITIAN = [[1, 2 - 3j], [2 + 3j, 4]]
COMPLEX_DATA = {
    "coordinate": (
        matrix_in,
        mtx("coordinate complex hermitian", "2 2 3|1 1 1 0|2 1 2 3|2 2 4 0"),
        HERMITIAN,
    ),
    "array": (matrix_in, mtx("array complex hermitian", "2 2|1 0|2 3|4 0"), HERMITIAN),
    "npz": (matrix_in, saved(sp.save_npz, sp.csr_matrix(HERMITIAN)), HERMITIAN),
    "petsc": (
        matrix_in,
        petsc([1211216, 2, 2, 4, 2, 2, 0, 1, 0, 1], HERMITIAN, index=OTHER_INDEX, scalar=">c16"),
        HERMITIAN,
    ),
    "savetxt": (vector_in, saved(np.savetxt, [1, 2 - 3j, 4j]), [1, 2 - 3j, 4j]),
    "typed": (vector_in, "1, 2-3i, 4i", [1, 2 - 3j, 4j]),
}


@cases("read, content, expected", COMPLEX_DATA)
def test_complex_data(save, read, content, expected):
    if COMPLEX:
        np.testing.assert_array_equal(read(save(content)), expected)
    else:
        refused(read, save(content), "complex.*built for real")


BAD_MATRICES = {
    "empty": ("", "empty"),
    "no banner": (BODY, "without a '%%MatrixMarket"),
    "short banner": (mtx("coordinate", BODY), "banner must name"),
    "unknown field": (CLEAN.replace("real", "rael"), "'rael'"),
    "no size": (GENERAL + "% comment\n", "truncated"),
    "bad size": (GENERAL + "4 3\n", "line 2.*rows, columns and entries"),
    "no rows": (GENERAL + "0 0 0\n", "no rows"),
    "lines missing": (CLEAN[:-6], "truncated.*5 entries.*holds 4"),
    "line cut": (CLEAN[:-3], "line 7.*truncated"),
    "exponent cut": (CLEAN[:-1] + "e", "line 7.*truncated"),
    "lines to spare": (CLEAN + "1 2 1\n", "5 entries.*holds 6"),
    "word": (CLEAN.replace("0.25", "0.25x"), r"line 5 \('2 2 0.25x'\)"),
    "windows infinity": (CLEAN.replace("0.25", "1.#INF"), "line 5"),
    "fourth column": (CLEAN.replace("0.25", "0.25 1"), "line 5"),
    "some values in a pattern": (mtx("coordinate pattern general", "2 2 2|1 1 3|2 2"), "line 4"),
    "mixed decimal marks": (CLEAN.replace("0.25", "0,25"), "line 5"),
    "thousands": (GENERAL + "1 1 1\n1 1 1,234\n", "line 3.*ambiguous"),
    "index 0": (CLEAN.replace("3 1 4", "3 0 4"), "row 3, column 0.*counts from 1"),
    "index too large": (CLEAN.replace("3 1 4", "5 1 4"), "row 5, column 1.*4 x 3"),
    "index overflows": (CLEAN.replace("3 1 4", f"{2**32 + 1} 1 4"), "row up to 4"),
    "nan": (CLEAN.replace("3 1 4", "3 1 NaN"), "row 3, column 1.*NaN"),
    "inf": (CLEAN.replace("0.25", "-Infinity"), "row 2, column 2.*Inf"),
    "overflow": (CLEAN.replace("0.25", "1e999"), "row 2, column 2.*Inf"),
    "not square": (CLEAN.replace("general", "symmetric"), "not square"),
    "both triangles": (mtx("coordinate real symmetric", "2 2 2|2 1 3|1 2 3"), "ambiguous"),
    "skew diagonal": (mtx("coordinate real skew-symmetric", "2 2 1|2 2 3"), "diagonal entry 2"),
    "huge size": (GENERAL + f"{10**13} {10**13} 1\n1 1 1\n", "memory"),
    "huge count": (GENERAL + f"2 2 {10**14}\n1 1 1\n", "memory"),
    "huge array": (mtx("array real general", f"{10**7} {10**7}|1"), "memory"),
    "vector": (mtx("array real general", "3 1|1|2|3"), "vector of length 3.*matrix is expected"),
    "gzip cut": (gzip.compress(CLEAN.encode())[:-12], "gzip.*truncated"),
    "utf-16 cut": (CLEAN.encode("utf-16")[:-1], "UTF-16.*truncated"),
    "binary": (bytes(range(256)), "unknown binary format"),
    "npy vector": (saved(np.save, B), "vector of length 3"),
    "npz cut": (npz()[:-30], "truncated"),
    "npz of arrays": (saved(np.savez, A=A), "not from scipy.sparse.save_npz"),
    "npz index": (npz(indices=[0, 2]), "invalid"),
    "npz negative index": (npz(indices=[0, -1]), "invalid"),
    "npz real index": (npz(indices=[0, 0.5]), "integers"),
    "npz offsets": (npz(indptr=[0, 9, 0]), "invalid"),
    "npz pickle": (npz(data=np.array([1, None])), "pickled"),
    "npz huge shape": (npz(shape=(2, 10**13)), "memory"),
    "npz huge data": (npz_with_huge_data(), "truncated"),
    "petsc vector": (petsc_b(), "vector of length 3"),
    "petsc cut": (petsc_a()[:-3], "truncated"),
    "petsc header cut": (petsc_a()[:10], "truncated"),
    "petsc huge count": (petsc([1211216, 2, 2, 2**31 - 1], []), "truncated"),
    "petsc row lengths": (petsc_a(lengths=(2, 1, 1, 2)), "row lengths"),
    "petsc column": (petsc_a(columns=(0, 2, 1, 0, 3)), "column index"),
    "petsc nan": (petsc_a(values=(1, 1, 1, 1, np.nan)), "row 4, column 3.*NaN"),
    "petsc two matrices": (petsc_a() * 2, "2 matrices"),
}


@cases("content, cause", BAD_MATRICES)
def test_bad_matrix(save, content, cause):
    refused(matrix_in, save(content), cause)


def test_values_under_a_pattern_banner_are_used(save):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.testing.assert_array_equal(matrix_in(save(CLEAN.replace("real", "pattern"))), A)
    assert ["have values" in str(w.message) for w in caught] == [True] * (MPI.rank == 0)


def test_real_petsc_data_as_long_as_complex_data(save):
    """A real matrix and its b can fill just the bytes that a complex matrix would."""
    content = petsc_a(index=">i4", scalar=">f8") + petsc_b([1, 2, 3, 4], index=">i4", scalar=">f8")
    assert len(content) == len(petsc_a(index=">i4", scalar=">c16"))
    np.testing.assert_array_equal(matrix_in(save(content)), A)


def test_missing_file_and_directory(shared_path):
    refused(matrix_in, shared_path / "absent", "No such file")
    refused(vector_in, shared_path, "directory")


def test_small_memory(save, monkeypatch):
    monkeypatch.setattr("kakz_petsc.support.memory.memory", lambda: 10**5)
    refused(matrix_in, save(petsc([1211216, 1, 10**6, 0, 0], [])), "memory")
    refused(vector_in, save(gzip.compress(b"0\n" * 10**6)), "memory")


@pytest.mark.parametrize("name", ["blocks", "not packed.gz", "${HOME}"])
def test_block_size_is_kept_for_its_own_file_only(save, name):
    expected = np.arange(1.0, 37).reshape(6, 6)
    content = petsc([1211216, 6, 6, 36, *[6] * 6, *list(range(6)) * 6], expected)
    save("-matload_block_size 3\n", name.removesuffix(".gz") + ".info")
    options = PETSc.Options().getAll()
    for path, size in (save(content, name), 3), (save(content), 1):
        matrix = read_matrix(path, COMM)
        assert matrix.getBlockSizes() == (size, size)
        matrix.destroy()
        np.testing.assert_array_equal(matrix_in(path), expected)
    assert PETSc.Options().getAll() == options


def test_stale_block_size(save):
    save("-matload_block_size 2\n", "input.info")
    refused(matrix_in, save(petsc_a()), "block size 2 x 2 in input.info")


def test_matrix_from_petscs_writer_on_another_communicator(save, shared_path):
    matrix = read_matrix(save(CLEAN), COMM)
    viewer = PETSc.Viewer().createBinary(str(shared_path / "own"), "w", COMM)
    matrix.view(viewer)
    viewer.destroy()
    matrix.destroy()
    MPI.barrier()
    matrix = read_matrix(str(shared_path / "own"), PETSc.COMM_SELF)
    np.testing.assert_array_equal(matrix[:, :], A)
    matrix.destroy()


SPELLINGS_OF_B = {
    "column": "1.5\n-200\n0.25\n",
    "row": "1.5 -2e2\t.25",
    **{name: "Température\r\n1.5\r\n-200\r\n0.25".encode(name) for name in ENCODINGS},
    "commas": "1.5,-200,0.25,\n",
    "semicolons": "1,5;-200;0,25\n",
    "decimal commas": "1,5\n-200\n0,25\n",
    "only decimal commas": "1,500\n-200,0\n0,250\n",
    "decimal commas in a row": "1,5, -200, 0,25\n",
    "quoted": '"1,5",-200,"0,25"\n',
    "header row": "x1,x2,x3\n1.5,-200,0.25\n",
    "units": "x1,x2,x3\n-,-,-\n1.5,-200,0.25\n",
    "titles": "2024 load case\n-----\n\nb [kN]\n1.5\n-200\n0.25\n",
    "comments": "# b\n1.5 # first\n\n% 7\n-200\n// 8\n0.25\n",
    "empty cells": "b,,\n1.5,,\n,,\n-200,,\n0.25,,\n",
    "fortran": "  0.15D+01\n -0.2d3\n  0.25+000\n",
    "list": "[1.5, -200, 0.25]",
    "pandas": ",0\n0,1.5\n1,-200\n2,0.25\n",
    "r": '"","x"\n"1",1.5\n"2",-200\n"3",0.25\n',
    "gzip": gzip.compress(b"1.5\n-200\n0.25\n"),
    "mtx column": mtx("array real general", "3 1|1,5|-200|0,25"),
    "mtx row": mtx("array real general", "1 3|1.5|-200|0.25"),
    "mtx on one line": mtx("array real general", "1 3|1.5 -200 0.25"),
    "mtx coordinate": mtx("coordinate real general", "3 1 4|3 1 .25|1 1 1|2 1 -200|1 1 .5"),
    "mtx coordinate row": saved(scipy.io.mmwrite, sp.coo_matrix([B])),
    "npy": saved(np.save, B),
    "npy row": saved(np.save, np.float16([B])),
    "npy column": gzip.compress(saved(np.save, np.array([B], complex).T)),
    "petsc": petsc_b(),
    "petsc gzip": gzip.compress(petsc_b()),
    "petsc after a matrix": petsc_a() + petsc_b(),
    "petsc before a guess": petsc_a() + petsc_b() + petsc_b([7, 8, 9]),
    "petsc before real vectors": petsc_a() + petsc_b() + petsc_b([7], scalar=">f8") * 2,
    "petsc of the other index width": petsc_a(index=OTHER_INDEX) + petsc_b(index=OTHER_INDEX),
    "petsc real": petsc_b(scalar=">f8"),
    "petsc single": petsc_b(scalar=">f4"),
    "trailing commas": "index,value,\n0,1.5,\n1,-200,\n2,0.25,\n",
    "trailing semicolons": "index;value;;\n0;1,5;;\n1;-200;;\n2;0,25;;\n",
    "trailing commas from pandas": ",0,\n0,1.5,\n1,-200,\n2,0.25,\n",
    "empty index": "index,value\n,1.5\n,-200\n,0.25\n",
    **{
        f"index headed {name}": f"{name},load\n1,1.5\n2,-200\n3,0.25\n"
        for name in ("node_id", "Node No.", "DOF", "k", "station id", "busID", "Unnamed: 0", "#")
    },
    **{
        f"index and units {units}": f"node_id,load\n{units}\n1,1.5\n2,-200\n3,0.25\n"
        for units in ("-,kN", "[-],[N/m]", ",1/s", "(-),(%)", "-,10^3 N")
    },
    "index, units and semicolons": "Case 2\nNode;Load\n-;kN\n1;1,5\n2;-200\n3;0,25\n",
    "index, units and spaces": "node load\n[-] [kN]\n1 1.5\n2 -200\n3 0.25\n",
    "index out of order": "node,load\n3,0.25\n1,1.5\n2,-200\n",
    "index last": "load,node_id\n1.5,1\n-200,2\n0.25,3\n",
    "index with gaps": "node,load\n101,1.5\n102,-200\n205,0.25\n",
    "index from savetxt": saved(np.savetxt, np.c_[range(3), B], header="dof value"),
    "units alone": "rate\n1/s\n1.5\n-200\n0.25\n",
    "empty remarks": "b,remark\n1.5,\n-200,\n0.25,\n",
}


@cases("content", SPELLINGS_OF_B)
def test_spellings_of_a_vector(save, content):
    np.testing.assert_array_equal(vector_in(save(content)), B)


@pytest.mark.parametrize(
    "content, expected",
    [
        ("1,5", [1.5]),
        ("1,5", [1, 5]),
        ("1,5\n2,5", [1.5, 2.5]),
        ("i,b\n1,5\n2,7", [5, 7]),
        ("i,b,,\n0,1,,\n1,2,,", [1, 2]),
        ("Nodal load, kN\n1,5\n2", [1.5, 2]),
        ("Point load\n1,5\n2,7", [1.5, 2.7]),
        ("Index, old\nb\n1,5\n2,5", [1.5, 2.5]),
        ("b,\n1,\n2,", [1, 2]),
        ("Load, kN\n1\n2", [1, 2]),
    ],
)
def test_length_and_header_settle_commas(save, content, expected):
    np.testing.assert_array_equal(vector_in(save(content), len(expected)), expected)


BAD_VECTORS = {
    "short": ("1\n2\n", "length 2, but length 3"),
    "long": (saved(np.save, np.ones(4)), "length 4, but length 3"),
    "petsc short": (petsc_b([1, 2]), "length 2, but length 3"),
    "table": ("1 2\n3 4\n5 6\n", "3 x 2 matrix"),
    "two columns of values": ("b,x\n1,1.5\n2,2\n3,4\n", "3 x 2 matrix.*headed 'index'"),
    "repeated index": ("node,load\n1,1.5\n1,2\n3,4\n", "3 x 2 matrix.*without a gap"),
    "unsorted index with gaps": ("node,load\n7,1.5\n1,2\n3,4\n", "without a gap"),
    "ragged": ("1 2\n3\n", "differ in length"),
    "matrix": (CLEAN, "4 x 3 matrix"),
    "petsc matrix": (petsc_a(), "4 x 3 matrix"),
    "only a title": ("b\n", "no line of only numbers"),
    "first value taken for a title": ("NA\n1\n2\n", "length 2 below the title 'NA', but length 3"),
    "word": ("b\n1\ntwo\n3\n", r"line 3 \('two'\)"),
    "faulty first value": ("1.5x\n1\n2\n3\n", "line 1"),
    "spreadsheet error": ("#N/A\n1\n2\n3\n", "line 1"),
    "per cent": ("1 %\n2 %\n3 %\n", "line [12]"),
    "thousands": ("1,234\n12\n5,000\n", "line 1.*ambiguous"),
    "two named columns": ("a,b\n1,5\n7,5\n3,5\n", "ambiguous"),
    "nan first": ("NaN\n1\n2\n", "value 1.*NaN"),
    "inf": ("1\n2\n-inf\n", "value 3.*Inf"),
    "petsc inf": (petsc_b([1, np.inf, 2]), "value 2.*Inf"),
    "petsc cut": (petsc_b()[:-1], "truncated"),
    "petsc two vectors": (petsc_b() * 2, "ambiguous.*2 vectors"),
    "petsc b cut": (petsc_a() + petsc_b()[:-1], "truncated"),
    "empty values": ("index,value\n0,\n1,\n2,\n", "line 2.*value is empty"),
    "one empty value": ("index,value,\n0,4,\n1,,\n2,7,\n", "line 3.*value is empty"),
    "empty values, quoted": ('"id";"b"\n"7";""\n"8";""\n"12";""\n', "line 2.*value is empty"),
    "empty values from pandas": (",0\n0,\n1,\n2,\n", "value is empty"),
    "empty values under any name": ("site,load\n1,\n2,\n3,\n", "values is empty"),
    "only an index": ("index\n0\n1\n2\n", "values is empty"),
    "word beside the first index": ("index,value\n0,n/a\n1,2\n2,3\n", "line 2.*no number"),
    "absent values": ("index value\n0\n1\n2\n", "values is empty"),
    "two named columns and an empty one": ("a,b,\n1,5,\n7,5,\n3,5,\n", "ambiguous"),
    "npy cut": (saved(np.save, B)[:-1], "truncated"),
    "npy header cut": (saved(np.save, B)[:20], "truncated"),
    "npy huge": (npy_header(10**13), "truncated"),
    "npy words": (saved(np.save, ["a", "b", "c"]), "in place of numbers"),
}


@cases("content, cause", BAD_VECTORS)
def test_bad_vector(save, content, cause):
    refused(vector_in, save(content), cause)
