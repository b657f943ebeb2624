"""What every method of scanning offers, so that archives and live records are cut up alike.

Cutting a model's windows from continuous records, and classifying them in batches.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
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


class ScanEvent(NamedTuple):
    """One event: each sensor's onset and the end of the signal, in POSIX seconds."""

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
    """All but the model and the samples that decides what a scan finds.

    Attributes:
        sensors: The name that the model knows each sensor in use by.
        slowest_hz: The lowest sampling rate among them.
    """

    method: str
    threshold: float | None
    min_sensors: int | None
    sensors: dict[str, str]
    slowest_hz: float


class Scanner(ABC):
    """Scans frames on a grid that counts from 1970. Any way of cutting it finds the same.

    Attributes:
        frame_s: Seconds between frames.
        settling_s: The longest that `settle` keeps a finding back.
        most_frames: How many frames fit in memory at once.
        is_complete: Whether the plan has every sensor that the model expects.
    """

    frame_s: float
    settling_s: float = 0.0
    most_frames: float = math.inf
    is_complete: bool = True

    def __init__(self, saved: SavedModel, plan: ScanPlan) -> None:
        self.saved, self.plan = saved, plan

    @property
    @abstractmethod
    def tolerance_s(self) -> tuple[float, float]:
        """The seconds by which a catalogue's time may lie before and after a detection."""

    @abstractmethod
    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        """Give the POSIX times of the samples that frames `first` up to `last` depend on."""

    @abstractmethod
    def scan(self, recording: Recording, first: int, last: int) -> list[Sequence[Any]]:
        """Give the findings of frames `first` up to `last`, as rows that JSON can hold."""

    @abstractmethod
    def settle(
        self, findings: Sequence[Sequence[Any]], scanned_to: float
    ) -> tuple[list[ScanEvent], list[Any]]:
        """Give the events that no frame from `scanned_to` on can change, and the findings left."""

    def reach_s(self, frame: int) -> tuple[float, float]:
        """Give the seconds of data that a frame needs before and after its start."""
        start, end = self.seconds_needed(frame, frame + 1)
        return frame * self.frame_s - start, end - frame * self.frame_s

    def frames_within(self, time: float) -> int:
        """Give the first frame that needs samples after a POSIX `time`."""
        return self._first_frame(time, side=1)

    def frames_touching(self, start: float, end: float) -> tuple[int, int]:
        """Give the frames, from one up to another, that need samples between two POSIX times."""
        return self._first_frame(start, side=1), self._first_frame(end, side=0)

    def _first_frame(self, time: float, side: int) -> int:
        """Bisect for the first frame whose needs start (side 0) or end (side 1) after `time`."""

        def is_after(frame: int) -> bool:
            return self.seconds_needed(frame, frame + 1)[side] > time

        middle, width = math.floor(time / self.frame_s), 1
        while is_after(middle - width) or not is_after(middle + width):
            width *= 2
        frames = range(middle - width, middle + width + 1)
        return frames[bisect_left(frames, True, key=is_after)]


def likeliest_event(saved: SavedModel, votes: Sequence[Any]) -> tuple[str, float]:
    """Give the class other than noise with the highest mean of `votes`, (votes, classes)."""
    mean = dict(zip(saved.labels, np.mean(votes, axis=0).tolist(), strict=True))
    label = max(saved.labels_with(Role.EVENT, Role.OTHER), key=lambda label: mean[label])
    return label, mean[label]


_FILTER_MARGIN = 32
_BATCH_VALUES = 2**21


def window_reach_s(saved: SavedModel, rate: float) -> float:
    """Give the seconds that a window needs of a record at `rate` Hz, resampling included."""
    return saved.spec.duration + _FILTER_MARGIN / min(rate, saved.spec.sampling_rate)


def windows_at(
    saved: SavedModel, record: Record, firsts: Iterable[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each first sample at which a window can be cut, and its (components, samples)."""
    spec, rate = replace(saved.spec, from_start_up_to_s=math.inf), record.sampling_rate
    count = math.ceil(window_reach_s(saved, rate) * rate)
    for first in firsts:
        try:
            yield first, to_window(record.cut(max(first, 0), count), spec).samples
        except DataError:
            continue  # Flat, or mostly a gap.


def classify_windows(
    saved: SavedModel, numbered: Iterator[tuple[int, np.ndarray]]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each window's number and class probabilities."""
    size = max(1, _BATCH_VALUES // (saved.spec.samples * len(saved.spec.components)))
    while batch := list(islice(numbered, size)):
        numbers, windows = zip(*batch, strict=True)
        yield from zip(numbers, saved.chain.predict_proba(np.stack(windows)), strict=True)
