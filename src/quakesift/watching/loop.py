"""What every watcher does between its steps: pause, publish, and know when to stop."""

from __future__ import annotations

import logging
import math
import time
from abc import ABC, abstractmethod

from quakesift.reporting.status_page import REFRESH_S
from quakesift.watching.inbox import (
    Inbox,
)
from quakesift.watching.reports import Reporter
from quakesift.watching.webhook import Webhook


class WatchLoop(ABC):
    """Runs `step` over and over."""

    def __init__(self, results: Reporter, inbox: Inbox) -> None:
        self.results, self.inbox = results, inbox
        settings, state = self.settings, self.state = results.settings, results.state
        self._webhook = (
            Webhook(settings.webhook, state, settings.webhook_format) if settings.webhook else None
        )
        self._page_at, self._pause_s = -math.inf, 0.0
        self._folder_lost = self._once = False

    @abstractmethod
    def step(self, now: float) -> None:
        """Do all that is due at `now`, in seconds of any steady clock."""

    @abstractmethod
    def _has_work(self) -> bool:
        """Whether the files that are there need another step."""

    def run(self, once: bool = False) -> None:
        """Watch until interrupted, or with `once`, until the files that are there are done."""
        self._once = once
        with self.state.database:
            self.results.log(f"Watching {self.settings.folder}; see {self.settings.paths['page']}")
            self.results.log_roles()
        give_up_at = math.inf
        try:
            while True:
                now = time.monotonic()
                self.step(now)
                if once and not self._has_work():
                    give_up_at = min(give_up_at, now + self.settings.wait_s)
                    if self._is_done_with_alerts(is_late=now >= give_up_at):
                        return
                time.sleep(self._pause_s)
        finally:
            self.results.write_page(len(self.inbox.waiting), running=False)

    def _is_done_with_alerts(self, is_late: bool) -> bool:
        """Whether `--once` may end. Even when late, alerts are sent for as long as that works."""
        unsent = len(self.state.waiting_alerts())
        if not self._webhook or not unsent:
            return True
        if not (is_late and self._webhook.is_failing):
            return False
        with self.state.database:
            message = f"Alerts that stay queued for the next start: {unsent}."
            self.results.log(message, logging.WARNING)
        self.results.write_files()
        return True

    def _publish(self, now: float, changed: bool) -> None:
        with self.state.database:
            if news := self._webhook and self._webhook.advance(now):
                self.results.log(*news)
        self.results.write_files()
        if changed or news or now >= self._page_at:
            self.results.write_page(len(self.inbox.waiting), running=True)
            self._page_at = now + REFRESH_S

    def _look(self, now: float, thorough: bool) -> bool:
        """Bring the inbox up to date, and say whether the folder could be listed."""
        try:
            self.inbox.look(now, thorough)
        except OSError as error:
            self.inbox.waiting.clear()
            if not self._folder_lost:
                with self.state.database:
                    message = (
                        f"{self.settings.folder} cannot be listed ({error.strerror}). Waiting."
                    )
                    self.results.log(message, logging.WARNING)
            self._folder_lost = True
            return False
        self._folder_lost = False
        return True
