"""Scan with only the model's classifier of single windows (the methods "trigger" and "sliding").

With "trigger", a window is classified wherever a plain STA/LTA fires. STA/LTA is the ratio of a
short-term average (STA) to a long-term average (LTA) of the energy. With "sliding", one window is
classified per frame, and frames are an eighth of a window apart.

Each sensor is scanned separately. A window that is classified as an event becomes a *hit*, whose
onset is picked with the AIC picker. The module `association` then groups the hits into events.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.core.roles import Role
from quakesift.datasets.windows.onsets import LTA_PER_STA, find_onsets, ground_motion
from quakesift.datasets.windows.windowing import select_components
from quakesift.detection.picks import pick_aic
from quakesift.detection.scanning.association import MAX_BURST_WINDOWS, SensorHit, associate_hits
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

_FRAMES_PER_WINDOW = 8
_DEFAULT_THRESHOLD = 0.5
# With fewer samples in its short-term average, STA/LTA triggers on noise all the time.
_MIN_STA_SAMPLES = 10
# The trigger gets this many LTA lengths of earlier data to warm up.
_WARM_UP_LTAS = 3
# The search for an onset starts this many STA lengths before the window.
_PICK_LOOKBACK_STAS = LTA_PER_STA // 2

# The factors by which the energy must rise at an arrival, and at a weaker P wave before it.
_MIN_ARRIVAL_RISE, _MIN_P_WAVE_RISE = 3.0, 2.0
# Such a P wave must also reach this fraction of the peak energy.
_MIN_P_WAVE_FRACTION = 1e-3
# A rise of up to 1 + this / sqrt(independent samples) is taken for chance.
_CHANCE_RISE_FACTOR = 14.0
# The signal lasts while its energy exceeds this multiple of the noise.
_MIN_CODA_TO_NOISE = 3.0


class WindowScanner(Scanner):
    """Classifies windows sensor by sensor. Its findings are hits, which `settle` associates."""

    def __init__(self, saved: SavedModel, plan: ScanPlan) -> None:
        super().__init__(saved, plan)
        spec = saved.spec
        self.frame_s = spec.duration / _FRAMES_PER_WINDOW
        self._sta_s = _choose_sta_s(saved, plan.slowest_hz)
        # How far a hit's onset can lie before its frame.
        self._max_lead_s = spec.lead_s + (_PICK_LOOKBACK_STAS + 1) * self._sta_s
        self.max_delay_s = MAX_BURST_WINDOWS * spec.duration + self._max_lead_s
        self._is_event_class = np.array(
            [saved.roles[label] is not Role.NOISE for label in saved.labels]
        )

    @property
    def tolerance_s(self) -> tuple[float, float]:
        return self.saved.spec.duration, self.saved.spec.duration / 2

    def seconds_needed(self, start_frame: int, stop_frame: int) -> tuple[float, float]:
        rate = self.plan.slowest_hz
        # The second term is needed to recognise gaps that were filled with a constant.
        after_s = window_input_s(self.saved, rate) + filler_margin_s(rate)
        before_s = _WARM_UP_LTAS * LTA_PER_STA * self._sta_s + after_s
        return start_frame * self.frame_s - before_s, stop_frame * self.frame_s + after_s

    def scan(self, recording: Recording, start_frame: int, stop_frame: int) -> list[Sequence[Any]]:
        start_s, end_s = self.seconds_needed(start_frame, stop_frame)
        records = list(_read_usable_records(recording, self.saved, start_s, end_s))
        hits: list[SensorHit] = []
        for record in records:
            hits += self._find_hits(record, start_frame, stop_frame)
        live_counts = _count_live_records(records, np.array([hit.onset for hit in hits]))
        return [
            hit._replace(n_live_sensors=count)
            for hit, count in zip(hits, live_counts.tolist(), strict=True)
        ]

    def settle(
        self, findings: Sequence[Sequence[Any]], scanned_to: float
    ) -> tuple[list[ScanEvent], list[Any]]:
        hit_groups, pending = associate_hits(
            (SensorHit(*row) for row in findings),
            complete_until=scanned_to * self.frame_s - self._max_lead_s,
            is_event_class=self._is_event_class,
            min_sensors=self.plan.min_sensors,
            window_s=self.saved.spec.duration,
        )
        return [self._make_event(hits) for hits in hit_groups], pending

    def _find_hits(self, record: Record, start_frame: int, stop_frame: int) -> Iterator[SensorHit]:
        """Classify one record's windows in a range of frames, and yield those that are events."""
        saved = self.saved
        is_sliding = self.plan.method == "sliding"
        if is_sliding:
            times = np.arange(start_frame, stop_frame) * self.frame_s
            first_samples = _place_sliding_windows(saved, record, times)
        else:
            start_s, end_s = start_frame * self.frame_s, stop_frame * self.frame_s
            first_samples = _place_triggered_windows(saved, record, start_s, end_s)

        threshold = self.plan.threshold or _DEFAULT_THRESHOLD
        windows = cut_windows(saved, record, first_samples)
        for first_sample, probabilities in classify_windows(saved, windows):
            if probabilities[self._is_event_class].sum() >= threshold:
                yield _make_hit(saved, record, first_sample, is_sliding, probabilities.tolist())

    def _make_event(self, hits: list[SensorHit]) -> ScanEvent:
        """Combine one hit per sensor. If some have picks, only those set the start and the end."""
        label, probability = choose_event_label(self.saved, [hit.probabilities for hit in hits])
        picked = [hit for hit in hits if hit.is_picked]
        timing_hits = picked if picked else hits
        first_arrival = min(hit.onset for hit in timing_hits)
        end_time = max(hit.end_time for hit in timing_hits)
        onsets = {hit.sensor: max(hit.onset, first_arrival) for hit in hits}
        return ScanEvent(onsets, end_time, label, probability)


