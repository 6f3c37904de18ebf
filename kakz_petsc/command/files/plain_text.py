"""A vector as one row or one column of numbers, perhaps below titles and beside notes."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np

from ...support.deferred import Array
from ...support.errors import InputError
from . import text as texts
from .notes import without_notes

_COMPLEX = texts.NUMBER + rb"(?:[+-]" + texts.UNSIGNED + rb"j|j|)"
_MOST_TITLES = 1000
_BRACKETS = bytes.maketrans(b"[]{}", b"    ")
_LINE = re.compile(rb'^.*?[^\s,;"].*', re.M)
_WORD = re.compile(
    rb"(?<![^\s,(])(?![+-]?(?:nan|inf|infinity)\b)[^\s,()%\d.+-]|[=:_*]|^[\s,]*-[\s,-]*$"
    rb"|(?<![^\s,(])(?:1/[^\W\d]|10\^)|^[\s,()%-]*%[\s,()-]*$"  # units: 1/s, 10^3 N, %
)
_IMAGINARY_UNIT = re.compile(rb"i(?<=[\d.]i)(?=[\s,)])")
_SECOND_COLUMN = re.compile(rb" (?<=\S ) *\S")
_COUNTED = (
    rb"(?:(?:global|local|mesh|grid)[ _]?)?"
    rb"(?:row|line|node|dof|vertex|point|cell|element|bus|eqn?|equation|unknown|entry)"
)
_COUNTER = rb"(?:id|idx|ind|index|no|nr|num|number|label|tag|#)\.?"
_INDEX_NAMES = (
    rb"|[ijkn]|unnamed: 0",  # the last is pandas'
    _COUNTED + rb"(?:[ _-]?" + _COUNTER + rb")?",  # dof, Node No.
    rb"(?:[a-z]+[ _-])*" + _COUNTER,  # station_id
    rb"[a-z]+(?-i:I[Dd])",  # stationID
)
_INDEX_NAME = rb'(?i) *"?(?:' + b"|".join(_INDEX_NAMES) + rb')"?'
_INDEX_HEADER = re.compile(_INDEX_NAME + rb" *[,;\t] *[^\s,;][^,;\t]*")
_LOOSE_INDEX_HEADER = re.compile(_INDEX_NAME + rb"(?<=\S)(?: +\S+)?")
_SPACED_INDEX_HEADER = re.compile(_INDEX_NAME + rb"(?<=\S) +[^\s,;]+")
_INDEX_LAST_HEADER = re.compile(  # a lone letter there may be a unit, as in "Load, N"
    rb'(?i)[^,;\t]+[,;\t] *"?(?:' + b"|".join(_INDEX_NAMES[1:]) + rb')"?'
)
_COMMENTED_HEADER = re.compile(rb"(?:[#%].*\n)*[#%](.*)\n *\d")
_INDEXED_LINE = re.compile(rb' *"?\d+"? *[,;\t]')
_TWO_NAMES = re.compile(rb'[^\s,;"]"? *[,;\t][\s,;"]*[^\s,;"]')
_LONE_INDEX = re.compile(rb'^ *"?\d+"? *[,;\t][ \t,;"]*$', re.M)
_SEPARATORS = b" \t,;"


def parse(text: bytes, length: int) -> Array:
    """The numbers as a row or a column, else as a table. `length` settles what commas mean."""
    try:
        table = _numbers_only(text, length)
    except InputError:
        if (bare := without_notes(text)) is None:
            raise
    else:
        if _fits(table, length) or (bare := without_notes(text)) is None:
            return table
    table = _numbers_only(bare, length)
    header = _split_titles(bare)[0]
    named = header and re.fullmatch(_INDEX_NAME, header) and (table == table.round()).all()
    if table.shape[1] == 1 and (named or (len(table) > 1 and _counts(table[:, 0]))):
        raise InputError("its only column of numbers is an index, and the others hold no values")
    return table


def parse_table(text: bytes) -> Array:
    """Several columns of real numbers, less any notes and a first one that counts the lines."""
    source = without_notes(text) or text
    text = _split_titles(texts.without_comments(source).translate(_BRACKETS))[1]
    fault = "it holds no lines of equally many numbers"
    for spelled, _ in texts.readings(text):
        spelled, misfit = texts.match_lines(spelled, texts.NUMBER, many=True)
        if misfit:
            fault = f"{texts.quote(source, misfit)} holds something that is no number"
        elif (table := _arranged(texts.numbers(spelled), spelled)) is not None and table.shape[
            1
        ] > 1:
            return table[:, 1:] if table.shape[1] > 2 and _counts(table[:, 0]) else table
    raise InputError(fault)


def _numbers_only(text: bytes, length: int) -> Array:
    source = text
    header, text = _split_titles(texts.without_comments(text).translate(_BRACKETS))
    commented = _COMMENTED_HEADER.match(source)  # as NumPy writes it
    names = commented[1] if commented else header
    indexed, spaced = (bool(h.fullmatch(names)) for h in (_INDEX_HEADER, _SPACED_INDEX_HEADER))
    if indexed and (lone := _LONE_INDEX.search(text)):
        line = texts.quote(source, text.count(b"\n", 0, lone.start()) + 1)
        raise InputError(f"{line} has an index, but its value is empty")
    tables, misfits = [], []
    title = repr(header.decode(errors="replace").strip()[:60])
    below = f" below the title {title}" if header else ""  # which may be a faulty first value
    for spelled, decimal in texts.readings(text):
        if b"i" in spelled:
            spelled = _IMAGINARY_UNIT.sub(b"j", spelled)
        imaginary = b"j" in spelled
        if imaginary:
            spelled = spelled.translate(None, b"()").replace(b"+-", b"-")
        pattern = _COMPLEX if imaginary else texts.NUMBER
        spelled, misfit = texts.match_lines(spelled, pattern, many=True)
        if misfit:
            misfits.append(misfit)
            continue
        values = texts.numbers(spelled, complex if imaginary else float)
        if not values.size:
            raise InputError(f"it holds no line of only numbers{below}")
        table = _arranged(values, spelled)
        if table is not None and table.shape[1] == 2:
            if indexed or (spaced and (decimal or b"," not in text)):  # parted as the header is
                table = _by_index(table)
            elif _INDEX_LAST_HEADER.fullmatch(names):
                table = _by_index(table[:, ::-1])
        tables.append((table, decimal))
    if not tables:
        raise InputError(f"{texts.quote(source, max(misfits))} holds something that is no number")

    fitting = [(table, decimal) for table, decimal in tables if _fits(table, length)]
    table, decimal = fitting[-1] if fitting else tables[0]  # both fit only with an index column
    if table is None:
        raise InputError("its lines differ in length; a vector is one row or one column of numbers")
    if not fitting and min(table.shape) == 1:
        raise InputError(
            f"it holds a vector of length {table.size}{below}, but length {length} is expected"
        )
    if not fitting and len(table) == length:
        raise InputError(
            f"it holds a {length} x {table.shape[1]} matrix{below}, but a vector is expected; keep "
            "one column of values, alone or beside an index: a column headed 'index', whose "
            "whole numbers rise or can be sorted without a gap"
        )
    if fitting and _is_only_an_index(table, header, text):
        raise InputError(f"the lines{below} only count upwards: the column of values is empty")
    if decimal and fitting:
        texts.refuse_thousands(text)
        inner = sum(line.rstrip(_SEPARATORS).count(b",") for line in text.split(b"\n"))
        if header.count(b",") == 1 and inner == len(table) > 1:
            raise InputError(
                f"it is ambiguous: the commas{below} may part two columns or mark decimals; "
                "save one column with decimal points"
            )
    return table


def _split_titles(text: bytes) -> tuple[bytes, bytes]:
    """The last of the leading lines that hold words, and the text below it.

    Units under an index column and its neighbour do not count as the last.
    """
    header, start = b"", 0
    for line in islice(_LINE.finditer(text), _MOST_TITLES):
        indexed = _INDEX_HEADER.fullmatch(header)
        if indexed and _INDEXED_LINE.match(line[0]):
            break  # whatever its value is
        unnamed_column = line[0].rstrip(b",") == b",0" and text.startswith(b"\n0,", line.end())
        if not (unnamed_column or _is_title(line[0])):  # pandas writes the first
            break
        words, start = line[0].rstrip(_SEPARATORS), line.end()
        paired = indexed and any(mark in words for mark in b",;\t")
        spaced = _SPACED_INDEX_HEADER.fullmatch(header) and len(words.split()) == 2
        if not (paired or spaced):
            header = words
    return header, texts.from_line(text, start)


def _is_title(line: bytes) -> bool:
    """Words make a title, unless they are strays among numbers or a spreadsheet's "#N/A"."""
    spelled = texts.spell(line[:1000])
    cells = spelled.replace(b",", b" ").split()
    numeric = [bool(re.fullmatch(texts.NUMBER, cell)) for cell in cells]
    stray = numeric[:1] == [True] and 2 * sum(numeric) > len(cells)
    return bool(_WORD.search(spelled)) and not stray and not line.lstrip().startswith(b"#")


