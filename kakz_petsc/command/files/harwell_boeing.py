"""Harwell-Boeing and Rutherford-Boeing files.

SciPy's reader takes only real, unsymmetric, assembled matrices without a right-hand side.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...support.deferred import Array
from ...support.errors import InputError
from . import triangles
from .fortran import Cards
from .limits import check_size
from .system import System

# All but the title: the counts of lines; the type and the sizes; the formats.
_HEADER = re.compile(
    rb"^[ \t]*(?P<cards>\d{1,18}(?:[ \t]+\d{1,18}){2,4})[ \t]*\n\s*"
    rb"(?P<type>[RCPIQ][SUHZR][AE])(?P<sizes>(?:[ \t]+\d{1,18}){3,4})[ \t]*\n\s*"
    rb"(?P<formats>\(.*)\n",
    re.I | re.M,
)
_RHS_HEADER = re.compile(rb"\s*([FM])[A-Z \t]*(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*\n", re.I)
_FORMAT = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


@dataclass(frozen=True)
class _Header:
    field: str  # the type's first letter
    symmetry: str | None
    elemental: bool
    rows: int
    groups: int  # columns, or elements
    indices: int
    values: int
    formats: list[str]  # of the pointers, indices, values and right-hand sides


def find_header(text: bytes) -> re.Match[bytes] | None:
    """The header's lines below the title, if they come early in the text."""
    return _HEADER.search(text, 0, 2**12)


def parse(text: bytes, found: re.Match[bytes]) -> System:
    header = _header(found)
    counts = found["cards"].split()
    rhs = _RHS_HEADER.match(text, found.end())
    if len(counts) == 5 and int(counts[4]) and not rhs:
        raise InputError(
            "it declares right-hand sides, but the line with their type (F or M) and number "
            "is missing from the header"
        )
    cards = Cards(text, text.count(b"\n", 0, (rhs or found).end()))
    starts, indices = _structure(cards, header, header.groups, header.indices)
    if header.field == "P":
        values = None
    else:
        values = _scalars(cards, header, header.formats[2], header.values, "values")

    def matrix() -> sp.coo_matrix:
        return _matrix(header, starts, indices, values)

    if not rhs or not int(rhs[2]):
        return System(matrix, None)
    return System(matrix, lambda: _right_hand_sides(cards, header, rhs, indices))


def _header(found: re.Match[bytes]) -> _Header:
    kind = found["type"].decode().upper()
    field, shape, storage = tuple(kind)
    rows, groups, indices, values = [*map(int, found["sizes"].split()), 0][:4]
    elemental, symmetry = storage == "E", _SYMMETRIES.get(shape)
    if field == "Q":
        raise InputError(f"its type {kind} says that the values are in another file")
    if elemental and shape == "R":
        raise InputError(f"its type {kind}, with rectangular elements, is not read; assemble it")
    if symmetry and not elemental and rows != groups:
        raise InputError(f"it is declared {symmetry}, but {rows} x {groups} is not square")
    values = values if elemental else indices
    check_size(rows, groups, max(indices, values))
    formats = _FORMAT.findall(found["formats"].decode(errors="replace"))
    if field == "P" and len(formats) == 3:  # the values' place is blank
        formats.insert(2, "")
    formats += [""] * (3 - len(formats))
    formats += formats[2:3]  # right-hand sides without a format of their own have the values'
    return _Header(field, symmetry, elemental, rows, groups, indices, values, formats)


def _structure(cards: Cards, header: _Header, groups: int, count: int) -> tuple[Array, Array]:
    """Pointers and the row indices that they point to, both counted from 0."""
    starts = cards.read(header.formats[0], groups + 1, "pointers")
    whole = (starts == np.round(starts)).all()
    if not (whole and starts[0] == 1 and starts[-1] == count + 1 and (np.diff(starts) >= 0).all()):
        raise InputError(
            f"it is damaged: for {count} entries the pointers must rise from 1 to {count + 1}, "
            f"but they go from {starts[0]:.0f} to {starts[-1]:.0f}, or fall on the way"
        )
    indices = cards.read(header.formats[1], count, "row indices")
    stray = ~((indices >= 1) & (indices <= header.rows) & (indices == np.round(indices)))
    if stray.any():
        raise InputError(
            f"the row index {indices[np.argmax(stray)]:g} lies outside 1 to {header.rows}"
        )
    return starts.astype(np.int64) - 1, indices.astype(np.int64) - 1


def _scalars(cards: Cards, header: _Header, layout: str, count: int, what: str) -> Array:
    if header.field == "C":
        return cards.read(layout, 2 * count, f"real and imaginary parts of {what}").view(complex)
    return cards.read(layout, count, what)


def _matrix(header: _Header, starts: Array, indices: Array, values: Array | None) -> sp.coo_matrix:
    if header.elemental:
        i, j = _element_entries(header, starts, indices)
    else:
        i, j = indices, _owners(np.diff(starts))
        if header.symmetry:
            triangles.refuse_both(i, j, header.rows, header.symmetry)
    if values is not None and len(values) != len(i):
        raise InputError(f"its elements have {len(i)} values, but it declares {len(values)}")
    entries = np.ones(len(i)) if values is None else values
    if header.symmetry:
        i, j, entries = triangles.mirrored(i, j, entries, header.symmetry)
    columns = header.rows if header.elemental else header.groups
    matrix = sp.coo_matrix((entries, (i, j)), shape=(header.rows, columns))
    if values is None and header.elemental:  # a pattern does not count its elements
        matrix.sum_duplicates()
        matrix.data = np.sign(matrix.data)
    return matrix


def _element_entries(header: _Header, starts: Array, indices: Array) -> tuple[Array, Array]:
    """Each element's square, or its lower triangle, by columns."""
    sizes = np.diff(starts)
    check_size(header.rows, header.rows, int((sizes.astype(float) ** 2).sum()))
    element = _owners(sizes)
    tops = starts[element]
    if header.symmetry:
        tops = np.arange(len(indices)) + (header.symmetry == "skew-symmetric")
    heights = starts[element + 1] - tops
    column = _owners(heights)
    row = tops[column] + np.arange(len(column)) - (np.cumsum(heights) - heights)[column]
    return indices[row], indices[column]


def _owners(lengths: Array) -> Array:
    return np.repeat(np.arange(len(lengths)), lengths)


def _right_hand_sides(
    cards: Cards, header: _Header, found: re.Match[bytes], variables: Array
) -> sp.coo_matrix | Array:
    """Full, or stored like the matrix. Guesses and solutions that follow are left unread."""
    count, layout, what = int(found[2]), header.formats[3], "right-hand side values"
    check_size(header.rows, count, 0)
    if found[1].upper() == b"F":
        return _scalars(cards, header, layout, count * header.rows, what).reshape(count, -1).T
    if header.elemental:
        values = _scalars(cards, header, layout, count * len(variables), what)
        i, j = np.tile(variables, count), np.repeat(np.arange(count), len(variables))
    else:
        starts, i = _structure(cards, header, count, int(found[3] or 0))
        values, j = _scalars(cards, header, layout, len(i), what), _owners(np.diff(starts))
    return sp.coo_matrix((values, (i, j)), shape=(header.rows, count))
