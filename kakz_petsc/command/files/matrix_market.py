"""Matrix Market files.

SciPy's reader stops silently at the first character of a number that it does not know, so it is
given only text in which every line has been checked.
"""

from __future__ import annotations

import inspect
import io
import re
from dataclasses import dataclass, replace

import numpy as np
import scipy.io
import scipy.sparse as sp

from ...support.deferred import Array
from ...support.errors import InputError, warn
from . import text as texts
from . import triangles
from .limits import check_size

# From 1.18, SciPy warns unless it is told which sparse class to return.
_EITHER_CLASS = dict.fromkeys(
    {"spmatrix"} & set(inspect.signature(scipy.io.mmread).parameters), False
)
_BANNER = re.compile(rb'^[ \t"]*%*[ \t]*Matrix ?Market[ \t,;]+(?:matrix|vector)\b(.*)', re.I | re.M)
_HEAD_COMMENT = re.compile(rb"\s*%.*")
_FILLED_LINE = re.compile(rb'[^\s,;"].*')
_CELL = re.compile(rb'[^\s,;"]+')
_BLANK_LINE = re.compile(rb"\n *(?=\n)")
_NUMBERS_PER_VALUE = {
    "pattern": 0,
    "integer": 1,
    "unsigned-integer": 1,
    "real": 1,
    "double": 1,
    "complex": 2,
}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


@dataclass(frozen=True)
class _Header:
    coordinate: bool
    width: int  # numbers per value
    symmetry: str
    rows: int
    columns: int
    entries: int


def find_banner(text: bytes) -> re.Match[bytes] | None:
    """The banner, if one comes early in the text."""
    found = _BANNER.finditer(text, 0, 2**16)
    return next((b for b in found if re.search(rb"(?i)%%|coordinate|array", b[0])), None)


def parse(text: bytes, banner: re.Match[bytes]) -> sp.coo_matrix | Array:
    """A sparse matrix for the coordinate format, and a 2-D array for the array format."""
    end = banner.end()
    while comment := _HEAD_COMMENT.match(text, end):  # spares a search through all the entries
        end = comment.end()
    text = texts.without_comments(texts.from_line(text, end))
    size = _FILLED_LINE.search(text)
    if not size:
        raise InputError("it is truncated: the line with the matrix size is missing")
    header = _header(banner[1], size)
    check_size(header.rows, header.columns, header.entries)
    text = texts.from_line(text, size.end())
    mislabelled = header.width == 0 and _has_values(text)
    if mislabelled:
        header = replace(header, width=1)
    body = _checked_body(text, header)
    if mislabelled:
        warn("the banner says 'pattern', but the entries have values; those are used")
    return _coordinate(body, header) if header.coordinate else _array(body, header)


def _header(banner: bytes, size: re.Match[bytes]) -> _Header:
    words = re.findall(r'[^\s,;"]+', banner.decode(errors="replace").lower().replace("_", "-"))
    if len(words) < 3:
        raise InputError(
            "the banner must name a format, a field and a symmetry, "
            "as in '%%MatrixMarket matrix coordinate real general'"
        )
    layout, field, symmetry = words[:3]
    fields = [name for name in _NUMBERS_PER_VALUE if (layout, name) != ("array", "pattern")]
    for word, known in (layout, ("coordinate", "array")), (field, fields), (symmetry, _SYMMETRIES):
        if word not in known:
            raise InputError(f"the banner has {word!r} in place of one of {', '.join(known)}")

    coordinate = layout == "coordinate"
    counts = _CELL.findall(size[0])
    if not coordinate and len(counts) == 1:
        counts.append(b"1")
    if len(counts) != 2 + coordinate or not all(n.isdigit() and len(n) < 99 for n in counts):
        line = texts.quote(size.string, size.string.count(b"\n", 0, size.start()) + 1)
        wanted = "rows, columns and entries" if coordinate else "rows and columns"
        raise InputError(f"{line} should give the numbers of {wanted}")
    rows, columns = int(counts[0]), int(counts[1])
    if symmetry != "general" and rows != columns:
        raise InputError(f"it is declared {symmetry}, but {rows} x {columns} is not square")
    if coordinate:
        entries = int(counts[2])
    elif symmetry == "general":
        entries = rows * columns
    else:
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    return _Header(coordinate, _NUMBERS_PER_VALUE[field], symmetry, rows, columns, entries)


