"""The polling loop that the watchers of triggered files and of continuous records share.

A subclass of `WatchLoop` implements `step`, which processes whatever is new in the folder. The base
class repeats that step, pauses in between, and decides when `--once` is finished. It also has the
two helpers that every step needs: one lists the folder, and one publishes the results.

Every `now` is a time in seconds on a monotonic clock. It is an argument so that tests can set it.
"""

from __future__ import annotations

import logging
import math
import time
from abc import ABC, abstractmethod

from quakesift.reporting.status_page import REFRESH_S
from quakesift.watching.inbox import Inbox
from quakesift.watching.reports import Reporter
from quakesift.watching.webhook import Webhook


class WatchLoop(ABC):
    """The base class of both watchers.

    Attributes:
        reporter: Writes the CSV files, the log and the status page.
        inbox: Tracks the new and changed files in the folder.
        settings: The user's options.
        state: The progress, in SQLite. A `with state.database:` block is one transaction.
    """

    def __init__(self, reporter: Reporter, inbox: Inbox) -> None:
        self.reporter = reporter
        self.inbox = inbox
        self.settings = reporter.settings
        self.state = reporter.state
        self._webhook: Webhook | None = None
        if self.settings.webhook:
            self._webhook = Webhook(self.settings.webhook, self.state, self.settings.webhook_format)
        self._next_page_at = -math.inf
        self._pause_s = 0.0  # Each step sets the pause that follows it.
        self._is_folder_lost = False
        self._is_once = False

    @abstractmethod
    def step(self, now: float) -> None:
        """Do the work that is due at `now`."""

    @abstractmethod
    def _has_work(self) -> bool:
        """Return whether the files that are in the folder now need another step."""

    def run(self, once: bool = False) -> None:
        """Watch the folder until interrupted, or with `once`, until its present files are done."""
        self._is_once = once
        with self.state.database:
            self.reporter.log(f"Watching {self.settings.folder}; see {self.settings.paths['page']}")
            self.reporter.log_roles()
        alert_deadline = math.inf
        try:
            while True:
                now = time.monotonic()
                self.step(now)
                if once and not self._has_work():
                    alert_deadline = min(alert_deadline, now + self.settings.wait_s)
                    if self._finish_alerts(is_past_deadline=now >= alert_deadline):
                        return
                time.sleep(self._pause_s)
        finally:
            self.reporter.write_page(len(self.inbox.waiting), running=False)

    def _finish_alerts(self, is_past_deadline: bool) -> bool:
        """Return whether `--once` may stop, and log any alerts that it then leaves unsent.

        Even past the deadline, sending continues for as long as the webhook accepts the alerts.
        """
        n_unsent = len(self.state.list_unsent_alerts())
        if not self._webhook or not n_unsent:
            return True
        if not (is_past_deadline and self._webhook.is_failing):
            return False
        with self.state.database:
            message = f"Alerts that stay queued for the next start: {n_unsent}."
            self.reporter.log(message, logging.WARNING)
        self.reporter.write_files()
        return True

    def _refresh_inbox(self, now: float, recheck_done: bool) -> bool:
        """Call `Inbox.refresh`, and return whether the folder could be listed.

        A folder may vanish for a while, as a network share does. That is logged once per outage.
        """
        try:
            self.inbox.refresh(now, recheck_done)
        except OSError as error:
            self.inbox.waiting.clear()
            if not self._is_folder_lost:
                message = f"{self.settings.folder} cannot be listed ({error.strerror}). Waiting."
                with self.state.database:
                    self.reporter.log(message, logging.WARNING)
            self._is_folder_lost = True
            return False
        self._is_folder_lost = False
        return True

    def _publish(self, now: float, has_changes: bool) -> None:
        """Send alerts, write the queued lines, and rewrite the page if it is out of date."""
        with self.state.database:
            webhook_message = self._webhook.advance(now) if self._webhook else None
            if webhook_message:
                self.reporter.log(webhook_message.text, webhook_message.level)
        self.reporter.write_files()
        if has_changes or webhook_message or now >= self._next_page_at:
            self.reporter.write_page(len(self.inbox.waiting), running=True)
            self._next_page_at = now + REFRESH_S
