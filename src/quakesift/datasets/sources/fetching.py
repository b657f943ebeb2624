"""Fetching one published file over HTTP: checked, tried again, and waiting when told to.

Fetching many published files of one Git commit in two fetches, instead of one request each.
"""

import hashlib
import logging
import math
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import requests

from quakesift.core.errors import DataError
from quakesift.core.files import atomic_path
from quakesift.io.web import USER_AGENT, asked_wait_s

log = logging.getLogger(__name__)

_TIMEOUT_S = 30
_BLOCK_BYTES = 2**16
_TRIES, _TRIES_WHEN_LIMITED = 3, 6
# GitHub's docs ask for a minute, and then for longer, where a limit names no time.
_FIRST_PAUSE_S, _FIRST_PAUSE_WHEN_LIMITED_S = 1.0, 60.0
_MOST_WAITING_S = 900.0


class PublishedFile(NamedTuple):
    """Where a file is published, and what it holds."""

    url: str
    size: int
    sha256: str


class _FetchError(Exception):
    """One failed try: its cause, what a user can do about it, and whether to try again."""

    def __init__(
        self,
        cause: str,
        advice: str,
        may_pass: bool = True,
        is_limit: bool = False,
        wait_s: float | None = None,
    ) -> None:
        self.cause, self.advice = cause, advice
        self.may_pass, self.is_limit, self.wait_s = may_pass, is_limit, wait_s


def fetch(session: requests.Session, published: PublishedFile, path: Path) -> None:
    """Download to `path`, which appears only once it is whole. Errors give cause and advice."""
    tries, waited_s = 0, 0.0
    while True:
        try:
            return _fetch_once(session, published, path)
        except _FetchError as failure:
            tries += 1
            pause_s = _pause_s(failure, tries)
            most_tries = _TRIES_WHEN_LIMITED if failure.is_limit else _TRIES
            if not failure.may_pass or tries >= most_tries or waited_s + pause_s > _MOST_WAITING_S:
                raise DataError(
                    f"Could not download {published.url} ({failure.cause}). {failure.advice}"
                ) from failure
            if failure.is_limit or failure.wait_s:
                log.warning("The server answered %s. Waiting %.0f s.", failure.cause, pause_s)
        time.sleep(pause_s)
        waited_s += pause_s


def _pause_s(failure: _FetchError, tries: int) -> float:
    if failure.wait_s is not None:
        return max(failure.wait_s, _FIRST_PAUSE_S)
    return (_FIRST_PAUSE_WHEN_LIMITED_S if failure.is_limit else _FIRST_PAUSE_S) * 2.0 ** (
        tries - 1
    )


def _fetch_once(session: requests.Session, published: PublishedFile, path: Path) -> None:
    headers = {"User-Agent": USER_AGENT}
    try:
        with session.get(published.url, headers=headers, stream=True, timeout=_TIMEOUT_S) as reply:
            if not reply.ok:
                raise _refusal(reply)
            _save(reply, published, path)
    except requests.exceptions.SSLError as error:
        advice = (
            "Check this computer's clock. If your network inspects HTTPS, set REQUESTS_CA_BUNDLE "
            "to its certificate."
        )
        raise _FetchError("no secure connection", advice) from error
    except requests.exceptions.ProxyError as error:
        raise _FetchError("the proxy failed", "Check HTTPS_PROXY, and run again.") from error
    except (requests.ConnectionError, requests.Timeout) as error:
        advice = "Connect to the internet, or set HTTPS_PROXY if you need one, and run again."
        raise _FetchError("no answer from the server", advice) from error
    except requests.RequestException as error:
        raise _FetchError("the transfer broke off", "Run again.") from error
    except OSError as error:  # Requests' errors are OSErrors too, so this one is the disk's.
        advice = f"Make room in {path.parent}, or set QUAKESIFT_HOME to a folder you can write to."
        raise _FetchError(f"it cannot be saved: {error.strerror}", advice, False) from error


def _refusal(reply: requests.Response) -> _FetchError:
    code, wait_s = reply.status_code, asked_wait_s(reply.headers)
    status = f"HTTP {code} {reply.reason or ''}".strip()
    when = f"in {math.ceil(wait_s / 60)} min" if wait_s else "later"
    # GitHub also refuses with a 403 at its limits, and then says so in the headers or the text.
    if code == 429 or (code == 403 and (wait_s is not None or _mentions_a_limit(reply))):
        advice = f"The server limits how much one address may download. Run again {when}."
        return _FetchError(status, advice, is_limit=True, wait_s=wait_s)
    if code >= 500 or code == 408:
        return _FetchError(status, f"The server is in trouble. Run again {when}.", wait_s=wait_s)
    if code in (404, 410):
        advice = "It is no longer published there. A newer quakesift may know where it is."
    else:
        advice = "The server, or a proxy on the way, denies access. Try from another network."
    return _FetchError(status, advice, may_pass=False)


def _mentions_a_limit(reply: requests.Response) -> bool:
    return b"rate limit" in next(reply.iter_content(_BLOCK_BYTES), b"").lower()


def _save(reply: requests.Response, published: PublishedFile, path: Path) -> None:
    digest = hashlib.sha256()
    with atomic_path(path) as draft, draft.open("wb") as file:
        for block in reply.iter_content(_BLOCK_BYTES):
            digest.update(block)
            file.write(block)
            if file.tell() > published.size:
                break
        if digest.hexdigest() != published.sha256:
            advice = "A proxy or a login page may be answering in its place. Try another network."
            raise _FetchError("its checksum is wrong", advice)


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


def fetch_from_commit(commit: Commit, wanted: Mapping[str, tuple[PublishedFile, Path]]) -> None:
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
