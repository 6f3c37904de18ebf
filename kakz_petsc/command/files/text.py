"""Bring text to one spelling. Every step keeps the line breaks, so that errors can name a line."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator

import numpy as np

from ...support.deferred import Array
from ...support.errors import InputError

UNSIGNED = rb"(?:(?:\d+(?:\.\d*|)|\.\d+)(?:e[+-]?\d+|)|nan|inf(?:inity|))"
NUMBER = rb"[+-]?" + UNSIGNED

_MARKS = {  # the UTF-32 marks first: one of them starts like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = {"\ufeff": b"", "\u200b": b"", "\u2212": b"-", "\u00a0": b" ", "\u202f": b" "}
_SPELLING = bytes.maketrans(b"DdEIJNAFTY\t\f\v;", b"eeeijnafty    ")
# A comment starts a line or follows a gap. "#N/A", "1.#INF" and "5 %" are faulty values instead.
_COMMENT = re.compile(
    rb"(?:[#!](?<![^\s,;\"].)(?!N/A|NUM!|REF!|DIV/0!|VALUE!|NAME\?)"
    rb"|%(?<![^\s\"].)(?!(?<=\d .)[ ,;]*[\d\n])|/(?<!\S.)/).*"
)
_DECIMAL_COMMA = re.compile(rb",(?<=\d,)(?=\d)")
_GROUPED = re.compile(rb"(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\de])")
_BARE_EXPONENT = re.compile(rb"(\.\d+)([+-]\d{3})(?=\s)")  # Fortran's 0.15-100


def decode(raw: bytes) -> bytes:
    """Text with ASCII digits and "\\n" after every line.

    Accents only occur in comments and titles, so an 8-bit code page need not be known.
    """
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if not encoding and abs(even - odd) > len(raw[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding:
        try:
            raw = raw.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(f"the {encoding.upper()} text is truncated or damaged") from error
    if b"\0" in raw:
        raise InputError(
            "it is damaged, or in an unknown binary format "
            "(known: PETSc binary, .mat, .npz, .npy, tar, Matrix Market, Harwell-Boeing and text)"
        )
    if not raw.isascii():
        for character, plain in _LOOKALIKES.items():
            raw = raw.replace(character.encode(), plain)
        raw = raw.replace(b"\xa0", b" ")
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    raw = raw.rstrip(b"\x1a")
    return raw if raw.endswith(b"\n") else raw + b"\n"


def without_comments(text: bytes) -> bytes:
    return _COMMENT.sub(b"", text) if any(mark in text for mark in b"#!%/") else text


def from_line(text: bytes, start: int) -> bytes:
    """Empty the lines before offset `start`."""
    return b"\n" * text.count(b"\n", 0, start) + text[start:]


def spell(text: bytes) -> bytes:
    """Lower-case numbers with `e` exponents and no quotes, parted by spaces or commas."""
    if b'"' in text:
        parts = text.split(b'"')
        if b"," in b"".join(parts[1::2]):  # quotes protect decimal commas: the others separate
            parts[::2] = b'"'.join(parts[::2]).replace(b",", b" ").split(b'"')
        text = b" ".join(parts)
    return text.translate(_SPELLING)


def readings(text: bytes) -> Iterator[tuple[bytes, bool]]:
    """Each way to read the commas, and whether it takes them as decimal marks."""
    spelled = spell(text)
    if b"," in spelled and b"." not in spelled and _DECIMAL_COMMA.search(spelled):
        yield _DECIMAL_COMMA.sub(b".", spelled).replace(b",", b" "), True
    yield spelled.replace(b",", b" "), False


def refuse_thousands(text: bytes) -> None:
    """Before commas are taken as decimal marks: might they all group thousands, as in 1,234?"""
    spelled = spell(text)
    first = _DECIMAL_COMMA.search(spelled)
    if b";" in text or not first or not _GROUPED.search(spelled, 0, first.end() + 4):
        return
    if not _DECIMAL_COMMA.search(_GROUPED.sub(b"", spelled)):
        line = spelled.count(b"\n", 0, first.start()) + 1
        raise InputError(
            f"{quote(text, line)} is ambiguous: the comma may mark decimals or thousands; "
            "save the numbers with decimal points and no grouping"
        )


def match_lines(spelled: bytes, pattern: bytes, many: bool = False) -> tuple[bytes, int]:
    """The text ready to parse, and the first line that is neither blank nor `pattern`, or 0.

    With `many`, a line may hold the pattern any number of times.
    """
    if many:
        misfit = re.compile(rb"[ \n](?!(?:" + pattern + rb")[ \n]|[ \n]|\Z)")
    else:
        misfit = re.compile(rb"\n(?! *" + pattern + rb" *\n| *\n|\Z)")
    spelled = b"\n" + spelled
    if misfit.search(spelled):
        spelled = _BARE_EXPONENT.sub(rb"\1e\2", spelled)
        if found := misfit.search(spelled):
            return spelled[1:], spelled.count(b"\n", 0, found.end())
    return spelled[1:], 0


def quote(text: bytes, line: int) -> str:
    """Name a line and show it."""
    words = " ".join(text.split(b"\n", line)[line - 1].decode(errors="replace").split())
    return f"line {line} ({words if len(words) <= 60 else words[:57] + '...'!r})"


def numbers(spelled: bytes, dtype: type = float) -> Array:
    """All the numbers of a text that has passed `match_lines`, in reading order."""
    if not spelled.strip():
        return np.empty(0, dtype)
    return np.loadtxt(io.BytesIO(spelled.replace(b" ", b"\n")), dtype, comments=None, ndmin=1)
