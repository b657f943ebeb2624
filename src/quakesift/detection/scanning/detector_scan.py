"""Scan with one of a model's stored detectors, and let its classifier name each event."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quakesift.core.records import Record
from quakesift.core.roles import Role
from quakesift.detection.detector import Arrivals, stored_detectors
from quakesift.detection.scanning.scanner import (
    ScanEvent,
    Scanner,
    ScanPlan,
    classify_windows,
    likeliest_event,
    window_reach_s,
    windows_at,
)
from quakesift.io.index.recording import Recording, filler_reach_s
from quakesift.io.index.sample_sources import sample_at
from quakesift.prediction.model_file import SavedModel

_SENSOR_FRAMES_AT_ONCE = 2**19


class DetectorScanner(Scanner):
    """Its findings are events already."""

    def __init__(self, saved: SavedModel, plan: ScanPlan) -> None:
        super().__init__(saved, plan)
        self.detector = stored_detectors(saved)[plan.method]
        self.frame_s = self.detector.frame_s_
        self.most_frames = _SENSOR_FRAMES_AT_ONCE // len(self.detector.sensors_)
        self.is_complete = len(plan.sensors) == len(self.detector.sensors_)
        self._has_kinds = len(saved.labels_with(Role.EVENT, Role.OTHER)) > 1

    @property
    def tolerance_s(self) -> tuple[float, float]:
        return self.detector.tolerance_s

    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        start, end = self.detector.seconds_needed(first, last)
        if self._has_kinds:
            start -= self.saved.spec.lead_s
            end += window_reach_s(self.saved, self.plan.slowest_hz) - self.saved.spec.lead_s
        margin_s = filler_reach_s(self.plan.slowest_hz)
        return start - margin_s, end + margin_s

    def scan(self, recording: Recording, first: int, last: int) -> list[Sequence[Any]]:
        known_as = self.plan.sensors
        read = recording.read(*self.seconds_needed(first, last))
        records = [replace(r, sensor=known_as[r.sensor]) for r in read if r.sensor in known_as]
        if not records:
            return []
        found = self.detector.scan(records, first, last, self.plan.threshold)
        found = [event for event in found if len(event.onsets) >= (self.plan.min_sensors or 1)]
        names = {known: name for name, known in known_as.items()}
        return [
            ScanEvent(
                {names[sensor]: float(time) for sensor, time in event.onsets.items()},
                float(event.end_time),
                label,
                float(event.probability),
            )
            for event, label in zip(found, self._labels(records, found), strict=True)
        ]

    def settle(
        self, findings: Sequence[Sequence[Any]], scanned_to: float
    ) -> tuple[list[ScanEvent], list[Any]]:
        return [ScanEvent(*row) for row in findings], []

    def _labels(self, records: Sequence[Record], events: Sequence[Arrivals]) -> list[str]:
        """Ask the model of single windows which kind each event is, if there are several."""
        saved, votes = self.saved, defaultdict(list)
        if self._has_kinds:
            for number, chances in classify_windows(saved, self._windows(records, events)):
                votes[number].append(chances)
        tie_break = np.array([label == saved.event_label for label in saved.labels]) * 1e-6
        return [likeliest_event(saved, [tie_break, *votes[at]])[0] for at in range(len(events))]

    def _windows(
        self, records: Sequence[Record], events: Sequence[Arrivals]
    ) -> Iterator[tuple[int, np.ndarray]]:
        spec = self.saved.spec
        for number, event in enumerate(events):
            for record in (record for record in records if record.sensor in event.onsets):
                time, start = event.onsets[record.sensor] - spec.lead_s, record.start_time or 0.0
                if time + spec.duration > start:
                    first = int(sample_at(time, start, record.sampling_rate))
                    yield from ((number, own) for _, own in windows_at(self.saved, record, [first]))
