"""Up to when the records are as complete as they will get within `--wait`."""

from __future__ import annotations

import math
import statistics
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from quakesift.io.index.spans import merged

# A channel that has been silent for this many waits, while others were not, is not waited for.
DEAD_AFTER_WAITS = 10
# How long the rest of a network gets to show up after its first channel.
_GATHERING_S = 5.0
# Records dated further ahead than this, of our clock and of most channels, have a wrong clock.
_MOST_AHEAD_S = 60.0


@dataclass
class _Feed:
    """A channel: its spans from the watermark on, where its records end, and when they came.

    `excused_s` is how much of its silence since then it has shared with every other channel.
    """

    sensor: str
    spans: np.ndarray
    head: float
    heard_at: float
    excused_s: float = 0.0


class Watermark:
    """Times of records are POSIX seconds, and each `now` is on any steady clock.

    Attributes:
        time: Every channel has delivered up to here, or has been waited for long enough.
    """

    def __init__(self, wait_s: float) -> None:
        self.wait_s, self.time = wait_s, -math.inf
        self._feeds: dict[str, _Feed] = {}
        self._leads: deque[tuple[float, float]] = deque()
        self._first_heard_at, self._gather_until = math.inf, -math.inf

    def knows(self, channel: str) -> bool:
        """Whether a channel has delivered since the watcher started."""
        return channel in self._feeds

    def note(
        self, channel: str, sensor: str, spans: np.ndarray, slack_s: float, heard_at: float
    ) -> None:
        """Take in a channel's new spans. Those within `slack_s` of each other have no gap."""
        latest = time.time() + _MOST_AHEAD_S
        plausible = spans[spans[:, 0] <= latest]
        head = float((plausible if len(plausible) else spans).max())
        if feed := self._feeds.get(channel):
            feed.spans = merged(np.concatenate([feed.spans, spans]), slack_s)
            feed.head = max(head, feed.head) if feed.head <= latest else head
            feed.heard_at, feed.excused_s = max(feed.heard_at, heard_at), 0.0
        else:
            # Gaps that were there before we looked are not waited for.
            self._feeds[channel] = _Feed(sensor, np.array([[-math.inf, head]]), head, heard_at)
            self._first_heard_at = min(self._first_heard_at, heard_at)

    def resume(self, now: float) -> None:
        """Call before noting news. After an outage, or between hourly files, none is dead yet."""
        pause_s = now - max((feed.heard_at for feed in self._feeds.values()), default=now)
        if pause_s > self.wait_s:
            for feed in self._feeds.values():
                feed.excused_s += pause_s

    def gather(self, now: float) -> None:
        """Hold still for a moment, since channels that are not known yet may be about to come."""
        self._gather_until = now + min(self.wait_s, _GATHERING_S)

    def advance(self, now: float, used: Collection[str], is_complete: bool, patient: bool) -> None:
        """Move `time` by the sensors `used`. Unless that set `is_complete`, wait for others too."""
        feeds = [feed for feed in self._feeds.values() if feed.sensor in used]
        if not feeds:
            return
        heads = [feed.head for feed in feeds]
        latest = max(time.time(), statistics.median_low(heads)) + _MOST_AHEAD_S
        lead = max(head for head in heads if head <= latest)
        self._leads.append((now, lead))
        overdue = -math.inf if patient else lead
        while self._leads and self._leads[0][0] <= now - self.wait_s:
            overdue = max(overdue, min(lead, self._leads.popleft()[1]))
        self.time = max(self.time, overdue)
        for feed in feeds:
            feed.spans = feed.spans[feed.spans[:, 1] > self.time]
        alive_from = now - DEAD_AFTER_WAITS * self.wait_s
        expects_more = not is_complete and self._first_heard_at > alive_from
        if not expects_more and now >= self._gather_until:
            alive = (feed for feed in feeds if feed.heard_at + feed.excused_s > alive_from)
            self.time = max(self.time, min([lead, *map(self._reach, alive)]))

    def silent_s(self, now: float, used: Collection[str]) -> dict[str, float]:
        """Give the seconds since each sensor in use last delivered."""
        feeds = sorted(self._feeds.values(), key=lambda feed: feed.heard_at)
        return {feed.sensor: now - feed.heard_at for feed in feeds if feed.sensor in used}

    def _reach(self, feed: _Feed) -> float:
        """Give the end of a channel's samples that go on from `time` without a gap."""
        goes_on = len(feed.spans) and feed.spans[0, 0] <= self.time
        return float(feed.spans[0, 1]) if goes_on else self.time