def _read_usable_records(
    recording: Recording, saved: SavedModel, start_s: float, end_s: float
) -> Iterator[Record]:
    """Read records, keeping only the components that the model uses and that have data.

    A record whose components do not suit the model is reported as a problem and skipped.
    """
    for record in recording.read(start_s, end_s):
        try:
            selected, _ = select_components(record, saved.spec.components)
        except DataError as error:
            recording.add_problem(Problem(record.file, str(error), record.sensor))
            continue
        has_data = np.isfinite(selected.samples).any(axis=1)
        if has_data.any():
            components = tuple(np.array(selected.components)[has_data].tolist())
            yield replace(selected, samples=selected.samples[has_data], components=components)


def _count_live_records(records: Sequence[Record], times: np.ndarray) -> np.ndarray:
    """Count the records that have data at each of the POSIX `times`."""
    counts = np.zeros(len(times), int)
    for record in records:
        indices = find_nearest_sample(times, record.start_time or 0.0, record.sampling_rate)
        is_inside = (indices >= 0) & (indices < record.samples.shape[1])
        counts[is_inside] += np.isfinite(record.samples[:, indices[is_inside]]).any(axis=0)
    return counts


def _choose_sta_s(saved: SavedModel, rate: float) -> float:
    """Return the model's STA length in seconds, lengthened if `rate` Hz is too slow for it."""
    return max(saved.spec.sta_s, _MIN_STA_SAMPLES / rate)


def _place_triggered_windows(
    saved: SavedModel, record: Record, start_s: float, end_s: float
) -> list[int]:
    """Return the first sample of a window for each STA/LTA trigger between two POSIX times."""
    rate = record.sampling_rate
    start, stop = find_nearest_sample(np.array([start_s, end_s]), record.start_time or 0.0, rate)
    triggers = find_onsets(record.samples, rate, _choose_sta_s(saved, rate))
    triggers = triggers[(triggers >= start) & (triggers < stop)]
    return (triggers - round(saved.spec.lead_s * rate)).tolist()


