"""Minimal implementations of `Detector`, for testing the code that runs detectors."""

import os
import signal
from pathlib import Path

import numpy as np

from quakesift.detection.detector import Arrivals, Detector

# The constant that `tests.array_records.array_record` adds to all samples.
_OFFSET = 500


class StepDetector(Detector):
    """Reports an event when two sensors exceed `level`, if none did in the 2 s before."""

    method = "stalta"
    tolerance_s = (0.7, 0.3)

    def __init__(self, level=5.0):
        self.sensors_ = [f"{name}..HH" for name in "ABCD"]
        self.frame_s_ = 0.5
        self.level = level

    def seconds_needed(self, start_frame, stop_frame):
        return start_frame * self.frame_s_ - 3, stop_frame * self.frame_s_ + 1

    def scan(self, records, start_frame, stop_frame, threshold=None):
        loud_times = {}
        for record in records:
            indices = np.flatnonzero(np.abs(record.samples[0] - _OFFSET) > self.level)
            times = np.round(record.start_time + indices / record.sampling_rate, 4)
            loud_times[record.sensor] = np.r_[loud_times.get(record.sensor, []), times]
        all_times = np.sort(np.concatenate([[], *loud_times.values()]))
        events = []
        for time in all_times[np.diff(all_times, prepend=-np.inf) > 2]:
            onsets = {}
            for sensor, times in loud_times.items():
                nearby = times[(times >= time) & (times < time + 0.9)]
                if len(nearby):
                    onsets[sensor] = nearby[0]
            if start_frame <= time // self.frame_s_ < stop_frame and len(onsets) > 1:
                events.append(Arrivals(onsets, time + 1, len(onsets) / len(self.sensors_)))
        return events


class DoomedDetector(StepDetector):
    """Kills its own process when it scans the POSIX `time`, to simulate a crash.

    It does so only if the file `fuse` exists, and deletes that file first. So it crashes only once.
    """

    def __init__(self, fuse="", time=0.0):
        super().__init__()
        self.fuse, self.time = fuse, time

    def scan(self, records, start_frame, stop_frame, threshold=None):
        if start_frame <= self.time / self.frame_s_ < stop_frame and Path(self.fuse).exists():
            Path(self.fuse).unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().scan(records, start_frame, stop_frame, threshold)
