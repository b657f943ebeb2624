"""Base classes of the detectors that are stored in model files.

`Detector` is the interface that a scan uses. `FramedDetector` implements it for the two detectors
that `quakesift fit` trains: it turns records into frames, lets the subclass find events in the
frames, and converts the events to times.

Terms used throughout this package:

- A *frame* is one time step of a feature series. Frame n lies at `n * frame_s` POSIX seconds, so
  all scans share one grid. A range of frames includes `start_frame` and excludes `stop_frame`.
- The *span* is the number of frames that a typical event takes to cross all sensors. Most other
  lengths are multiples of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from quakesift.core.estimators import Step
from quakesift.core.records import Record
from quakesift.detection.picks import refine_onset
from quakesift.prediction.model_file import SavedModel

# Limits on the values that are accepted from a model file.
_MIN_SPAN_FRAMES, MAX_SPAN_FRAMES = 4, 512
_MIN_FRAME_S, _MAX_FRAME_S = 1e-7, 60.0

_MIN_TOLERANCE_SPANS = 0.1
# A frame is computed from the samples up to this many frames before and after it.
FRAME_MARGIN = 2


@dataclass(frozen=True)
class Arrivals:
    """One event that a detector found.

    Attributes:
        onsets: The onset on each sensor that shows the event, in POSIX seconds, by sensor name.
        end_time: The end of the signal, in POSIX seconds.
        probability: The probability that this is an event.
    """

    onsets: dict[str, float]
    end_time: float
    probability: float


class Detector(Step):
    """Finds events by looking at all sensors together.

    Each event belongs to exactly one frame, and depends only on the samples within
    `seconds_needed` of that frame. A recording can therefore be cut into segments in any way
    without changing the events.

    Attributes:
        method: The name that selects this detector in `--method`.
        sensors_: The names of the sensors that it was fitted on.
        frame_s_: Seconds between frames.
    """

    method: ClassVar[str]

    sensors_: list[str]
    frame_s_: float

    @property
    def tolerance_s(self) -> tuple[float, float]:
        """The seconds by which a catalogue time may lie (before, after) its detection."""
        raise NotImplementedError

    def seconds_needed(self, start_frame: int, stop_frame: int) -> tuple[float, float]:
        """Return the POSIX (start, end) of the samples needed to scan a range of frames."""
        raise NotImplementedError

    def scan(
        self,
        records: Sequence[Record],
        start_frame: int,
        stop_frame: int,
        threshold: float | None = None,
    ) -> list[Arrivals]:
        """Find the events that belong to a range of frames.

        Args:
            records: All data that exists within `seconds_needed`. Extra data does no harm.
            start_frame: The first frame to scan.
            stop_frame: The frame after the last one to scan.
            threshold: The minimum probability of an event, or None for the fitted threshold.
        """
        raise NotImplementedError


def stored_detectors(saved: SavedModel) -> dict[str, Detector]:
    """Return a model's detectors by method name, with the default detector first."""
    detectors = saved.detector if isinstance(saved.detector, list) else [saved.detector]
    return {detector.method: detector for detector in detectors if detector is not None}


@dataclass(frozen=True)
class FrameEvent:
    """One event, with all times in frames from the start of the measured array.

    Attributes:
        frame: The frame that the event belongs to.
        onset_ranges: The (earliest, latest) possible onset on each sensor that shows the event,
            by the sensor's index.
        end_frame: The end of the signal.
        probability: The probability that this is an event.
    """

    frame: int
    onset_ranges: dict[int, tuple[float, float]]
    end_frame: float
    probability: float

    @property
    def first_arrival(self) -> float:
        """The earliest of the onset ranges' midpoints."""
        return min(sum(onset_range) / 2 for onset_range in self.onset_ranges.values())


