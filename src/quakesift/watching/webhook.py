"""Post a watcher's alerts to a webhook, which is a URL of a chat service or of the user's server.

`Webhook` takes the alerts from the queue in the state, and posts one at a time in a background
thread, so a slow server does not delay the watcher. After a temporary failure it retries with
exponential backoff. After a permanent failure it drops the alert.

Services differ in the JSON that they expect. Several also report a failure in the body of a reply
whose HTTP status is 200. The second half of this file describes both for each of the `SERVICES`.

A webhook URL usually contains a secret token, so it must never appear in a message.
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
from quakesift.io.web import USER_AGENT, parse_retry_wait_s
from quakesift.version import __version__
from quakesift.watching.state import WatchState

_TIMEOUT_S = 10.0
# The pause before a retry doubles from the first value up to the second.
_FIRST_BACKOFF_S = 0.5
_MAX_BACKOFF_S = 300.0
# The longest pause that a server's Retry-After header can ask for.
_MAX_RETRY_AFTER_S = 3600.0
_MAX_REPLY_BYTES = 2**14
_MAX_REASON_LENGTH = 200
_NETWORK_ERRORS = (OSError, ValueError, http.client.HTTPException)

# Request Timeout, Too Early, Too Many Requests, and all server errors.
_TEMPORARY_STATUSES = frozenset([408, 425, 429, *range(500, 600)])
# Each service's own error codes for a busy system or a rate limit.
_WECOM_TEMPORARY_CODES = (-1, 45009, 45033)
_DINGTALK_TEMPORARY_CODES = (-1, 130101, 410100)
_FEISHU_TEMPORARY_CODES = (11232,)

Json = dict[str, Any]


class Failure(NamedTuple):
    """Why an alert was not delivered.

    Attributes:
        reason: A short text for the log.
        is_temporary: Whether a later attempt may succeed.
        retry_after_s: The minimum pause that the server asked for.
    """

    reason: str
    is_temporary: bool = False
    retry_after_s: float = 0.0


class LogMessage(NamedTuple):
    """A line for the watcher's log, with its `logging` level."""

    text: str
    level: int


class _PostInProgress(NamedTuple):
    """An alert that is being posted. The outcome will be None if it is delivered."""

    alert_id: int
    outcome: Future[Failure | None]


class Webhook:
    """Sends the queued alerts in order. The watcher calls `advance` in every step.

    Alerts are stored in one common form, and converted to the service's form only when sent.

    Args:
        address: The URL to post to.
        state: Holds the queue of alerts.
        service: A key of `SERVICES`, or None to infer it from the URL.

    Attributes:
        is_failing: Whether the latest attempt failed, and its retry has not started yet.
    """

    def __init__(self, address: str, state: WatchState, service: str | None = None) -> None:
        self.is_failing = False
        self._address = address
        self._state = state
        self._service = SERVICES[service or detect_service(address)]
        self._in_progress: _PostInProgress | None = None
        self._retry_at = 0.0
        self._backoff_s = _FIRST_BACKOFF_S

    def advance(self, now: float) -> LogMessage | None:
        """Start the next attempt, or collect the outcome of the current one. This never blocks.

        Args:
            now: The time on a monotonic clock, in seconds.

        Returns:
            A message to log if an attempt has just finished, and otherwise None.
        """
        if self._in_progress is None:
            if now >= self._retry_at:
                self._start_next_alert()
            return None
        alert_id, outcome = self._in_progress
        if not outcome.done():
            return None
        failure = outcome.result()
        self._in_progress = None

        if failure and failure.is_temporary:
            return self._schedule_retry(failure, now)
        self._backoff_s = _FIRST_BACKOFF_S
        self._state.dequeue_alert(alert_id)
        if failure:
            text = (
                f"The webhook refused an alert ({self._redact(failure.reason)}), which is dropped. "
                "Check --webhook and --webhook-format."
            )
            return LogMessage(text, logging.WARNING)
        return LogMessage("The webhook took an alert.", logging.INFO)

    def _start_next_alert(self) -> None:
        """Start posting the oldest queued alert, if there is one."""
        unsent = self._state.list_unsent_alerts()
        if not unsent:
            return
        alert_id, alert_json = unsent[0]
        alert = json.loads(alert_json)
        outcome: Future[Failure | None] = Future()

        def send() -> None:
            try:
                outcome.set_result(_post(self._service, self._address, alert))
            except Exception as error:
                # `advance` raises it again. Without an outcome, it would wait for ever.
                outcome.set_exception(error)

        # Use a daemon thread, since an executor's thread would delay Ctrl+C until the request ends.
        threading.Thread(target=send, daemon=True).start()
        self._in_progress = _PostInProgress(alert_id, outcome)
        self.is_failing = False

    def _schedule_retry(self, failure: Failure, now: float) -> LogMessage:
        pause_s = max(self._backoff_s, min(failure.retry_after_s, _MAX_RETRY_AFTER_S))
        self._backoff_s = min(2 * self._backoff_s, _MAX_BACKOFF_S)
        self._retry_at = now + pause_s
        self.is_failing = True
        reason = self._redact(failure.reason)
        text = f"The webhook failed ({reason}). Trying again in {pause_s:g} s."
        return LogMessage(text, logging.WARNING)

    def _redact(self, reason: str) -> str:
        """Shorten a reason to one printable line, and remove any secret that the reply repeated."""
        url = urlsplit(self._address)
        # Any piece of the path or query with six or more characters may be a token.
        for secret in re.findall(r"[^/?&=]{6,}", f"{url.path}?{url.query}"):
            reason = reason.replace(secret, "...")
        one_line = " ".join(reason.split())
        return "".join(filter(str.isprintable, one_line))[:_MAX_REASON_LENGTH]


