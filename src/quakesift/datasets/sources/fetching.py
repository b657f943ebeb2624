"""Fetching one published file over HTTP: checked, tried again, and waiting when told to."""

import hashlib
import logging
import math
import time
from pathlib import Path
from typing import NamedTuple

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


class Published(NamedTuple):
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


def fetch(session: requests.Session, published: Published, path: Path) -> None:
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


def _fetch_once(session: requests.Session, published: Published, path: Path) -> None:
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


def _save(reply: requests.Response, published: Published, path: Path) -> None:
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
