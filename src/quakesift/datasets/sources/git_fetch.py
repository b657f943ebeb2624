"""Fetching many published files of one Git commit in two fetches, instead of one request each."""

import hashlib
import os
import re
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from quakesift.core.files import atomic_path
from quakesift.datasets.sources.fetching import Published

_RAW_ADDRESS = re.compile(r"(https?://[^/]+/[^/]+/[^/]+)/([0-9a-f]{40})/(.+)")
# Fetch the commit's file list and no content, as a sparse checkout does. Give up on a connection
# that stalls for a minute.
_FETCH = (
    *("-c", "http.lowSpeedLimit=1", "-c", "http.lowSpeedTime=60"),
    *("-c", "fetch.negotiationAlgorithm=noop"),
    *("fetch", "--quiet", "--no-tags", "--filter=blob:none"),
)


class GitError(Exception):
    """Git is missing, or could not fetch."""


class Commit(NamedTuple):
    """A commit, and the address of the repository that holds it."""

    repository: str
    sha: str


def locate(url: str) -> tuple[Commit, str] | None:
    """Split the address of a raw file on GitHub into its commit and its path in that commit."""
    match = _RAW_ADDRESS.fullmatch(url)
    if match is None:
        return None
    repository = match[1].replace("//raw.githubusercontent.com/", "//github.com/") + ".git"
    return Commit(repository, match[2]), unquote(match[3])


def fetch_from_commit(commit: Commit, wanted: Mapping[str, tuple[Published, Path]]) -> None:
    """Save the files that the commit holds with the right checksum, and leave out the others.

    The files are read from Git's object store. A checkout would change line endings on Windows,
    and fail there on names that hold a colon.

    Args:
        commit: Where the files are published.
        wanted: Maps a path in the commit to the file's checksum and the place to save it.

    Raises:
        GitError: With Git's own reason.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as clone:
        _git(clone, "init", "--quiet", "--bare")
        _git(clone, "remote", "add", "origin", commit.repository)
        _git(clone, *_FETCH, "--depth=1", "origin", commit.sha)
        blob_ids = {path: blob for path, blob in _list_blobs(clone, commit) if path in wanted}
        id_lines = "".join(f"{blob}\n" for blob in blob_ids.values()).encode()
        _git(clone, *_FETCH, "--stdin", "origin", stdin=id_lines)
        contents = _split_blobs(_git(clone, "cat-file", "--batch", stdin=id_lines))
    for path, content in zip(blob_ids, contents, strict=True):
        published, destination = wanted[path]
        if hashlib.sha256(content).hexdigest() == published.sha256:
            with atomic_path(destination) as draft:
                draft.write_bytes(content)


def _list_blobs(clone: str, commit: Commit) -> list[tuple[str, str]]:
    """List the path and the object id of each file in the commit."""
    blobs = []
    for entry in _git(clone, "ls-tree", "-r", "-z", commit.sha).split(b"\0")[:-1]:
        description, _, path = entry.decode(errors="replace").partition("\t")
        _mode, _type, blob = description.split()
        blobs.append((path, blob))
    return blobs


def _split_blobs(output: bytes) -> list[bytes]:
    """Split the output of `git cat-file --batch`: a line "id type size" before each content."""
    contents, start = [], 0
    while start < len(output):
        header_end = output.index(b"\n", start)
        size = int(output[start:header_end].split()[-1])
        start = header_end + 1
        contents.append(output[start : start + size])
        start += size + 1
    return contents


def _git(clone: str, *arguments: str, stdin: bytes = b"") -> bytes:
    # --git-dir outranks GIT_DIR, which points at the user's repository inside a Git hook.
    command = ["git", f"--git-dir={clone}", *arguments]
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"}
    try:
        done = subprocess.run(command, input=stdin, capture_output=True, env=environment)
    except OSError as error:
        raise GitError("git is not installed") from error
    if done.returncode:
        raise GitError(done.stderr.decode(errors="replace").strip())
    return done.stdout
