"""Compressed files and archives, unpacked within the limits."""

from __future__ import annotations

import bz2
import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from quakesift.core.errors import DataError
from quakesift.core.files import is_hidden
from quakesift.io import limits

_COMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_BLOCK_BYTES = 2**20
# Even a dead channel's miniSEED packs less tightly than this, once it is large.
_TIGHTEST = 500
_ALWAYS_ALLOWED_BYTES = 2**27


def is_zip(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a zip archive, as NPZ and xlsx files are."""
    return head.startswith(b"PK\x03\x04")


def is_packed(head: bytes) -> bool:
    """Whether a file that starts with these bytes is compressed, or an archive."""
    return is_zip(head) or head.startswith(tuple(_COMPRESSORS)) or head[257:262] == b"ustar"


def zip_names(path: Path, most_bytes: int) -> list[str]:
    """List a zip archive, refusing one that unpacks to over `most_bytes`."""
    with zipfile.ZipFile(path) as archive:
        _check_unpacked(sum(member.file_size for member in archive.infolist()), most_bytes, path)
        return archive.namelist()


def unpack(path: Path, head: bytes, scratch: Path) -> Iterator[str]:
    """Write each file packed in `path` to `scratch` in turn, and yield its name, or "".

    The names inside an archive are never used as paths.
    """
    total = 0
    for count, (name, packed) in enumerate(_members(path, head), 1):
        limits.check_shape(count, 0)
        with packed, scratch.open("wb") as file:
            while block := packed.read(_BLOCK_BYTES):
                total += len(block)
                _check_unpacked(total, limits.UNPACKED_BYTES, path)
                file.write(block)
        if not any(map(is_hidden, PurePosixPath(name).parts)):
            yield name


def _members(path: Path, head: bytes) -> Iterator[tuple[str, IO[bytes]]]:
    if is_zip(head):
        with zipfile.ZipFile(path) as zipped:
            yield from ((m.filename, zipped.open(m)) for m in zipped.infolist() if not m.is_dir())
    elif opener := next((o for magic, o in _COMPRESSORS.items() if head.startswith(magic)), None):
        yield "", opener(path)
    else:
        with tarfile.open(path, "r:") as tar:
            for member in tar:
                if member.isfile() and (packed := tar.extractfile(member)):
                    yield member.name, packed


def _check_unpacked(size: int, most_bytes: int, path: Path) -> None:
    limits.check_bytes(size, most_bytes, "Unpacked, it")
    if size > _ALWAYS_ALLOWED_BYTES and size > _TIGHTEST * path.stat().st_size:
        raise DataError(
            f"It unpacks to over {_TIGHTEST} times its size, which is the limit. "
            "If it is a recording, unpack it first."
        )
