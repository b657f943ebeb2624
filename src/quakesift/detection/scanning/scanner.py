"""The interface of all scanning methods, and the helpers that they share.

A `Scanner` lets archives and live records be processed in the same way. It divides time into
*frames*: frame n starts at `n * frame_s` POSIX seconds. A range of frames includes its start and
excludes its stop. Scanning has two stages:

1. `scan` turns a range of frames into *findings*, which are raw results that JSON can store.
   Ranges are independent, so they can be scanned in any order and in any process.
2. `settle` combines the findings, in time order, into `ScanEvent`s. It holds back the findings that
   later frames could still change.

The functions at the end cut a model's input windows from continuous records and classify them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Record
from quakesift.core.roles import Role
from quakesift.datasets.windows.windowing import to_window
from quakesift.io.index.recording import Recording
from quakesift.prediction.model_file import SavedModel

# The samples that the resampling filter needs beyond the end of a window.
_RESAMPLING_MARGIN_SAMPLES = 32
# The number of sample values that are classified at once. It limits memory.
_VALUES_PER_BATCH = 2**21


class ScanEvent(NamedTuple):
    """One labelled event.

    Attributes:
        onsets: The onset on each sensor that shows the event, in POSIX seconds, by sensor name.
        end_time: The end of the signal, in POSIX seconds.
        label: The event's class.
        probability: With a detector, the probability that there is an event. Otherwise the
            sensors' mean probability of the label.
    """

    onsets: dict[str, float]
    end_time: float
    label: str
    probability: float

    @property
    def time(self) -> float:
        """The first arrival."""
        return min(self.onsets.values())


@dataclass(frozen=True)
class ScanPlan:
    """Everything that determines a scan's results, apart from the model and the samples.

    Attributes:
        method: "array", "stalta", "trigger" or "sliding".
        threshold: The minimum probability of an event, or None for the method's default.
        min_sensors: How many sensors must show an event, or None for the method's default.
        sensors: The sensors to use. It maps each name in the records to the name in the model.
        slowest_hz: The lowest sampling rate of these sensors.
    """

    method: str
    threshold: float | None
    min_sensors: int | None
    sensors: dict[str, str]
    slowest_hz: float


class Scanner(ABC):
    """Finds events in ranges of frames. The events do not depend on how time is cut into ranges.

    Attributes:
        frame_s: Seconds between frames.
        max_delay_s: The longest time for which `settle` holds back a finding.
        max_chunk_frames: How many frames fit in memory at once.
        is_complete: Whether the plan includes every sensor that the model expects.
    """

    frame_s: float
    max_delay_s: float = 0.0
    max_chunk_frames: float = math.inf
    is_complete: bool = True

    def __init__(self, saved: SavedModel, plan: ScanPlan) -> None:
        self.saved = saved
        self.plan = plan

    @property
    @abstractmethod
    def tolerance_s(self) -> tuple[float, float]:
        """The seconds by which a catalogue time may lie (before, after) its detection."""

    @abstractmethod
    def seconds_needed(self, start_frame: int, stop_frame: int) -> tuple[float, float]:
        """Return the POSIX (start, end) of the samples needed to scan a range of frames."""

    @abstractmethod
    def scan(self, recording: Recording, start_frame: int, stop_frame: int) -> list[Sequence[Any]]:
        """Return the findings in a range of frames, as rows that JSON can store."""

    @abstractmethod
    def settle(
        self, findings: Sequence[Sequence[Any]], scanned_to: float
    ) -> tuple[list[ScanEvent], list[Any]]:
        """Combine findings into events, as far as later frames cannot change them.

        Args:
            findings: The findings that the previous call held back, and any new ones.
            scanned_to: The first frame that is not scanned yet, or infinity at the end of a scan.

        Returns:
            The finished events, and the findings to pass to the next call.
        """

    def reach_s(self, frame: int) -> tuple[float, float]:
        """Return the seconds of data that a frame needs (before, after) its start."""
        start, end = self.seconds_needed(frame, frame + 1)
        return frame * self.frame_s - start, end - frame * self.frame_s

    def first_incomplete_frame(self, time: float) -> int:
        """Return the first frame that needs samples after a POSIX `time`.

        All earlier frames can be scanned once the data is complete up to that time.
        """
        return self._find_first_frame(
            time, lambda frame: self.seconds_needed(frame, frame + 1)[1] > time
        )

    def frames_touching(self, start: float, end: float) -> tuple[int, int]:
        """Return the (start, stop) of the frames that need any sample between two POSIX times."""
        start_frame = self.first_incomplete_frame(start)
        stop_frame = self._find_first_frame(
            end, lambda frame: self.seconds_needed(frame, frame + 1)[0] > end
        )
        return start_frame, stop_frame

    def _find_first_frame(self, near_time: float, condition: Callable[[int], bool]) -> int:
        """Find the frame from which `condition` is true, by exponential search and bisection."""
        middle = math.floor(near_time / self.frame_s)
        radius = 1
        while condition(middle - radius) or not condition(middle + radius):
            radius *= 2
        frames = range(middle - radius, middle + radius + 1)
        return frames[bisect_left(frames, True, key=condition)]


def window_input_s(saved: SavedModel, rate: float) -> float:
    """Return how many seconds of a record at `rate` Hz it takes to cut and resample one window."""
    return saved.spec.duration + _RESAMPLING_MARGIN_SAMPLES / min(rate, saved.spec.sampling_rate)


def cut_windows(
    saved: SavedModel, record: Record, first_samples: Iterable[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Cut one of the model's input windows at each of `first_samples`, where that is possible.

    Yields:
        The first sample, and the window of shape (components, samples).
    """
    # Always cut from the given sample. By default, long records are cut at their strongest onset.
    spec = replace(saved.spec, from_start_up_to_s=math.inf)
    rate = record.sampling_rate
    n_samples = math.ceil(window_input_s(saved, rate) * rate)
    for first in first_samples:
        try:
            yield first, to_window(record.cut(max(first, 0), n_samples), spec).samples
        except DataError:
            continue  # The window is flat, or mostly a gap.


def classify_windows(
    saved: SavedModel, keyed_windows: Iterator[tuple[int, np.ndarray]]
) -> Iterator[tuple[int, np.ndarray]]:
    """Classify (key, window) pairs in batches, and yield (key, class probabilities)."""
    batch_size = max(1, _VALUES_PER_BATCH // (saved.spec.samples * len(saved.spec.components)))
    while batch := list(islice(keyed_windows, batch_size)):
        keys, windows = zip(*batch, strict=True)
        yield from zip(keys, saved.chain.predict_proba(np.stack(windows)), strict=True)


def choose_event_label(saved: SavedModel, votes: Sequence[Any]) -> tuple[str, float]:
    """Return the most probable class other than noise, and its mean probability.

    `votes` holds class probabilities, of shape (votes, classes).
    """
    mean_by_label = dict(zip(saved.labels, np.mean(votes, axis=0).tolist(), strict=True))
    label = max(
        saved.labels_with_role(Role.EVENT, Role.OTHER), key=lambda name: mean_by_label[name]
    )
    return label, mean_by_label[label]
