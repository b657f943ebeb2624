"""Learn both detectors from continuous records and a catalogue, score them, and rank them."""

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
from quakesift.detection.thresholds import FOLDS, GroundTruth, fold_edges
from quakesift.detection.training_sample import TrainingSample, draw_sample
from quakesift.evaluation.detections import block_estimates
from quakesift.evaluation.intervals import Estimate
from quakesift.io import ReadOptions
from quakesift.io.index.file_index import index_archive
from quakesift.io.index.recording import Recording

logger = logging.getLogger(__name__)

D = TypeVar("D", bound=FramedDetector)

FEWEST_EVENTS = 8
# The budget sets the amount of data, not a deadline, so that a seed gives one result anywhere.
_SENSOR_FRAMES_A_SECOND, _SAMPLES_A_SECOND = 60_000, 1_500_000
_SHORTEST_BUDGET_S, _LONGEST_BUDGET_S = 15, 120
_FEWEST_FRAMES = 20_000
# Neither detector can tell apart events closer than this.
_TWIN_SPANS = 0.1


@dataclass(frozen=True)
class FittedDetectors:
    """The detectors, the better first, and their scores in held-out time.

    `scores` has `detector_f1` and so on for the first, and `detector_<method>_f1` for each.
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
    """Fit detectors to files, folders or a `Stream`, and a catalogue of origins or arrivals.

    Each is scored on six stretches of time in turn, with its templates, forest, settings and
    threshold taken from the other five. Those returned are fitted on all. Rows whose
    label has the role of noise, by `roles` or by default, are no events.

    Raises:
        DataError: If too few catalogued events lie in the records, or they do not show there.
    """
    rng = np.random.default_rng(seed)
    recording = index_archive(source, options).recordings[0]
    if fast := [name for name, rate in recording.rates.items() if rate >= LONG_PERIOD_HZ]:
        recording = recording.only(fast)
    times = event_times(catalog, roles)
    times = times[recording.covers(times)]
    _require_events(0 if recording.name else len(times))
    timing = measure_timing(recording, times)
    within_s = _TWIN_SPANS * timing.span * timing.frame_s
    if twins := len(times) - len(distinct := drop_duplicate_times(times, within_s)):
        logger.warning(
            f"{twins} of the catalogue's times lie within {within_s:.2g} s of the one before. "
            "The detectors take them for the same events. If they are, remove those rows."
        )
        _require_events(len(distinct))
        catalog = catalog[~catalog["time"].isin(np.setdiff1d(times, distinct))]
        times, timing = distinct, measure_timing(recording, distinct)
    onsets = _framed(OnsetDetector(), recording, timing)
    onsets.edges_hz_ = band_edges(timing.frame_s, timing.rate)
    peer = StaLtaTraining(
        _framed(StaLtaDetector(), recording, timing), timing.rate, recording.has_horizontals
    )
    sample = draw_sample(
        recording,
        times,
        catalog_period(catalog),
        timing,
        (onsets.measure, peer.measure),
        max(*onsets.context, round(MARGIN_SPANS * timing.span)),
        _affordable_frames(recording, timing, budget_s),
        rng,
    )
    _require_events(len(sample.events))
    sample = _without_dead_sensors(sample, onsets, peer.detector)

    ours = OnsetTraining(onsets, sample, sample.measured[0])
    window = ours.arrival_window()
    edges = fold_edges(sample.events, FOLDS, len(sample.weights))
    truth = GroundTruth(sample.events, window, edges, sample.weights)
    held_out: dict[FramedDetector, np.ndarray] = {}
    try:
        held_out[onsets] = ours.fit(truth, rng)
    except DataError as error:
        logger.warning(f"Only STA/LTA is fitted. {error}")
    try:
        held_out[peer.detector] = peer.fit(sample.measured[1], truth)
    except DataError as error:
        if not held_out:
            raise
        logger.warning(f"Only the all-sensor detector is fitted. {error}")
    earliest, latest = (timing.lag_s + frames * timing.frame_s for frames in window)
    onsets.lags_s_ = peer.detector.lags_s_ = earliest, latest
    # Scored by the rule of `detect --catalog`, so that the two can be compared.
    before_s, after_s = onsets.tolerance_s
    first, last = ((lag_s - timing.lag_s) / timing.frame_s for lag_s in (-after_s, before_s))
    truth = replace(truth, window=(first, last))
    return _ranked(held_out, truth, float(sample.weights.sum()) * timing.frame_s)


def _require_events(count: int) -> None:
    if count < FEWEST_EVENTS:
        raise DataError(
            f"A detector needs {FEWEST_EVENTS} catalogued events within the records, and {count} "
            "are. Add records, or check the catalogue's time zone (--timezone)."
        )


def _framed(detector: D, recording: Recording, timing: EventTiming) -> D:
    detector.sensors_, detector.vertical_only_ = list(recording.rates), timing.vertical_only
    detector.frame_s_, detector.span_ = timing.frame_s, timing.span
    return detector


def _without_dead_sensors(sample: TrainingSample, *detectors: FramedDetector) -> TrainingSample:
    """Nothing is known of a dead sensor's usual noise, and it would skew STA/LTA's threshold."""
    sensors = np.array(detectors[0].sensors_)
    is_live = np.isfinite(sample.measured[0][0]).any(axis=(1, 2))
    if is_live.all() or not is_live.any():
        return sample
    logger.warning(f"The detectors leave out {', '.join(sensors[~is_live])}: flat or absent.")
    for detector in detectors:
        detector.sensors_ = sensors[is_live].tolist()
    return replace(sample, measured=[own[:, is_live] for own in sample.measured])


def _affordable_frames(recording: Recording, timing: EventTiming, budget_s: float) -> int:
    seconds = np.clip(budget_s, _SHORTEST_BUDGET_S, _LONGEST_BUDGET_S)
    frames_a_second = min(
        _SENSOR_FRAMES_A_SECOND / max(len(recording.rates), 4),
        _SAMPLES_A_SECOND / (recording.samples_per_s * timing.frame_s),
    )
    return max(_FEWEST_FRAMES, int(seconds * frames_a_second))


def _ranked(
    held_out: dict[FramedDetector, np.ndarray], truth: GroundTruth, duration_s: float
) -> FittedDetectors:
    each = {
        own: block_estimates(truth.block_counts(found), duration_s)
        for own, found in held_out.items()
    }
    detectors = sorted(each, key=lambda detector: -np.nan_to_num(each[detector]["f1"].value))
    best, chance = detectors[0], _chance_f1(truth)
    if not each[best]["f1"].low > chance:
        logger.warning(
            f"No detector is clearly better than evenly spaced guesses, whose F1 is {chance:.2f}. "
            "Check the catalogue's times and time zone (--timezone), or add events."
        )
    scores: dict[str, Estimate | float | str] = {
        "detector_method": best.method,
        "detector_threshold": best.threshold_,
        "detector_test_events": len(truth.events),
        "detector_chance_f1": chance,
    }
    scores |= {f"detector_{name}": estimate for name, estimate in each[best].items()}
    for detector, own in each.items():
        scores |= {f"detector_{detector.method}_{name}": estimate for name, estimate in own.items()}
    return FittedDetectors(detectors, scores)


def _chance_f1(truth: GroundTruth) -> float:
    """Score evenly spaced guesses, a window apart. Among dense events they do well."""
    guesses = np.arange(0, truth.edges[-1], truth.window[1] - truth.window[0])
    matched, found, listed = truth.block_counts(guesses).sum(axis=0)
    return float(2 * matched / (found + listed))
