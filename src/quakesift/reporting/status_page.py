"""The status page of `quakesift watch`, which classifies records as they arrive in a folder.

The watcher rewrites this page every few seconds, and the browser reloads it. So the page must be
quick to write: its bar chart is plain CSS, without Matplotlib. All times on it are UTC.
"""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from quakesift.core.records import iso_time
from quakesift.reporting.pages import write_page

HOURS_SHOWN = 24
REFRESH_S = 5
_MAX_SET_ASIDE_SHOWN = 20
_HOUR_S = 3600


class ScanStatus(NamedTuple):
    """The progress of a watcher that scans continuous records.

    Attributes:
        scanned_to: The POSIX time up to which the records have been scanned, or None.
        sensors: The number of known sensors.
        silent: The names of those sensors that have stopped delivering records.
    """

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
    """Write the page. Times are given in POSIX seconds, and hours as whole hours since 1970.

    Args:
        path: The HTML file to write.
        folder: The folder that is being watched.
        running: False if the watcher is stopping.
        labels: All classes of the model.
        counted: The classes that count towards the rate, which are the rock events.
        rate: The number of counted events in the hour that ends at `rate_until`.
        rate_until: The end of that hour.
        alert_rate: The number of events per hour above which there is an alert, or None.
        first_hour: The earliest of the `HOURS_SHOWN` hours that the page covers.
        counts: The number of events by hour and class.
        events: The time and the output row of the most recent events, the latest first.
        waiting: The number of files that are waiting to be classified.
        set_aside: The name of each file that could not be used, and the reason.
        cautions: Warnings to show at the top.
        scan: The progress of a scan of continuous records, or None for triggered files.
    """
    now = time.time()
    write_page(
        path,
        "status.html",
        f"Watching {folder}" if running else f"Stopped watching {folder}",
        running=running,
        refresh_s=REFRESH_S,
        now=now,
        updated=_format_time(now),
        labels=labels,
        counted=" or ".join(counted) or "rock events",
        rate=rate,
        rate_until=_format_time(rate_until),
        alert_rate=alert_rate,
        hours=_hourly_rows(first_hour, counts, labels, counted, alert_rate),
        events=[
            (_format_time(event_time), row, Path(row.get("file", "")).name)
            for event_time, row in events
        ],
        scan=scan,
        scanned_to=_format_time(scan.scanned_to) if scan and scan.scanned_to else "",
        waiting=waiting,
        set_aside=set_aside[:_MAX_SET_ASIDE_SHOWN],
        set_aside_count=len(set_aside),
        cautions=cautions,
    )


def _hourly_rows(
    first_hour: int,
    counts: Mapping[tuple[int, str], int],
    labels: Sequence[str],
    counted: Sequence[str],
    alert_rate: float | None,
) -> list[dict[str, Any]]:
    """Make one table row per hour, from the latest back to the earliest hour that has an event.

    Each row has a bar for the counted events. `percent` is its length relative to the longest bar.
    """
    hours = range(first_hour, first_hour + HOURS_SHOWN)
    earliest_shown = min((hour for hour, _ in counts), default=hours[-1])
    totals = {hour: sum(counts.get((hour, label), 0) for label in counted) for hour in hours}
    largest_total = max(1, *totals.values())
    return [
        {
            "hour": _format_time(_HOUR_S * hour).removesuffix(":00"),  # Without the seconds.
            "counts": [counts.get((hour, label), 0) for label in labels],
            "percent": round(100 * totals[hour] / largest_total),
            "over": alert_rate is not None and totals[hour] > alert_rate,
        }
        for hour in reversed(hours)
        if hour >= earliest_shown
    ]


def _format_time(posix_seconds: float) -> str:
    """Format a time in UTC, such as "2024-03-15 14:05:09"."""
    return iso_time(posix_seconds)[:19].replace("T", " ")