def _has_values(body: bytes) -> bool:
    first = _FILLED_LINE.search(body)
    return bool(first and len(_CELL.findall(first[0])) > 2)


def _checked_body(text: bytes, header: _Header) -> bytes:
    """The declared number of well-formed entries, one a line."""
    digits = max(9, len(str(max(header.rows, header.columns))))  # older SciPy wraps long indices
    pattern = b" +".join(
        [rb"0*\d{1,%d}" % digits] * 2 * header.coordinate + [texts.NUMBER] * header.width
    )
    wanted = [f"a row up to {header.rows}", f"a column up to {header.columns}"] * header.coordinate
    wanted += [[], ["a number"], ["a real part", "an imaginary part"]][header.width]
    vector = min(header.rows, header.columns) == 1 and not header.coordinate and header.width == 1
    as_row = vector and header.entries > 1 and b"\n" not in text.strip()
    faults = []
    for spelled, decimal in texts.readings(text):
        spelled, misfit = texts.match_lines(spelled, pattern, many=as_row)
        if misfit:
            cut = not text.split(b"\n", misfit)[-1].strip()
            hint = "; the file may be truncated" if cut else ""
            fault = f"{texts.quote(text, misfit)} should hold {', '.join(wanted)}{hint}"
            faults.append((misfit, fault))
            continue
        if as_row:
            spelled = spelled.replace(b" ", b"\n")
        body = _BLANK_LINE.sub(b"", b"\n" + spelled)[1:]
        found = body.count(b"\n")
        if found == header.entries:
            if decimal:
                texts.refuse_thousands(text)
            return body
        fault = f"the header declares {header.entries} entries, but the file holds {found}"
        faults.append((len(text), f"it is truncated: {fault}" if found < header.entries else fault))
    raise InputError(max(faults)[1])  # of the reading that got furthest


def _coordinate(body: bytes, header: _Header) -> sp.coo_matrix:
    shape = header.rows, header.columns
    field = ("pattern", "real", "complex")[header.width]
    start = f"%%MatrixMarket matrix coordinate {field} general\n"
    start += f"{header.rows} {header.columns} {header.entries}\n"
    try:
        stream = io.BytesIO(start.encode() + body.replace(b" +", b" "))
        stored = scipy.io.mmread(stream, **_EITHER_CLASS)
    except (ValueError, OverflowError):
        _refuse_stray_index(body, shape)
        raise
    i, j = stored.row, stored.col
    values = stored.data if header.width else np.ones(header.entries)
    if header.symmetry != "general":
        triangles.refuse_both(i, j, header.rows, header.symmetry)
        i, j, values = triangles.mirrored(i, j, values, header.symmetry)
    return sp.coo_matrix((values, (i, j)), shape=shape)


def _array(body: bytes, header: _Header) -> Array:
    values = texts.numbers(body)  # unlike SciPy's reader, NumPy's keeps the sign of a zero
    if header.width == 2:
        values = values.view(complex)
    if header.symmetry == "general":
        return values.reshape(header.columns, header.rows).T
    j, i = np.triu_indices(header.rows, int(header.symmetry == "skew-symmetric"))
    i, j, values = triangles.mirrored(i, j, values, header.symmetry)
    full = np.zeros((header.rows, header.columns), values.dtype)
    full[i, j] = values
    return full


def _refuse_stray_index(body: bytes, shape: tuple[int, int]) -> None:
    indices = np.loadtxt(io.BytesIO(body), usecols=(0, 1), ndmin=2)
    stray = ((indices < 1) | (indices > shape)).any(axis=1)
    if stray.any():
        row, column = indices[np.argmax(stray)]
        raise InputError(
            f"the entry in row {row:.0f}, column {column:.0f} lies outside the "
            f"{shape[0]} x {shape[1]} matrix (Matrix Market counts from 1)"
        )
