"""Train both detectors on continuous records and a catalogue, score them, and rank them.

The two are the onset detector (method "array", called the all-sensor detector in messages) and a
tuned STA/LTA. `fit_detectors` goes through these steps:

1. Measure the events' lag and *span* (their length in frames) from the catalogue.
2. Measure both detectors' features on the records, or on a weighted sample of long records.
3. Fit each detector, with cross-validation over consecutive folds of time.
4. Score the detections from the held-out folds, and put the better detector first.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from quakesift.core.errors import DataError
from quakesift.core.records import LONG_PERIOD_HZ
from quakesift.core.roles import Role
from quakesift.detection.detector import FramedDetector
from quakesift.detection.event_timing import (
    EventTiming,
    catalog_period,
    drop_duplicate_times,
    event_times,
    measure_timing,
)
from quakesift.detection.onsets.characteristic_functions import band_edges
from quakesift.detection.onsets.detector import OnsetDetector
from quakesift.detection.onsets.training import OnsetTraining
from quakesift.detection.stalta.detector import StaLtaDetector
from quakesift.detection.stalta.training import MARGIN_SPANS, StaLtaTraining
from quakesift.detection.thresholds import N_FOLDS, GroundTruth, split_time
from quakesift.detection.training_sample import TrainingSample, draw_sample
from quakesift.evaluation.detections import block_estimates
from quakesift.evaluation.intervals import Estimate
from quakesift.io import ReadOptions
from quakesift.io.index.file_index import index_archive
from quakesift.io.index.recording import Recording

logger = logging.getLogger(__name__)

DetectorT = TypeVar("DetectorT", bound=FramedDetector)

_MIN_EVENTS = 8
# Neither detector can separate events that are closer than this many spans.
_DUPLICATE_SPANS = 0.1
# The time budget is converted to an amount of data at these assumed speeds. It is not a deadline,
# so a seed gives the same result on any machine.
_SENSOR_FRAMES_PER_S, _SAMPLES_PER_S = 60_000, 1_500_000
_MIN_BUDGET_S, _MAX_BUDGET_S = 15, 120
_MIN_BUDGETED_SENSORS = 4
_MIN_SAMPLE_FRAMES = 20_000


@dataclass(frozen=True)
class FittedDetectors:
    """The result of `fit_detectors`.

    Attributes:
        detectors: The fitted detectors, the better one first.
        scores: Their cross-validated scores. Keys such as `detector_f1` describe the first
            detector, and keys such as `detector_<method>_f1` exist for each.
    """

    detectors: list[FramedDetector]
    scores: dict[str, Estimate | float | str]


def fit_detectors(
    source: Any,
    catalog: pd.DataFrame,
    options: ReadOptions | None = None,
    seed: int = 0,
    budget_s: float = 30.0,
    roles: Mapping[str, Role] | None = None,
) -> FittedDetectors:
    """Fit the onset detector and the STA/LTA detector to a site.

    Each is scored on six folds of time in turn, with templates, forest, settings and threshold
    taken from the other five. The returned detectors are fitted on all folds. If only one of them
    can be fitted, a warning is logged and only that one is returned.

    Args:
        source: Continuous records, as files, folders or an ObsPy `Stream`.
        catalog: A table whose `time` column holds origins or first arrivals in POSIX seconds. If
            it has a `label` column, rows whose label has the role of noise are not events.
        options: Settings for files that do not state them, such as the sampling rate.
        seed: The seed of all random choices.
        budget_s: Roughly how long training may take. It limits the amount of data that is used.
        roles: The role of each label. Labels that are missing have their default role.

    Raises:
        DataError: If too few catalogued events lie within the records, or they do not show there.
    """
    rng = np.random.default_rng(seed)
    recording = _without_long_period_sensors(index_archive(source, options).recordings[0])
    catalog, times, timing = _prepare_catalog(recording, catalog, roles)

    onset_detector = _configure(OnsetDetector(), recording, timing)
    onset_detector.edges_hz_ = band_edges(timing.frame_s, timing.rate)
    stalta_detector = _configure(StaLtaDetector(), recording, timing)
    stalta_training = StaLtaTraining(stalta_detector, timing.rate, recording.has_horizontals)

    sample = draw_sample(
        recording,
        times,
        catalog_period(catalog),
        timing,
        measures=(onset_detector.measure, stalta_training.measure),
        margin_frames=max(*onset_detector.context_frames, round(MARGIN_SPANS * timing.span)),
        max_frames=_max_sample_frames(recording, timing, budget_s),
        rng=rng,
    )
    _require_enough_events(len(sample.events))
    sample = _drop_dead_sensors(sample, onset_detector, stalta_detector)
    rises_and_levels, log_energies = sample.measured

    onset_training = OnsetTraining(onset_detector, sample, rises_and_levels)
    lag_range = onset_training.estimate_lag_range()
    fold_edges = split_time(sample.events, N_FOLDS, len(sample.weights))
    ground_truth = GroundTruth(sample.events, lag_range, fold_edges, sample.weights)
    held_out_detections = _fit_both(
        onset_training, stalta_training, log_energies, ground_truth, rng
    )

    min_lag_s, max_lag_s = (timing.lag_s + frames * timing.frame_s for frames in lag_range)
    onset_detector.lags_s_ = stalta_detector.lags_s_ = min_lag_s, max_lag_s
    # Score by the same rule as `detect --catalog`, so that its scores are comparable with these.
    scoring_range = _tolerance_to_lag_range(onset_detector.tolerance_s, timing)
    ground_truth = replace(ground_truth, lag_range=scoring_range)
    duration_s = float(sample.weights.sum()) * timing.frame_s
    return _score_and_rank(held_out_detections, ground_truth, duration_s)


def _without_long_period_sensors(recording: Recording) -> Recording:
    """Leave out slowly sampled sensors, unless there are no others."""
    fast_sensors = [sensor for sensor, rate in recording.rates.items() if rate >= LONG_PERIOD_HZ]
    return recording.select_sensors(fast_sensors) if fast_sensors else recording


def _prepare_catalog(
    recording: Recording, catalog: pd.DataFrame, roles: Mapping[str, Role] | None
) -> tuple[pd.DataFrame, np.ndarray, EventTiming]:
    """Return the catalogue without duplicates, its event times in the records, and their timing."""
    times = event_times(catalog, roles)
    times = times[recording.covers(times)]
    # A recording with a name is a file without a start time, which no catalogue can match.
    _require_enough_events(0 if recording.name else len(times))
    timing = measure_timing(recording, times)

    within_s = _DUPLICATE_SPANS * timing.span * timing.frame_s
    distinct_times = drop_duplicate_times(times, within_s)
    n_duplicates = len(times) - len(distinct_times)
    if not n_duplicates:
        return catalog, times, timing
    logger.warning(
        f"{n_duplicates} of the catalogue's times lie within {within_s:.2g} s of the one before. "
        "The detectors take them for the same events. If they are, remove those rows."
    )
    _require_enough_events(len(distinct_times))
    catalog = catalog[~catalog["time"].isin(np.setdiff1d(times, distinct_times))]
    return catalog, distinct_times, measure_timing(recording, distinct_times)


def _require_enough_events(n_events: int) -> None:
    if n_events < _MIN_EVENTS:
        raise DataError(
            f"A detector needs {_MIN_EVENTS} catalogued events within the records, and {n_events} "
            "are. Add records, or check the catalogue's time zone (--timezone)."
        )


def _configure(detector: DetectorT, recording: Recording, timing: EventTiming) -> DetectorT:
    """Set the attributes that a detector needs before it can measure."""
    detector.sensors_ = list(recording.rates)
    detector.vertical_only_ = timing.vertical_only
    detector.frame_s_ = timing.frame_s
    detector.span_ = timing.span
    return detector


def _max_sample_frames(recording: Recording, timing: EventTiming, budget_s: float) -> int:
    """Convert a time budget to the number of frames to train on."""
    seconds = np.clip(budget_s, _MIN_BUDGET_S, _MAX_BUDGET_S)
    frames_per_s = min(
        _SENSOR_FRAMES_PER_S / max(len(recording.rates), _MIN_BUDGETED_SENSORS),
        _SAMPLES_PER_S / (recording.samples_per_s * timing.frame_s),
    )
    return max(_MIN_SAMPLE_FRAMES, int(seconds * frames_per_s))


def _drop_dead_sensors(sample: TrainingSample, *detectors: FramedDetector) -> TrainingSample:
    """Remove sensors without any data from the detectors (in place) and from the returned sample.

    The noise level of such a sensor is unknown, and it would distort the STA/LTA threshold.
    """
    sensors = np.array(detectors[0].sensors_)
    rises, _ = sample.measured[0]
    is_live = np.isfinite(rises).any(axis=(1, 2))
    if is_live.all() or not is_live.any():
        return sample
    logger.warning(f"The detectors leave out {', '.join(sensors[~is_live])}: flat or absent.")
    for detector in detectors:
        detector.sensors_ = sensors[is_live].tolist()
    # Both detectors' features have the sensors on their second axis.
    return replace(sample, measured=[features[:, is_live] for features in sample.measured])


def _fit_both(
    onset_training: OnsetTraining,
    stalta_training: StaLtaTraining,
    log_energies: np.ndarray,
    ground_truth: GroundTruth,
    rng: np.random.Generator,
) -> dict[FramedDetector, np.ndarray]:
    """Return each detector that could be fitted, with the frames of its held-out detections."""
    detections: dict[FramedDetector, np.ndarray] = {}
    try:
        detections[onset_training.detector] = onset_training.fit(ground_truth, rng)
    except DataError as error:
        logger.warning(f"Only STA/LTA is fitted. {error}")
    try:
        detections[stalta_training.detector] = stalta_training.fit(log_energies, ground_truth)
    except DataError as error:
        if not detections:
            raise
        logger.warning(f"Only the all-sensor detector is fitted. {error}")
    return detections


def _tolerance_to_lag_range(
    tolerance_s: tuple[float, float], timing: EventTiming
) -> tuple[float, float]:
    """Convert a detector's tolerance to a range of frames from the start of an event's span."""
    before_s, after_s = tolerance_s
    return (-after_s - timing.lag_s) / timing.frame_s, (before_s - timing.lag_s) / timing.frame_s


def _score_and_rank(
    held_out_detections: dict[FramedDetector, np.ndarray],
    ground_truth: GroundTruth,
    duration_s: float,
) -> FittedDetectors:
    """Score each detector with confidence intervals, and sort the detectors by F1."""
    estimates = {
        detector: block_estimates(ground_truth.block_counts(frames), duration_s)
        for detector, frames in held_out_detections.items()
    }
    ranking = sorted(
        estimates, key=lambda detector: -np.nan_to_num(estimates[detector]["f1"].value)
    )
    best = ranking[0]
    chance_f1 = _chance_f1(ground_truth)
    if not estimates[best]["f1"].low > chance_f1:
        logger.warning(
            "No detector is clearly better than evenly spaced guesses, "
            f"whose F1 is {chance_f1:.2f}. "
            "Check the catalogue's times and time zone (--timezone), or add events."
        )

    scores: dict[str, Estimate | float | str] = {
        "detector_method": best.method,
        "detector_threshold": best.threshold_,
        "detector_test_events": len(ground_truth.events),
        "detector_chance_f1": chance_f1,
    }
    for metric, estimate in estimates[best].items():
        scores[f"detector_{metric}"] = estimate
    for detector in estimates:
        for metric, estimate in estimates[detector].items():
            scores[f"detector_{detector.method}_{metric}"] = estimate
    return FittedDetectors(ranking, scores)


def _chance_f1(ground_truth: GroundTruth) -> float:
    """Return the F1 of evenly spaced guesses, one lag range apart. It is high for dense events."""
    min_lag, max_lag = ground_truth.lag_range
    guesses = np.arange(0, ground_truth.fold_edges[-1], max_lag - min_lag)
    n_matched, n_detected, n_catalogued = ground_truth.block_counts(guesses).sum(axis=0)
    return float(2 * n_matched / (n_detected + n_catalogued))
