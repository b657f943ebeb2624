"""Train the onset detector on a sample of the records and a catalogue.

`OnsetTraining` learns, in this order:

1. The noise statistics, and the weight of each frequency band.
2. The templates. A template is the pattern of onsets, of shape (sensors, span), of one catalogued
   event averaged with those most like it (`TemplateBuilder`). The *span* is its length in frames.
3. A forest (extremely randomised trees) that separates events from other *candidates*, which are
   the frames at which some template matches.
4. The probability threshold, and the minimum separation between events.

Time is divided into folds. Each fold's candidates come from the templates of the other folds, so
the forest learns from matches that are no better than those in new data.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.ensemble import ExtraTreesClassifier

from quakesift.core.errors import DataError
from quakesift.core.project import thread_count
from quakesift.detection.frames import quantiles
from quakesift.detection.onsets.candidates import Candidates, find_candidates
from quakesift.detection.onsets.characteristic_functions import (
    blend_bands,
    median_and_spread,
    standardise,
)
from quakesift.detection.onsets.detector import MAX_SEPARATION_SPANS, OnsetDetector
from quakesift.detection.template_matching import suppress_non_maxima
from quakesift.detection.thresholds import GroundTruth, ThresholdCurve, choose_best_curve
from quakesift.detection.training_sample import TrainingSample
from quakesift.models.trees import export_trees

_QUIET_QUANTILE = 0.1
_MAX_BAND_WEIGHT_EVENTS = 300
# An exponent above 1 concentrates the weight on the bands that rise most.
_BAND_WEIGHT_EXPONENT = 2.5

_EVENTS_PER_TEMPLATE = 5
_MAX_TEMPLATES, _MAX_TEMPLATE_EVENTS = 300, 1500
# How far two events may be shifted against each other to align them.
_MAX_SHIFT_SPANS = 0.08
# The fractions of a template's energy that mark its first arrival and its main waves.
_FIRST_ARRIVAL_ENERGY, _MAIN_WAVES_ENERGY = 0.1, 0.4
# How far a first arrival may lie outside the range of the templates' first arrivals.
_LAG_MARGIN_SPANS = 0.1

_FINAL_TREES, _CROSS_VALIDATION_TREES = 200, 60
_MIN_MATCHED_EVENTS = 4
_MAX_NON_EVENTS = 6000
# The minimum separations to try. A dense sequence needs a short one, and long codas a long one.
_SEPARATIONS_SPANS = (MAX_SEPARATION_SPANS, 0.33, 0.2, 0.12)
# The threshold is kept within the range that reaches this fraction of the best F1.
_PLATEAU_FRACTION = 0.93
_MIN_THRESHOLD, _MAX_THRESHOLD = 0.02, 0.98

_TOO_FEW_EXAMPLES = "The records hold too few clear events, or too little else, to learn from."


class OnsetTraining:
    """Fits an `OnsetDetector` in place.

    The constructor learns the noise statistics, band weights and templates. `fit` learns the rest.

    Args:
        detector: A detector whose sensors, frame length, span and bands are already set.
        sample: The frames to train on.
        measured: The output of `detector.measure` for those frames.
    """

    def __init__(
        self, detector: OnsetDetector, sample: TrainingSample, measured: np.ndarray
    ) -> None:
        self.detector = detector
        self.sample = sample
        self._fit_standardisation(measured)
        self.functions = detector.to_characteristic_functions(measured)
        self.builder = TemplateBuilder(self.functions.activity, sample.events, detector.span_)
        detector.templates_ = self.builder.build()

    def estimate_lag_range(self) -> tuple[float, float]:
        """Return the earliest and latest first arrival, in frames from the start of a span."""
        templates = self.detector.templates_
        margin = _LAG_MARGIN_SPANS * self.detector.span_
        first_arrivals = _frames_reaching(templates, _FIRST_ARRIVAL_ENERGY)
        earliest, latest = np.quantile(first_arrivals, [0.05, 0.97])
        # If a faint event's P wave is lost in the noise, its first arrival is the S wave.
        latest_main = np.quantile(_frames_reaching(templates, _MAIN_WAVES_ENERGY), 0.97)
        return float(earliest - margin), float(max(latest + 1.5 * margin, latest_main + margin / 2))

    def fit(self, ground_truth: GroundTruth, rng: np.random.Generator) -> np.ndarray:
        """Learn the forest, the threshold and the minimum separation.

        Returns:
            The sorted first arrivals, in frames, of the detections from cross-validation.

        Raises:
            DataError: If there are too few events or non-events among the candidates.
        """
        detector = self.detector
        folds = self._collect_folds(ground_truth, rng)
        intact_folds = [variants[0] for variants in folds]

        held_out_probabilities = []
        for fold, examples in enumerate(intact_folds):
            other_folds = folds[:fold] + folds[fold + 1 :]
            forest = _fit_forest(other_folds, _CROSS_VALIDATION_TREES, rng)
            held_out_probabilities.append(examples.predict(forest))
        detector.forest_ = export_trees(_fit_forest(folds, _FINAL_TREES, rng).estimators_)

        separations = [max(2, round(spans * detector.span_)) for spans in _SEPARATIONS_SPANS]
        curves = [
            _score_separation(intact_folds, held_out_probabilities, separation, ground_truth)
            for separation in separations
        ]
        best, threshold = _choose_curve_and_threshold(curves)
        detector.apart_ = separations[best]
        detector.threshold_ = threshold

        # Detect in each fold with a separation and a threshold that were chosen without it.
        arrivals = []
        for fold, examples in enumerate(intact_folds):
            best, threshold = _choose_curve_and_threshold(curves, held_out_fold=fold)
            fold_detector = copy(detector)
            fold_detector.templates_ = examples.templates
            fold_detector.apart_ = separations[best]
            events = fold_detector.select_events(
                self.functions, examples.candidates, held_out_probabilities[fold], threshold
            )
            arrivals += [event.first_arrival for event in events]
        return np.sort(arrivals)

    def _fit_standardisation(self, measured: np.ndarray) -> None:
        """Set the detector's noise statistics and band weights."""
        detector = self.detector
        rises, levels = measured
        frames = np.flatnonzero(self.sample.weights)[::3]  # Every third frame is enough.
        detector.usual_rises_ = median_and_spread(rises[..., frames])
        detector.quiet_levels_ = quantiles(levels[..., frames], np.array([_QUIET_QUANTILE]))
        band_scores = standardise(rises, detector.usual_rises_)
        detector.band_weights_ = _weigh_bands(band_scores, self.sample.events, detector.span_)
        blend = blend_bands(band_scores[..., frames], detector.band_weights_)
        detector.usual_blend_ = median_and_spread(blend)

    def _collect_folds(
        self, ground_truth: GroundTruth, rng: np.random.Generator
    ) -> list[list[_FoldExamples]]:
        """Find the examples of all folds, set the detector's `floor_`, and drop those below it.

        Returns:
            For each fold, the variants that `_find_examples` yields.
        """
        folds = [
            list(self._find_examples(ground_truth, start, stop, rng))
            for start, stop in pairwise(ground_truth.fold_edges)
        ]
        floor = _choose_min_score(list(chain.from_iterable(folds)))
        self.detector.floor_ = floor
        return [[examples.above(floor) for examples in variants] for variants in folds]

    def _find_examples(
        self, ground_truth: GroundTruth, start: int, stop: int, rng: np.random.Generator
    ) -> Iterator[_FoldExamples]:
        """Find and label the candidates between two frames, using templates from other frames.

        The first variant is the intact data. If there are several sensors, a second variant has up
        to half of them switched off, so that the forest learns to cope with dead sensors.
        """
        templates = self.builder.build(excluded_frames=(start, stop))
        before, after = self.detector.context_frames
        with_context = slice(max(0, start - before), stop + after)

        n_sensors = len(self.detector.sensors_)
        outages: list[list[int]] = [[]]
        if n_sensors > 1:
            shuffled_sensors = rng.permutation(n_sensors)
            n_dead = rng.integers(1, n_sensors // 2 + 1)
            outages.append(shuffled_sensors[:n_dead].tolist())

        for dead_sensors in outages:
            functions = self.functions.crop(with_context, dead_sensors)
            candidates = find_candidates(functions, with_context.start, templates, min_score=0.0)
            starts = candidates.starts + with_context.start
            is_in_fold = (starts >= start) & (starts < stop) & (self.sample.weights[starts] > 0)
            candidates = replace(candidates, starts=starts).select(is_in_fold)
            yield _FoldExamples.from_candidates(candidates, templates, ground_truth)


class TemplateBuilder:
    """Builds templates by averaging each *seed* event with the events most similar to it.

    The similarities are computed once, and reused for the templates of every fold.

    Args:
        activity: Shape (sensors, frames).
        starts: The frame at which each catalogued event's span starts.
        span: The length of a template in frames.
    """

    def __init__(self, activity: np.ndarray, starts: np.ndarray, span: int) -> None:
        max_shift = round(_MAX_SHIFT_SPANS * span)
        self._starts = starts[:: 1 + len(starts) // _MAX_TEMPLATE_EVENTS]
        n_events = len(self._starts)
        frames = self._starts[:, None] + np.arange(-max_shift, span + max_shift)
        patches = activity[:, frames].swapaxes(0, 1)
        # Shape (shifts, events, sensors, span). The index `max_shift` means no shift.
        self._shifted = sliding_window_view(patches, span, axis=-1).transpose(2, 0, 1, 3)

        self._seeds = np.unique(np.linspace(0, n_events - 1, _MAX_TEMPLATES).astype(int))
        seeds = _normalise(self._shifted[max_shift, self._seeds]).reshape(len(self._seeds), -1)
        # Shape (shifts, seeds, events).
        correlations = np.stack(
            [seeds @ shifted.reshape(n_events, -1).T for shifted in self._shifted]
        )
        # Divide by only the square root of the norm. A loud event is a cleaner partner and should
        # be preferred, but must not become the partner of every seed.
        scale = np.linalg.norm(patches, axis=(1, 2)) ** 0.5 + 1e-6
        self._similarity = correlations.max(axis=0) / scale
        self._best_shift = correlations.argmax(axis=0)

    def build(self, excluded_frames: tuple[int, int] = (0, 0)) -> np.ndarray:
        """Build templates from all events except those that start in a (start, stop) range.

        Returns:
            Shape (templates, sensors, span). Each template has unit norm, and zero mean per sensor.
        """
        start, stop = excluded_frames
        is_used = (self._starts < start) | (self._starts >= stop)
        is_seed_used = is_used[self._seeds]
        similarity = np.where(is_used, self._similarity[is_seed_used], -np.inf)
        n_partners = min(_EVENTS_PER_TEMPLATE, max(1, is_used.sum() // 2))
        partners = np.argsort(-similarity, axis=1)[:, :n_partners]
        shifts = np.take_along_axis(self._best_shift[is_seed_used], partners, axis=1)
        return _normalise(self._shifted[shifts, partners].mean(axis=1))


@dataclass(frozen=True, eq=False)
class _FoldExamples:
    """The candidates of one fold, with their labels.

    Attributes:
        candidates: The candidates, with starts in frames of the training sample.
        templates: The templates that found them.
        arrivals: Each candidate's first arrival in frames, as its template predicts it.
        is_event: Whether the candidate is the best match of a catalogued event.
        is_trainable: False for further matches of such an event, which are neither event nor noise.
    """

    candidates: Candidates
    templates: np.ndarray
    arrivals: np.ndarray
    is_event: np.ndarray
    is_trainable: np.ndarray

    @classmethod
    def from_candidates(
        cls, candidates: Candidates, templates: np.ndarray, ground_truth: GroundTruth
    ) -> _FoldExamples:
        """Label candidates by matching them to the catalogued events."""
        template_arrivals = _frames_reaching(templates, _FIRST_ARRIVAL_ENERGY)
        arrivals = candidates.starts + template_arrivals[candidates.template_indices]
        order = np.argsort(arrivals, kind="stable")
        matches = ground_truth.match_strongest(arrivals[order], candidates.match_scores[order])
        is_event = np.isin(np.arange(len(order)), order[matches[matches >= 0]])

        min_lag, max_lag = ground_truth.lag_range
        lags = arrivals[:, None] - ground_truth.events[matches >= 0]
        is_near_event = ((lags >= min_lag) & (lags <= max_lag)).any(axis=1)
        return cls(candidates, templates, arrivals, is_event, is_event | ~is_near_event)

    def above(self, min_score: float) -> _FoldExamples:
        """Return the examples whose template score exceeds `min_score`."""
        keep = self.candidates.match_scores > min_score
        return replace(
            self,
            candidates=self.candidates.select(keep),
            arrivals=self.arrivals[keep],
            is_event=self.is_event[keep],
            is_trainable=self.is_trainable[keep],
        )

    def predict(self, forest: ExtraTreesClassifier) -> np.ndarray:
        """Return each candidate's probability of being an event."""
        features = self.candidates.features
        if not len(features):
            return np.empty(0)
        # The classes are booleans, so the product selects the column of True.
        return forest.predict_proba(features) @ forest.classes_


def _weigh_bands(band_scores: np.ndarray, event_starts: np.ndarray, span: int) -> np.ndarray:
    """Weigh each band by its rise at the sensors and frames where the events rise most."""
    starts = event_starts[:: 1 + len(event_starts) // _MAX_BAND_WEIGHT_EVENTS]
    event_frames = starts[:, None] + np.arange(span)
    stack = np.nan_to_num(band_scores[:, :, event_frames]).mean(axis=2)  # (sensors, bands, span)
    band_rises = np.einsum("sbf,sf->b", stack, np.maximum(stack.mean(axis=1), 0))
    weights = np.maximum(band_rises, 1e-6) ** _BAND_WEIGHT_EXPONENT
    return (weights / weights.sum()).astype(np.float32)


def _normalise(patches: np.ndarray) -> np.ndarray:
    """Give each of (patches, sensors, span) zero mean per sensor, and unit norm."""
    centred = patches - patches.mean(axis=-1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=(1, 2), keepdims=True) + 1e-6)


def _frames_reaching(templates: np.ndarray, energy_fraction: float) -> np.ndarray:
    """Return, per template, the frame by which a fraction of its positive energy has arrived."""
    cumulative = np.square(np.maximum(templates, 0)).sum(axis=1).cumsum(axis=-1)
    return (cumulative >= energy_fraction * cumulative[:, -1:]).argmax(axis=-1)


def _choose_min_score(all_examples: list[_FoldExamples]) -> float:
    """Return the highest template score that 97% of events and 20% of non-events still exceed."""
    scores = np.concatenate([examples.candidates.match_scores for examples in all_examples])
    is_event = np.concatenate([examples.is_event for examples in all_examples])
    if is_event.sum() < _MIN_MATCHED_EVENTS or is_event.all():
        raise DataError(_TOO_FEW_EXAMPLES)
    return float(min(np.quantile(scores[~is_event], 0.8), np.quantile(scores[is_event], 0.03)))


def _fit_forest(
    folds: list[list[_FoldExamples]], n_trees: int, rng: np.random.Generator
) -> ExtraTreesClassifier:
    """Fit a forest to all events of some folds and a random subset of their non-events."""
    variants = list(chain.from_iterable(folds))
    features = np.concatenate(
        [examples.candidates.features[examples.is_trainable] for examples in variants]
    )
    is_event = np.concatenate([examples.is_event[examples.is_trainable] for examples in variants])
    event_rows = np.flatnonzero(is_event)
    non_event_rows = rng.permutation(np.flatnonzero(~is_event))[:_MAX_NON_EVENTS]
    if not len(event_rows) or not len(non_event_rows):
        raise DataError(_TOO_FEW_EXAMPLES)
    rows = np.concatenate([event_rows, non_event_rows])
    forest = ExtraTreesClassifier(
        n_trees,
        min_samples_leaf=2,
        max_features=0.3,
        random_state=int(rng.integers(2**31)),
        n_jobs=thread_count(),
    )
    return forest.fit(features[rows], is_event[rows])


def _score_separation(
    folds: list[_FoldExamples],
    fold_probabilities: list[np.ndarray],
    min_separation: int,
    ground_truth: GroundTruth,
) -> ThresholdCurve:
    """Score the candidates that survive non-maximum suppression within `min_separation` frames."""
    starts = np.concatenate([examples.candidates.starts for examples in folds])
    arrivals = np.concatenate([examples.arrivals for examples in folds])
    probabilities = np.concatenate(fold_probabilities)
    kept = np.flatnonzero(suppress_non_maxima(starts, probabilities, min_separation))
    kept = kept[np.argsort(arrivals[kept], kind="stable")]
    return ground_truth.threshold_curve(arrivals[kept], probabilities[kept])


def _choose_curve_and_threshold(
    curves: list[ThresholdCurve], held_out_fold: int | None = None
) -> tuple[int, float]:
    """Return the index of the curve with the best F1, and a threshold for it.

    For calibrated probabilities, the optimal threshold is half the best F1 (Lipton, Elkan and
    Narayanaswamy 2014). With few events that is more stable than the curve's maximum, so the curve
    only sets bounds on it.
    """
    index, _ = choose_best_curve(curves, held_out_fold)
    best_f1, lowest, highest = curves[index].find_plateau(held_out_fold, _PLATEAU_FRACTION)
    threshold = np.clip(best_f1 / 2, lowest, highest)
    return index, round(float(np.clip(threshold, _MIN_THRESHOLD, _MAX_THRESHOLD)), 3)
