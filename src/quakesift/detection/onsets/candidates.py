"""Find candidate events by template matching, and compute the features that classify them.

A *template* is the pattern of onsets, of shape (sensors, span), of events from one location. The
*span* is its length in frames. A *candidate* is a frame at which the best template's score has a
local maximum. Most candidates are noise, so a forest of decision trees classifies them afterwards.

`find_candidates` is the entry point. `_TemplateMatcher` finds the maxima and `_FeatureExtractor`
describes them. Most features are quantiles over the live sensors, so that they keep their meaning
when a sensor dies.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quakesift.detection.frames import mean_of_finite, quantiles
from quakesift.detection.onsets.characteristic_functions import CharacteristicFunctions
from quakesift.detection.template_matching import (
    best_match_scores,
    find_live_sensors,
    match_templates,
)

# How many spans the features look back and ahead from a candidate's start.
LOOKBACK_SPANS, LOOKAHEAD_SPANS = 2.2, 2.7

# Templates are first tried at every second frame, and then at these offsets around each peak.
_STRIDE = 2
_NEARBY_OFFSETS = np.arange(-3, 4)
# A peak must be the highest score within this many spans on either side.
_PEAK_RADIUS_SPANS = 0.075
# The last digits of a score vary with the batch. Rounding keeps them from moving a peak.
_SCORE_DECIMALS = 4

# Stored forests depend on all constants below, because they define the features.
_FINE_QUANTILES = np.linspace(0, 1, 6)
_COARSE_QUANTILES = np.array([0.3, 0.6, 0.85, 1.0])
_TOP_TEMPLATE_COUNTS = (1, 3, 10, 40)
_MAX_INDIVIDUAL_SENSORS = 12
# Time intervals, in spans from a candidate's start.
_SCORE_INTERVAL_EDGES = (-2, -0.8, -0.3, *np.linspace(-0.1, 1.1, 13), 1.3, 1.6, 2.2)
_RIVAL_INTERVALS = ((-2, -0.7), (-0.7, -0.3), (-0.3, -0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 1.6))
_BACKGROUND_INTERVAL = (-0.4, 0)
_EARLIER_INTERVAL, _EVENT_INTERVAL, _CODA_INTERVAL = (-1.5, -0.4), (0, 1), (1, 2)
# The plausible range of the background's log power, relative to the site's quiet times.
_MIN_BACKGROUND, _MAX_BACKGROUND = -4.0, 25.0


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidate events, in time order.

    Attributes:
        starts: Shape (candidates,): the frame at which each candidate's span starts.
        template_indices: Shape (candidates,): the template that matches best.
        features: Shape (candidates, features).
    """

    starts: np.ndarray
    template_indices: np.ndarray
    features: np.ndarray

    @property
    def match_scores(self) -> np.ndarray:
        """The score of each candidate's best template, which is the first feature."""
        return self.features[:, 0]

    def select(self, mask: np.ndarray) -> Candidates:
        """Return the candidates for which `mask` is true."""
        return Candidates(self.starts[mask], self.template_indices[mask], self.features[mask])


def find_candidates(
    functions: CharacteristicFunctions, frame_offset: int, templates: np.ndarray, min_score: float
) -> Candidates:
    """Find the peaks of the template match, and compute their features.

    Peaks too close to either end to compute all features are left out.

    Args:
        functions: The characteristic functions to search.
        frame_offset: The number of their first frame, counted from 1970.
        templates: Shape (templates, sensors, span).
        min_score: A peak's score must exceed this.

    Returns:
        The candidates, with starts counted from the first frame of `functions`.
    """
    matcher = _TemplateMatcher(functions, templates, frame_offset)
    peaks = matcher.find_peaks(min_score)
    if not len(peaks):
        n_sensors, n_bands, _ = functions.band_scores.shape
        return Candidates(peaks, peaks, np.empty((0, count_features(n_sensors, n_bands))))
    extractor = _FeatureExtractor(matcher, peaks)
    return Candidates(extractor.starts, extractor.template_indices, extractor.extract())


def count_features(n_sensors: int, n_bands: int) -> int:
    """Return the number of features per candidate, by extracting them from all-zero data."""
    span = 40
    zeros = np.zeros((n_sensors, n_bands, 7 * span), np.float32)
    functions = CharacteristicFunctions.from_scores(zeros, zeros, zeros[:, 0])
    matcher = _TemplateMatcher(functions, templates=zeros[None, :, 0, :span], frame_offset=0)
    return _FeatureExtractor(matcher, peaks=np.array([3 * span])).extract().shape[1]


