"""Download published files, and verify them by their SHA-256 checksums.

There are two methods, and `downloads` chooses between them:

- `fetch_file` downloads one file over HTTP. It retries after temporary failures, with exponential
  backoff or as long a pause as the server asks for.
- `fetch_from_commit` gets many files of one Git commit with two `git fetch` calls. This avoids
  GitHub's rate limit, which one request per file would reach.

With either method, a file appears at its destination only once it is complete and verified.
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
from quakesift.io.web import USER_AGENT, parse_retry_wait_s

log = logging.getLogger(__name__)

_TIMEOUT_S = 30
_BLOCK_BYTES = 2**16
_MAX_ATTEMPTS = 3
_MAX_RATE_LIMITED_ATTEMPTS = 6
_FIRST_PAUSE_S = 1.0
# If a rate limit states no time, GitHub's documentation asks for a minute, and then for longer.
_FIRST_RATE_LIMITED_PAUSE_S = 60.0
_MAX_TOTAL_WAIT_S = 900.0  # Per file.

# The URL of a file at a commit: https://raw.githubusercontent.com/<owner>/<name>/<sha>/<path>.
_RAW_FILE_URL = re.compile(
    r"(?P<repository>https?://[^/]+/[^/]+/[^/]+)/(?P<sha>[0-9a-f]{40})/(?P<path>.+)"
)
# A partial fetch, as for a sparse checkout: it gets no file content (no "blobs") unless that is
# asked for by id. It gives up on a connection that stalls for a minute.
_PARTIAL_FETCH_ARGUMENTS = (
    *("-c", "http.lowSpeedLimit=1", "-c", "http.lowSpeedTime=60"),
    *("-c", "fetch.negotiationAlgorithm=noop"),
    *("fetch", "--quiet", "--no-tags", "--filter=blob:none"),
)


class PublishedFile(NamedTuple):
    """A file's URL, its size in bytes, and its checksum in hexadecimal."""

    url: str
    size: int
    sha256: str


class Commit(NamedTuple):
    """The URL of a Git repository, and the hash of a commit in it."""

    repository: str
    sha: str


class GitError(Exception):
    """Git is not installed, or one of its commands failed."""


class _AttemptError(Exception):
    """One failed attempt to download a file.

    Attributes:
        cause: What went wrong, for the user.
        advice: What the user can do about it.
        is_temporary: Whether another attempt may succeed.
        is_rate_limit: Whether the server refused because of too many requests.
        wait_s: How long the server asked to wait, or None.
    """

    def __init__(
        self,
        cause: str,
        advice: str,
        is_temporary: bool = True,
        is_rate_limit: bool = False,
        wait_s: float | None = None,
    ) -> None:
        self.cause = cause
        self.advice = advice
        self.is_temporary = is_temporary
        self.is_rate_limit = is_rate_limit
        self.wait_s = wait_s


# One file over HTTP.


def fetch_file(session: requests.Session, published: PublishedFile, destination: Path) -> None:
    """Download one file, and retry after temporary failures.

    Raises:
        DataError: The failure is permanent, or the attempts or the waiting time are used up. The
            message gives the cause and advice.
    """
    n_attempts = 0
    waited_s = 0.0
    while True:
        try:
            return _attempt_download(session, published, destination)
        except _AttemptError as failure:
            n_attempts += 1
            pause_s = _choose_pause_s(failure, n_attempts)
            max_attempts = _MAX_RATE_LIMITED_ATTEMPTS if failure.is_rate_limit else _MAX_ATTEMPTS
            is_exhausted = n_attempts >= max_attempts or waited_s + pause_s > _MAX_TOTAL_WAIT_S
            if is_exhausted or not failure.is_temporary:
                raise DataError(
                    f"Could not download {published.url} ({failure.cause}). {failure.advice}"
                ) from failure
            if failure.is_rate_limit or failure.wait_s:
                log.warning("The server answered %s. Waiting %.0f s.", failure.cause, pause_s)
        time.sleep(pause_s)
        waited_s += pause_s


def _choose_pause_s(failure: _AttemptError, n_attempts: int) -> float:
    """Return the pause that the server asked for, or else one that doubles with each attempt."""
    if failure.wait_s is not None:
        return max(failure.wait_s, _FIRST_PAUSE_S)
    first_pause_s = _FIRST_RATE_LIMITED_PAUSE_S if failure.is_rate_limit else _FIRST_PAUSE_S
    return first_pause_s * 2.0 ** (n_attempts - 1)


def _attempt_download(
    session: requests.Session, published: PublishedFile, destination: Path
) -> None:
    """Try once to download a file, and turn any network or disk error into `_AttemptError`."""
    headers = {"User-Agent": USER_AGENT}
    try:
        response = session.get(published.url, headers=headers, stream=True, timeout=_TIMEOUT_S)
        with response:
            if not response.ok:
                raise _make_status_error(response)
            _save_verified(response, published, destination)
    except requests.exceptions.SSLError as error:
        advice = (
            "Check this computer's clock. If your network inspects HTTPS, set REQUESTS_CA_BUNDLE "
            "to its certificate."
        )
        raise _AttemptError("no secure connection", advice) from error
    except requests.exceptions.ProxyError as error:
        raise _AttemptError("the proxy failed", "Check HTTPS_PROXY, and run again.") from error
    except (requests.ConnectionError, requests.Timeout) as error:
        advice = "Connect to the internet, or set HTTPS_PROXY if you need one, and run again."
        raise _AttemptError("no answer from the server", advice) from error
    except requests.RequestException as error:
        raise _AttemptError("the transfer broke off", "Run again.") from error
    except OSError as error:  # The errors of `requests` are OSErrors too, so this must come last.
        cause = f"it cannot be saved: {error.strerror}"
        advice = (
            f"Make room in {destination.parent}, or set QUAKESIFT_HOME to a folder you can "
            "write to."
        )
        raise _AttemptError(cause, advice, is_temporary=False) from error


