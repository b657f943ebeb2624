"""The core types: what a sensor recorded, and the window a model expects."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quakesift.core.diagnostics import Diagnostic, Level

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Slower channels, SEED's bands from L down, hold long periods or a recorder's state of health.
LONG_PERIOD_HZ = 2.0


class Codes(NamedTuple):
    """What a file calls a channel, in SEED's terms. A code that it does not give is ""."""

    network: str = ""
    station: str = ""
    location: str = ""
    channel: str = ""


NO_CODES = Codes()


class TraceName(NamedTuple):
    """What a file calls a channel that SEED's codes do not name.

    Attributes:
        heading: In a table, the column's heading.
        sensor: In a table, the sensor that the header states.
        position: In a gather, such as SEG-Y, the trace's place, counted from 1.
        axis: In a gather, the direction that the trace's header states.
    """

    heading: str = ""
    sensor: str = ""
    position: int = 0
    axis: str = ""


@dataclass(frozen=True, eq=False)
class Record:
    """What one sensor recorded over one stretch of time.

    Attributes:
        samples: Floats of shape (components, samples), in any unit. NaN marks missing data.
        sampling_rate: Hz.
        components: One name a row of `samples`: "Z", "N" and "E" where the orientation is known.
        sensor: The sensor's name, or "" where the file gives none.
        start_time: POSIX seconds (UTC) of the first sample, or None where the file gives none.
        event_id: Shared by the records of one event, or "".
        label: The class, or "".
        kind: A finer class than `label`, such as "drilling" within "noise", or "".
        files: The files the samples came from, the vertical component's first.
        notes: What looked wrong on reading, such as overlaps that disagree.
        split: "train", "dev" or "test" where the source fixes it, or "".
        codes: The network, station, location and channel of the first component.
        guesses: What the reader took for granted, since neither the file nor an option said.
        trace_names: One per component, or none at all if the record is not from a file.
        chosen_by: How `review` came to ask for its label, or "".
    """

    samples: np.ndarray
    sampling_rate: float
    components: tuple[str, ...] = ("Z",)
    sensor: str = ""
    start_time: float | None = None
    event_id: str = ""
    label: str = ""
    kind: str = ""
    files: tuple[str, ...] = ()
    notes: tuple[Diagnostic, ...] = ()
    split: str = ""
    codes: Codes = NO_CODES
    guesses: tuple[str, ...] = ()
    trace_names: tuple[TraceName | None, ...] = ()
    chosen_by: str = ""

    @property
    def file(self) -> str:
        """The file that stands for the record in tables."""
        return self.files[0] if self.files else ""

    @property
    def duration(self) -> float:
        """Seconds covered by the samples."""
        return self.samples.shape[-1] / self.sampling_rate

    @property
    def info(self) -> "RecordInfo":
        """The record without its samples."""
        channels = _channels_of(self.sensor, self.components)
        return RecordInfo(
            self.files, channels, self.start_time, self.duration, self.event_id, self.label
        )

    def cut(self, first: int, count: int) -> "Record":
        """Return up to `count` samples from index `first`, as a view."""
        start = None if self.start_time is None else self.start_time + first / self.sampling_rate
        return replace(self, samples=self.samples[:, first : first + count], start_time=start)


@dataclass(frozen=True, slots=True, eq=False)
class RecordInfo:
    """A record, or all that a file holds, without the samples. The other fields are `Record`'s.

    Attributes:
        channels: The sensor and the component of each channel.
        duration: Seconds from the first sample to the end of the last.
    """

    files: tuple[str, ...]
    channels: frozenset[tuple[str, str]] = frozenset()
    start_time: float | None = None
    duration: float = 0.0
    event_id: str = ""
    label: str = ""

    @property
    def file(self) -> str:
        """The file that stands for it in tables."""
        return self.files[0] if self.files else ""

    @property
    def end_time(self) -> float:
        """POSIX seconds at which it ends. Without a start time, its duration."""
        return (self.start_time or 0.0) + self.duration


@lru_cache(maxsize=4096)
def _channels_of(sensor: str, components: tuple[str, ...]) -> frozenset[tuple[str, str]]:
    """Cached, so that a sensor's many records share one set."""
    return frozenset((sensor, component) for component in components)


@dataclass(frozen=True)
class Problem:
    """A file or record that could not be used, and why.

    `ignorable` marks what was never data, such as a note or thumbnail lying in a folder.
    """

    file: str
    reason: str
    sensor: str = ""
    ignorable: bool = False

    @property
    def info(self) -> RecordInfo:
        """Its file, as a record with no channels."""
        return RecordInfo((self.file,))

    @property
    def diagnostic(self) -> Diagnostic:
        """The same finding, for a row of predictions."""
        if self.ignorable:
            return Diagnostic("not_data", self.reason, Level.SKIPPED)
        return Diagnostic("unreadable", self.reason, Level.ERROR)


@dataclass(frozen=True)
class WindowSpec:
    """The windows a model takes, and how to cut one from a longer record.

    Attributes:
        sampling_rate: Hz.
        samples: Length of a window.
        components: The rows of a window, in order.
        lead_s: Seconds from a window's start to the event's onset.
        sta_s: The short-term average that finds that onset; the long one is ten times this.
        from_start_up_to_s: Records no longer than this are cut from their start, as the training
            records were. Longer ones are cut at their strongest onset.
        shortest_s: The shortest training record. Shorter ones get a warning.
    """

    sampling_rate: float
    samples: int
    components: tuple[str, ...]
    lead_s: float = 0.0
    sta_s: float = 0.05
    from_start_up_to_s: float = 0.0
    shortest_s: float = 0.0

    @property
    def duration(self) -> float:
        """Seconds covered by a window."""
        return self.samples / self.sampling_rate


def iso_time(seconds: float | None) -> str:
    """Write POSIX seconds as ISO 8601 UTC to the microsecond, or "" for no time."""
    if seconds is None or math.isnan(seconds):
        return ""
    moment = _EPOCH + timedelta(seconds=float(seconds))
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
