"""Posting alerts to the user's webhook, without holding up the watcher."""

from __future__ import annotations

import http.client
import json
import logging
import re
import threading
import urllib.error
import urllib.request
from concurrent.futures import Future
from typing import Any
from urllib.parse import urlsplit

from quakesift.core.errors import ConfigError
from quakesift.io.web import asked_wait_s
from quakesift.watching.services import PASSING_STATUSES, SERVICES, Failure, Service, service_at
from quakesift.watching.state import State

_TIMEOUT_S = 10.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 300.0
_LONGEST_ASKED_WAIT_S = 3600.0
_REPLY_BYTES = 2**14
_REASON_LETTERS = 200
_NETWORK_ERRORS = (OSError, ValueError, http.client.HTTPException)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Alerts go to the address that the user gave, and nowhere that it points on to."""

    def redirect_request(self, *_: Any) -> None:
        return None


def check_address(address: str) -> None:
    """Raise `ConfigError` unless this is a web address. It may be a secret, so none repeats it."""
    try:
        parts = urlsplit(address)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.username or not all(" " < letter <= "~" for letter in address):
        raise ConfigError(
            "--webhook must be an http:// or https:// address, with no spaces or user name."
        )


class Webhook:
    """Sends the state's queued alerts in order, and tries again at growing intervals.

    Alerts are stored in one form, and put into the service's only as they are sent.
    """

    def __init__(self, address: str, state: State, service: str | None = None) -> None:
        self._address, self._state = address, state
        self._service = SERVICES[service or service_at(address)]
        self._sending: tuple[int, Future[Failure | None]] | None = None
        self._retry_at, self._pause_s = 0.0, _FIRST_RETRY_S
        self.is_failing = False

    def advance(self, now: float) -> tuple[str, int] | None:
        """Start or finish one attempt. Once it is finished, give a line to log and its level."""
        if self._sending is None:
            if now >= self._retry_at and (waiting := self._state.waiting_alerts()):
                number, alert = waiting[0]
                self._sending, self.is_failing = (number, self._start(json.loads(alert))), False
            return None
        number, attempt = self._sending
        if not attempt.done():
            return None
        self._sending, failure = None, attempt.result()
        if failure and failure.may_pass:
            pause_s = max(self._pause_s, min(failure.wait_s, _LONGEST_ASKED_WAIT_S))
            self._pause_s = min(2 * self._pause_s, _LONGEST_RETRY_S)
            self._retry_at, self.is_failing = now + pause_s, True
            line = f"The webhook failed ({self._told(failure)}). Trying again in {pause_s:g} s."
            return line, logging.WARNING
        self._pause_s = _FIRST_RETRY_S
        self._state.close_alert(number)
        if failure:
            return (
                f"The webhook refused an alert ({self._told(failure)}), which is dropped. "
                "Check --webhook and --webhook-format.",
                logging.WARNING,
            )
        return "The webhook took an alert.", logging.INFO

    def _start(self, alert: dict[str, Any]) -> Future[Failure | None]:
        outcome: Future[Failure | None] = Future()

        def send() -> None:
            try:
                outcome.set_result(_post(self._service, self._address, alert))
            except Exception as error:  # Raised again by `advance`, which would else wait for ever.
                outcome.set_exception(error)

        # An executor's thread would hold up Ctrl+C until the request ends.
        threading.Thread(target=send, daemon=True).start()
        return outcome

    def _told(self, failure: Failure) -> str:
        """Give the reason briefly, without any part of the address: a reply may repeat it."""
        parts, reason = urlsplit(self._address), failure.reason
        for secret in re.findall(r"[^/?&=]{6,}", f"{parts.path}?{parts.query}"):
            reason = reason.replace(secret, "...")
        return "".join(filter(str.isprintable, " ".join(reason.split())))[:_REASON_LETTERS]


def _post(service: Service, address: str, alert: dict[str, Any]) -> Failure | None:
    # Plain UTF-8, since WeCom refuses JSON's escapes for other scripts.
    body = json.dumps(service.body(alert), ensure_ascii=False).encode("utf-8", "replace")
    headers = {"Content-Type": "application/json", "User-Agent": service.user_agent}
    request = urllib.request.Request(service.address(address), body, headers)
    try:
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S) as reply:
            return service.failure(_text_of(reply))
    except urllib.error.HTTPError as error:
        with error:
            # A rate limit's code counts under any status.
            inner = service.failure(_text_of(error))
        may_pass = error.code in PASSING_STATUSES or bool(inner and inner.may_pass)
        return Failure(f"HTTP {error.code}", may_pass, asked_wait_s(error.headers) or 0.0)
    except _NETWORK_ERRORS as error:
        return Failure(type(getattr(error, "reason", error)).__name__, may_pass=True)


def _text_of(reply: Any) -> str:
    try:
        return str(reply.read(_REPLY_BYTES).decode("utf-8", "replace"))
    except _NETWORK_ERRORS:  # The status has come, so sending again might double the alert.
        return ""
