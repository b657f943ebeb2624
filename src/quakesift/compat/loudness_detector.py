"""The all-sensor detector of release 0.1, kept so that its model files give the same detections.

It can scan but can no longer be trained. It looks at loudness relative to a slowly varying
background, so the coda of a large event hides later ones. `OnsetDetector` has replaced it.

`LoudnessDetector.scan` goes through these steps, and the functions below it follow the same order:

1. Measure the log power per sensor, frequency band and *frame* (time step), as a standard score
   relative to the local background. The weighted sum over the bands is the *loudness*.
2. Match templates against the loudness. A *template* is the pattern, of shape (sensors, span), of
   events from one location, and the *span* is its length in frames. Each peak of the match is a
   *candidate*.
3. Compute each candidate's features, from which a forest of decision trees gives a probability.
   Most features are quantiles over the live sensors, so they keep their meaning if a sensor dies.
4. For each accepted candidate, find the sensors that show it, and its onset and end on each.

Stored forests depend on all of this, so no number here may change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quakesift.core.records import Record
from quakesift.detection.detector import Arrivals, Detector
from quakesift.detection.frames import frame_centres, iter_channels, log_band_power, quantiles
from quakesift.detection.picks import refine_onset
from quakesift.detection.template_matching import (
    best_match_scores,
    find_live_sensors,
    match_templates,
    suppress_non_maxima,
)
from quakesift.models.trees import Trees, check_trees, predict_trees

# Limits on the values that are accepted from a model file.
_MIN_SPAN_FRAMES, _MAX_SPAN_FRAMES = 8, 512
_MIN_FRAME_S, _MAX_FRAME_S = 1e-7, 60.0

_FFT_WINDOW_FRAMES = 3
# The background is measured in blocks of frames, and smoothed over the neighbouring blocks. The
# blocks lie on a grid that counts from 1970, so they do not depend on where a chunk starts.
_BLOCK_FRAMES, _NEIGHBOUR_BLOCKS = 256, 2
_MIN_SPREAD = 0.05

# A candidate's features look this far to either side.
_CONTEXT_SPANS = 3
# Scanned frames need this margin: the context, plus room for rivals that may suppress a candidate.
_MARGIN_SPANS = _CONTEXT_SPANS + 2
# A candidate has the best match within this distance on either side.
_PEAK_RADIUS_SPANS = 0.25
# Two events that are closer than this are reported as one.
_MIN_SEPARATION_SPANS = 0.5

_FINE_QUANTILES = np.linspace(0, 1, 6)
_COARSE_QUANTILES = np.array([0.2, 0.6, 1.0])
_TOP_TEMPLATE_COUNTS = (1, 3, 10, 40)
_MAX_INDIVIDUAL_SENSORS = 12
# Time intervals, in spans from a candidate's start.
_EVENT_INTERVAL, _NEARBY_INTERVAL = (0, 1), (-0.15, 0.15)
_LOUDNESS_INTERVAL_EDGES = (-2.0, -0.8, -0.2, 0.1, 0.4, 0.7, 1.0, 1.6, 2.8)
_BEFORE_AND_AFTER_INTERVALS = ((-1.5, -0.2), (1, 2.3))
_RIVAL_INTERVALS = ((-2.5, -0.7), (-0.7, -0.3), (0.3, 0.7), (0.7, 2.5))

# The loudness that an arrival exceeds, and the loudness that its coda stays above.
_MIN_ARRIVAL_LOUDNESS, _MIN_CODA_LOUDNESS = 3.0, 2.0
# A template expects a wave where it exceeds this fraction of its maximum on that sensor.
_EXPECTED_FRACTION = 0.1
# Elsewhere, an arrival must reach this fraction of the event's peak or last this many frames.
_MIN_UNEXPECTED_FRACTION, _MIN_UNEXPECTED_FRAMES = 0.6, 5
# The frames before and after the first loud frame in which the onset is picked to the sample.
_PICK_FRAMES_BEFORE, _PICK_FRAMES_AFTER = 5, 2


class LoudnessDetector(Detector):
    """Finds events by their pattern of loudness across an array, or on a single sensor.

    Attributes:
        sensors_: The sensors' names, in the order of the templates' rows.
        frame_s_: Seconds between frames.
        edges_hz_: Shape (bands + 1,): the edges of the frequency bands.
        band_weights_: Shape (bands,): how much each band rose at the catalogued events.
        lag_s_: Seconds from a catalogue time to the start of a template.
        templates_: Shape (templates, sensors, span).
        floor_: The template score that a candidate must exceed.
        forest_: The trees that give a candidate's probability of being an event.
        threshold_: The probability that gave the best F1 in cross-validation.
    """

    method = "array"

    edges_hz_: np.ndarray
    band_weights_: np.ndarray
    lag_s_: float
    templates_: np.ndarray
    floor_: float
    forest_: Trees
    threshold_: float

    @property
    def span(self) -> int:
        """The length of a template in frames."""
        return int(self.templates_.shape[-1])

    @property
    def tolerance_s(self) -> tuple[float, float]:
        span_s = self.span * self.frame_s_
        return max(self.lag_s_, 0) + 2 * span_s, max(-self.lag_s_, 0) + span_s / 2

    def check_loaded(self) -> None:
        n_bands = len(self.edges_hz_) - 1
        if not (
            self.templates_.ndim == 3
            and len(self.templates_)
            and self.templates_.shape[1] == len(self.sensors_)
            and _MIN_SPAN_FRAMES <= self.span <= _MAX_SPAN_FRAMES
            and _MIN_FRAME_S < self.frame_s_ <= _MAX_FRAME_S
            and self.band_weights_.shape == (n_bands,)
            and 0 <= self.threshold_ <= 1
            and self.forest_["feature"].max() < _count_features(len(self.sensors_), n_bands)
        ):
            raise ValueError("the detector's templates, bands and sensors do not fit together")
        check_trees(self.forest_)

    def seconds_needed(self, start_frame: int, stop_frame: int) -> tuple[float, float]:
        start, stop = _widen_to_blocks(*self._add_margin(start_frame, stop_frame))
        start_s = (start - _FFT_WINDOW_FRAMES) * self.frame_s_
        end_s = (stop + _FFT_WINDOW_FRAMES) * self.frame_s_
        return start_s, end_s

    def scan(
        self,
        records: Sequence[Record],
        start_frame: int,
        stop_frame: int,
        threshold: float | None = None,
    ) -> list[Arrivals]:
        if threshold is None:
            threshold = self.threshold_
        frame_offset, margin_stop = self._add_margin(start_frame, stop_frame)
        band_scores, loudness = self._measure(records, frame_offset, margin_stop)

        candidates = _find_candidates(band_scores, loudness, self.templates_, self.floor_)
        probabilities = predict_trees(self.forest_, candidates.features)[:, 1]
        min_separation = _MIN_SEPARATION_SPANS * self.span
        keep = suppress_non_maxima(candidates.starts, probabilities, min_separation)
        keep &= probabilities >= threshold
        # Events in the margin are left to the scan of the neighbouring frames.
        frames = frame_offset + candidates.starts
        keep &= (frames >= start_frame) & (frames < stop_frame)

        events = []
        for index in np.flatnonzero(keep):
            template = self.templates_[candidates.template_indices[index]]
            loud_frames = _find_loud_frames(loudness, template, candidates.starts[index])
            probability = float(probabilities[index])
            events.append(self._to_arrivals(loud_frames, frame_offset, records, probability))
        return events

    def _add_margin(self, start_frame: int, stop_frame: int) -> tuple[int, int]:
        margin = _MARGIN_SPANS * self.span
        return start_frame - margin, stop_frame + margin

    def _measure(
        self, records: Sequence[Record], start_frame: int, stop_frame: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the band scores (sensors, bands, frames) and the loudness (sensors, frames)."""
        start, stop = _widen_to_blocks(start_frame, stop_frame)
        band_scores = _measure_band_scores(
            records, self.sensors_, self.frame_s_, self.edges_hz_, start, stop
        )
        loudness = _blend_to_loudness(band_scores, self.band_weights_)
        requested = slice(start_frame - start, stop_frame - start)
        return band_scores[..., requested], loudness[:, requested]

    def _to_arrivals(
        self,
        loud_frames: dict[int, tuple[int, int]],
        frame_offset: int,
        records: Sequence[Record],
        probability: float,
    ) -> Arrivals:
        """Convert the result of `_find_loud_frames` to POSIX seconds."""
        onsets = {}
        for sensor_index, (first_loud, _) in loud_frames.items():
            sensor = self.sensors_[sensor_index]
            onsets[sensor] = self._pick_onset(records, sensor, frame_offset + first_loud)
        last_loud = max(last for _, last in loud_frames.values())
        end_time = (frame_offset + last_loud + 1) * self.frame_s_
        return Arrivals(onsets, max(end_time, *onsets.values()), probability)

    def _pick_onset(self, records: Sequence[Record], sensor: str, frame: int) -> float:
        """Pick the onset near a frame to the sample, or else return the frame's time."""
        sensor_records = (record for record in records if record.sensor == sensor)
        earliest = (frame - _PICK_FRAMES_BEFORE) * self.frame_s_
        latest = (frame + _PICK_FRAMES_AFTER) * self.frame_s_
        pick = refine_onset(sensor_records, earliest, latest)
        return frame * self.frame_s_ if pick is None else pick


