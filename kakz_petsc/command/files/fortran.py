"""Numbers laid out by a Fortran format such as (1P,4D20.12), read by Fortran's rules."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ...support.deferred import Array
from ...support.errors import InputError
from . import text as texts

_GROUP = re.compile(r"(\d{0,4})\(([^()]*)\)")
_ITEM = re.compile(
    r",|B[NZ]|S[PS]?|(?P<scale>[+-]?\d{1,2})P|(?P<skip>\d{0,3})X"
    r"|(?P<repeat>\d{0,4})(?P<letter>E[SN]?|[IFDG])(?P<width>\d{1,3})"
    r"(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?"
)
_MOST_FIELDS = 10_000  # on one line; bounds what nested repeat counts can ask for
_LETTERS = bytes.maketrans(b"Qq,", b"ee.")
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-]\d)")
_AFTER_EXPONENT = re.compile(rb"([EeDd][+-]\d+)(?=[+-])")


@dataclass(frozen=True)
class _Field:
    start: int
    end: int
    decimals: int  # implied, where a number has no point
    scale: int  # the power of ten that divides a number with no exponent


class Cards:
    """The lines of a text from line `first` on (counted from 0), read a section at a time."""

    def __init__(self, text: bytes, first: int) -> None:
        lines = text.split(b"\n")
        self._text = text
        self._places = [k for k in range(first, len(lines)) if lines[k].strip()]
        self._lines = [lines[k] for k in self._places]
        self._next = 0

    def read(self, layout: str, count: int, what: str) -> Array:
        """The next `count` numbers, as floats. They start a line."""
        if count == 0:
            return np.zeros(0)
        fields = _fields(layout, what)
        first = self._next
        self._next += -(-count // len(fields))
        lines = self._lines[first : self._next]
        if self._next > len(self._lines):
            raise InputError(
                f"it is truncated: its {count} {what} in the format {layout} take "
                f"{self._next - first} lines, but only {len(lines)} follow"
            )
        # Many writers miss the declared columns, SciPy's among them, but leave gaps.
        words = _AFTER_EXPONENT.sub(rb"\1 ", b" ".join(lines)).split()
        column, misfit = _spelled(b"\n".join(words) + b"\n") if len(words) == count else (b"", 1)
        if misfit:
            column, misfit = _spelled(_cut(lines, fields, count))
        if misfit:
            line, place = divmod(misfit - 1, len(fields))
            quoted = texts.quote(self._text, self._places[first + line] + 1)
            cut = "; the file may be truncated" if first + line + 1 == len(self._lines) else ""
            raise InputError(
                f"{quoted} should hold {what} in the format {layout}, but columns "
                f"{fields[place].start + 1} to {fields[place].end} hold no number{cut}"
            )
        return _values(column, fields, f"{what} in the format {layout}")


def _fields(layout: str, what: str) -> list[_Field]:
    """The fields of one line."""
    items = layout.upper().replace(" ", "")
    while len(items) < _MOST_FIELDS and (group := _GROUP.search(items)):
        repeated = f"{group[2]}," * int(group[1] or 1)
        items = f"{items[: group.start()]},{repeated}{items[group.end() :]}"
    fields: list[_Field] = []
    place = column = scale = 0
    while len(fields) < _MOST_FIELDS and (item := _ITEM.match(items, place)):
        place = item.end()
        if item["scale"]:
            scale = int(item["scale"])
        elif item["skip"] is not None:
            column += int(item["skip"] or 1)
        elif item["letter"]:
            real, width = item["letter"] != "I", int(item["width"])
            for _ in range(int(item["repeat"] or 1)):
                decimals = int(item["decimals"] or 0)
                fields.append(_Field(column, column + width, real * decimals, real * scale))
                column += width
    if place < len(items) or not fields:
        raise InputError(
            f"the format of its {what}, {layout!r}, is not a Fortran format of numbers"
        )
    return fields


def _cut(lines: list[bytes], fields: list[_Field], count: int) -> bytes:
    """The first `count` fields, one a line, without their blanks. An empty one becomes "?"."""
    width = fields[-1].end + 1
    cards = np.array(lines, f"S{width}").view(np.uint8).reshape(len(lines), width)
    cards[:, -1] = ord("\n")
    columns = np.concatenate([np.r_[field.start : field.end, -1] for field in fields])
    cells = cards[:, columns].tobytes().translate(None, b" \0").split(b"\n")[:count]
    return b"\n".join([cell or b"?" for cell in cells]) + b"\n"


def _spelled(column: bytes) -> tuple[bytes, int]:
    """One number a line as Python spells them, and the first line that is none, or 0."""
    column = texts.spell(column.translate(_LETTERS))
    spelled, misfit = texts.match_lines(column, texts.NUMBER)
    if misfit:
        spelled, misfit = texts.match_lines(_BARE_EXPONENT.sub(b"e", column), texts.NUMBER)
    return spelled, misfit


def _values(column: bytes, fields: list[_Field], what: str) -> Array:
    values = texts.numbers(column)
    decimals = np.resize([field.decimals for field in fields], len(values))
    scales = np.resize([field.scale for field in fields], len(values))
    if not (decimals.any() or scales.any()):
        return values
    pointed, exponent = _holding(column, b"."), _holding(column, b"e")
    implied = np.where(pointed, 0, decimals)
    if pointed.any() and np.any((implied > 0) & (values != 0) & np.isfinite(values)):
        raise InputError(
            f"it is ambiguous: only some of its {what} have a decimal point, and Fortran would "
            "imply one in the others; write them all with a point"
        )
    return values / 10.0 ** (implied + np.where(exponent, 0, scales))


def _holding(column: bytes, character: bytes) -> Array:
    """Which lines hold the character."""
    codes = np.frombuffer(column, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    holds = np.zeros(len(ends), bool)
    holds[np.searchsorted(ends, np.flatnonzero(codes == ord(character)))] = True
    return holds
