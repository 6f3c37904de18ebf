"""Output files that appear whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...support.deferred import PETSc
from ...support.errors import InputError, together


def check_writable(path: str | os.PathLike[str], comm: PETSc.Comm) -> None:
    """Raise `InputError` unless rank 0 could write `path`. Collective; changes no file."""
    mpi = comm.tompi4py()
    with together(mpi):
        if mpi.rank == 0:
            with _naming(path), _draft(path):
                pass


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file with the suffix of `path`, which takes its place on success.

    Not collective. A device or pipe is not replaced, but sent the finished contents. An `OSError`
    becomes an `InputError` that names `path`.
    """
    with _naming(path), _draft(path) as (draft, target):
        yield draft
        if target is None:
            _send(draft, Path(path))
            return
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        _inherit(draft, target)
        draft.replace(target)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from error


@contextmanager
def _draft(name: str | os.PathLike[str]) -> Iterator[tuple[Path, Path | None]]:
    """A new empty file, and the file that it should replace, which is None for a stream."""
    path = Path(name)
    if path.is_dir() or os.fspath(name).endswith(os.sep):
        raise OSError(errno.EISDIR, "it is a directory")
    with suppress(FileNotFoundError):
        path.stat()  # raises for a loop of links or a name too long
    exists = path.exists()
    if exists and _standard_stream(path) is None and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    stream = exists and (
        not path.is_file() or path.parent == Path("/dev/fd") or _standard_stream(path) is not None
    )
    target = None if stream else path.resolve()
    folder = target.parent if target else Path(tempfile.gettempdir())
    if not folder.is_dir():
        raise OSError(errno.ENOENT, f"the folder {folder} does not exist")
    draft = folder / f".kakz-{secrets.token_hex(6)}{path.suffix}"
    draft.touch(0o600 if exists else 0o666, exist_ok=False)
    try:
        yield draft, target
    finally:
        draft.unlink(missing_ok=True)


def _inherit(draft: Path, target: Path) -> None:
    """Keep the owner and mode of an existing file, as far as the file system allows."""
    with suppress(OSError):
        old = target.stat()
        with suppress(OSError):
            os.chown(draft, old.st_uid, old.st_gid)
        draft.chmod(stat.S_IMODE(old.st_mode))


def _standard_stream(path: Path) -> int | None:
    """The descriptor of standard output or error, if `path` is where that goes."""
    for descriptor in 1, 2:
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _send(draft: Path, path: Path) -> None:
    sys.stdout.flush()
    descriptor = _standard_stream(path)  # opening it anew would lose its position in a file
    with draft.open("rb") as source, open(os.dup(descriptor) if descriptor else path, "ab") as sink:
        shutil.copyfileobj(source, sink)
