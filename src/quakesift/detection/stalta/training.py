"""Tuning STA/LTA to a site, with the same sample, folds and rule as the all-sensor detector."""

from collections.abc import Sequence
from copy import copy
from dataclasses import astuple

import numpy as np
from sklearn.linear_model import LogisticRegression

from quakesift.core.errors import DataError
from quakesift.core.records import Record
from quakesift.detection.stalta.detector import StaLtaDetector
from quakesift.detection.stalta.trigger import HIGHEST_CORNER, band_energy
from quakesift.detection.stalta.tuning import (
    FRAMES_A_MOMENT,
    SettingSelector,
    TriggerSetting,
    TuningGrid,
    moments_of,
    ratios_of,
    stood_in,
    try_settings,
)
from quakesift.detection.thresholds import GroundTruth

# Corners, as shares of the highest one.
_BANDS = ((1 / 3, 1), (1 / 8, 1), (1 / 8, 1 / 2.5), (1 / 24, 1 / 4), (1 / 64, 1 / 10))
# In spans.
_SHORT, _LONG = (1 / 80, 1 / 25, 1 / 8), (0.3, 1, 3)
_HOLDS, _APARTS = (0.1, 0.3, 0.7), (1, 0.5, 0.2)
# The LTA's past that a sample's margin has room for.
MARGIN_SPANS = 2 * max(_LONG)


class StaLtaTraining:
    """Tunes `detector`, whose sensors and frames are set, for sensors at about `rate` Hz."""

    def __init__(self, detector: StaLtaDetector, rate: float, has_horizontals: bool) -> None:
        self.detector = detector
        top_hz = HIGHEST_CORNER * rate
        self.bands = [
            ((low * top_hz, high * top_hz), vertical_only)
            for vertical_only in ((True, False) if has_horizontals else (True,))
            for low, high in _BANDS
        ]

    def measure(self, records: Sequence[Record], first: int, last: int) -> np.ndarray:
        """Give the log energy in every band to try: (bands, sensors, frames)."""
        own = records, self.detector.sensors_, (first, last), self.detector.frame_s_
        with np.errstate(divide="ignore"):
            return np.log([band_energy(*own, *band) for band in self.bands]).astype(np.float32)

    def fit(self, measured: np.ndarray, truth: GroundTruth) -> np.ndarray:
        """Finish the detector, and return the frames of its detections in held-out folds."""
        span = self.detector.span_
        grid = TuningGrid(
            [max(1.0, share * span) for share in _SHORT],
            [share * span for share in _LONG],
            *(
                [max(1, round(s * span / FRAMES_A_MOMENT)) for s in own]
                for own in (_HOLDS, _APARTS)
            ),
        )
        energies = (np.exp(band, dtype=float) for band in measured)
        settings, curves = zip(*try_settings(energies, grid, truth), strict=True)
        chooser = SettingSelector(settings, curves, len(truth.events))

        def tuned(detector: StaLtaDetector, without: int | None) -> np.ndarray:
            setting, height = chooser.best(without)
            energy = np.exp(measured[setting.band], dtype=float)
            self._set(detector, setting, height, energy, truth)
            return energy

        detections = []
        for fold in range(len(truth.edges) - 1):
            energy = tuned(trial := copy(self.detector), fold)
            firsts = np.array([event.first for event in trial.find(energy, 0, trial.threshold_)])
            detections += firsts[truth.fold_of(firsts) == fold].tolist()
        tuned(self.detector, None)
        return np.sort(detections)

    def _set(
        self,
        detector: StaLtaDetector,
        setting: TriggerSetting,
        height: float,
        energy: np.ndarray,
        truth: GroundTruth,
    ) -> None:
        if not np.isfinite(height):
            raise DataError("STA/LTA never rises on these records.")
        detector.band_hz_, detector.vertical_only_ = self.bands[setting.band]
        detector.short_, detector.long_ = setting.short, setting.long
        detector.trigger_ = astuple(setting.trigger)
        scores = moments_of(ratios_of(energy, setting.short, setting.long))
        moments, heights = setting.trigger.peaks(stood_in(scores, energy, setting.trigger.hold))
        detector.odds_ = _odds(moments * FRAMES_A_MOMENT, heights, height, truth)
        detector.threshold_ = detector.probability(height)


def _odds(
    frames: np.ndarray, heights: np.ndarray, height: float, truth: GroundTruth
) -> tuple[float, float]:
    """Fit the log odds that a peak is a catalogued event. They only put `height` on a scale."""
    is_event = np.isin(np.arange(len(frames)), truth.strongest_near(frames, heights))
    if 0 < is_event.sum() < len(is_event):
        fitted = LogisticRegression().fit(heights[:, None], is_event)
        slope, offset = float(fitted.coef_[0, 0]), float(fitted.intercept_[0])
        if slope > 0.1 and abs(slope * height + offset) < 4:
            return slope, offset
    return 2.0, -2.0 * height