def _make_status_error(response: requests.Response) -> _AttemptError:
    """Classify an HTTP error status as a rate limit, a temporary fault or a permanent one."""
    code = response.status_code
    status = f"HTTP {code} {response.reason or ''}".strip()
    wait_s = parse_retry_wait_s(response.headers)
    when = f"in {math.ceil(wait_s / 60)} min" if wait_s else "later"
    # GitHub also signals a rate limit with 403, and then states it in the headers or the body.
    if code == 429 or (code == 403 and (wait_s is not None or _is_about_rate_limit(response))):
        advice = f"The server limits how much one address may download. Run again {when}."
        return _AttemptError(status, advice, is_rate_limit=True, wait_s=wait_s)
    if code >= 500 or code == 408:  # A server error, or a timeout.
        return _AttemptError(status, f"The server is in trouble. Run again {when}.", wait_s=wait_s)
    if code in (404, 410):
        advice = "It is no longer published there. A newer quakesift may know where it is."
    else:
        advice = "The server, or a proxy on the way, denies access. Try from another network."
    return _AttemptError(status, advice, is_temporary=False)


def _is_about_rate_limit(response: requests.Response) -> bool:
    first_block = next(response.iter_content(_BLOCK_BYTES), b"")
    return b"rate limit" in first_block.lower()


def _save_verified(
    response: requests.Response, published: PublishedFile, destination: Path
) -> None:
    digest = hashlib.sha256()
    with atomic_path(destination) as draft, draft.open("wb") as file:
        for block in response.iter_content(_BLOCK_BYTES):
            digest.update(block)
            file.write(block)
            if file.tell() > published.size:  # It is the wrong file, and could be of any size.
                break
        if digest.hexdigest() != published.sha256:
            advice = "A proxy or a login page may be answering in its place. Try another network."
            raise _AttemptError("its checksum is wrong", advice)


# Many files with Git.


def parse_raw_url(url: str) -> tuple[Commit, str] | None:
    """Split the URL of a raw file on GitHub into its commit and its path in that commit.

    Return None for a URL of any other form.
    """
    match = _RAW_FILE_URL.fullmatch(url)
    if match is None:
        return None
    repository = match["repository"].replace("//raw.githubusercontent.com/", "//github.com/")
    return Commit(f"{repository}.git", match["sha"]), unquote(match["path"])


def fetch_from_commit(commit: Commit, wanted: Mapping[str, tuple[PublishedFile, Path]]) -> None:
    """Save those wanted files that the commit holds with the right checksum, and skip the others.

    The files are read from Git's object store. A checkout would change line endings on Windows,
    and fail there on names that hold a colon.

    Args:
        commit: Where the files are published.
        wanted: For each path in the commit, the expected file and the destination to save it to.

    Raises:
        GitError: Git is not installed or failed. In the latter case the message is Git's own.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as git_dir:
        _run_git(git_dir, "init", "--quiet", "--bare")
        _run_git(git_dir, "remote", "add", "origin", commit.repository)
        # The first fetch gets the commit's list of files, and the second the wanted contents.
        _run_git(git_dir, *_PARTIAL_FETCH_ARGUMENTS, "--depth=1", "origin", commit.sha)
        blob_ids = {
            path: blob_id for path, blob_id in _list_blobs(git_dir, commit) if path in wanted
        }
        id_lines = "".join(f"{blob_id}\n" for blob_id in blob_ids.values()).encode()
        _run_git(git_dir, *_PARTIAL_FETCH_ARGUMENTS, "--stdin", "origin", stdin=id_lines)
        contents = _split_blobs(_run_git(git_dir, "cat-file", "--batch", stdin=id_lines))
    for path, content in zip(blob_ids, contents, strict=True):
        published, destination = wanted[path]
        if hashlib.sha256(content).hexdigest() == published.sha256:
            with atomic_path(destination) as draft:
                draft.write_bytes(content)


def _list_blobs(git_dir: str, commit: Commit) -> list[tuple[str, str]]:
    """List the path and the object id of each file in the commit."""
    blobs = []
    listing = _run_git(git_dir, "ls-tree", "-r", "-z", commit.sha)
    for entry in listing.split(b"\0")[:-1]:  # Each is "<mode> <type> <id><tab><path>".
        description, _, path = entry.decode(errors="replace").partition("\t")
        _mode, _type, blob_id = description.split()
        blobs.append((path, blob_id))
    return blobs


def _split_blobs(output: bytes) -> list[bytes]:
    """Split the output of `git cat-file --batch` into the contents of the files.

    Each content comes after a line "<id> <type> <size>", and is followed by a newline.
    """
    contents = []
    start = 0
    while start < len(output):
        header_end = output.index(b"\n", start)
        size = int(output[start:header_end].split()[-1])
        start = header_end + 1
        contents.append(output[start : start + size])
        start += size + 1
    return contents


def _run_git(git_dir: str, *arguments: str, stdin: bytes = b"") -> bytes:
    """Run a Git command in the repository `git_dir`, and return its output."""
    # --git-dir overrides GIT_DIR, which points at the user's repository inside a Git hook.
    command = ["git", f"--git-dir={git_dir}", *arguments]
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"}  # Never ask for a password.
    try:
        process = subprocess.run(command, input=stdin, capture_output=True, env=environment)
    except OSError as error:
        raise GitError("git is not installed") from error
    if process.returncode:
        raise GitError(process.stderr.decode(errors="replace").strip())
    return process.stdout
