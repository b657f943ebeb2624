"""Scan with a detector that is stored in the model (the methods "array" and "stalta").

The detector finds the events. If the model has several classes besides noise, its classifier then
labels each event, from one window per sensor that is cut at the onset.
"""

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
    choose_event_label,
    classify_windows,
    cut_windows,
    window_input_s,
)
from quakesift.io.index.recording import Recording, filler_margin_s
from quakesift.io.index.sample_sources import find_nearest_sample
from quakesift.prediction.model_file import SavedModel

# The limit on sensors times frames in one chunk. It bounds the detector's memory.
_MAX_SENSOR_FRAMES = 2**19
# A tiny extra vote for the model's event label. It decides ties, and events with no usable window.
_DEFAULT_LABEL_VOTE = 1e-6


class DetectorScanner(Scanner):
    """Scans with a stored detector. Its findings are complete events, so none has to wait."""

    def __init__(self, saved: SavedModel, plan: ScanPlan) -> None:
        super().__init__(saved, plan)
        self.detector = stored_detectors(saved)[plan.method]
        self.frame_s = self.detector.frame_s_
        self.max_chunk_frames = _MAX_SENSOR_FRAMES // len(self.detector.sensors_)
        self.is_complete = len(plan.sensors) == len(self.detector.sensors_)
        self._needs_classifier = len(saved.labels_with_role(Role.EVENT, Role.OTHER)) > 1

    @property
    def tolerance_s(self) -> tuple[float, float]:
        return self.detector.tolerance_s

    def seconds_needed(self, start_frame: int, stop_frame: int) -> tuple[float, float]:
        start, end = self.detector.seconds_needed(start_frame, stop_frame)
        if self._needs_classifier:
            # A window starts `lead_s` before its onset.
            lead_s = self.saved.spec.lead_s
            start -= lead_s
            end += window_input_s(self.saved, self.plan.slowest_hz) - lead_s
        # Extra samples are needed to recognise gaps that were filled with a constant.
        margin_s = filler_margin_s(self.plan.slowest_hz)
        return start - margin_s, end + margin_s

    def scan(self, recording: Recording, start_frame: int, stop_frame: int) -> list[Sequence[Any]]:
        # The detector may know a sensor by another name than the recording does.
        detector_names = self.plan.sensors
        recording_names = {new: original for original, new in detector_names.items()}
        records = [
            replace(record, sensor=detector_names[record.sensor])
            for record in recording.read(*self.seconds_needed(start_frame, stop_frame))
            if record.sensor in detector_names
        ]
        if not records:
            return []

        min_sensors = self.plan.min_sensors or 1
        events = self.detector.scan(records, start_frame, stop_frame, self.plan.threshold)
        events = [event for event in events if len(event.onsets) >= min_sensors]
        findings: list[Sequence[Any]] = []
        for event, label in zip(events, self._label_events(records, events), strict=True):
            onsets = {recording_names[name]: float(time) for name, time in event.onsets.items()}
            findings.append(
                ScanEvent(onsets, float(event.end_time), label, float(event.probability))
            )
        return findings

    def settle(
        self, findings: Sequence[Sequence[Any]], scanned_to: float
    ) -> tuple[list[ScanEvent], list[Any]]:
        return [ScanEvent(*row) for row in findings], []

    def _label_events(self, records: Sequence[Record], events: Sequence[Arrivals]) -> list[str]:
        """Label each event by the mean class probabilities of its sensors' windows."""
        saved = self.saved
        votes_by_event = defaultdict(list)
        if self._needs_classifier:
            windows = self._cut_event_windows(records, events)
            for event_index, probabilities in classify_windows(saved, windows):
                votes_by_event[event_index].append(probabilities)

        is_default = np.array([label == saved.event_label for label in saved.labels])
        default_vote = is_default * _DEFAULT_LABEL_VOTE
        labels = []
        for event_index in range(len(events)):
            label, _ = choose_event_label(saved, [default_vote, *votes_by_event[event_index]])
            labels.append(label)
        return labels

    def _cut_event_windows(
        self, records: Sequence[Record], events: Sequence[Arrivals]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (event index, window) for each record that shows an event."""
        spec = self.saved.spec
        for event_index, event in enumerate(events):
            for record in records:
                if record.sensor not in event.onsets:
                    continue
                window_start = event.onsets[record.sensor] - spec.lead_s
                record_start = record.start_time or 0.0
                if window_start + spec.duration > record_start:
                    first_sample = int(
                        find_nearest_sample(window_start, record_start, record.sampling_rate)
                    )
                    for _, window in cut_windows(self.saved, record, [first_sample]):
                        yield event_index, window
