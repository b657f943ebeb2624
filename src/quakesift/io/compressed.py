"""Recognise and unpack gzip, bzip2, xz, zip and tar files.

The format is recognised by its signature in `head`, the first bytes of the file. The unpacked size
and the compression ratio are limited, so that a small malicious file (a decompression bomb) cannot
fill the disk.
"""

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

# Formats that compress a single file.
_OPENER_BY_SIGNATURE: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_TAR_SIGNATURE_BYTES = slice(257, 262)
_COPY_BLOCK_BYTES = 2**20
# A large miniSEED file compresses less than this, even if its channel is dead.
_MAX_COMPRESSION_RATIO = 500
# Up to this unpacked size, any compression ratio is accepted.
_RATIO_EXEMPT_BYTES = 2**27


def is_zip(head: bytes) -> bool:
    """Return whether a file that starts with `head` is a zip archive, as NPZ and xlsx files are."""
    return head.startswith(b"PK\x03\x04")


def is_packed(head: bytes) -> bool:
    """Return whether a file that starts with `head` is compressed, or is a zip or tar archive."""
    return (
        is_zip(head)
        or head.startswith(tuple(_OPENER_BY_SIGNATURE))
        or head[_TAR_SIGNATURE_BYTES] == b"ustar"
    )


def list_zip_members(path: Path, max_bytes: int) -> list[str]:
    """List the members of a zip archive.

    Raises:
        DataError: If they unpack to more than `max_bytes`, or the compression ratio is too high.
    """
    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        _check_unpacked_size(unpacked_bytes, max_bytes, path)
        return archive.namelist()


def unpack(path: Path, head: bytes, scratch: Path) -> Iterator[str]:
    """Unpack the members of a file one at a time.

    Member names are never used as paths, so an archive cannot write anywhere but to `scratch`.

    Args:
        path: A file for which `is_packed` is true.
        head: Its first bytes.
        scratch: The file to write. Each member overwrites the previous one.

    Yields:
        The name of the member that is now in `scratch`. It is "" for gzip, bzip2 and xz, which
        contain a single file. Hidden members are not yielded.

    Raises:
        DataError: If there are too many members, or they unpack to too many bytes.
    """
    unpacked_bytes = 0
    for member_count, (name, member) in enumerate(_open_members(path, head), 1):
        # Each member contains at least one channel, so the limit on channels applies.
        limits.check_shape(member_count, 0)
        with member, scratch.open("wb") as output:
            while block := member.read(_COPY_BLOCK_BYTES):
                unpacked_bytes += len(block)
                _check_unpacked_size(unpacked_bytes, limits.MAX_UNPACKED_BYTES, path)
                output.write(block)
        if not any(map(is_hidden, PurePosixPath(name).parts)):
            yield name


def _open_members(path: Path, head: bytes) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield the name and an open stream of each regular file inside `path`."""
    if is_zip(head):
        with zipfile.ZipFile(path) as archive:
            for zip_member in archive.infolist():
                if not zip_member.is_dir():
                    yield zip_member.filename, archive.open(zip_member)
        return
    for signature, open_compressed in _OPENER_BY_SIGNATURE.items():
        if head.startswith(signature):
            yield "", open_compressed(path)
            return
    with tarfile.open(path, "r:") as tar:
        for tar_member in tar:
            if tar_member.isfile() and (stream := tar.extractfile(tar_member)):
                yield tar_member.name, stream


def _check_unpacked_size(unpacked_bytes: int, max_bytes: int, path: Path) -> None:
    limits.check_bytes(unpacked_bytes, max_bytes, "Unpacked, it")
    if unpacked_bytes <= _RATIO_EXEMPT_BYTES:
        return
    if unpacked_bytes > _MAX_COMPRESSION_RATIO * path.stat().st_size:
        raise DataError(
            f"It unpacks to over {_MAX_COMPRESSION_RATIO} times its size, which is the limit. "
            "If it is a recording, unpack it first."
        )
