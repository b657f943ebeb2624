"""The outputs of a watcher: CSV rows, log lines, alerts and the status page.

Output has two stages, so that a crash neither loses nor repeats a line. `Reporter` first queues
lines and alerts in the state, inside the caller's transaction. Its `write_files` later appends the
lines to the files, and `webhook.Webhook` sends the alerts.

The functions at the end compute the *rate*, which is the number of rock events within one hour. An
alert is raised each time that the rate rises above the user's threshold, `--alert-rate`.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, iso_time
from quakesift.core.roles import Role, describe_roles
from quakesift.prediction.classifier import Classifier
from quakesift.reporting.status_page import HOURS_SHOWN, ScanStatus, write_status_page
from quakesift.watching.inbox import PendingFile
from quakesift.watching.settings import WatchSettings
from quakesift.watching.state import WatchState

logger = logging.getLogger(__name__)

_HOUR_S = 3600
_MAX_EVENTS_SHOWN = 30
_NO_ROCK_EVENT_CLASS = (
    "No class of this model is a rock event, so the rate stays 0 and there will be no alert. "
    "If one is, add --role CLASS=event."
)


class Reporter:
    """Stores a watcher's results in the state, and writes them from there to the output files.

    Args:
        model: The model that labels the events.
        settings: The user's options.
        state: The watcher's database.
        headers: The first line of each CSV, by its key in `settings.paths`.

    Attributes:
        n_failures: How many times a waveform file could not be used since the watcher started.
        scan_status: The progress shown on the page for continuous records, and otherwise None.

    Raises:
        DataError: If the state was written with a model that has other classes.
    """

    def __init__(
        self, model: Classifier, settings: WatchSettings, state: WatchState, headers: dict[str, str]
    ) -> None:
        self.model = model
        self.settings = settings
        self.state = state
        self.n_failures = 0
        self.scan_status = ScanStatus(None, 0, []) if settings.continuous else None
        self._counted_labels = model.saved.labels_with_role(Role.EVENT)
        self._headers = headers | {"log": ""}
        # The outputs whose latest write failed, as keys of `settings.paths`.
        self._unwritable: set[str] = set()

        stored_labels = state.get_fact("labels")
        if stored_labels not in (None, model.labels):
            raise DataError(
                f"{settings.out} has the classes {', '.join(stored_labels)}, and this model "
                f"has {', '.join(model.labels)}. Choose another --out."
            )
        with state.database:
            state.set_fact("labels", model.labels)
            # The roles of the classes may differ from those of the previous start.
            state.set_counted_labels(self._counted_labels)

    @property
    def is_successful(self) -> bool:
        """Whether every waveform file so far could be used, and every output is written."""
        return not self.n_failures and not self._unwritable

    def log(self, message: str, level: int = logging.INFO) -> None:
        """Show a message on the terminal, and queue it for the log file."""
        line = " ".join(message.splitlines())
        logger.log(level, line)
        self.state.queue_lines("log", f"{iso_time(time.time())} {line}\n")

    def log_roles(self) -> None:
        """Log which classes count towards the rate."""
        self.log(f"Roles: {describe_roles(self.model.saved.roles)}. The rate counts rock events.")
        if not self._counted_labels:
            self.log(_NO_ROCK_EVENT_CLASS, logging.WARNING)

    def set_aside(self, pending: PendingFile, reason: str) -> None:
        """Log that a file cannot be used, and store it as done. The file itself is not moved."""
        # A file that holds no waveforms, such as a text note, is not a failure.
        is_ignorable = isinstance(pending.read_result, Problem) and pending.read_result.ignorable
        if not is_ignorable:
            self.n_failures += 1
        level = logging.INFO if is_ignorable else logging.WARNING
        self.log(f"Set aside {pending.name}: {reason}", level)
        self.state.add_file(pending, reason)

    def add_event(self, event_time: float, row: dict[str, Any]) -> None:
        """Add an event to the page and to the rate, and raise an alert if one is due.

        Args:
            event_time: The time of the event, in POSIX seconds.
            row: Its row of the CSV, by column heading. The caller queues that row itself.
        """
        self.state.add_event(event_time, row["label"] in self._counted_labels, row)
        threshold = self.settings.alert_rate
        if threshold is None:
            return
        rate = _compute_rate(self.state, event_time)
        if _detect_crossing(self.state, rate, threshold):
            alert = _make_alert(rate, threshold, self._counted_labels)
            self.log(alert["text"], logging.WARNING)
            if self.settings.webhook:
                self.state.queue_alert(alert)

    def write_files(self) -> None:
        """Append the queued lines. They stay queued if a file is locked or the disk is full."""
        for kind, header in self._headers.items():
            path = self.settings.paths[kind]
            self._try_writing(kind, partial(self.state.write_lines, kind, path, header))

    def write_page(self, n_waiting: int, running: bool) -> None:
        """Write the status page.

        Args:
            n_waiting: The number of files that are not processed yet.
            running: False if the watcher is stopping.
        """
        latest_events = self.state.list_latest_events(_MAX_EVENTS_SHOWN)
        latest_time = latest_events[0].time if latest_events else time.time()
        rate = _compute_rate(self.state, latest_time)
        first_hour = int(rate.until // _HOUR_S) - HOURS_SHOWN + 1
        write = partial(
            write_status_page,
            self.settings.paths["page"],
            folder=str(self.settings.folder),
            running=running,
            labels=self.model.labels,
            counted=self._counted_labels,
            rate=rate.n_events,
            rate_until=rate.until,
            alert_rate=self.settings.alert_rate,
            first_hour=first_hour,
            counts=self.state.count_events_per_hour(first_hour, HOURS_SHOWN),
            events=latest_events,
            scan=self.scan_status,
            waiting=n_waiting,
            set_aside=self.state.list_files_set_aside(),
            cautions=self._list_cautions(),
        )
        self._try_writing("page", write)

    def _list_cautions(self) -> list[str]:
        """Return the warnings for the top of the status page."""
        cautions = [f"{self.settings.paths[kind]} cannot be written." for kind in self._unwritable]
        if self.model.saved.simulated:
            cautions.append("This model was trained on simulated data.")
        if not self._counted_labels:
            cautions.append(_NO_ROCK_EVENT_CLASS)
        n_unsent = len(self.state.list_unsent_alerts())
        if n_unsent:
            cautions.append(f"Alerts that have not reached the webhook yet: {n_unsent}.")
        return cautions

    def _try_writing(self, kind: str, write: Callable[[], None]) -> None:
        """Call `write`. If it fails, warn once, and not again until it has succeeded."""
        try:
            write()
            self._unwritable.discard(kind)
        except OSError as error:
            if kind not in self._unwritable:
                path = self.settings.paths[kind]
                logger.warning(f"{path} cannot be written ({error.strerror}). Trying again.")
            self._unwritable.add(kind)


class _HourlyRate(NamedTuple):
    """The number of rock events in the hour that ends at the POSIX time `until`."""

    until: float
    n_events: int


def _compute_rate(state: WatchState, event_time: float) -> _HourlyRate:
    """Count the rock events in an hour that contains the POSIX time `event_time`.

    Files can arrive out of order, so later events may be stored already. The hour ends at the
    latest rock event that keeps `event_time` inside it, or else at `event_time` itself.
    """
    later_times = state.list_counted_times(event_time, event_time + _HOUR_S - 1)
    until = max([event_time, *later_times])
    return _HourlyRate(until, len(state.list_counted_times(until - _HOUR_S, until)))


def _detect_crossing(state: WatchState, rate: _HourlyRate, threshold: float) -> bool:
    """Return whether the event just stored has taken the rate above the threshold.

    This updates two facts in the state: "alerting" is whether the rate is above the threshold, and
    "last_above" is the end of the hour that was most recently found to be above it.
    """
    was_above = state.get_fact("alerting")
    last_above = state.get_fact("last_above") or rate.until
    if rate.n_events <= threshold:
        # A late file from an earlier, quiet hour does not show that the rate has fallen since.
        if was_above and rate.until >= last_above:
            state.set_fact("alerting", False)
        return False

    state.set_fact("alerting", True)
    state.set_fact("last_above", rate.until)
    if not was_above:
        return True
    # A crossing in a separate hour is a new one, even if no file showed a fall in between.
    is_separate_hour = abs(rate.until - last_above) >= _HOUR_S
    has_just_crossed = rate.n_events - 1 <= threshold
    return is_separate_hour and has_just_crossed


def _make_alert(rate: _HourlyRate, threshold: float, labels: list[str]) -> dict[str, Any]:
    """Build an alert, in the form that is stored and that the "json" webhook format posts."""
    end_of_hour = iso_time(rate.until)
    return {
        "text": f"quakesift: {rate.n_events} {' or '.join(labels)} in the hour to {end_of_hour}, "
        f"above the threshold of {threshold:g}.",
        "labels": labels,
        "time": end_of_hour,
        "events_per_hour": rate.n_events,
        "threshold": threshold,
    }