def check_address(address: str) -> None:
    """Raise `ConfigError` unless this is an HTTP or HTTPS URL, with no spaces or user name."""
    try:
        url = urlsplit(address)
        # Reading `port` raises ValueError if it is not a valid number.
        is_web_url = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        is_web_url = False
    is_visible_ascii = all(" " < character <= "~" for character in address)
    if not is_web_url or url.username or not is_visible_ascii:
        raise ConfigError(
            "--webhook must be an http:// or https:// address, with no spaces or user name."
        )


def detect_service(address: str) -> str:
    """Return the key in `SERVICES` of the service that a URL belongs to, or "json" if unknown."""
    url = urlsplit(address)
    path_and_query = f"{url.path}?{url.query}"
    for name, service in SERVICES.items():
        if service.url_pattern and re.search(service.url_pattern, path_and_query):
            return name
    return "json"


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirections, so that alerts go only to the URL that the user gave."""

    def redirect_request(self, *_: Any) -> None:
        return None


def _post(service: Service, address: str, alert: Json) -> Failure | None:
    """Post one alert and wait for the reply. Return None if it was delivered."""
    # Send plain UTF-8, since WeCom refuses JSON's escapes for non-ASCII characters.
    body = json.dumps(service.make_body(alert), ensure_ascii=False).encode("utf-8", "replace")
    headers = {"Content-Type": "application/json", "User-Agent": service.user_agent}
    request = urllib.request.Request(service.complete_address(address), body, headers)
    try:
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S) as reply:
            return service.find_failure(_read_reply(reply))
    except urllib.error.HTTPError as error:
        with error:
            body_failure = service.find_failure(_read_reply(error))
        # A service's code for a rate limit counts under any HTTP status.
        has_temporary_code = body_failure is not None and body_failure.is_temporary
        is_temporary = error.code in _TEMPORARY_STATUSES or has_temporary_code
        return Failure(f"HTTP {error.code}", is_temporary, parse_retry_wait_s(error.headers) or 0.0)
    except _NETWORK_ERRORS as error:
        cause = getattr(error, "reason", error)
        return Failure(type(cause).__name__, is_temporary=True)


def _read_reply(reply: Any) -> str:
    """Return the start of a reply's body, or "" if it cannot be read."""
    try:
        return str(reply.read(_MAX_REPLY_BYTES).decode("utf-8", "replace"))
    except _NETWORK_ERRORS:
        # The status has arrived, so sending again might deliver the alert twice.
        return ""


# The JSON that each service expects. Each function converts a stored alert.


def _make_text_body(alert: Json) -> Json:
    return {"text": alert["text"]}


def _make_slack_body(alert: Json) -> Json:
    return {"text": html.escape(alert["text"], quote=False)}


def _make_discord_body(alert: Json) -> Json:
    return {"content": alert["text"], "allowed_mentions": {"parse": []}}


def _make_wecom_body(alert: Json) -> Json:
    """DingTalk expects the same form."""
    return {"msgtype": "text", "text": {"content": alert["text"]}}


def _make_feishu_body(alert: Json) -> Json:
    return {"msg_type": "text", "content": {"text": alert["text"]}}


def _make_teams_body(alert: Json) -> Json:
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


def _make_power_automate_body(alert: Json) -> Json:
    """Send both forms: a flow may post the card to Teams, or read the alert's own keys."""
    return alert | _make_teams_body(alert)


# How each service reports a failure in the body of its reply. Each function returns None if the
# body shows none.


def _ignore_reply(reply: str) -> None:
    """For services that report failures only by the HTTP status."""
    return None


