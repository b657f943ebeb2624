"""What every watcher puts out: rows, log lines, alerts and the status page.

The hourly rate of events, and when it calls for an alert.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, iso_time
from quakesift.core.roles import Role, describe_roles
from quakesift.prediction.classifier import Classifier
from quakesift.reporting.status_page import HOURS_SHOWN, ScanStatus, write_status_page
from quakesift.watching.inbox import PendingFile
from quakesift.watching.settings import WatchSettings
from quakesift.watching.state import WatchState

HOUR_S = 3600


def rate_at(state: WatchState, moment: float) -> tuple[float, int]:
    """Give the end and the count of the latest hour that holds `moment`: files come late."""
    until = max([moment, *state.times_counted(moment, moment + HOUR_S - 1)])
    return until, len(state.times_counted(until - HOUR_S, until))


def alert_at(
    state: WatchState, moment: float, limit: float, labels: list[str]
) -> dict[str, Any] | None:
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


logger = logging.getLogger(__name__)

_EVENTS_SHOWN = 30
_NOTHING_TO_COUNT = (
    "No class of this model is a rock event, so the rate stays 0 and there will be no alert. "
    "If one is, add --role CLASS=event."
)


class Reporter:
    """Puts outcomes into the state, and from there into the watcher's files.

    Args:
        headers: The first line of each CSV, by its role in `settings.paths`.

    Attributes:
        scan: How far continuous records have been scanned, for the page.
    """

    def __init__(
        self, model: Classifier, settings: WatchSettings, state: WatchState, headers: dict[str, str]
    ) -> None:
        self.model, self.settings, self.state = model, settings, state
        self._counted = model.saved.labels_with(Role.EVENT)
        self.failures = 0
        self._blocked: set[str] = set()
        self._headers = headers | {"log": ""}
        self.scan = ScanStatus(None, 0, []) if settings.continuous else None
        if state.fact("labels") not in (None, model.labels):
            raise DataError(
                f"{settings.out} has the classes {', '.join(state.fact('labels'))}, and this model "
                f"has {', '.join(model.labels)}. Choose another --out."
            )
        with state.database:
            state.remember("labels", model.labels)
            state.count_only(self._counted)

    def log_roles(self) -> None:
        """Say which classes count towards the rate."""
        self.log(f"Roles: {describe_roles(self.model.saved.roles)}. The rate counts rock events.")
        if not self._counted:
            self.log(_NOTHING_TO_COUNT, logging.WARNING)

    def log(self, message: str, level: int = logging.INFO) -> None:
        """Say something on the terminal and in the log file."""
        line = " ".join(message.splitlines())
        logger.log(level, line)
        self.state.queue_lines("log", f"{iso_time(time.time())} {line}\n")

    def set_aside(self, pending: PendingFile, fault: str) -> None:
        """Leave a file where it is, until it changes."""
        is_note = isinstance(pending.found, Problem) and pending.found.ignorable
        self.failures += not is_note
        self.log(f"Set aside {pending.name}: {fault}", logging.INFO if is_note else logging.WARNING)
        self.state.add_file(pending, fault)

    def count(self, moment: float, row: dict[str, Any]) -> None:
        """Add an event at a POSIX time to the page and the rate, and queue any alert."""
        self.state.add_event(moment, row["label"] in self._counted, row)
        limit = self.settings.alert_rate
        if limit is not None and (alert := alert_at(self.state, moment, limit, self._counted)):
            self.log(alert["text"], logging.WARNING)
            if self.settings.webhook:
                self.state.add_alert(alert)

    def write_files(self) -> None:
        """Append all that is queued. What a locked file or a full disk refuses stays queued."""
        for role, header in self._headers.items():
            self._attempt(role, self.state.write_lines, role, self.settings.paths[role], header)

    @property
    def all_went_well(self) -> bool:
        """Whether every waveform file so far was classified, and its lines written."""
        return not self.failures and not self._blocked

    def write_page(self, waiting: int, running: bool) -> None:
        """Write the status page."""
        latest = self.state.latest_events(_EVENTS_SHOWN)
        until, rate = rate_at(self.state, latest[0][0] if latest else time.time())
        first_hour = int(until // HOUR_S) - HOURS_SHOWN + 1
        cautions = [f"{self.settings.paths[role]} cannot be written." for role in self._blocked]
        if self.model.saved.simulated:
            cautions.append("This model was trained on simulated data.")
        if not self._counted:
            cautions.append(_NOTHING_TO_COUNT)
        if unsent := len(self.state.waiting_alerts()):
            cautions.append(f"Alerts that have not reached the webhook yet: {unsent}.")
        self._attempt(
            "page",
            write_status_page,
            self.settings.paths["page"],
            folder=str(self.settings.folder),
            running=running,
            labels=self.model.labels,
            counted=self._counted,
            rate=rate,
            rate_until=until,
            alert_rate=self.settings.alert_rate,
            first_hour=first_hour,
            counts=self.state.hourly_counts(first_hour, HOURS_SHOWN),
            events=latest,
            scan=self.scan,
            waiting=waiting,
            set_aside=self.state.set_aside(),
            cautions=cautions,
        )

    def _attempt(
        self, role: str, write: Callable[..., None], *arguments: Any, **keywords: Any
    ) -> None:
        try:
            write(*arguments, **keywords)
            self._blocked.discard(role)
        except OSError as error:
            if role not in self._blocked:
                path = self.settings.paths[role]
                logger.warning(f"{path} cannot be written ({error.strerror}). Trying again.")
            self._blocked.add(role)
