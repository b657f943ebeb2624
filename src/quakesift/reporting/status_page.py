"""The page that `quakesift watch` keeps. It draws with CSS alone, to be rewritten at once."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from quakesift.core.records import iso_time
from quakesift.reporting.pages import write_page

HOURS_SHOWN = 24
REFRESH_S = 5
_MOST_SET_ASIDE = 20


class ScanStatus(NamedTuple):
    """Up to which POSIX time continuous records are scanned, on how many sensors, less which."""

    scanned_to: float | None
    sensors: int
    silent: list[str]


def write_status_page(
    path: Path,
    *,
    folder: str,
    running: bool,
    labels: Sequence[str],
    counted: Sequence[str],
    rate: int,
    rate_until: float,
    alert_rate: float | None,
    first_hour: int,
    counts: Mapping[tuple[int, str], int],
    events: Sequence[tuple[float, Mapping[str, Any]]],
    waiting: int,
    set_aside: Sequence[tuple[str, str]],
    cautions: Sequence[str],
    scan: ScanStatus | None = None,
) -> None:
    """Write the page. Times are POSIX seconds, and `counts` go by hour since 1970 and label."""
    hours = range(first_hour + HOURS_SHOWN - 1, first_hour - 1, -1)
    earliest = min((hour for hour, _ in counts), default=hours[0])
    bars = {hour: sum(counts.get((hour, label), 0) for label in counted) for hour in hours}
    rows = [
        {
            "hour": _clock(3600 * hour)[:-3],
            "counts": [counts.get((hour, label), 0) for label in labels],
            "percent": round(100 * bars[hour] / max(1, *bars.values())),
            "over": alert_rate is not None and bars[hour] > alert_rate,
        }
        for hour in hours
        if hour >= earliest
    ]
    now = time.time()
    write_page(
        path,
        "status.html",
        f"Watching {folder}" if running else f"Stopped watching {folder}",
        running=running,
        refresh_s=REFRESH_S,
        now=now,
        updated=_clock(now),
        labels=labels,
        counted=" or ".join(counted) or "rock events",
        rate=rate,
        rate_until=_clock(rate_until),
        alert_rate=alert_rate,
        hours=rows,
        events=[(_clock(moment), row, Path(row.get("file", "")).name) for moment, row in events],
        scan=scan,
        scanned_to=_clock(scan.scanned_to) if scan and scan.scanned_to else "",
        waiting=waiting,
        set_aside=set_aside[:_MOST_SET_ASIDE],
        set_aside_count=len(set_aside),
        cautions=cautions,
    )


def _clock(seconds: float) -> str:
    return iso_time(seconds)[:19].replace("T", " ")
