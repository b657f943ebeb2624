"""The detector that a catalogue trains.

Which sensors show an event, when it reached each, and when it died away.
"""

import math
from collections.abc import Sequence

import numpy as np

from quakesift.core.records import Record
from quakesift.detection.detector import FramedDetector, FrameEvent
from quakesift.detection.frames import mean_of_known
from quakesift.detection.onsets.candidates import (
    LOOKS_AHEAD,
    LOOKS_BACK,
    Candidates,
    feature_count,
    find_candidates,
)
from quakesift.detection.onsets.characteristic_functions import (
    REACH,
    CharacteristicFunctions,
    blend,
    measure_rises,
    standard,
)
from quakesift.detection.template_matching import strongest_nearby
from quakesift.models.trees import Trees, check_trees, mean_of_trees

# Standard scores: of a rise where the template expects a wave, of one that needs no expecting,
# and of the frames that lead up to either.
_EXPECTED, _UNMISTAKABLE, _RISING = 3.0, 6.0, 2.0
_CHOICE_OF_BAND = 1.5
# The share of a sensor's highest point at which its template expects a wave.
_EXPECTS = 0.3
# In spans: the slack round such a point, and how far beyond the span a rise is looked for.
_SLACK, BEYOND = 0.04, 0.25
# A coda lasts while its log power is this far above that before the onset.
_CODA = 1.0
LONGEST_CODA = 2.0


def onset_frames(
    scene: CharacteristicFunctions, template: np.ndarray, start: int
) -> dict[int, int]:
    """Give the first rising frame on each sensor that shows the event.

    `template` (sensors, span) matched at frame `start`.
    """
    from scipy.ndimage import maximum_filter1d

    span = template.shape[1]
    beyond = round(BEYOND * span)
    first = start - beyond
    frames = slice(first, start + span + beyond)
    # An event of another kind than most may rise in one band alone.
    one_band = np.fmax.reduce(scene.bands[..., frames], axis=1) - _CHOICE_OF_BAND
    scores = np.nan_to_num(np.fmax(scene.scores[:, frames], one_band), nan=-np.inf)
    widened = maximum_filter1d(np.pad(template, ((0, 0), (beyond, beyond))), _slack(span), axis=1)
    expected = widened > _EXPECTS * np.maximum(template.max(axis=1, keepdims=True), 1e-6)
    # A wave lasts into the next frames, and most spikes of noise do not.
    held = np.minimum(scores, np.maximum(*(np.roll(scores, -on, axis=1) for on in (1, 2))))
    lasting = held > _RISING
    shows = lasting & (scores > _EXPECTED) & expected
    # An event from a new place fits no template well. But a clear rise far from the expected ones
    # may be another event's, so it must be a good part of the strongest.
    clear = (held > _UNMISTAKABLE) & (scores > 0.4 * scores.max(axis=1, keepdims=True))
    main = np.where(expected, scores, -np.inf).argmax(axis=1)[:, None]
    near = np.abs(np.arange(scores.shape[1]) - main) <= beyond
    shows |= clear & near
    if not shows.any():
        faint = np.where(expected, scores, -np.inf)
        shows = (faint >= min(_RISING, faint.max())) & (faint == faint.max(axis=1, keepdims=True))

    onsets = {}
    for sensor in np.flatnonzero(shows.any(axis=1)):
        frame = int(shows[sensor].argmax())
        while frame and scores[sensor, frame - 1] > _EXPECTED:
            frame -= 1
        onsets[int(sensor)] = first + frame
    return onsets


def end_frame(
    scene: CharacteristicFunctions, onsets: dict[int, int], band_weights: np.ndarray, last: int
) -> int:
    """Give the frame, up to `last`, by which most of the sensors are back at their level before."""
    ends = []
    for sensor, onset in onsets.items():
        before = mean_of_known(scene.levels[sensor, :, onset - REACH : onset - 1], axis=1)
        excess = np.nan_to_num(scene.levels[sensor, :, onset:last] - before[:, None])
        # The coda ends where staying in it would add nothing: a lull between P and S does not.
        ends.append(onset + 1 + np.cumsum(band_weights @ excess - _CODA).argmax())
    return int(np.median(ends))


def _slack(span: int) -> int:
    return 2 * max(1, round(_SLACK * span)) + 1


