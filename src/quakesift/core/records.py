"""The basic data types that all parts of the package exchange.

A `Record` contains what one sensor recorded over one time span, with all its components. Readers
yield a `Problem` instead for a file or record that cannot be used. `RecordInfo` describes a record
without its samples. `WindowSpec` describes the window that a model takes: a record that has been
cut and resampled to a fixed shape.

Absolute times are POSIX seconds, that is, seconds since 1970-01-01 in UTC. SEED is the standard
that names a seismic channel by its network, station, location and channel codes.
"""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quakesift.core.diagnostics import Diagnostic, Level

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Channels with a lower sampling rate (SEED band code L and slower) contain only long-period motion
# or the state of health of the recorder.
LONG_PERIOD_HZ = 2.0


class Codes(NamedTuple):
    """The SEED codes of a channel. A code that the file does not state is ""."""

    network: str = ""
    station: str = ""
    location: str = ""
    channel: str = ""


NO_CODES = Codes()


class TraceName(NamedTuple):
    """How a file identifies a channel that has no SEED codes.

    Such a file is a table with one column per channel, or a gather (a numbered series of traces,
    as in SEG-Y).

    Attributes:
        heading: In a table, the column heading.
        sensor: In a table, the sensor that the file header states.
        position: In a gather, the number of the trace, counted from 1.
        axis: In a gather, the direction that the trace header states.
    """

    heading: str = ""
    sensor: str = ""
    position: int = 0
    axis: str = ""


@dataclass(frozen=True, eq=False)
class Record:
    """What one sensor recorded over one time span, with all its components.

    Attributes:
        samples: Floats of shape (components, samples), in any unit. NaN marks missing data.
        sampling_rate: The sampling rate in Hz.
        components: One name per row of `samples`: "Z", "N" and "E" if the orientation is known.
        sensor: The name of the sensor, or "" if the file states none.
        start_time: The time of the first sample in POSIX seconds, or None if the file states none.
        event_id: An id that all records of one event share, or "".
        label: The class, or "".
        kind: A finer category than `label`, such as "drilling" within "noise", or "".
        files: The files that the samples came from, starting with that of the vertical component.
        notes: Diagnostics from reading, for example about overlapping segments that disagree.
        split: "train", "dev" or "test" if the data source prescribes the split, or "".
        codes: The SEED codes of the first component.
        guesses: What the reader assumed because neither the file nor an option stated it.
        trace_names: One entry per component. It is empty if the record is not from a file.
        chosen_by: How `quakesift review` selected the record for labelling, such as "random",
            or "".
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
        """The file that identifies the record in output tables, or "" if there is none."""
        return self.files[0] if self.files else ""

    @property
    def duration(self) -> float:
        """The length of the record in seconds."""
        return self.samples.shape[-1] / self.sampling_rate

    @property
    def info(self) -> "RecordInfo":
        """A description of the record without its samples."""
        channels = _shared_channel_set(self.sensor, self.components)
        return RecordInfo(
            self.files, channels, self.start_time, self.duration, self.event_id, self.label
        )

    def cut(self, first: int, count: int) -> "Record":
        """Return a part of the record, with its start time adjusted. The samples are not copied.

        Args:
            first: The index of the first sample to keep.
            count: The number of samples to keep. The part is shorter if the record ends earlier.
        """
        start_time = self.start_time
        if start_time is not None:
            start_time = start_time + first / self.sampling_rate
        return replace(self, samples=self.samples[:, first : first + count], start_time=start_time)


@dataclass(frozen=True, slots=True, eq=False)
class RecordInfo:
    """A description of one record, or of the whole content of a file, without the samples.

    Attributes:
        files: The files that contain the samples.
        channels: One (sensor, component) pair per channel.
        start_time: The time of the first sample in POSIX seconds, or None if it is unknown.
        duration: The seconds from the first sample to the end of the last.
        event_id: An id that all records of one event share, or "".
        label: The class, or "".
    """

    files: tuple[str, ...]
    channels: frozenset[tuple[str, str]] = frozenset()
    start_time: float | None = None
    duration: float = 0.0
    event_id: str = ""
    label: str = ""

    @property
    def file(self) -> str:
        """The file that identifies the record in output tables, or "" if there is none."""
        return self.files[0] if self.files else ""

    @property
    def end_time(self) -> float:
        """The end in POSIX seconds. An unknown start time counts as 0."""
        return (self.start_time or 0.0) + self.duration


@lru_cache(maxsize=4096)
def _shared_channel_set(sensor: str, components: tuple[str, ...]) -> frozenset[tuple[str, str]]:
    """Return (sensor, component) pairs. The cache lets all records of a sensor share one set."""
    return frozenset((sensor, component) for component in components)


@dataclass(frozen=True)
class Problem:
    """A file or record that could not be used.

    Attributes:
        file: The file concerned.
        reason: An explanation for the user.
        sensor: The sensor concerned, or "" if it is unknown or the whole file is affected.
        ignorable: True if no data is lost, for example if the file is a text note or a thumbnail.
    """

    file: str
    reason: str
    sensor: str = ""
    ignorable: bool = False

    @property
    def info(self) -> RecordInfo:
        """The file, described as a record with no channels."""
        return RecordInfo((self.file,))

    @property
    def diagnostic(self) -> Diagnostic:
        """The problem as a diagnostic, for its row in a table of predictions."""
        if self.ignorable:
            return Diagnostic("not_data", self.reason, Level.SKIPPED)
        return Diagnostic("unreadable", self.reason, Level.ERROR)


@dataclass(frozen=True)
class WindowSpec:
    """The shape of the windows that a model takes, and how to cut one from a longer record.

    Attributes:
        sampling_rate: The sampling rate of a window in Hz.
        samples: The number of samples per component.
        components: The names of the rows of a window, in order.
        lead_s: The seconds from the start of a window to the onset of the event.
        sta_s: The length in seconds of the short-term average of the STA/LTA trigger that finds
            the onset. The long-term average is ten times as long.
        from_start_up_to_s: Records up to this length are cut from their start, as the training
            records were. Longer records are cut at their strongest onset.
        shortest_s: The length of the shortest training record. Clearly shorter records get a
            warning.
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
        """The length of a window in seconds."""
        return self.samples / self.sampling_rate


def iso_time(seconds: float | None) -> str:
    """Format POSIX seconds as ISO 8601 in UTC, with microseconds. None and NaN give "".

    Examples:
        >>> iso_time(1_700_000_000.25)
        '2023-11-14T22:13:20.250000Z'
    """
    if seconds is None or math.isnan(seconds):
        return ""
    moment = _EPOCH + timedelta(seconds=float(seconds))
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
