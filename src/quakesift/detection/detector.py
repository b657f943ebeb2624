"""What every detector in a model file offers to a scan.

What the detectors that `fit` makes share: from records to frames, and from frames to times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from quakesift.core.estimators import Step
from quakesift.core.records import Record
from quakesift.detection.picks import refine_onset
from quakesift.prediction.model_file import SavedModel


@dataclass(frozen=True)
class Arrivals:
    """One event: each sensor's onset and the end of the signal, in POSIX seconds."""

    onsets: dict[str, float]
    end_time: float
    probability: float


class Detector(Step):
    """Judges all sensors together, in frames on a grid that counts from 1970.

    An event belongs to one frame, and depends only on the samples within `seconds_needed` of it.
    So any way of cutting the time into stretches gives the same events.

    Attributes:
        sensors_: The names of the sensors that it was fitted on.
        frame_s_: Seconds between frames.
    """

    method: ClassVar[str]  # What `--method` calls it.

    sensors_: list[str]
    frame_s_: float

    @property
    def tolerance_s(self) -> tuple[float, float]:
        """The seconds by which a catalogue's time may lie before and after a detection."""
        raise NotImplementedError

    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        """Give the stretch of data that scanning frames `first` to `last` depends on."""
        raise NotImplementedError

    def scan(
        self, records: Sequence[Record], first: int, last: int, threshold: float | None = None
    ) -> list[Arrivals]:
        """Find the events of frames `first` up to `last`.

        `records` hold whatever exists of `seconds_needed(first, last)`, and may hold more.
        """
        raise NotImplementedError


def stored_detectors(saved: SavedModel) -> dict[str, Detector]:
    """Give a model's detectors by their method, the one that scans by default first."""
    held = saved.detector if isinstance(saved.detector, list) else [saved.detector]
    return {detector.method: detector for detector in held if detector is not None}


LONGEST_SPAN, _LONGEST_FRAME_S = 512, 60.0


@dataclass(frozen=True)
class FrameEvent:
    """An event, in frames from the start of what was measured.

    Attributes:
        frame: The one that it belongs to.
        onsets: For each sensor that shows it, by position, the frames that its onset lies between.
    """

    frame: int
    onsets: dict[int, tuple[float, float]]
    end: float
    probability: float

    @property
    def first(self) -> float:
        """The first arrival."""
        return min(sum(between) / 2 for between in self.onsets.values())


class FramedDetector(Detector):
    """Subclasses write `context`, `measure` and `find`, which training calls too.

    Attributes:
        span_: The frames that an event takes to cross the sensors.
        lags_s_: The earliest and latest that a first arrival comes after a catalogue's time.
        vertical_only_: Whether other components are passed over.
        threshold_: The probability that gave the best F1.
    """

    span_: int
    lags_s_: tuple[float, float]
    vertical_only_: bool
    threshold_: float

    @property
    def tolerance_s(self) -> tuple[float, float]:
        # From the catalogue's own time on, so that one of first arrivals can be scored too.
        least_s = 0.1 * self.span_ * self.frame_s_
        return max(self.lags_s_[1], least_s), max(-self.lags_s_[0], least_s)

    @property
    def context(self) -> tuple[int, int]:
        """The frames before and after an event's own that it depends on."""
        raise NotImplementedError

    def measure(self, records: Sequence[Record], first: int, last: int) -> np.ndarray:
        """Measure frames `first` up to `last` along the last axis, with NaN where data lacks."""
        raise NotImplementedError

    def find(self, measured: np.ndarray, origin: int, threshold: float) -> list[FrameEvent]:
        """Find the events in what `measure` gave from frame `origin` on."""
        raise NotImplementedError

    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        before, after = self.context
        return (first - before - 2) * self.frame_s_, (last + after + 2) * self.frame_s_

    def scan(
        self, records: Sequence[Record], first: int, last: int, threshold: float | None = None
    ) -> list[Arrivals]:
        before, after = self.context
        origin = first - before
        measured = self.measure(records, origin, last + after)
        found = self.find(measured, origin, self.threshold_ if threshold is None else threshold)
        own = (event for event in found if first <= origin + event.frame < last)
        return [self._in_seconds(event, origin, records) for event in own]

    def check_loaded(self) -> None:
        if not (
            self.sensors_
            and 4 <= self.span_ <= LONGEST_SPAN
            and 1e-7 < self.frame_s_ <= _LONGEST_FRAME_S
            and 0 <= self.threshold_ <= 1
            and self._fits_together()
        ):
            raise ValueError("the detector's parts do not fit together")

    def _fits_together(self) -> bool:
        raise NotImplementedError

    def _in_seconds(self, event: FrameEvent, origin: int, records: Sequence[Record]) -> Arrivals:
        onsets = {}
        for row, between in event.onsets.items():
            earliest, latest = ((origin + frame) * self.frame_s_ for frame in between)
            own = (record for record in records if record.sensor == self.sensors_[row])
            refined = refine_onset(own, earliest, latest)
            onsets[self.sensors_[row]] = (earliest + latest) / 2 if refined is None else refined
        end_time = max((origin + event.end) * self.frame_s_, max(onsets.values()) + self.frame_s_)
        return Arrivals(onsets, end_time, event.probability)
