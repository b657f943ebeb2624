"""Tune the STA/LTA detector to a site by grid search.

The search covers the frequency band, the lengths of both averages and the coincidence trigger. It
uses the same sample, folds and matching rule as the onset detector, so their scores are comparable.
Lengths are multiples of the *span*, the number of frames that a typical event lasts.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import astuple

import numpy as np
from sklearn.linear_model import LogisticRegression

from quakesift.core.errors import DataError
from quakesift.core.records import Record
from quakesift.detection.stalta.detector import StaLtaDetector
from quakesift.detection.stalta.trigger import MAX_CORNER_FRACTION, band_energy
from quakesift.detection.stalta.tuning import (
    FRAMES_PER_TIME_STEP,
    SettingSelector,
    TriggerSetting,
    TuningGrid,
    impute_dead_sensors,
    max_per_time_step,
    sta_lta_log_ratio,
    try_settings,
)
from quakesift.detection.thresholds import GroundTruth

# The (lower, upper) corners to try, as fractions of the highest usable frequency.
_BANDS = ((1 / 3, 1), (1 / 8, 1), (1 / 8, 1 / 2.5), (1 / 24, 1 / 4), (1 / 64, 1 / 10))
_STA_SPANS = (1 / 80, 1 / 25, 1 / 8)
_LTA_SPANS = (0.3, 1, 3)
_HOLD_SPANS = (0.1, 0.3, 0.7)
_SEPARATION_SPANS = (1, 0.5, 0.2)
# The margin that each segment of a training sample needs for the longest LTA to warm up.
MARGIN_SPANS = 2 * max(_LTA_SPANS)

# A fitted calibration is used only if it rises clearly, and is not extreme at the threshold.
_MIN_SLOPE, _MAX_LOG_ODDS_AT_THRESHOLD = 0.1, 4
_FALLBACK_SLOPE = 2.0


class StaLtaTraining:
    """Fits a `StaLtaDetector` in place.

    Args:
        detector: A detector whose sensors, frame length and span are already set.
        rate: The sensors' typical sampling rate in Hz.
        has_horizontals: Whether to try every band with all components, as well as with the
            vertical alone.

    Attributes:
        bands: The choices to try, each as ((lower Hz, upper Hz), vertical only).
    """

    def __init__(self, detector: StaLtaDetector, rate: float, has_horizontals: bool) -> None:
        self.detector = detector
        max_hz = MAX_CORNER_FRACTION * rate
        vertical_only_choices = (True, False) if has_horizontals else (True,)
        self.bands = [
            ((low * max_hz, high * max_hz), vertical_only)
            for vertical_only in vertical_only_choices
            for low, high in _BANDS
        ]

    def measure(self, records: Sequence[Record], start_frame: int, stop_frame: int) -> np.ndarray:
        """Return the log energy in every band to try, of shape (bands, sensors, frames)."""
        sensors, frame_s = self.detector.sensors_, self.detector.frame_s_
        frames = start_frame, stop_frame
        with np.errstate(divide="ignore"):
            energies = [
                band_energy(records, sensors, frames, frame_s, band_hz, vertical_only)
                for band_hz, vertical_only in self.bands
            ]
            return np.log(energies).astype(np.float32)

    def fit(self, log_energies: np.ndarray, ground_truth: GroundTruth) -> np.ndarray:
        """Choose the detector's settings and threshold.

        Args:
            log_energies: The output of `measure` for the training sample.
            ground_truth: The sample's events and folds.

        Returns:
            The sorted first arrivals, in frames, of the detections from cross-validation.

        Raises:
            DataError: If the ratio has no peaks.
        """
        energies = (np.exp(log_energy, dtype=float) for log_energy in log_energies)
        results = try_settings(energies, _make_grid(self.detector.span_), ground_truth)
        settings, curves = zip(*results, strict=True)
        selector = SettingSelector(settings, curves, len(ground_truth.events))

        # Detect in each fold with the settings that were chosen without it.
        held_out_arrivals = []
        for fold in range(ground_truth.n_folds):
            setting, min_height = selector.choose(held_out_fold=fold)
            energy = np.exp(log_energies[setting.band_index], dtype=float)
            fold_detector = copy(self.detector)
            self._apply_setting(fold_detector, setting, min_height, energy, ground_truth)
            events = fold_detector.find_events(energy, 0, fold_detector.threshold_)
            arrivals = np.array([event.first_arrival for event in events])
            held_out_arrivals += arrivals[ground_truth.fold_at(arrivals) == fold].tolist()

        setting, min_height = selector.choose(held_out_fold=None)
        energy = np.exp(log_energies[setting.band_index], dtype=float)
        self._apply_setting(self.detector, setting, min_height, energy, ground_truth)
        return np.sort(held_out_arrivals)

    def _apply_setting(
        self,
        detector: StaLtaDetector,
        setting: TriggerSetting,
        min_height: float,
        energy: np.ndarray,
        ground_truth: GroundTruth,
    ) -> None:
        """Store a setting in `detector`, and express the threshold `min_height` as a probability.

        `energy` is that of the setting's band, of shape (sensors, frames).
        """
        if not np.isfinite(min_height):
            raise DataError("STA/LTA never rises on these records.")
        detector.band_hz_, detector.vertical_only_ = self.bands[setting.band_index]
        detector.short_, detector.long_ = setting.sta_frames, setting.lta_frames
        detector.trigger_ = astuple(setting.trigger)

        scores = max_per_time_step(
            sta_lta_log_ratio(energy, setting.sta_frames, setting.lta_frames)
        )
        scores = impute_dead_sensors(scores, energy, setting.trigger.hold)
        time_steps, heights = setting.trigger.find_peaks(scores)
        peak_frames = time_steps * FRAMES_PER_TIME_STEP
        detector.odds_ = _fit_calibration(peak_frames, heights, min_height, ground_truth)
        detector.threshold_ = detector.probability(min_height)


def _make_grid(span: int) -> TuningGrid:
    """Scale the lengths to try to events that last `span` frames."""

    def to_time_steps(lengths_spans: Sequence[float]) -> list[int]:
        return [max(1, round(spans * span / FRAMES_PER_TIME_STEP)) for spans in lengths_spans]

    sta_frames = [max(1.0, spans * span) for spans in _STA_SPANS]
    lta_frames = [spans * span for spans in _LTA_SPANS]
    return TuningGrid(
        sta_frames, lta_frames, to_time_steps(_HOLD_SPANS), to_time_steps(_SEPARATION_SPANS)
    )


def _fit_calibration(
    peak_frames: np.ndarray, heights: np.ndarray, min_height: float, ground_truth: GroundTruth
) -> tuple[float, float]:
    """Fit the log odds that a peak is a catalogued event as a line in its height (Platt scaling).

    This only puts the threshold `min_height` on a probability scale. It does not change which peaks
    pass. If the fit is unusable, the threshold is given a probability of 0.5.

    Returns:
        The slope and the intercept.
    """
    matches = ground_truth.match_strongest(peak_frames, heights)
    is_event = np.isin(np.arange(len(peak_frames)), matches)
    if 0 < is_event.sum() < len(is_event):
        regression = LogisticRegression().fit(heights[:, None], is_event)
        slope, intercept = float(regression.coef_[0, 0]), float(regression.intercept_[0])
        if slope > _MIN_SLOPE and abs(slope * min_height + intercept) < _MAX_LOG_ODDS_AT_THRESHOLD:
            return slope, intercept
    return _FALLBACK_SLOPE, -_FALLBACK_SLOPE * min_height