def _find_error_code(
    code_key: str, message_key: str, temporary_codes: tuple[int, ...], reply: str
) -> Failure | None:
    """For services whose JSON reply has an error code, which is 0 for success."""
    fields = _parse_json_object(reply)
    if code_key not in fields:
        return Failure(f"its reply has no {code_key}")
    code = str(fields[code_key])  # It may come as a number or as text.
    if code == "0":
        return None
    is_temporary = code in map(str, temporary_codes)
    return Failure(f"{code_key} {code}: {fields.get(message_key, '')}", is_temporary)


def _find_generic_failure(reply: str) -> Failure | None:
    """For an unknown receiver. It may be a relay, which passes on a chat service's reply."""
    fields = _parse_json_object(reply)
    if fields.get("ok") is False:
        return Failure("its reply says ok: false")
    if "errcode" in fields:
        temporary_codes = _WECOM_TEMPORARY_CODES + _DINGTALK_TEMPORARY_CODES
        return _find_error_code("errcode", "errmsg", temporary_codes, reply)
    return None


def _find_teams_failure(reply: str) -> Failure | None:
    match = re.search(r"returned HTTP error (\d{3})", reply)
    if match:
        status = match[1]
        return Failure(f"HTTP {status} within Teams", int(status) in _TEMPORARY_STATUSES)
    # On success, a Teams connector replies with "1", and a Teams workflow with an empty body.
    return None if reply.strip() in ("1", "") else Failure(reply)


def _parse_json_object(reply: str) -> Json:
    """Parse a reply as JSON. The result is empty unless it is a JSON object."""
    try:
        parsed = json.loads(reply)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}


@dataclass(frozen=True)
class Service:
    """The protocol of one kind of webhook.

    Attributes:
        make_body: Converts a stored alert to the JSON to post.
        url_pattern: A regular expression that matches "path?query" of the service's URLs, or "" if
            they cannot be recognised. The host is not used, since it varies by country and relay.
        find_failure: Looks for a failure in the body of a reply.
        query_parameter: A (name, value) to add to the URL, unless it has that name already.
        user_agent: The User-Agent header of the request.
    """

    make_body: Callable[[Json], Json]
    url_pattern: str = ""
    find_failure: Callable[[str], Failure | None] = _ignore_reply
    query_parameter: tuple[str, str] | None = None
    user_agent: str = USER_AGENT

    def complete_address(self, address: str) -> str:
        """Return the user's URL, with `query_parameter` added if it is needed."""
        if self.query_parameter is None:
            return address
        name, value = self.query_parameter
        url = urlsplit(address)
        if name in parse_qs(url.query):
            return address
        query = f"{url.query}&{name}={value}" if url.query else f"{name}={value}"
        return url._replace(query=query).geturl()


# The keys are the choices of `--webhook-format`.
SERVICES = {
    # The stored alert is posted unchanged.
    "json": Service(dict, find_failure=_find_generic_failure),
    "slack": Service(_make_slack_body, url_pattern=r"^/services/T\w+/B\w+/"),
    "mattermost": Service(_make_text_body),
    "google-chat": Service(_make_text_body, url_pattern=r"^/v1/spaces/[^/]+/messages\?"),
    "teams": Service(
        _make_teams_body, url_pattern=r"^/webhookb2/", find_failure=_find_teams_failure
    ),
    "power-automate": Service(
        _make_power_automate_body, url_pattern=r"/triggers/manual/paths/invoke"
    ),
    "discord": Service(
        _make_discord_body,
        # Such as /api/webhooks/123456789012345678/TOKEN, with nothing after the token.
        url_pattern=r"^/api(/v\d+)?/webhooks/\d{15,}/[^/?]+/?\?",
        # Without this, Discord does not report a message that it failed to save.
        query_parameter=("wait", "true"),
        user_agent=f"DiscordBot (quakesift, {__version__})",
    ),
    "wecom": Service(
        _make_wecom_body,
        url_pattern=r"^/cgi-bin/webhook/send\?",
        find_failure=partial(_find_error_code, "errcode", "errmsg", _WECOM_TEMPORARY_CODES),
    ),
    "dingtalk": Service(
        _make_wecom_body,
        url_pattern=r"^/robot/send\?.*access_token=",
        find_failure=partial(_find_error_code, "errcode", "errmsg", _DINGTALK_TEMPORARY_CODES),
    ),
    "feishu": Service(
        _make_feishu_body,
        url_pattern=r"^/open-apis/bot/v2/hook/",
        find_failure=partial(_find_error_code, "code", "msg", _FEISHU_TEMPORARY_CODES),
    ),
}
