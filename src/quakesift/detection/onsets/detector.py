"""The detector that a catalogue trains."""

import math
from collections.abc import Sequence

import numpy as np

from quakesift.core.records import Record
from quakesift.detection.framed import Found, FramedDetector
from quakesift.detection.matching import strongest_nearby
from quakesift.detection.onsets.arrivals import BEYOND, LONGEST_CODA, end_frame, onset_frames
from quakesift.detection.onsets.candidates import (
    LOOKS_AHEAD,
    LOOKS_BACK,
    Candidates,
    feature_count,
    find_candidates,
)
from quakesift.detection.onsets.rises import REACH, Scene, blend, measure_rises, standard
from quakesift.models.trees import Trees, check_trees, mean_of_trees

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

    def scene(self, measured: np.ndarray) -> Scene:
        """Put what `measure` gave in standard scores."""
        rises, levels = measured
        bands = standard(rises, self.usual_rises_)
        return Scene.of(
            bands,
            levels - self.quiet_levels_,
            standard(blend(bands, self.band_weights_), self.usual_blend_),
        )

    def find(self, measured: np.ndarray, origin: int, threshold: float) -> list[Found]:
        scene = self.scene(measured)
        candidates = find_candidates(scene, origin, self.templates_, self.floor_)
        probabilities = mean_of_trees(self.forest_, candidates.features)[:, 1]
        return self.events(scene, candidates, probabilities, threshold)

    def events(
        self, scene: Scene, candidates: Candidates, probabilities: np.ndarray, threshold: float
    ) -> list[Found]:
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
            found.append(Found(start, between, end, float(probabilities[at])))
        return self._one_an_arrival(found)

    def _one_an_arrival(self, found: list[Found]) -> list[Found]:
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
