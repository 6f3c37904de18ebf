"""Columns of notes or labels beside the numbers of a CSV file."""

from __future__ import annotations

import csv
import re
from itertools import zip_longest

from . import text as texts

_DELIMITERS = "\t;,"  # the comma last: with either of the others, it is a decimal mark or in a note
_COMMENT = re.compile(r"\s*(?:[#%!](?!N/A|NUM!|REF!|DIV/0!|VALUE!|NAME\?)|//)")
_NUMBER = re.compile(rb" *\(?" + texts.NUMBER + rb"(?:[+-]" + texts.UNSIGNED + rb")?[ij]?\)? *")
# Words, but not a number with a unit or a slip, nor what programs write for a missing value.
_NOTE = re.compile(
    r"(?i)(?!\W*(?:\d|(?:n/?a|null|none|missing|num|ref|div/0|value|name)\W*$)).*[^\W\d]", re.S
)


def without_notes(text: bytes) -> bytes | None:
    """The text less its columns that hold mostly words, or None if it has none.

    Every line keeps its number.
    """
    lines = text.decode(errors="replace").split("\n")
    lines = ["\n" if _COMMENT.match(line) else f"{line}\n" for line in lines]
    for delimiter in _DELIMITERS:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            rows = {reader.line_num: row for row in reader}  # noqa: B035, it moves on
        except csv.Error:
            continue
        body = [row for row in rows.values() if any(map(_is_number, row))]
        columns = list(zip_longest(*body, fillvalue=""))
        notes = {place for place, cells in enumerate(columns) if _holds_notes(cells)}
        if columns[2:] and not "".join(columns[-1]).strip():  # none has been written yet
            notes.add(len(columns) - 1)
        if notes:
            kept = (_joined(rows.get(1 + i, []), notes, delimiter) for i in range(len(lines)))
            return "".join(kept).encode()
    return None


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(texts.spell(cell.encode()).replace(b",", b".")))


def _holds_notes(cells: tuple[str, ...]) -> bool:
    """A column of numbers with a few words in it is a faulty one, and stays."""
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(bool(_NOTE.match(cell)) and not _is_number(cell) for cell in filled) > len(
        filled
    )


def _joined(row: list[str], notes: set[int], delimiter: str) -> str:
    cells = (cell.replace("\n", " ") for place, cell in enumerate(row) if place not in notes)
    return delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in cells) + "\n"
