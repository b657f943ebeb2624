"""Score detections against a catalogue, and choose a threshold by cross-validation.

`GroundTruth` holds the catalogued events and divides time into consecutive folds. Its
`threshold_curve` method counts hits per threshold and per fold. The resulting `ThresholdCurve` can
then choose a threshold without one fold, so that this fold gives an unbiased score.

Times are frames of a `TrainingSample`. Without weights they may be in any unit.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from quakesift.evaluation.detections import match_detections

N_FOLDS = 6
# Confidence intervals resample blocks of time, which are shorter than folds.
_BLOCKS_PER_FOLD = 5
# The thresholds to try are those that let through this many detections per catalogued event.
_DETECTIONS_PER_EVENT = np.geomspace(0.15, 4, 48)
# The exact maximum of the F1 curve is luck. The middle of the plateau that reaches this fraction
# of the maximum carries over better to new data.
_PLATEAU_FRACTION = 0.975


@dataclass(frozen=True, eq=False)
class ThresholdCurve:
    """The results of one detector setting at a range of thresholds.

    Attributes:
        thresholds: Shape (thresholds,), in descending order.
        counts: Shape (thresholds, folds, 3): the weighted numbers of matched detections, of all
            detections and of catalogued events.
    """

    thresholds: np.ndarray
    counts: np.ndarray

    def choose_threshold(self, held_out_fold: int | None = None) -> tuple[float, float]:
        """Return the best F1 and the middle of its plateau, using all folds but `held_out_fold`."""
        best_f1, lowest, highest = self.find_plateau(held_out_fold, _PLATEAU_FRACTION)
        return best_f1, (lowest + highest) / 2

    def find_plateau(
        self, held_out_fold: int | None, fraction: float
    ) -> tuple[float, float, float]:
        """Return the best F1, and the lowest and highest threshold that reach `fraction` of it."""
        is_used = np.arange(self.counts.shape[1]) != held_out_fold
        n_matched, n_detected, n_catalogued = self.counts[:, is_used].sum(axis=1).T
        f1 = 2 * n_matched / np.maximum(n_detected + n_catalogued, 1e-9)
        plateau = self.thresholds[f1 >= fraction * f1.max()]
        return float(f1.max()), float(plateau[-1]), float(plateau[0])


def choose_best_curve(
    curves: Sequence[ThresholdCurve], held_out_fold: int | None = None
) -> tuple[int, float]:
    """Choose the curve with the best F1. Of equal ones, the first wins.

    Args:
        curves: One curve per setting that was tried.
        held_out_fold: The index of a fold to ignore, or None to use all folds.

    Returns:
        The index of that curve, and the threshold to use with it.
    """
    choices = [curve.choose_threshold(held_out_fold) for curve in curves]
    index = int(np.argmax([f1 for f1, _ in choices]))
    _, threshold = choices[index]
    return index, threshold


@dataclass(frozen=True, eq=False)
class GroundTruth:
    """The catalogued events, the folds, and the rule by which a detection matches an event.

    Attributes:
        events: The events' times, in ascending order.
        lag_range: A detection can match an event if its time minus the event's lies within this
            (minimum, maximum).
        fold_edges: Shape (folds + 1,): the start, the boundaries between folds, and the end.
        weights: One weight per frame, by which events and detections in that frame count. With
            None, all count once.
    """

    events: np.ndarray
    lag_range: tuple[float, float]
    fold_edges: np.ndarray
    weights: np.ndarray | None = None

    @property
    def n_folds(self) -> int:
        """The number of folds."""
        return len(self.fold_edges) - 1

    def weight_at(self, times: np.ndarray) -> np.ndarray:
        """Return how much an event or a false alarm counts at each of `times`."""
        if self.weights is None:
            return np.ones(len(times))
        return self.weights[np.clip(times, 0, len(self.weights) - 1).astype(int)]

    def fold_at(self, times: np.ndarray) -> np.ndarray:
        """Return the index of the fold that contains each of `times`."""
        return np.searchsorted(self.fold_edges[1:-1], times, "right")

    def match_strongest(self, times: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Greedily assign to each event the strongest free detection within its lag range.

        This is vectorised, because tuning calls it for thousands of settings.

        Args:
            times: The detections' times, in ascending order.
            scores: One score per detection.

        Returns:
            For each event, the index of its detection, or -1 if it has none.
        """
        min_lag, max_lag = self.lag_range
        starts = np.searchsorted(times, self.events + min_lag)
        stops = np.searchsorted(times, self.events + max_lag, "right")
        # Each event gets a row of detection indices and their scores, padded with -inf.
        n_columns = max(1, (stops - starts).max(initial=0))
        options = starts[:, None] + np.arange(n_columns)
        option_scores = np.append(scores, -np.inf)[np.where(options < stops[:, None], options, -1)]

        matches = np.full(len(self.events), -1)
        while True:
            unmatched = np.flatnonzero((matches < 0) & (option_scores.max(axis=1) > -np.inf))
            if not len(unmatched):
                return matches
            # If several events prefer one detection, the earliest gets it and the rest try again.
            preferred = options[unmatched, option_scores[unmatched].argmax(1)]
            taken, winners = np.unique(preferred, return_index=True)
            matches[unmatched[winners]] = taken
            option_scores[np.isin(options, taken)] = -np.inf

    def threshold_curve(self, times: np.ndarray, scores: np.ndarray) -> ThresholdCurve:
        """Count matches at a range of thresholds, for detections at sorted `times`."""
        # Each threshold lets through one of these numbers of detections. Weaker ones can go.
        ranks = np.unique(np.ceil(_DETECTIONS_PER_EVENT * len(self.events)).astype(int))
        counted = np.flatnonzero(self.weight_at(times) > 0)
        strongest_first = counted[np.argsort(-scores[counted], kind="stable")]
        kept = np.sort(strongest_first[: ranks[-1] + 1])
        times, scores = times[kept], scores[kept]

        # A threshold lies halfway to the next score, so that a slightly weaker event still passes.
        descending = np.sort(scores)[::-1] if len(kept) else np.array([np.inf])
        weakest_passed = descending.take(ranks - 1, mode="clip")
        strongest_rejected = descending.take(ranks, mode="clip")
        thresholds = (weakest_passed + strongest_rejected) / 2

        is_match = np.isin(np.arange(len(times)), self.match_strongest(times, scores))
        passes = scores >= thresholds[:, None]  # (thresholds, detections)
        one_hot = np.eye(self.n_folds)
        weights_by_fold = one_hot[self.fold_at(times)] * self.weight_at(times)[:, None]
        n_matched = (passes & is_match) @ weights_by_fold
        n_detected = passes @ weights_by_fold
        n_catalogued = self.weight_at(self.events) @ one_hot[self.fold_at(self.events)]
        counts = np.stack(np.broadcast_arrays(n_matched, n_detected, n_catalogued), axis=-1)
        return ThresholdCurve(thresholds, counts)

    def block_counts(self, times: np.ndarray) -> np.ndarray:
        """Match detections to events one to one, and count them in blocks of time.

        Args:
            times: The detections' times.

        Returns:
            Shape (blocks, 3): the weighted numbers of matched detections, of all detections and of
            catalogued events. This is the input of the block bootstrap in `evaluation.detections`.
        """
        min_lag, max_lag = self.lag_range
        times = times[self.weight_at(times) > 0]
        matches = match_detections(times, self.events, max_lag, -min_lag)
        block_edges = split_time(self.events, N_FOLDS * _BLOCKS_PER_FOLD, self.fold_edges[-1])

        def count_per_block(some_times: np.ndarray) -> np.ndarray:
            return np.histogram(some_times, block_edges, weights=self.weight_at(some_times))[0]

        n_matched = count_per_block(self.events[matches[matches >= 0]])
        n_false_alarms = count_per_block(times[matches < 0])
        n_catalogued = count_per_block(self.events)
        return np.column_stack([n_matched, n_matched + n_false_alarms, n_catalogued])


def split_time(events: np.ndarray, n_parts: int, end: float) -> np.ndarray:
    """Cut the time from 0 to `end` into parts with about equally many of the sorted `events`.

    Returns:
        The parts' edges, including 0 and `end`. There are never more parts than events.

    Examples:
        >>> split_time(np.array([10, 20, 50, 60]), 2, 100).tolist()
        [0, 35, 100]
    """
    parts: Iterable[np.ndarray] = np.array_split(events, min(n_parts, len(events)))
    boundaries = [(earlier[-1] + later[0]) // 2 for earlier, later in pairwise(parts)]
    return np.array([0, *boundaries, end])
