"""A tuned STA/LTA with coincidence, as a model file holds it."""

import math
from collections.abc import Sequence

import numpy as np

from quakesift.core.records import Record
from quakesift.detection.detector import LONGEST_SPAN, FramedDetector, FrameEvent
from quakesift.detection.stalta.trigger import MEMORY, SETTLING_CYCLES, Trigger, band_energy
from quakesift.detection.stalta.tuning import FRAMES_A_MOMENT, moments_of, ratios_of, stood_in

# Log ratios: the least at which a sensor is on, is off again, and shows a wave before the trigger.
_ON, _OFF, _FORERUNNER = math.log(2), math.log(1.2), math.log(4)


class StaLtaDetector(FramedDetector):
    """Reports the moments at which enough sensors' STA/LTA is high.

    Attributes:
        band_hz_: The corners of the band-pass filter.
        short_, long_: The averages' lengths, in frames.
        trigger_: The fields of a `Trigger`.
        odds_: The slope and offset that turn a pooled log ratio into the log odds of an event.
    """

    method = "stalta"

    band_hz_: tuple[float, float]
    short_: float
    long_: float
    trigger_: tuple[int, int, int]
    odds_: tuple[float, float]

    @property
    def context(self) -> tuple[int, int]:
        _, hold, apart = self.trigger_
        reach = (2 * apart + hold + 3) * FRAMES_A_MOMENT
        settling = SETTLING_CYCLES / self.band_hz_[0] / self.frame_s_
        past = math.ceil(settling + MEMORY * self.long_)
        return reach + past, reach + self.span_

    def probability(self, pooled: float) -> float:
        """Turn a pooled log ratio into the probability of an event."""
        return (1 + math.tanh((self.odds_[0] * pooled + self.odds_[1]) / 2)) / 2

    def measure(self, records: Sequence[Record], first: int, last: int) -> np.ndarray:
        band = self.frame_s_, self.band_hz_, self.vertical_only_
        return band_energy(records, self.sensors_, (first, last), *band)

    def find(self, measured: np.ndarray, origin: int, threshold: float) -> list[FrameEvent]:
        ratios, skip = ratios_of(measured, self.short_, self.long_), -origin % FRAMES_A_MOMENT
        trigger = Trigger(*self.trigger_)
        moments = stood_in(moments_of(ratios[:, skip:]), measured[:, skip:], trigger.hold)
        peaks = zip(*trigger.peaks(moments), strict=True)
        return [
            self._event(ratios, skip + int(moment) * FRAMES_A_MOMENT, float(height))
            for moment, height in peaks
            if self.probability(height) >= threshold
        ]

    def _event(self, ratios: np.ndarray, frame: int, height: float) -> FrameEvent:
        """Pick each sensor where it went on, from shortly before the trigger's first sensor."""
        _, hold, apart = self.trigger_
        first = max(0, frame - min(apart * FRAMES_A_MOMENT, self.span_ // 2))
        last = frame + max((hold + 1) * FRAMES_A_MOMENT, min(apart * FRAMES_A_MOMENT, self.span_))
        near = ratios[:, first:last]
        is_on = near >= min(max(_ON, 0.7 * height), near.max())
        # What came before the trigger must be as clear as the trigger, to be no noise.
        is_on[:, : frame - first] &= near[:, : frame - first] >= max(_FORERUNNER, 0.9 * height)
        is_on |= near == near.max()
        onsets, ends = {}, []
        for sensor in np.flatnonzero(is_on.any(axis=1)):
            on = first + int(is_on[sensor].argmax())
            while on > first and ratios[sensor, on - 1] >= _ON:
                on -= 1
            onsets[int(sensor)] = on - 2 - min(self.short_, self.span_ / 8), on + 1.0
            still_on = np.append(ratios[sensor, on : last + self.span_ // 2] > _OFF, False)
            ends.append(on + int(still_on.argmin()))
        return FrameEvent(frame, onsets, max(ends), round(self.probability(height), 4))

    def _fits_together(self) -> bool:
        sensors, hold, apart = self.trigger_
        return bool(
            0 < self.band_hz_[0] < self.band_hz_[1]
            and self.band_hz_[0] * self.frame_s_ > 1e-3
            and 0 < self.short_ < self.long_ <= 8 * LONGEST_SPAN
            and 0 <= sensors <= len(self.sensors_)
            and 0 <= hold <= LONGEST_SPAN
            and 0 < apart <= LONGEST_SPAN
            and self.odds_[0] > 0
        )
