"""Posting alerts to the user's webhook, without holding up the watcher.

The services that take alerts: the body each asks for, and how it refuses inside a 200.
"""

from __future__ import annotations

import html
import http.client
import json
import logging
import re
import threading
import urllib.error
import urllib.request
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

from quakesift.core.errors import ConfigError
from quakesift.io.web import USER_AGENT, asked_wait_s
from quakesift.version import __version__
from quakesift.watching.state import WatchState

Json = dict[str, Any]
PASSING_STATUSES = frozenset([408, 425, 429, *range(500, 600)])
# The codes for a busy system and for a rate limit.
_WECOM_BUSY = (-1, 45009, 45033)
_DINGTALK_BUSY = (-1, 130101, 410100)
_FEISHU_BUSY = (11232,)


class Failure(NamedTuple):
    """Why an alert was not taken, whether to try again, and how long to wait at least."""

    reason: str
    may_pass: bool = False
    wait_s: float = 0.0


def _as_json(reply: str) -> Json:
    try:
        parsed = json.loads(reply)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}


def _status_says_all(reply: str) -> None:
    return None


def _coded(code_key: str, text_key: str, passing: tuple[int, ...], reply: str) -> Failure | None:
    """Judge the reply of a service that confirms with the code 0."""
    answer = _as_json(reply)
    if code_key not in answer:
        return Failure(f"its reply has no {code_key}")
    code = str(answer[code_key])
    if code == "0":
        return None
    return Failure(f"{code_key} {code}: {answer.get(text_key, '')}", code in map(str, passing))


def _generic_failure(reply: str) -> Failure | None:
    """Any receiver may be a relay, which hands on the refusal of the service behind it."""
    answer = _as_json(reply)
    if answer.get("ok") is False:
        return Failure("its reply says ok: false")
    if "errcode" in answer:
        return _coded("errcode", "errmsg", _WECOM_BUSY + _DINGTALK_BUSY, reply)
    return None


def _teams_failure(reply: str) -> Failure | None:
    if status := re.search(r"returned HTTP error (\d{3})", reply):
        return Failure(f"HTTP {status[1]} within Teams", int(status[1]) in PASSING_STATUSES)
    # A connector confirms with 1, and a workflow with nothing.
    return None if reply.strip() in ("1", "") else Failure(reply)


def _text(alert: Json) -> Json:
    return {"text": alert["text"]}


def _typed_text(alert: Json) -> Json:
    return {"msgtype": "text", "text": {"content": alert["text"]}}


def _adaptive_card(alert: Json) -> Json:
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "TextBlock", "text": alert["text"], "wrap": True}],
    }
    attachment = {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "contentUrl": None,
        "content": card,
    }
    return {"type": "message", "attachments": [attachment]}


@dataclass(frozen=True)
class Service:
    """How to talk to one kind of webhook.

    Attributes:
        body: Makes the JSON to post from a stored alert.
        path: Matches the path and query of its addresses. Hosts vary by country and by relay.
        failure: Finds a refusal in the text of a reply whose status says success.
        query: A parameter to add to the address.
    """

    body: Callable[[Json], Json]
    path: str = ""
    failure: Callable[[str], Failure | None] = _status_says_all
    query: tuple[str, str] | None = None
    user_agent: str = USER_AGENT

    def address(self, given: str) -> str:
        """The address to post to."""
        parts = urlsplit(given)
        if self.query is None or self.query[0] in parse_qs(parts.query):
            return given
        query = "&".join(filter(None, (parts.query, "=".join(self.query))))
        return parts._replace(query=query).geturl()


SERVICES = {
    "json": Service(dict, failure=_generic_failure),
    "slack": Service(
        lambda alert: {"text": html.escape(alert["text"], quote=False)}, r"^/services/T\w+/B\w+/"
    ),
    "mattermost": Service(_text),
    "google-chat": Service(_text, r"^/v1/spaces/[^/]+/messages\?"),
    "teams": Service(_adaptive_card, r"^/webhookb2/", _teams_failure),
    # Such a flow may post the card to Teams, or be the user's own and read the alert's keys.
    "power-automate": Service(
        lambda alert: alert | _adaptive_card(alert), r"/triggers/manual/paths/invoke"
    ),
    "discord": Service(
        lambda alert: {"content": alert["text"], "allowed_mentions": {"parse": []}},
        r"^/api(/v\d+)?/webhooks/\d{15,}/[^/?]+/?\?",
        query=("wait", "true"),  # Without it, Discord does not report a message that it lost.
        user_agent=f"DiscordBot (quakesift, {__version__})",
    ),
    "wecom": Service(
        _typed_text, r"^/cgi-bin/webhook/send\?", partial(_coded, "errcode", "errmsg", _WECOM_BUSY)
    ),
    "dingtalk": Service(
        _typed_text,
        r"^/robot/send\?.*access_token=",
        partial(_coded, "errcode", "errmsg", _DINGTALK_BUSY),
    ),
    "feishu": Service(
        lambda alert: {"msg_type": "text", "content": _text(alert)},
        r"^/open-apis/bot/v2/hook/",
        partial(_coded, "code", "msg", _FEISHU_BUSY),
    ),
}


def service_at(address: str) -> str:
    """Name the service that an address belongs to, or give "json"."""
    parts = urlsplit(address)
    target = f"{parts.path}?{parts.query}"
    known = (name for name, own in SERVICES.items() if own.path and re.search(own.path, target))
    return next(known, "json")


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

    def __init__(self, address: str, state: WatchState, service: str | None = None) -> None:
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