# Step 1: loudness.


def _widen_to_blocks(start_frame: int, stop_frame: int) -> tuple[int, int]:
    """Widen a range of frames to the whole blocks that its loudness depends on."""
    # Backgrounds are measured twice in a row: for each band, and then for the bands' sum.
    n_extra_blocks = 2 * _NEIGHBOUR_BLOCKS
    start_block = start_frame // _BLOCK_FRAMES - n_extra_blocks
    stop_block = -(-stop_frame // _BLOCK_FRAMES) + n_extra_blocks  # Rounded up.
    return start_block * _BLOCK_FRAMES, stop_block * _BLOCK_FRAMES


def _measure_band_scores(
    records: Sequence[Record],
    sensors: Sequence[str],
    frame_s: float,
    edges_hz: np.ndarray,
    start_frame: int,
    stop_frame: int,
) -> np.ndarray:
    """Measure a range of frames that consists of whole blocks, at any sampling rates.

    Returns:
        Standard scores of the log power, of shape (sensors, bands, frames). NaN marks a sensor that
        is absent, dead or in a gap.
    """
    window_s = _FFT_WINDOW_FRAMES * frame_s
    shape = (len(sensors), len(edges_hz) - 1, stop_frame - start_frame)
    band_scores = np.full(shape, np.nan, np.float32)
    for sensor_index, sensor in enumerate(sensors):
        power_by_component: dict[str, np.ndarray] = {}
        for component, samples, record in iter_channels(records, sensor, vertical_only=False):
            centres = frame_centres(record, start_frame, stop_frame, frame_s)
            power = log_band_power(samples, record.sampling_rate, centres, window_s, edges_hz)
            # A component may come in several records. `fmax` merges them, since it ignores NaN.
            power_by_component[component] = np.fmax(power, power_by_component.get(component, power))
        if power_by_component:
            # Each component has its own background, so losing one does not cause a step.
            scores = _standardise_locally(np.stack(list(power_by_component.values())))
            n_live = np.isfinite(scores).sum(axis=0, dtype=np.float32)
            # Dividing the sum by the square root keeps it a standard score (Stouffer's method).
            divisor = np.sqrt(np.where(n_live, n_live, np.nan))
            band_scores[sensor_index] = np.nansum(scores, axis=0) / divisor
    return band_scores


def _blend_to_loudness(band_scores: np.ndarray, band_weights: np.ndarray) -> np.ndarray:
    """Combine (sensors, bands, frames) into one standard score, of shape (sensors, frames)."""
    weighted_sum = np.einsum("b,sbf->sf", band_weights, np.nan_to_num(band_scores))
    is_missing = np.isnan(band_scores).all(axis=1)
    return _standardise_locally(np.where(is_missing, np.nan, weighted_sum))


def _standardise_locally(values: np.ndarray) -> np.ndarray:
    """Subtract the local median from (..., frames), and divide by the local spread.

    The spread is the distance from the median to the 84th percentile, which is one standard
    deviation for normal noise.
    """
    blocks = values.reshape(*values.shape[:-1], -1, _BLOCK_FRAMES)
    median, upper = np.moveaxis(quantiles(blocks, np.array([0.5, 0.84])), -1, 0)
    background = _median_over_neighbours(median)
    spread = _median_over_neighbours(upper - median)
    return ((blocks - background) / np.maximum(spread, _MIN_SPREAD)).reshape(values.shape)


def _median_over_neighbours(per_block: np.ndarray) -> np.ndarray:
    """Return the moving median of (..., blocks), with the shape (..., blocks, 1)."""
    padding = [(0, 0)] * (per_block.ndim - 1) + [(_NEIGHBOUR_BLOCKS, _NEIGHBOUR_BLOCKS)]
    padded = np.pad(per_block, padding, constant_values=np.nan)
    neighbourhoods = sliding_window_view(padded, 2 * _NEIGHBOUR_BLOCKS + 1, axis=-1)
    return quantiles(neighbourhoods, np.array([0.5]))


# Step 2: candidates.


@dataclass(frozen=True, eq=False)
class _LoudnessCandidates:
    """Each candidate's start frame, best template and row of features."""

    starts: np.ndarray
    template_indices: np.ndarray
    features: np.ndarray


def _find_candidates(
    band_scores: np.ndarray, loudness: np.ndarray, templates: np.ndarray, min_score: float
) -> _LoudnessCandidates:
    """Find the peaks of the template match that have full context, and compute their features.

    Args:
        band_scores: Shape (sensors, bands, frames), with NaN where a sensor has no data.
        loudness: Shape (sensors, frames), with NaN likewise.
        templates: Shape (templates, sensors, span).
        min_score: A peak's score must exceed this.
    """
    from scipy.ndimage import maximum_filter1d

    matcher = _LoudnessMatcher(band_scores, loudness, templates)
    best_scores = matcher.best_scores
    radius = round(_PEAK_RADIUS_SPANS * matcher.span)
    is_peak = best_scores == maximum_filter1d(best_scores, 2 * radius + 1)
    is_peak &= matcher.is_live.any(axis=0)
    context = _CONTEXT_SPANS * matcher.span
    is_peak[:context] = is_peak[-context:] = False
    starts = np.flatnonzero(is_peak & (best_scores > max(min_score, 0)))
    if not len(starts):
        n_sensors, n_bands, _ = band_scores.shape
        no_features = np.empty((0, _count_features(n_sensors, n_bands)), np.float32)
        return _LoudnessCandidates(starts, starts, no_features)
    extractor = _LoudnessFeatureExtractor(matcher, starts)
    return _LoudnessCandidates(starts, extractor.template_indices, extractor.extract())


class _LoudnessMatcher:
    """Matches templates against the loudness. The arguments are those of `_find_candidates`.

    Attributes:
        activity: Shape (sensors, frames): the loudness above the noise, compressed and smoothed.
        is_live: Shape (sensors, starts): whether the sensor has data in the span from that frame.
        best_scores: Shape (starts,): the score of the best template.
    """

    def __init__(
        self, band_scores: np.ndarray, loudness: np.ndarray, templates: np.ndarray
    ) -> None:
        from scipy.ndimage import convolve1d

        self.band_scores = band_scores
        self.loudness = loudness
        self.templates = templates
        self.span = templates.shape[-1]
        # Compression keeps a single sensor from outweighing all the others.
        compressed = np.log1p(np.fmax(loudness - 1, 0))
        # Smoothing lets a template match events from slightly different locations.
        self.activity = convolve1d(compressed, [0.3, 0.4, 0.3], axis=-1)
        self.is_live = find_live_sensors(loudness, self.span)
        # The last digits of a score vary with the batch. Rounding keeps them from moving a peak.
        self.best_scores = best_match_scores(self.activity, self.is_live, templates).round(4)

    def score_at(self, starts: np.ndarray) -> np.ndarray:
        """Score every template at each of `starts`, as (starts, templates)."""
        return match_templates(self.activity, self.is_live, self.templates, starts)


# Step 3: features.


def _count_features(n_sensors: int, n_bands: int) -> int:
    """Return the number of features per candidate, by extracting them from all-zero data."""
    span = 8
    zeros = np.zeros((n_sensors, n_bands, (2 * _CONTEXT_SPANS + 1) * span), np.float32)
    matcher = _LoudnessMatcher(zeros, zeros[:, 0], np.zeros((1, n_sensors, span), np.float32))
    return _LoudnessFeatureExtractor(matcher, np.array([_CONTEXT_SPANS * span])).extract().shape[1]


class _LoudnessFeatureExtractor:
    """Computes the features of the candidates that begin at the frames `starts`.

    Each feature method returns arrays with one row per candidate. An `interval` is a (start, stop)
    in spans from the candidate's start.

    Attributes:
        template_indices: Shape (candidates,): the best template.
        is_live: Shape (sensors, candidates).
        template: Shape (sensors, candidates, span): the best template's values.
        patch: Shape (sensors, candidates, span): the activity that this template is laid over.
        sensor_match: Shape (sensors, candidates): each sensor's part of the template's score.
        band_scores: Shape (sensors, bands, frames), with 0 for missing data.
    """

    def __init__(self, matcher: _LoudnessMatcher, starts: np.ndarray) -> None:
        self.matcher = matcher
        self.starts = starts
        self.template_indices = matcher.score_at(starts).argmax(axis=1)
        self.is_live = matcher.is_live[:, starts]
        self.template = matcher.templates[self.template_indices].transpose(1, 0, 2)
        self.patch = matcher.activity[:, self._frames_in(_EVENT_INTERVAL)]
        self.sensor_match = (self.patch * self.template).sum(axis=-1)
        self.band_scores = np.nan_to_num(matcher.band_scores)

    def extract(self) -> np.ndarray:
        """Return the features, of shape (candidates, features). Stored forests need this order."""
        columns = [
            *self._match_features(),
            self.is_live.sum(axis=0) / len(self.is_live),
            self._sensor_quantiles(self.sensor_match, _FINE_QUANTILES),
            self._expected_band_scores(),
            self._peak_loudness(_EVENT_INTERVAL, _FINE_QUANTILES),
            *(
                self._peak_loudness(interval, _COARSE_QUANTILES)
                for interval in pairwise(_LOUDNESS_INTERVAL_EDGES)
            ),
            *(self._mean_band_scores(interval) for interval in _BEFORE_AND_AFTER_INTERVALS),
            *(self._rival_advantage(interval) for interval in _RIVAL_INTERVALS),
            *self._location_features(),
        ]
        return np.nan_to_num(np.column_stack(columns)).astype(np.float32)

    def _match_features(self) -> list[np.ndarray]:
        """Describe how well the best templates match, both raw and relative to the patch's norm."""
        nearby = self._frames_in(_NEARBY_INTERVAL)
        nearby_scores = self.matcher.score_at(nearby.ravel()).reshape(*nearby.shape, -1)
        descending = -np.sort(-nearby_scores.max(axis=1), axis=1)
        best = descending[:, 0]
        patch_norm = np.linalg.norm(self.patch, axis=(0, 2)) + 1e-3
        return [
            *(descending[:, :count].mean(axis=1) for count in _TOP_TEMPLATE_COUNTS),
            best - descending.mean(axis=1),
            best / patch_norm,
            descending[:, :10].mean(axis=1) / patch_norm,
        ]

    def _expected_band_scores(self) -> np.ndarray:
        """Average each band over the sensors and frames where the template expects waves."""
        weights = np.maximum(self.template, 0) ** 2 * self.is_live[..., None]
        weights /= weights.sum(axis=(0, 2), keepdims=True) + 1e-6
        event_scores = self.band_scores[:, :, self._frames_in(_EVENT_INTERVAL)]
        return np.einsum("sbcf,scf->cb", event_scores, weights)

    def _peak_loudness(self, interval: tuple[float, float], fractions: np.ndarray) -> np.ndarray:
        """Return quantiles of the sensors' highest loudness in an interval."""
        peaks = np.fmax.reduce(self.matcher.loudness[:, self._frames_in(interval)], axis=-1)
        return self._sensor_quantiles(peaks, fractions)

    def _mean_band_scores(self, interval: tuple[float, float]) -> np.ndarray:
        """Average each band over an interval and over the live sensors."""
        per_sensor = self.band_scores[:, :, self._frames_in(interval)].mean(axis=-1)
        return (per_sensor.sum(axis=0) / self.is_live.sum(axis=0)).T

    def _rival_advantage(self, interval: tuple[float, float]) -> np.ndarray:
        """Return by how much the best match in an interval exceeds the candidate's.

        A better match nearby suggests that the candidate is another event's coda or precursor.
        """
        best_scores = self.matcher.best_scores
        return best_scores[self._frames_in(interval)].max(axis=1) - best_scores[self.starts]

    def _location_features(self) -> list[np.ndarray]:
        """Describe the source's location by the match and the relative delay of single sensors.

        A catalogue is often complete for some locations and leaves out others.
        """
        n_sensors = len(self.is_live)
        sensors = np.linspace(0, n_sensors - 1, min(n_sensors, _MAX_INDIVIDUAL_SENSORS)).astype(int)
        delays = self.template.argmax(axis=-1)
        relative_delays = delays - np.median(delays, axis=0)
        return [self.sensor_match[sensors].T, relative_delays[sensors].T]

    def _sensor_quantiles(self, values: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Reduce (sensors, candidates) to (candidates, quantiles) over the live sensors."""
        return quantiles(np.where(self.is_live, values, np.nan).T, fractions)

    def _frames_in(self, interval: tuple[float, float]) -> np.ndarray:
        """Return the frame indices of an interval, of shape (candidates, frames)."""
        start, stop = interval
        span = self.matcher.span
        return self.starts[:, None] + np.arange(round(start * span), round(stop * span))


# Step 4: onsets and ends.


def _find_loud_frames(
    loudness: np.ndarray, template: np.ndarray, start: int
) -> dict[int, tuple[int, int]]:
    """Return the first and last loud frame of each sensor that shows an event, by sensor index.

    Args:
        loudness: Shape (sensors, frames), with two spans of context on either side of the event.
        template: Shape (sensors, span).
        start: The frame at which the template matched.
    """
    span = template.shape[1]
    patch = np.nan_to_num(loudness[:, start : start + span], nan=-np.inf)
    is_expected = template > _EXPECTED_FRACTION * template.max(axis=1, keepdims=True)
    is_strong = patch > _MIN_UNEXPECTED_FRACTION * patch.max()
    is_loud = (patch > _MIN_ARRIVAL_LOUDNESS) & (is_expected | is_strong)
    # A P wave that the template lacks still lasts longer than a spike of noise.
    extended = loudness[:, start : start + span + _MIN_UNEXPECTED_FRAMES - 1]
    runs = sliding_window_view(extended > _MIN_ARRIVAL_LOUDNESS, _MIN_UNEXPECTED_FRAMES, axis=1)
    is_loud |= runs.all(axis=-1)
    if not is_loud.any():
        is_loud = patch == patch.max()

    loud_frames = {}
    for sensor in np.flatnonzero(is_loud.any(axis=1)):
        first, last = start + np.flatnonzero(is_loud[sensor])[[0, -1]]
        # Extend both ends while the loudness stays at the level of a coda.
        while first > start - span and loudness[sensor, first - 1] > _MIN_CODA_LOUDNESS:
            first -= 1
        while last < start + 3 * span and loudness[sensor, last + 1] > _MIN_CODA_LOUDNESS:
            last += 1
        loud_frames[int(sensor)] = int(first), int(last)
    return loud_frames
