"""A factor keeps to its memory, and whatever stops it is a FactorError on every rank."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import WORLD, error, matrix, mine, solve
from petsc4py import PETSc

from kakz_petsc.direct import factor as factors
from kakz_petsc.direct import packages
from kakz_petsc.direct.factor import Factor
from kakz_petsc.direct.packages import FactorError, Kind, PivotingError, packages_for
from kakz_petsc.support import native

needs_mumps = pytest.mark.skipif(not packages.has_package("mumps"), reason="PETSc has no MUMPS")
needs_umfpack = pytest.mark.skipif(
    "umfpack" not in packages_for(Kind.GENERAL, WORLD.size), reason="UMFPACK does not serve here"
)


def laplacian(n=10, shift=0.0):
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], (n, n))
    return sp.csr_matrix(sp.kronsum(line, line) + shift * sp.identity(n * n))


def advection(n, diagonal=1e-4):
    """By centred differences, so that no pivot can be taken from the diagonal."""
    line = sp.diags([-1.0, 1], [-1, 1], (n, n))
    return sp.csr_matrix(sp.kronsum(line, 0.7 * line) + diagonal * sp.identity(n * n))


def only(monkeypatch, *names):
    has = packages.has_package
    monkeypatch.setattr(packages, "has_package", lambda name: name in names and has(name))


def error_of(factor, A):
    """Of a solve with the factor, against a known solution."""
    M, x = matrix(A), np.cos(np.arange(A.shape[0])).astype(PETSc.ScalarType)
    b = factor.rows * mine(M, A @ x)[:, None]
    factor.solve(b, out := np.empty_like(b))
    return error(np.concatenate(WORLD.allgather(factor.columns * out))[:, 0], x)


@pytest.fixture
def factor():
    yield (made := Factor())
    made.destroy()


@pytest.mark.parametrize("listed", [{"suitesparse"}, {"cholmod", "umfpack"}])
def test_suitesparse_is_found_under_its_old_and_new_names(listed, monkeypatch):
    class Sys:
        hasExternalPackage = (listed | {"mumps"}).__contains__

    monkeypatch.setattr(packages.PETSc, "Sys", Sys)
    assert packages_for(Kind.DEFINITE, 1) == ["cholmod", "mumps"]
    assert packages_for(Kind.GENERAL, 1) == ["umfpack", "mumps"]
    assert packages_for(Kind.DEFINITE, 2) == ["mumps"]


@needs_umfpack
def test_umfpack_stops_at_the_room_though_its_analysis_fits(factor, monkeypatch):
    only(monkeypatch, "suitesparse")
    A = advection(60)
    foreseen = factor.analyse(matrix(A), False).bytes
    with pytest.raises(FactorError, match="UMFPACK's pivoting needs more than"):
        factor.make(foreseen)
    factor.analyse(matrix(A), False)
    assert factor.make(math.inf) and error_of(factor, A) < 1e-8


@needs_umfpack
@needs_mumps
def test_mumps_takes_over_where_umfpack_outgrows_the_room(factor, capfd):
    A = advection(90)
    assert factor.make(2 * factor.analyse(matrix(A), False).bytes) and capfd.readouterr().out == ""
    assert "MUMPS" in factor.description and error_of(factor, A) < 1e-8


def test_superlu_foresees_the_fill_of_a_dense_row(factor, monkeypatch):
    only(monkeypatch)
    n = 600
    T = sp.diags([-1.0, 1e-3, 1.1], [-1, 0, 1], (n, n))
    A = sp.csr_matrix(sp.bmat([[T, np.ones((n, 1))], [np.ones((1, n)), None]]))
    foreseen = factor.analyse(matrix(A), False).bytes
    assert factor.make(foreseen) and error_of(factor, A) < 1e-8
    assert 8 * 20 * A.nnz < 8 * factor.size.entries <= foreseen


@needs_mumps
def test_mumps_gets_work_space_for_delayed_pivots_or_says_that_it_lacks_it(factor, monkeypatch):
    only(monkeypatch, "mumps")
    monkeypatch.setattr(packages, "_MUMPS_MARGINS", [0, 3200])
    monkeypatch.setattr(packages, "_PREFIX", "delaying_")
    PETSc.Options()["delaying_mat_mumps_cntl_1"] = 1.0  # only a column's largest entry will do
    A = advection(40)
    try:
        factor.analyse(matrix(A), False)
        assert factor.make(math.inf) and error_of(factor, A) < 1e-8
        factor.destroy()
        monkeypatch.setattr(packages, "_MUMPS_MARGINS", [0])
        factor.analyse(matrix(A), False)
        with pytest.raises(FactorError, match="MUMPS ran out of work space"):
            factor.make(math.inf)
    finally:
        del PETSc.Options()["delaying_mat_mumps_cntl_1"]


FAILURES = MemoryError(), ValueError("unknown"), PETSc.Error(76), PivotingError("It", 1)


@pytest.mark.parametrize("failure", FAILURES, ids=lambda failure: type(failure).__name__)
@pytest.mark.parametrize(
    "place",
    [(factors, "checksum"), (factors, "analysed"), (Factor, "_factor"), (factors, "local_rows")],
    ids=lambda place: place[1],
)
def test_a_failure_on_one_rank_leaves_the_solve_to_the_iteration(place, failure, monkeypatch):
    original, failed = getattr(*place), []

    def failing(*arguments):
        result = original(*arguments)
        if WORLD.rank == WORLD.size - 1:
            failed.append(failure)
            raise failure
        return result

    if place[1] == "local_rows" or not packages.has_package("mumps"):
        only(monkeypatch)
    monkeypatch.setattr(*place, failing)
    A, x = laplacian(), np.cos(np.arange(100.0))
    result = solve(matrix(A), A @ x, pc_kacd_factor="always")
    assert result.reason > 0 and error(result.x, x) < 1e-7
    assert ("factor: none" in result.view) == bool(WORLD.allreduce(len(failed)))


def test_a_ulimit_on_one_rank_refuses_the_factor_on_all(factor, monkeypatch):
    A = laplacian()
    factor.analyse(matrix(A), True)
    monkeypatch.setattr(factors, "room_under_ulimit", lambda: math.inf if WORLD.rank else 100.0)
    with pytest.raises(FactorError, match="ulimit leaves 0 MB"):
        factor.make(math.inf)
    assert not factor.is_made


def test_a_package_gets_its_options_under_a_pushed_prefix(factor):
    PETSc.Options().prefixPush("mine_")
    try:
        factor.analyse(matrix(laplacian(shift=-1.3)), True)
        accepted = factor.make(math.inf)
    finally:
        PETSc.Options().prefixPop()
    assert accepted == ("LU" in factor.description)  # a complex MUMPS does not look at signs
    assert "kakz_factor" not in native.options_text()
