"""Tar archives, as the SuiteSparse collection's: NAME.mtx or NAME.rb, with NAME_b.mtx beside it.

Members are read in memory. Nothing is unpacked to disk.
"""

from __future__ import annotations

import io
import re
import tarfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import TypeVar

from ...support.errors import InputError
from ...support.memory import check_memory
from .system import Entries, System

_Found = TypeVar("_Found")
_DATA = re.compile(r"(?i)(?P<stem>[^.].*)\.(?:mtx|mm|rb|hb|mat|[rcpi][suhzr][ae])(?:\.gz)?")
_RHS_ENDINGS = ("_b", "_rhs", "_rhs1")


def recognises(raw: bytes) -> bool:
    return raw[257:262] == b"ustar"


def parse(raw: bytes, parse_member: Callable[[bytes], Entries | System]) -> System:
    files = _files(raw)
    stems = {
        name: found["stem"]
        for name in files
        if (found := _DATA.fullmatch(PurePosixPath(name).name))
    }
    if not stems:
        raise InputError(
            "the archive has no Matrix Market, Rutherford-Boeing or MATLAB file "
            f"(it holds {', '.join(list(files)[:5]) or 'nothing'})"
        )
    mains = [
        name
        for name, stem in stems.items()
        if not any(stem.startswith(f"{other}_") for other in stems.values())
    ]
    if len(mains) > 1:
        raise InputError(
            f"it is ambiguous: any of {', '.join(mains[:5])} could be the matrix; unpack it first"
        )
    (main,) = mains
    wanted = [stems[main] + ending for ending in _RHS_ENDINGS]
    rhs = next((name for name, stem in stems.items() if stem in wanted), None)

    def member(name: str) -> System:
        found = _naming(name, lambda: parse_member(bytes(files[name])))
        return found if isinstance(found, System) else System(lambda: found, None)

    def right_hand_side() -> Entries:
        assert rhs
        return _naming(rhs, member(rhs).matrix)

    if rhs:
        return System(lambda: _naming(main, member(main).matrix), right_hand_side)
    return member(main)


def _files(raw: bytes) -> dict[str, memoryview]:
    """The contents of the regular files, by name."""
    try:
        with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as archive:
            members = [item for item in archive if item.isfile() and not item.issparse()]
    except tarfile.TarError as error:
        raise InputError(f"the tar archive is truncated or damaged ({error})") from error
    check_memory(2 * len(raw), "unpacking it")
    view = memoryview(raw)
    return {item.name: view[item.offset_data : item.offset_data + item.size] for item in members}


def _naming(name: str, step: Callable[[], _Found]) -> _Found:
    try:
        return step()
    except InputError as error:
        raise InputError(f"{name} in it: {error}") from error
