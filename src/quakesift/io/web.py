"""HTTP helpers that data set downloads and webhooks share: the user agent and rate limiting."""

import re
import time
from email.utils import mktime_tz, parsedate_tz
from typing import Any

from quakesift.version import __version__

USER_AGENT = f"quakesift/{__version__}"


def parse_retry_wait_s(headers: Any) -> float | None:
    """Read from an HTTP response how long to wait before the next request.

    The wait comes from `Retry-After`, which is a number of seconds or a date. Without that header
    it comes from GitHub's `X-RateLimit-Reset`, if the rate limit is used up.

    Args:
        headers: The response headers, as a mapping that ignores case. Those of urllib and
            Requests do.

    Returns:
        The wait in seconds, or None if the server requests none.
    """
    retry_after = headers.get("Retry-After", "").strip()
    wait_s = _parse_seconds(retry_after)
    if wait_s is not None:
        return wait_s

    retry_time = _parse_http_date(retry_after)
    if retry_time is None and headers.get("X-RateLimit-Remaining") == "0":
        retry_time = _parse_seconds(headers.get("X-RateLimit-Reset", ""))
    if retry_time is None:
        return None
    # Prefer the server's clock, because the clock of a field computer may be far off.
    now = _parse_http_date(headers.get("Date", "")) or time.time()
    return max(0.0, retry_time - now)


def _parse_seconds(text: str) -> float | None:
    return float(text) if re.fullmatch(r"\d{1,12}(\.\d+)?", text) else None


def _parse_http_date(text: str) -> float | None:
    """Convert a date such as "Fri, 15 Mar 2024 14:05:09 GMT" to POSIX seconds, or return None."""
    try:
        parts = parsedate_tz(text)
        return float(mktime_tz(parts)) if parts else None
    except (ValueError, OverflowError):
        return None