class _TemplateMatcher:
    """Matches templates against characteristic functions.

    Attributes:
        is_live: Shape (sensors, starts): whether the sensor has data in the span from that frame.
        best_scores: Shape (starts,): the best template's score, or 0 at frames that are skipped.
    """

    def __init__(
        self, functions: CharacteristicFunctions, templates: np.ndarray, frame_offset: int
    ) -> None:
        self.functions = functions
        self.templates = templates
        self.span = templates.shape[-1]
        self.is_live = find_live_sensors(functions.scores, self.span)
        # Try the frames whose number from 1970 is even, wherever this chunk starts.
        first = frame_offset % _STRIDE
        scores = best_match_scores(
            functions.activity[:, first:], self.is_live[:, first:], templates, _STRIDE
        )
        self.best_scores = np.zeros(self.is_live.shape[1], np.float32)
        self.best_scores[first::_STRIDE] = scores.round(_SCORE_DECIMALS)

    def find_peaks(self, min_score: float) -> np.ndarray:
        """Return the frames of the local maxima that exceed `min_score` and have full context."""
        from scipy.ndimage import maximum_filter1d

        radius = max(_STRIDE, round(_PEAK_RADIUS_SPANS * self.span))
        is_maximum = self.best_scores == maximum_filter1d(self.best_scores, 2 * radius + 1)
        peaks = np.flatnonzero(is_maximum & (self.best_scores > max(min_score, 0)))
        stop = self.functions.scores.shape[1] - LOOKAHEAD_SPANS * self.span
        return peaks[(peaks >= LOOKBACK_SPANS * self.span) & (peaks < stop)]

    def score_at(self, starts: np.ndarray) -> np.ndarray:
        """Score every template at each of `starts`, adding a last axis of templates."""
        activity = self.functions.activity
        scores = match_templates(activity, self.is_live, self.templates, starts.ravel())
        return scores.reshape(*starts.shape, -1).round(_SCORE_DECIMALS)