def _place_sliding_windows(saved: SavedModel, record: Record, times: np.ndarray) -> list[int]:
    """Return the sample at each of the POSIX `times` from which a whole window has no gap."""
    starts = find_nearest_sample(times, record.start_time or 0.0, record.sampling_rate)
    n_samples = int(saved.spec.duration * record.sampling_rate)
    starts = starts[(starts >= 0) & (starts + n_samples <= record.samples.shape[1])]
    n_missing_before = np.r_[0, np.isnan(record.samples).all(axis=0).cumsum()]
    return starts[n_missing_before[starts + n_samples] == n_missing_before[starts]].tolist()


def _make_hit(
    saved: SavedModel,
    record: Record,
    first_sample: int,
    is_sliding: bool,
    probabilities: list[float],
) -> SensorHit:
    """Pick the arrival and the end of the signal in the window that starts at `first_sample`."""
    spec = saved.spec
    rate = record.sampling_rate
    sta_s = _choose_sta_s(saved, rate)
    sta_samples = round(sta_s * rate)
    window_samples = round(spec.duration * rate)

    # Cut out the window with some noise before it. The indices below count from this excerpt.
    excerpt_start = max(0, first_sample - _PICK_LOOKBACK_STAS * sta_samples)
    excerpt = record.cut(excerpt_start, first_sample + window_samples - excerpt_start)
    start_time = excerpt.start_time or 0.0
    window_start = max(first_sample - excerpt_start, 0)
    energy = np.square(ground_motion(excerpt.samples, rate, sta_s))

    # The peak may lie anywhere in a sliding window, or within half a window after a trigger.
    if is_sliding:
        search_start = window_start
        search_stop = search_start + window_samples
    else:
        search_start = min(window_start + round(spec.lead_s * rate), len(energy) - 1)
        search_stop = search_start + window_samples // 2
    peak = search_start + int(energy[search_start:search_stop].argmax())

    onset = _pick_first_arrival(energy[: peak + sta_samples // 2], sta_samples)
    if onset is None:
        onset_time = start_time + search_start / rate
        return SensorHit(record.sensor, onset_time, start_time + excerpt.duration, 0, probabilities)

    noise = energy[:onset].mean() + 1e-30
    smoothed = np.convolve(energy, np.ones(sta_samples) / sta_samples, "same")
    loud_samples = np.flatnonzero(smoothed > _MIN_CODA_TO_NOISE * noise)
    last_loud = loud_samples[-1] if len(loud_samples) else onset
    end_time = start_time + int(max(peak, onset, last_loud) + 1) / rate
    rise = float(energy[peak] / noise)
    return SensorHit(record.sensor, start_time + onset / rate, end_time, rise, probabilities)


def _pick_first_arrival(energy: np.ndarray, sta_samples: int) -> int | None:
    """Return the index of the first arrival, or None if there is no clear one.

    The largest step in energy is often the S wave. So the samples before it are picked again, and
    an earlier step is preferred if it is a significant P wave.
    """
    main_onset = pick_aic(energy, _MIN_ARRIVAL_RISE)
    if main_onset is None:
        return None
    p_onset = pick_aic(energy[:main_onset], _MIN_P_WAVE_RISE)
    if p_onset is None or p_onset < sta_samples:
        return main_onset

    # Noise varies more over few independent samples. Their number is the effective sample size of
    # an AR(1) process with the noise's lag-1 autocorrelation.
    noise_level = energy[:p_onset].mean()
    residuals = energy[:p_onset] - noise_level
    autocorrelation = max(0.0, residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1.0))
    p_wave_samples = main_onset - p_onset
    n_independent = min(p_onset, p_wave_samples) * (1 - autocorrelation) / (1 + autocorrelation)
    chance_rise = 1 + _CHANCE_RISE_FACTOR / math.sqrt(n_independent)

    min_level = max(chance_rise * noise_level, _MIN_P_WAVE_FRACTION * energy.max())
    if p_wave_samples >= sta_samples // 2 and energy[p_onset:main_onset].mean() > min_level:
        return p_onset
    return main_onset
