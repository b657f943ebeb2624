"""The hourly rate of events, and when it calls for an alert."""

from typing import Any

from quakesift.core.records import iso_time
from quakesift.watching.state import State

HOUR_S = 3600


def rate_at(state: State, moment: float) -> tuple[float, int]:
    """Give the end and the count of the latest hour that holds `moment`: files come late."""
    until = max([moment, *state.times_counted(moment, moment + HOUR_S - 1)])
    return until, len(state.times_counted(until - HOUR_S, until))


def alert_at(state: State, moment: float, limit: float, labels: list[str]) -> dict[str, Any] | None:
    """Give the alert that an event just stored calls for: one a crossing of `limit`."""
    until, rate = rate_at(state, moment)
    was_above = state.fact("alerting")
    last_above = state.fact("last_above") or until
    if rate <= limit:
        # A late file from a quiet hour does not show that the rate has fallen back since.
        if was_above and until >= last_above:
            state.remember("alerting", False)
        return None
    state.remember("alerting", True)
    state.remember("last_above", until)
    # A crossing in quite another hour is a new one, though no file showed a fall in between.
    is_another_crossing = abs(until - last_above) >= HOUR_S and rate - 1 <= limit
    if was_above and not is_another_crossing:
        return None
    return {
        "text": f"quakesift: {rate} {' or '.join(labels)} in the hour to {iso_time(until)}, "
        f"above the threshold of {limit:g}.",
        "labels": labels,
        "time": iso_time(until),
        "events_per_hour": rate,
        "threshold": limit,
    }