class _FeatureExtractor:
    """Computes the features of the candidates at the frames `peaks`.

    Each feature method returns arrays with one row per candidate. An `interval` is a (start, stop)
    in spans from the candidate's start.

    Attributes:
        starts: Shape (candidates,): the frame near each peak at which a template matches best.
        template_scores: Shape (candidates, templates): each template's best score near the peak.
        template_indices: Shape (candidates,): the best template.
        is_live: Shape (sensors, candidates).
        template: Shape (sensors, candidates, span): the best template's values.
        patch: Shape (sensors, candidates, span): the activity that this template is laid over.
        sensor_match: Shape (sensors, candidates): each sensor's part of the template's score.
        delays: Shape (sensors, candidates): the frame of the template's main arrival per sensor.
    """

    def __init__(self, matcher: _TemplateMatcher, peaks: np.ndarray) -> None:
        self.functions = matcher.functions
        self.span = matcher.span
        self.best_scores = matcher.best_scores

        nearby_scores = matcher.score_at(peaks[:, None] + _NEARBY_OFFSETS)
        self.starts = peaks + _NEARBY_OFFSETS[nearby_scores.max(axis=2).argmax(axis=1)]
        self.template_scores = nearby_scores.max(axis=1)
        self.template_indices = self.template_scores.argmax(axis=1)

        self.is_live = matcher.is_live[:, self.starts]
        self.template = matcher.templates[self.template_indices].swapaxes(0, 1)
        self.patch = self.functions.activity[:, self._frames_in(_EVENT_INTERVAL)]
        self.sensor_match = (self.patch * self.template).sum(axis=-1)
        self.delays = self.template.argmax(axis=-1)

    def extract(self) -> np.ndarray:
        """Return the features, of shape (candidates, features). Stored forests need this order."""
        columns = [
            *self._match_features(),
            self.is_live.mean(axis=0),
            self._sensor_quantiles(self.sensor_match, _FINE_QUANTILES),
            *self._expected_rise_features(),
            *(self._highest_rises(interval) for interval in pairwise(_SCORE_INTERVAL_EDGES)),
            *(self._rival_advantage(interval) for interval in _RIVAL_INTERVALS),
            *self._level_features(),
            *self._location_features(),
        ]
        return np.nan_to_num(np.column_stack(columns)).astype(np.float32)

    def _match_features(self) -> list[np.ndarray]:
        """Describe how well the best templates match, both raw and relative to the patch's norm."""
        descending = -np.sort(-self.template_scores, axis=1)
        best = descending[:, 0]
        patch_norm = np.linalg.norm(self.patch, axis=(0, 2)) + 1e-3
        return [
            *(descending[:, :count].mean(axis=1) for count in _TOP_TEMPLATE_COUNTS),
            best - descending.mean(axis=1),
            best / patch_norm,
            descending[:, :10].mean(axis=1) / patch_norm,
        ]

    def _expected_rise_features(self) -> list[np.ndarray]:
        """Describe the rises at the frames where the template expects waves."""
        scores = self.functions.scores
        weights = np.square(np.maximum(self.template, 0))
        weights /= weights.sum(axis=-1, keepdims=True) + 1e-9
        span_scores = np.nan_to_num(scores[:, self._frames_in(_EVENT_INTERVAL)])
        rise_under_template = (span_scores * weights).sum(axis=-1)

        sensors = np.arange(len(self.is_live))[:, None]
        arrivals = self.starts + self.delays
        near_arrival = scores[sensors[..., None], arrivals[..., None] + _NEARBY_OFFSETS]
        rise_at_arrival = np.fmax.reduce(near_arrival, axis=-1)
        band_rises_at_arrival = self.functions.band_scores[sensors, :, arrivals]
        return [
            self._sensor_quantiles(rise_under_template, _FINE_QUANTILES),
            self._sensor_quantiles(rise_at_arrival, _FINE_QUANTILES),
            mean_of_finite(band_rises_at_arrival, axis=0),
        ]

    def _highest_rises(self, interval: tuple[float, float]) -> np.ndarray:
        """Return quantiles of the sensors' highest scores in an interval."""
        highest = np.fmax.reduce(self.functions.scores[:, self._frames_in(interval)], axis=-1)
        return self._sensor_quantiles(highest, _COARSE_QUANTILES)

    def _rival_advantage(self, interval: tuple[float, float]) -> np.ndarray:
        """Return by how much the best match in an interval exceeds the candidate's.

        A better match nearby suggests that the candidate is another event's coda or precursor.
        """
        rival_scores = self.best_scores[self._frames_in(interval)].max(axis=1)
        return rival_scores - self.template_scores.max(axis=1)

    def _level_features(self) -> list[np.ndarray]:
        """Describe how each band's level changes over time, and how loud the candidate is.

        The changes separate events from spikes, which do not last. Loudness matters because most
        catalogues list only the events above some size, however clear the smaller ones are.
        """
        background = self._mean_level(_BACKGROUND_INTERVAL)
        earlier_change = self._mean_level(_EARLIER_INTERVAL) - background
        event_change = self._mean_level(_EVENT_INTERVAL) - background
        coda_change = self._mean_level(_CODA_INTERVAL) - background
        changes = earlier_change, event_change, coda_change

        # An implausible background means that the sensor's gain or unit has changed.
        is_implausible = (background < _MIN_BACKGROUND) | (background > _MAX_BACKGROUND)
        loudness = np.where(is_implausible, 0, background) + event_change
        median_loudness = quantiles(np.moveaxis(loudness, 0, -1), np.array([0.5]))[..., 0]
        return [*(mean_of_finite(change, axis=0).T for change in changes), median_loudness.T]

    def _location_features(self) -> list[np.ndarray]:
        """Describe the source's location by the match and the relative delay of single sensors.

        A catalogue is often complete for some locations and leaves out others.
        """
        n_sensors = len(self.is_live)
        sensors = np.linspace(0, n_sensors - 1, min(n_sensors, _MAX_INDIVIDUAL_SENSORS)).astype(int)
        relative_delays = self.delays - np.median(self.delays, axis=0)
        return [self.sensor_match[sensors].T, relative_delays[sensors].T]

    def _mean_level(self, interval: tuple[float, float]) -> np.ndarray:
        """Average every third frame's level in an interval, as (sensors, bands, candidates)."""
        return self.functions.levels[:, :, self._frames_in(interval)[:, ::3]].mean(axis=-1)

    def _sensor_quantiles(self, values: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Reduce (sensors, candidates) to (candidates, quantiles) over the live sensors."""
        return quantiles(np.where(self.is_live, values, np.nan).T, fractions)

    def _frames_in(self, interval: tuple[float, float]) -> np.ndarray:
        """Return the frame indices of an interval, of shape (candidates, frames)."""
        start, stop = interval
        return self.starts[:, None] + np.arange(round(start * self.span), round(stop * self.span))
