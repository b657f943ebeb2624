"""The tuned STA/LTA coincidence detector that a model file stores.

Each sensor is band-pass filtered, and the log ratio of the short-term average (STA) to the
long-term average (LTA) of its energy is computed per frame. A coincidence `Trigger` combines the
sensors' ratios and finds the peaks. It works in coarser *time steps* of a few frames each. A
logistic function turns a peak's height into a probability. The *span* is the length of a typical
event in frames.
"""

import math
from collections.abc import Sequence

import numpy as np

from quakesift.core.records import Record
from quakesift.detection.detector import MAX_SPAN_FRAMES, FramedDetector, FrameEvent
from quakesift.detection.stalta.trigger import (
    MEMORY_LENGTHS,
    SETTLING_CYCLES,
    Trigger,
    band_energy,
)
from quakesift.detection.stalta.tuning import (
    FRAMES_PER_TIME_STEP,
    impute_dead_sensors,
    max_per_time_step,
    sta_lta_log_ratio,
)

# The log ratios at which a sensor switches on, and off again.
_ON_LEVEL, _OFF_LEVEL = math.log(2), math.log(1.2)
# The log ratio that a wave needs to count as an onset before the trigger.
_EARLY_ON_LEVEL = math.log(4)
# An onset after the trigger, and one before it, must also reach these fractions of its height.
_ON_FRACTION, _EARLY_ON_FRACTION = 0.7, 0.9


class StaLtaDetector(FramedDetector):
    """Reports an event when the STA/LTA ratio is high on enough sensors at about the same time.

    Attributes:
        band_hz_: The lower and upper corner of the band-pass filter.
        short_: The length of the short-term average, in frames.
        long_: The length of the long-term average, in frames.
        trigger_: The fields of a `Trigger`: (sensors, hold, apart).
        odds_: The (slope, intercept) that turn a peak's height into the log odds of an event.
    """

    method = "stalta"

    band_hz_: tuple[float, float]
    short_: float
    long_: float
    trigger_: tuple[int, int, int]
    odds_: tuple[float, float]

    @property
    def context_frames(self) -> tuple[int, int]:
        trigger = Trigger(*self.trigger_)
        trigger_frames = (2 * trigger.min_separation + trigger.hold + 3) * FRAMES_PER_TIME_STEP
        # The filter and the long-term average must no longer depend on where the data starts.
        filter_frames = SETTLING_CYCLES / self.band_hz_[0] / self.frame_s_
        warm_up_frames = math.ceil(filter_frames + MEMORY_LENGTHS * self.long_)
        return trigger_frames + warm_up_frames, trigger_frames + self.span_

    def probability(self, height: float) -> float:
        """Turn the height of a trigger's peak into the probability of an event."""
        log_odds = self.odds_[0] * height + self.odds_[1]
        return (1 + math.tanh(log_odds / 2)) / 2  # The logistic function, safe from overflow.

    def measure(self, records: Sequence[Record], start_frame: int, stop_frame: int) -> np.ndarray:
        """Return the energy in the detector's band, of shape (sensors, frames)."""
        frames = start_frame, stop_frame
        return band_energy(
            records, self.sensors_, frames, self.frame_s_, self.band_hz_, self.vertical_only_
        )

    def find_events(
        self, measured: np.ndarray, frame_offset: int, threshold: float
    ) -> list[FrameEvent]:
        trigger = Trigger(*self.trigger_)
        log_ratios = sta_lta_log_ratio(measured, self.short_, self.long_)
        # Align the time steps with the grid that counts from 1970, wherever this chunk starts.
        first = -frame_offset % FRAMES_PER_TIME_STEP
        scores = max_per_time_step(log_ratios[:, first:])
        scores = impute_dead_sensors(scores, measured[:, first:], trigger.hold)
        time_steps, heights = trigger.find_peaks(scores)
        return [
            self._make_event(
                log_ratios, first + int(time_step) * FRAMES_PER_TIME_STEP, float(height)
            )
            for time_step, height in zip(time_steps, heights, strict=True)
            if self.probability(height) >= threshold
        ]

    def _make_event(self, log_ratios: np.ndarray, trigger_frame: int, height: float) -> FrameEvent:
        """Pick the frames at which each sensor switches on and off around a trigger."""
        trigger = Trigger(*self.trigger_)
        separation_frames = trigger.min_separation * FRAMES_PER_TIME_STEP
        hold_frames = (trigger.hold + 1) * FRAMES_PER_TIME_STEP
        start = max(0, trigger_frame - min(separation_frames, self.span_ // 2))
        stop = trigger_frame + max(hold_frames, min(separation_frames, self.span_))
        is_on = _mark_on_frames(log_ratios[:, start:stop], trigger_frame - start, height)

        onset_ranges = {}
        off_frames = []
        for sensor in np.flatnonzero(is_on.any(axis=1)):
            on_frame = start + int(is_on[sensor].argmax())
            while on_frame > start and log_ratios[sensor, on_frame - 1] >= _ON_LEVEL:
                on_frame -= 1
            # The short-term average lags behind the signal, so the true onset is earlier.
            earliest = on_frame - 2 - min(self.short_, self.span_ / 8)
            onset_ranges[int(sensor)] = earliest, on_frame + 1.0
            is_still_on = log_ratios[sensor, on_frame : stop + self.span_ // 2] > _OFF_LEVEL
            off_frames.append(on_frame + int(np.append(is_still_on, False).argmin()))
        probability = round(self.probability(height), 4)
        return FrameEvent(trigger_frame, onset_ranges, max(off_frames), probability)

    def _is_consistent(self) -> bool:
        n_sensors, hold, apart = self.trigger_
        return bool(
            0 < self.band_hz_[0] < self.band_hz_[1]
            and self.band_hz_[0] * self.frame_s_ > 1e-3  # This bounds the filter's warm-up.
            and 0 < self.short_ < self.long_ <= 8 * MAX_SPAN_FRAMES
            and 0 <= n_sensors <= len(self.sensors_)
            and 0 <= hold <= MAX_SPAN_FRAMES
            and 0 < apart <= MAX_SPAN_FRAMES
            and self.odds_[0] > 0
        )


def _mark_on_frames(log_ratios: np.ndarray, trigger_index: int, height: float) -> np.ndarray:
    """Mark where `log_ratios` (sensors, frames) belong to a trigger at the frame `trigger_index`.

    The highest ratio is always marked, so that every event has at least one onset.
    """
    highest = log_ratios.max()
    is_on = log_ratios >= min(max(_ON_LEVEL, _ON_FRACTION * height), highest)
    # A wave before the trigger could be noise, so it must be nearly as clear as the trigger.
    early_level = max(_EARLY_ON_LEVEL, _EARLY_ON_FRACTION * height)
    is_on[:, :trigger_index] &= log_ratios[:, :trigger_index] >= early_level
    is_on |= log_ratios == highest
    return is_on