def _arranged(values: Array, spelled: bytes) -> Array | None:
    """The values in the rows that the text gives them, or None if those differ in length."""
    if not _SECOND_COLUMN.search(spelled):
        return values[:, None]
    characters = np.frombuffer(spelled, np.uint8)
    filled = characters > ord(" ")
    ends = np.flatnonzero(filled[:-1] & ~filled[1:])
    counts = np.bincount(np.searchsorted(np.flatnonzero(characters == ord("\n")), ends))
    counts = counts[counts > 0]
    if (counts != counts[0]).any():
        return None
    return values.reshape(len(counts), -1)


def _by_index(table: Array) -> Array:
    """The second column in the order of the first, unless the first leaves that order in doubt."""
    index = table[:, 0].real
    if not np.isfinite(index).all() or (table[:, 0] != abs(index).round()).any():
        return table
    order = np.argsort(index)
    if (np.diff(index) > 0).all() or (np.diff(index[order]) == 1).all():
        return table[order, 1:]
    return table


def _counts(column: Array) -> bool:
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())


def _is_only_an_index(table: Array, header: bytes, text: bytes) -> bool:
    """The one column counts the lines, and the header calls it an index or names another."""
    if len(table) < 2 or not _counts(table[:, 0]):
        return False
    if _TWO_NAMES.search(header) and len(_LONE_INDEX.findall(text)) == len(table):
        return True
    named = _INDEX_HEADER.fullmatch(header) or _LOOSE_INDEX_HEADER.fullmatch(header)
    return bool(named) and all(cell.isdigit() for cell in map(bytes.strip, _LINE.findall(text)))


def _fits(table: Array | None, length: int) -> bool:
    return table is not None and table.shape in ((length, 1), (1, length))
