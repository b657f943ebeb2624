"""A detector that judges loudness over a slow background, which codas swamp."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quakesift.compat.loudness.candidates import (
    CONTEXT_SPANS,
    feature_count,
    find_candidates,
)
from quakesift.compat.loudness.envelopes import (
    frames_to_read,
    loudness_of,
    measure_envelopes,
    seconds_to_read,
)
from quakesift.compat.loudness.picks import loud_frames
from quakesift.core.records import Record
from quakesift.detection.detector import Arrivals, Detector
from quakesift.detection.matching import strongest_nearby
from quakesift.detection.picks import refine_onset
from quakesift.models.trees import Trees, check_trees, mean_of_trees

# Two events closer than this many spans are reported as one.
EVENTS_APART = 0.5
_LONGEST_SPAN, _LONGEST_FRAME_S = 512, 60.0


class LoudnessDetector(Detector):
    """Finds events by the pattern of their arrivals across an array, or on a lone sensor.

    Band envelopes are matched against templates of catalogued events, and a forest judges each
    good match.

    Attributes:
        sensors_: The sensors' names, in the templates' order.
        frame_s_: Seconds between envelope frames.
        edges_hz_: The bands' edges.
        band_weights_: How much each band rose at the catalogued events.
        lag_s_: Seconds from a catalogue's time to a template's start.
        templates_: Shape (templates, sensors, span in frames).
        floor_: The weakest match worth judging.
        forest_: Gives the probability that a match is an event.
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
        """Frames in a template."""
        return int(self.templates_.shape[-1])

    @property
    def tolerance_s(self) -> tuple[float, float]:
        span_s = self.span * self.frame_s_
        return max(self.lag_s_, 0) + 2 * span_s, max(-self.lag_s_, 0) + span_s / 2

    def check_loaded(self) -> None:
        bands = len(self.edges_hz_) - 1
        if not (
            self.templates_.ndim == 3
            and len(self.templates_)
            and self.templates_.shape[1] == len(self.sensors_)
            and 8 <= self.span <= _LONGEST_SPAN
            and 1e-7 < self.frame_s_ <= _LONGEST_FRAME_S
            and self.band_weights_.shape == (bands,)
            and 0 <= self.threshold_ <= 1
            and self.forest_["feature"].max() < feature_count(len(self.sensors_), bands)
        ):
            raise ValueError("the detector's templates, bands and sensors do not fit together")
        check_trees(self.forest_)

    def seconds_needed(self, first: int, last: int) -> tuple[float, float]:
        """Give the stretch of data that scanning frames `first` to `last` depends on."""
        return seconds_to_read(*frames_needed(first, last, self.span), self.frame_s_)

    def scan(
        self, records: Sequence[Record], first: int, last: int, threshold: float | None = None
    ) -> list[Arrivals]:
        """Find the events that start in frames `first` to `last`, counted from 1970.

        `records` hold whatever exists of `seconds_needed(first, last)`.
        """
        origin, end = frames_needed(first, last, self.span)
        scores = measure_envelopes(
            records, self.sensors_, self.frame_s_, self.edges_hz_, origin, end
        )
        loudness = loudness_of(scores, self.band_weights_)
        margin = margin_frames(self.span)
        view = slice(first - margin - origin, last + margin - origin)
        scores, loudness, origin = scores[..., view], loudness[:, view], first - margin

        found = find_candidates(scores, loudness, self.templates_, self.floor_)
        probabilities = self.judge(found.features)
        keep = strongest_nearby(found.starts, probabilities, EVENTS_APART * self.span)
        keep &= probabilities >= (self.threshold_ if threshold is None else threshold)
        keep &= (origin + found.starts >= first) & (origin + found.starts < last)
        events = []
        for at in np.flatnonzero(keep):
            loud = loud_frames(loudness, self.templates_[found.templates[at]], found.starts[at])
            onsets = {
                self.sensors_[row]: self._onset(records, self.sensors_[row], origin + frames[0])
                for row, frames in loud.items()
            }
            end_time = (origin + max(frames[1] for frames in loud.values()) + 1) * self.frame_s_
            events.append(
                Arrivals(onsets, max(end_time, *onsets.values()), float(probabilities[at]))
            )
        return events

    def judge(self, features: np.ndarray) -> np.ndarray:
        """Give the probability that each candidate, a row of `features`, is an event."""
        return mean_of_trees(self.forest_, features)[:, 1]

    def _onset(self, records: Sequence[Record], sensor: str, frame: int) -> float:
        own = (record for record in records if record.sensor == sensor)
        refined = refine_onset(own, (frame - 5) * self.frame_s_, (frame + 2) * self.frame_s_)
        return frame * self.frame_s_ if refined is None else refined


def margin_frames(span: int) -> int:
    """Give how far beyond a stretch its candidates, and those that may outdo them, look."""
    return (CONTEXT_SPANS + 2) * span


def frames_needed(first: int, last: int, span: int) -> tuple[int, int]:
    """Widen frames by the margin and two backgrounds: the bands' and their blend's."""
    return frames_to_read(*frames_to_read(first - margin_frames(span), last + margin_frames(span)))
