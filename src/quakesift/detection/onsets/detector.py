"""The onset detector, which finds events by their pattern of onsets across the sensors.

`OnsetDetector` works in four steps:

1. Measure how sharply the power rises per sensor, band and frame (`characteristic_functions`).
2. Find candidates: frames at which the rises match the template of a known event (`candidates`).
3. Let a forest of decision trees give each candidate a probability, and keep the local maxima
   that reach the threshold.
4. Pick each event's onset on every sensor that shows it, and its end.

The *span* is the length of a template in frames. A *score* is a rise in standard deviations of the
noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from quakesift.core.records import Record
from quakesift.detection.detector import FramedDetector, FrameEvent
from quakesift.detection.frames import mean_of_finite
from quakesift.detection.onsets.candidates import (
    LOOKAHEAD_SPANS,
    LOOKBACK_SPANS,
    Candidates,
    count_features,
    find_candidates,
)
from quakesift.detection.onsets.characteristic_functions import (
    LOOKBACK_FRAMES,
    CharacteristicFunctions,
    blend_bands,
    measure_rises,
    standardise,
)
from quakesift.detection.template_matching import suppress_non_maxima
from quakesift.models.trees import Trees, check_trees, predict_trees

# The largest separation between two events that training may require.
MAX_SEPARATION_SPANS = 0.5
# Events whose first arrivals are closer than this are the same event.
_SAME_ARRIVAL_SPANS = 0.1
_MIN_EVENT_SPANS = 0.25
# An event ends at most this long after the start of its template.
_MAX_EVENT_SPANS = 2.0
# The coda lasts while its log power is this far above that before the onset.
_MIN_CODA_EXCESS = 1.0

# The score that an arrival needs where the template expects a wave, and where it does not.
_MIN_EXPECTED_SCORE, _MIN_UNEXPECTED_SCORE = 3.0, 6.0
# The score that an arrival must keep in a following frame.
_MIN_SUSTAINED_SCORE = 2.0
# An unexpected arrival must also reach this fraction of the sensor's highest score.
_MIN_UNEXPECTED_FRACTION = 0.4
# The best of several bands is high by chance, so this is subtracted from its score.
_BEST_BAND_PENALTY = 1.5
# A template expects a wave where it exceeds this fraction of its maximum on that sensor, give or
# take the tolerance.
_EXPECTED_FRACTION, _EXPECTED_TOLERANCE_SPANS = 0.3, 0.04
# How far before and after the template onsets are looked for.
_SEARCH_MARGIN_SPANS = 0.25
# The frames before and after the first rising frame in which the onset is picked to the sample.
_PICK_FRAMES_BEFORE, _PICK_FRAMES_AFTER = 2.5, 2.0


class OnsetDetector(FramedDetector):
    """Finds events by the pattern of their onsets across an array, or on a single sensor.

    Attributes:
        edges_hz_: Shape (bands + 1,): the edges of the frequency bands.
        band_weights_: Shape (bands,): higher for bands that rose more at the catalogued events.
            The weights sum to 1.
        usual_rises_: Shape (2, sensors, bands, 1): the median and spread of each band's rise.
        usual_blend_: Shape (2, sensors, 1): the median and spread of the bands' weighted mean.
        quiet_levels_: Shape (sensors, bands, 1): the log power in quiet times.
        templates_: Shape (templates, sensors, span).
        floor_: The template score that a candidate must exceed.
        forest_: The trees that give a candidate's probability of being an event.
        apart_: Of two candidates that are fewer frames apart than this, the more probable is kept.
    """

    method = "array"

    edges_hz_: np.ndarray
    band_weights_: np.ndarray
    usual_rises_: np.ndarray
    usual_blend_: np.ndarray
    quiet_levels_: np.ndarray
    templates_: np.ndarray
    floor_: float
    forest_: Trees
    apart_: int

    @property
    def context_frames(self) -> tuple[int, int]:
        # An event also depends on every rival candidate that could suppress it.
        rival_spans = MAX_SEPARATION_SPANS + 1 + 2 * _SEARCH_MARGIN_SPANS + _SAME_ARRIVAL_SPANS
        before = math.ceil((rival_spans + LOOKBACK_SPANS) * self.span_) + 2 * LOOKBACK_FRAMES
        after = math.ceil((rival_spans + LOOKAHEAD_SPANS) * self.span_) + 8
        return before, after

    def measure(self, records: Sequence[Record], start_frame: int, stop_frame: int) -> np.ndarray:
        """Return the rises and the levels, of shape (2, sensors, bands, frames)."""
        frames = start_frame, stop_frame
        return measure_rises(
            records, self.sensors_, frames, self.frame_s_, self.edges_hz_, self.vertical_only_
        )

    def find_events(
        self, measured: np.ndarray, frame_offset: int, threshold: float
    ) -> list[FrameEvent]:
        functions = self.to_characteristic_functions(measured)
        candidates = find_candidates(functions, frame_offset, self.templates_, self.floor_)
        probabilities = predict_trees(self.forest_, candidates.features)[:, 1]
        return self.select_events(functions, candidates, probabilities, threshold)

    def to_characteristic_functions(self, measured: np.ndarray) -> CharacteristicFunctions:
        """Standardise the output of `measure` with the noise statistics from training."""
        rises, levels = measured
        band_scores = standardise(rises, self.usual_rises_)
        scores = standardise(blend_bands(band_scores, self.band_weights_), self.usual_blend_)
        return CharacteristicFunctions.from_scores(band_scores, levels - self.quiet_levels_, scores)

    def select_events(
        self,
        functions: CharacteristicFunctions,
        candidates: Candidates,
        probabilities: np.ndarray,
        threshold: float,
    ) -> list[FrameEvent]:
        """Keep the locally most probable candidates that reach `threshold`, and pick onsets."""
        is_local_best = suppress_non_maxima(candidates.starts, probabilities, self.apart_)
        events = []
        for index in np.flatnonzero(is_local_best & (probabilities >= threshold)):
            start = int(candidates.starts[index])
            template = self.templates_[candidates.template_indices[index]]
            events.append(self._make_event(functions, template, start, float(probabilities[index])))
        return self._drop_duplicates(events)

    def _make_event(
        self,
        functions: CharacteristicFunctions,
        template: np.ndarray,
        start: int,
        probability: float,
    ) -> FrameEvent:
        onsets = _pick_onset_frames(functions, template, start)
        max_end = start + round(_MAX_EVENT_SPANS * self.span_)
        end = _pick_end_frame(functions, onsets, self.band_weights_, max_end)
        # On the coda of a larger event the level never stands out, so a minimum length is needed.
        end = max(end, min(onsets.values()) + round(_MIN_EVENT_SPANS * self.span_))
        onset_ranges = {
            sensor: (onset - _PICK_FRAMES_BEFORE, onset + _PICK_FRAMES_AFTER)
            for sensor, onset in onsets.items()
        }
        return FrameEvent(start, onset_ranges, end, probability)

    def _drop_duplicates(self, events: list[FrameEvent]) -> list[FrameEvent]:
        """Keep the most probable of events that have nearly the same first arrival.

        Two templates may match the same waves as different parts of an event.
        """
        events = sorted(events, key=lambda event: (event.first_arrival, event.frame))
        arrivals = np.array([event.first_arrival for event in events])
        probabilities = np.array([event.probability for event in events])
        keep = suppress_non_maxima(arrivals, probabilities, _SAME_ARRIVAL_SPANS * self.span_)
        return [event for event, is_kept in zip(events, keep, strict=True) if is_kept]

    def _is_consistent(self) -> bool:
        n_sensors = len(self.sensors_)
        n_bands = len(self.edges_hz_) - 1
        check_trees(self.forest_)
        return bool(
            self.templates_.shape[1:] == (n_sensors, self.span_)
            and self.templates_.size
            and self.band_weights_.shape == (n_bands,)
            and self.usual_rises_.shape == (2, n_sensors, n_bands, 1)
            and self.quiet_levels_.shape == (n_sensors, n_bands, 1)
            and self.usual_blend_.shape == (2, n_sensors, 1)
            and self.forest_["feature"].max() < count_features(n_sensors, n_bands)
        )


def _pick_onset_frames(
    functions: CharacteristicFunctions, template: np.ndarray, start: int
) -> dict[int, int]:
    """Return the first rising frame of each sensor that shows the event, by sensor index.

    `template`, of shape (sensors, span), matched at the frame `start`.
    """
    span = template.shape[1]
    margin = round(_SEARCH_MARGIN_SPANS * span)
    frames = slice(start - margin, start + span + margin)
    # An event of an unusual kind may rise in only one band.
    best_band = np.fmax.reduce(functions.band_scores[..., frames], axis=1) - _BEST_BAND_PENALTY
    scores = np.nan_to_num(np.fmax(functions.scores[:, frames], best_band), nan=-np.inf)
    is_arrival = _mark_arrivals(scores, _mark_expected_frames(template, margin), margin)

    onsets = {}
    for sensor in np.flatnonzero(is_arrival.any(axis=1)):
        frame = int(is_arrival[sensor].argmax())
        # Walk back to where the rise began.
        while frame > 0 and scores[sensor, frame - 1] > _MIN_EXPECTED_SCORE:
            frame -= 1
        onsets[int(sensor)] = frames.start + frame
    return onsets


def _mark_expected_frames(template: np.ndarray, margin: int) -> np.ndarray:
    """Mark where a template expects waves, as (sensors, margin + span + margin)."""
    from scipy.ndimage import maximum_filter1d

    tolerance = max(1, round(_EXPECTED_TOLERANCE_SPANS * template.shape[1]))
    padded = np.pad(template, ((0, 0), (margin, margin)))
    widened = maximum_filter1d(padded, 2 * tolerance + 1, axis=1)
    return widened > _EXPECTED_FRACTION * np.maximum(template.max(axis=1, keepdims=True), 1e-6)


def _mark_arrivals(scores: np.ndarray, is_expected: np.ndarray, margin: int) -> np.ndarray:
    """Mark the frames at which waves of this event arrive. All arrays are (sensors, frames)."""
    # A wave lasts into one of the next two frames, and most noise spikes do not.
    following = np.maximum(np.roll(scores, -1, axis=1), np.roll(scores, -2, axis=1))
    sustained = np.minimum(scores, following)
    is_arrival = (sustained > _MIN_SUSTAINED_SCORE) & (scores > _MIN_EXPECTED_SCORE) & is_expected

    # An event from a new location fits no template well, so clear rises also count where none is
    # expected. They may belong to another event, so they must be strong and near the main arrival.
    is_strong = scores > _MIN_UNEXPECTED_FRACTION * scores.max(axis=1, keepdims=True)
    expected_scores = np.where(is_expected, scores, -np.inf)
    main_arrival = expected_scores.argmax(axis=1)[:, None]
    is_near = np.abs(np.arange(scores.shape[1]) - main_arrival) <= margin
    is_arrival |= (sustained > _MIN_UNEXPECTED_SCORE) & is_strong & is_near
    if is_arrival.any():
        return is_arrival

    # The event is faint. Take each sensor's best expected frame, for at least the best sensor.
    is_sensor_best = expected_scores == expected_scores.max(axis=1, keepdims=True)
    return is_sensor_best & (expected_scores >= min(_MIN_SUSTAINED_SCORE, expected_scores.max()))


def _pick_end_frame(
    functions: CharacteristicFunctions,
    onsets: dict[int, int],
    band_weights: np.ndarray,
    max_end: int,
) -> int:
    """Return the median frame at which the sensors are back at their level before the onset."""
    ends = []
    for sensor, onset in onsets.items():
        levels = functions.levels[sensor]
        background = mean_of_finite(levels[:, onset - LOOKBACK_FRAMES : onset - 1], axis=1)
        excess = np.nan_to_num(levels[:, onset:max_end] - background[:, None])
        # The coda ends at the maximum of the cumulative sum (CUSUM), so that a quiet spell between
        # the P and the S wave does not end it.
        cumulative_excess = np.cumsum(band_weights @ excess - _MIN_CODA_EXCESS)
        ends.append(onset + 1 + cumulative_excess.argmax())
    return int(np.median(ends))