# In spans: the most that two events must lie apart, and the least for their first arrivals.
MOST_APART, _SAME_ARRIVAL = 0.5, 0.1
_SHORTEST = 0.25  # Of an event, in spans.
# The frames round a first rising one in which the onset is looked for, sample by sample.
_PICK_BEFORE, _PICK_AFTER = 2.5, 2.0


class OnsetDetector(FramedDetector):
    """Finds events by the pattern of their onsets across an array, or on a lone sensor.

    Attributes:
        edges_hz_: The bands' edges.
        band_weights_: How much each band rose at the catalogued events. They sum to 1.
        usual_rises_, usual_blend_: The `rises.usual_range` of each band and of their blend.
        quiet_levels_: (sensors, bands, 1), the log power of quiet times.
        templates_: (templates, sensors, span).
        floor_: The weakest match worth judging.
        forest_: Gives the probability that a match is an event.
        apart_: Of two matches closer than this many frames, the likelier stands.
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
    def context(self) -> tuple[int, int]:
        # An event depends on any that may outdo it, too.
        rivals = MOST_APART + 1 + 2 * BEYOND + _SAME_ARRIVAL
        before = math.ceil((rivals + LOOKS_BACK) * self.span_) + 2 * REACH
        return before, math.ceil((rivals + LOOKS_AHEAD) * self.span_) + 8

    def measure(self, records: Sequence[Record], first: int, last: int) -> np.ndarray:
        bands = self.frame_s_, self.edges_hz_, self.vertical_only_
        return measure_rises(records, self.sensors_, (first, last), *bands)

    def scene(self, measured: np.ndarray) -> CharacteristicFunctions:
        """Put what `measure` gave in standard scores."""
        rises, levels = measured
        bands = standard(rises, self.usual_rises_)
        return CharacteristicFunctions.of(
            bands,
            levels - self.quiet_levels_,
            standard(blend(bands, self.band_weights_), self.usual_blend_),
        )

    def find(self, measured: np.ndarray, origin: int, threshold: float) -> list[FrameEvent]:
        scene = self.scene(measured)
        candidates = find_candidates(scene, origin, self.templates_, self.floor_)
        probabilities = mean_of_trees(self.forest_, candidates.features)[:, 1]
        return self.events(scene, candidates, probabilities, threshold)

    def events(
        self,
        scene: CharacteristicFunctions,
        candidates: Candidates,
        probabilities: np.ndarray,
        threshold: float,
    ) -> list[FrameEvent]:
        """Keep the candidates that stand, and pick their arrivals."""
        kept = strongest_nearby(candidates.starts, probabilities, self.apart_)
        found = []
        for at in np.flatnonzero(kept & (probabilities >= threshold)):
            start = int(candidates.starts[at])
            onsets = onset_frames(scene, self.templates_[candidates.templates[at]], start)
            last = start + round(LONGEST_CODA * self.span_)
            end = end_frame(scene, onsets, self.band_weights_, last)
            # On a larger event's coda, the level never stands out.
            end = max(end, min(onsets.values()) + round(_SHORTEST * self.span_))
            between = {row: (on - _PICK_BEFORE, on + _PICK_AFTER) for row, on in onsets.items()}
            found.append(FrameEvent(start, between, end, float(probabilities[at])))
        return self._one_an_arrival(found)

    def _one_an_arrival(self, found: list[FrameEvent]) -> list[FrameEvent]:
        """Two templates may take the same waves for different parts of an event."""
        found = sorted(found, key=lambda event: (event.first, event.frame))
        firsts, chances = (
            np.array([getattr(e, k) for e in found]) for k in ("first", "probability")
        )
        kept = strongest_nearby(firsts, chances, _SAME_ARRIVAL * self.span_)
        return [event for event, stands in zip(found, kept, strict=True) if stands]

    def _fits_together(self) -> bool:
        sensors, bands = len(self.sensors_), len(self.edges_hz_) - 1
        check_trees(self.forest_)
        return bool(
            self.templates_.shape[1:] == (sensors, self.span_)
            and self.templates_.size
            and self.band_weights_.shape == (bands,)
            and self.usual_rises_.shape == (2, sensors, bands, 1)
            and self.quiet_levels_.shape == (sensors, bands, 1)
            and self.usual_blend_.shape == (2, sensors, 1)
            and self.forest_["feature"].max() < feature_count(sensors, bands)
        )