class FramedDetector(Detector):
    """A detector that first measures features per frame, and then finds events in them.

    Subclasses implement `context_frames`, `measure`, `find_events` and `_is_consistent`. The two
    steps are separate so that training can measure once and try many settings.

    Attributes:
        span_: The number of frames that an event takes to cross the sensors.
        lags_s_: The smallest and largest delay from a catalogue time to the first arrival.
        vertical_only_: Whether horizontal components are ignored.
        threshold_: The probability threshold, chosen in training for the best F1.
    """

    span_: int
    lags_s_: tuple[float, float]
    vertical_only_: bool
    threshold_: float

    @property
    def tolerance_s(self) -> tuple[float, float]:
        # The tolerance always includes a lag of zero. A detector that was trained on origin times
        # can then also be scored against a catalogue of first arrivals.
        min_lag_s, max_lag_s = self.lags_s_[0], self.lags_s_[1]
        min_tolerance_s = _MIN_TOLERANCE_SPANS * self.span_ * self.frame_s_
        return max(max_lag_s, min_tolerance_s), max(-min_lag_s, min_tolerance_s)

    @property
    def context_frames(self) -> tuple[int, int]:
        """The number of frames (before, after) an event's frame that the event depends on."""
        raise NotImplementedError

    def measure(self, records: Sequence[Record], start_frame: int, stop_frame: int) -> np.ndarray:
        """Compute features with frames along the last axis. NaN marks missing data."""
        raise NotImplementedError

    def find_events(
        self, measured: np.ndarray, frame_offset: int, threshold: float
    ) -> list[FrameEvent]:
        """Find the events in the output of `measure`.

        Args:
            measured: The output of `measure`.
            frame_offset: The number, counted from 1970, of the first frame in `measured`.
            threshold: The minimum probability of an event.
        """
        raise NotImplementedError

    def seconds_needed(self, start_frame: int, stop_frame: int) -> tuple[float, float]:
        before, after = self.context_frames
        start_s = (start_frame - before - FRAME_MARGIN) * self.frame_s_
        end_s = (stop_frame + after + FRAME_MARGIN) * self.frame_s_
        return start_s, end_s

    def scan(
        self,
        records: Sequence[Record],
        start_frame: int,
        stop_frame: int,
        threshold: float | None = None,
    ) -> list[Arrivals]:
        if threshold is None:
            threshold = self.threshold_
        before, after = self.context_frames
        frame_offset = start_frame - before
        measured = self.measure(records, frame_offset, stop_frame + after)
        # Events in the context are left to the scan of the neighbouring frames.
        return [
            self._to_arrivals(event, frame_offset, records)
            for event in self.find_events(measured, frame_offset, threshold)
            if start_frame <= frame_offset + event.frame < stop_frame
        ]

    def check_loaded(self) -> None:
        if not (
            self.sensors_
            and _MIN_SPAN_FRAMES <= self.span_ <= MAX_SPAN_FRAMES
            and _MIN_FRAME_S < self.frame_s_ <= _MAX_FRAME_S
            and 0 <= self.threshold_ <= 1
            and self._is_consistent()
        ):
            raise ValueError("the detector's parts do not fit together")

    def _is_consistent(self) -> bool:
        """Return whether the subclass's fitted attributes have valid shapes and values."""
        raise NotImplementedError

    def _to_arrivals(
        self, event: FrameEvent, frame_offset: int, records: Sequence[Record]
    ) -> Arrivals:
        """Convert frames to POSIX seconds, and pick each onset to the sample where possible."""
        onsets = {}
        for sensor_index, (earliest_frame, latest_frame) in event.onset_ranges.items():
            sensor = self.sensors_[sensor_index]
            earliest = (frame_offset + earliest_frame) * self.frame_s_
            latest = (frame_offset + latest_frame) * self.frame_s_
            sensor_records = (record for record in records if record.sensor == sensor)
            pick = refine_onset(sensor_records, earliest, latest)
            onsets[sensor] = (earliest + latest) / 2 if pick is None else pick
        signal_end = (frame_offset + event.end_frame) * self.frame_s_
        end_time = max(signal_end, max(onsets.values()) + self.frame_s_)
        return Arrivals(onsets, end_time, event.probability)
