"""Choosing a threshold, and scoring on stretches of time that played no part in the choice.

Times here are frames of a `Sample`, or for one long record any unit.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quakesift.evaluation.detections import match_detections

FOLDS = 6
# The detections that a threshold may let through, as multiples of the catalogued events.
_DETECTIONS_AN_EVENT = np.geomspace(0.15, 4, 48)
# The very top of the curve of F1 is luck; the middle of its plateau carries over to new data.
_PLATEAU = 0.975
_BLOCKS_A_FOLD = 5


@dataclass(frozen=True, eq=False)
class ThresholdCurve:
    """How one way of detecting fares at each of its `thresholds`, from the highest down.

    `counts` is (thresholds, folds, 3): the matched, found and listed events.
    """

    thresholds: np.ndarray
    counts: np.ndarray

    def best(self, without: int | None = None) -> tuple[float, float]:
        """Give the best F1 and a threshold for it, judged on all folds but `without`."""
        f1, lowest, highest = self.plateau(without, _PLATEAU)
        return f1, (lowest + highest) / 2

    def plateau(self, without: int | None, share: float) -> tuple[float, float, float]:
        """Give the best F1, and the lowest and highest threshold that reach `share` of it."""
        used = np.arange(self.counts.shape[1]) != without
        matched, found, listed = self.counts[:, used].sum(axis=1).T
        f1 = 2 * matched / np.maximum(found + listed, 1e-9)
        plateau = self.thresholds[f1 >= share * f1.max()]
        return float(f1.max()), float(plateau[-1]), float(plateau[0])


def best_of(curves: Sequence[ThresholdCurve], without: int | None = None) -> tuple[int, float]:
    """Give the place of the first curve with the best F1, and its threshold."""
    bests = [curve.best(without) for curve in curves]
    place = int(np.argmax([f1 for f1, _ in bests]))
    return place, bests[place][1]


@dataclass(frozen=True, eq=False)
class GroundTruth:
    """The catalogued events, and the rule by which a detection matches one.

    Attributes:
        events: Their times, in order.
        window: The earliest and latest that a detection may come after its event.
        edges: Where the folds meet, with an end before the first and one after the last.
        weights: What each whole time stands for, or None where all count once.
    """

    events: np.ndarray
    window: tuple[float, float]
    edges: np.ndarray
    weights: np.ndarray | None = None

    def weight_at(self, times: np.ndarray) -> np.ndarray:
        """Give how much an event or a false alarm at each of `times` counts."""
        if self.weights is None:
            return np.ones(len(times))
        return self.weights[np.clip(times, 0, len(self.weights) - 1).astype(int)]

    def fold_of(self, times: np.ndarray) -> np.ndarray:
        """Number the fold that each of `times` lies in."""
        return np.searchsorted(self.edges[1:-1], times, "right")

    def strongest_near(self, times: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Give each event the strongest of the detections in its window that no other has, or -1.

        `times` are in order. This is quick enough to try thousands of settings.
        """
        first = np.searchsorted(times, self.events + self.window[0])
        after = np.searchsorted(times, self.events + self.window[1], "right")
        places = first[:, None] + np.arange(max(1, (after - first).max(initial=0)))
        near = np.append(scores, -np.inf)[np.where(places < after[:, None], places, -1)]
        chosen = np.full(len(self.events), -1)
        while len(waiting := np.flatnonzero((chosen < 0) & (near.max(axis=1) > -np.inf))):
            wanted, winners = np.unique(places[waiting, near[waiting].argmax(1)], return_index=True)
            chosen[waiting[winners]] = wanted
            near[np.isin(places, wanted)] = -np.inf
        return chosen

    def curve(self, times: np.ndarray, scores: np.ndarray) -> ThresholdCurve:
        """Count what detections at `times`, in order, would find at a range of thresholds."""
        ranks = np.unique(np.ceil(_DETECTIONS_AN_EVENT * len(self.events)).astype(int))
        counted = np.flatnonzero(self.weight_at(times) > 0)
        kept = np.sort(counted[np.argsort(-scores[counted], kind="stable")[: ranks[-1] + 1]])
        times, scores = times[kept], scores[kept]
        ranked = np.sort(scores)[::-1] if len(kept) else np.array([np.inf])
        # Half way to the next, so that an event a little weaker than these still counts.
        thresholds = (ranked.take(ranks - 1, mode="clip") + ranked.take(ranks, mode="clip")) / 2

        chosen = self.strongest_near(times, scores)
        is_match, weights = np.isin(np.arange(len(times)), chosen), self.weight_at(times)
        folds = np.eye(len(self.edges) - 1)
        by_fold, passed = (
            folds[self.fold_of(times)] * weights[:, None],
            scores >= thresholds[:, None],
        )
        listed = self.weight_at(self.events) @ folds[self.fold_of(self.events)]
        counts = np.broadcast_arrays((passed & is_match) @ by_fold, passed @ by_fold, listed)
        return ThresholdCurve(thresholds, np.stack(counts, axis=-1))

    def block_counts(self, times: np.ndarray) -> np.ndarray:
        """Match one to one, and give (blocks of time, 3): the matched, found and listed events."""
        times = times[self.weight_at(times) > 0]
        matches = match_detections(times, self.events, self.window[1], -self.window[0])
        edges = fold_edges(self.events, FOLDS * _BLOCKS_A_FOLD, self.edges[-1])

        def count(own: np.ndarray) -> np.ndarray:
            return np.histogram(own, edges, weights=self.weight_at(own))[0]

        matched = count(self.events[matches[matches >= 0]])
        return np.column_stack([matched, matched + count(times[matches < 0]), count(self.events)])


def fold_edges(events: np.ndarray, folds: int, end: float) -> np.ndarray:
    """Cut the time up to `end` into stretches with as many of the sorted `events` each."""
    groups: Iterable[np.ndarray] = np.array_split(events, min(folds, len(events)))
    return np.array([0, *((early[-1] + late[0]) // 2 for early, late in pairwise(groups)), end])
