"""Learning the all-sensor detector from a sample of the records and a catalogue.

Learning templates: each catalogued event, averaged with those most like it.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.ensemble import ExtraTreesClassifier

from quakesift.core.errors import DataError
from quakesift.core.project import thread_count
from quakesift.detection.frames import quantiles
from quakesift.detection.onsets.candidates import Candidates, find_candidates
from quakesift.detection.onsets.characteristic_functions import (
    CharacteristicFunctions,
    blend,
    standard,
    usual_range,
)
from quakesift.detection.onsets.detector import MOST_APART, OnsetDetector
from quakesift.detection.template_matching import strongest_nearby
from quakesift.detection.thresholds import GroundTruth, ThresholdCurve, best_of
from quakesift.detection.training_sample import TrainingSample
from quakesift.models.trees import export_trees

_EVENTS_A_TEMPLATE = 5
_MOST_TEMPLATES, _MOST_EVENTS = 300, 1500
# In spans: how far two events may be shifted to line them up.
_SLACK = 0.08
# A template's waves have begun once this share of its energy has come.
_BEGUN = 0.1


class EventSimilarity:
    """How like each other events are, worked out once for every set of templates made of them."""

    def __init__(self, activity: np.ndarray, starts: np.ndarray, span: int) -> None:
        """`starts` are the frames of `activity` (sensors, frames) at which the events' spans do."""
        slack = round(_SLACK * span)
        self.starts = starts[:: 1 + len(starts) // _MOST_EVENTS]
        patches = activity[:, self.starts[:, None] + np.arange(-slack, span + slack)].swapaxes(0, 1)
        # (shifts, events, sensors, span)
        self._shifted = sliding_window_view(patches, span, axis=-1).transpose(2, 0, 1, 3)
        self._seeds = np.unique(np.linspace(0, len(patches) - 1, _MOST_TEMPLATES).astype(int))
        seeds = _unit(self._shifted[slack, self._seeds]).reshape(len(self._seeds), -1)
        by_shift = np.stack([seeds @ each.reshape(len(patches), -1).T for each in self._shifted])
        # Half-normalised: a loud event makes a cleaner partner, but must not be everyone's.
        self._likeness = by_shift.max(axis=0) / (np.linalg.norm(patches, axis=(1, 2)) ** 0.5 + 1e-6)
        self._best_shift = by_shift.argmax(axis=0)

    def templates(self, without: tuple[int, int] = (0, 0)) -> np.ndarray:
        """Make (templates, sensors, span) of all events but those between two frames.

        Each has unit length, and no mean on any sensor.
        """
        used = (self.starts < without[0]) | (self.starts >= without[1])
        seeds = used[self._seeds]
        ranking = np.argsort(-np.where(used, self._likeness[seeds], -np.inf), axis=1)
        partners = ranking[:, : min(_EVENTS_A_TEMPLATE, max(1, used.sum() // 2))]
        shifts = np.take_along_axis(self._best_shift[seeds], partners, axis=1)
        return _unit(self._shifted[shifts, partners].mean(axis=1))


def beginnings(templates: np.ndarray, share: float = _BEGUN) -> np.ndarray:
    """Give the frame of each template by which `share` of its energy has come."""
    gathered = np.square(np.maximum(templates, 0)).sum(axis=1).cumsum(axis=-1)
    return (gathered >= share * gathered[:, -1:]).argmax(axis=-1)


def _unit(patches: np.ndarray) -> np.ndarray:
    centred = patches - patches.mean(axis=-1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=(1, 2), keepdims=True) + 1e-6)


_TREES, _TREES_IN_A_FOLD = 200, 60
_MOST_NON_EVENTS = 6000
# In spans: how far apart two events must be. A dense sequence wants less, and long codas more.
_APART = (MOST_APART, 0.33, 0.2, 0.12)
# In spans: how far a first arrival may lie outside those of the catalogued events.
_LENIENCE = 0.1
# The share of a template's energy by which its main waves have come.
_MAIN_WAVES = 0.4
_NEARLY_BEST = 0.93


class OnsetTraining:
    """Fits `detector`, whose sensors, frames and bands are set, to `rises` measured on `sample`."""

    def __init__(self, detector: OnsetDetector, sample: TrainingSample, rises: np.ndarray) -> None:
        self.detector, self.sample = detector, sample
        self.scene = self._standardised(rises)
        self.likeness = EventSimilarity(self.scene.activity, sample.events, detector.span_)
        detector.templates_ = self.likeness.templates()

    def arrival_window(self) -> tuple[float, float]:
        """Give the earliest and latest first arrival, in frames from the start of a span."""
        templates, lenience = self.detector.templates_, _LENIENCE * self.detector.span_
        low, high = np.quantile(beginnings(templates), [0.05, 0.97])
        # Where a faint event's P wave is lost in the noise, the first arrival is its S wave.
        main = np.quantile(beginnings(templates, _MAIN_WAVES), 0.97)
        return float(low - lenience), float(max(high + 1.5 * lenience, main + lenience / 2))

    def fit(self, truth: GroundTruth, rng: np.random.Generator) -> np.ndarray:
        """Finish the detector, and return the frames of its detections in held-out folds."""
        folds = [list(self._examples(truth, *edges, rng)) for edges in pairwise(truth.edges)]
        self.detector.floor_ = _floor([each for fold in folds for each in fold])
        folds = [[each.above(self.detector.floor_) for each in fold] for fold in folds]

        def forest(without: int | None, trees: int) -> ExtraTreesClassifier:
            others = [each for at, fold in enumerate(folds) if at != without for each in fold]
            return _forest(others, trees, rng)

        intact = [fold[0] for fold in folds]
        unseen = [own.judged_by(forest(at, _TREES_IN_A_FOLD)) for at, own in enumerate(intact)]
        self.detector.forest_ = export_trees(forest(None, _TREES).estimators_)

        aparts = [max(2, round(share * self.detector.span_)) for share in _APART]
        curves = [truth.curve(*_standing(intact, unseen, apart)) for apart in aparts]
        chosen, threshold = _choose(curves)
        self.detector.apart_, self.detector.threshold_ = aparts[chosen], threshold

        detections = []
        for at, (own, probabilities) in enumerate(zip(intact, unseen, strict=True)):
            chosen, threshold = _choose(curves, without=at)
            trial = copy(self.detector)
            trial.templates_, trial.apart_ = own.templates, aparts[chosen]
            found = trial.events(self.scene, own.candidates, probabilities, threshold)
            detections += [event.first for event in found]
        return np.sort(detections)

    def _standardised(self, measured: np.ndarray) -> CharacteristicFunctions:
        detector, events = self.detector, self.sample.events
        some = np.flatnonzero(self.sample.weights)[::3]
        detector.usual_rises_ = usual_range(measured[0][..., some])
        detector.quiet_levels_ = quantiles(measured[1][..., some], np.array([0.1]))
        bands = standard(measured[0], detector.usual_rises_)
        # Each band weighs by its rise at the frames and sensors where all of them rise most.
        spans = events[:: 1 + len(events) // 300, None] + np.arange(detector.span_)
        stack = np.nan_to_num(bands[:, :, spans]).mean(axis=2)
        rises = np.einsum("sbf,sf->b", stack, np.maximum(stack.mean(axis=1), 0))
        weights = np.maximum(rises, 1e-6) ** 2.5
        detector.band_weights_ = (weights / weights.sum()).astype(np.float32)
        detector.usual_blend_ = usual_range(blend(bands[..., some], detector.band_weights_))
        return detector.scene(measured)

    def _examples(
        self, truth: GroundTruth, first: int, last: int, rng: np.random.Generator
    ) -> Iterator["_Examples"]:
        """Match a fold with templates from the others, as new data will be matched.

        It is used twice: whole, and with some sensors dead.
        """
        templates, sensors = self.likeness.templates((first, last)), len(self.detector.sensors_)
        before, after = self.detector.context
        view = slice(max(0, first - before), last + after)
        outages: list[list[int]] = [[]]
        if sensors > 1:
            outages.append(rng.permutation(sensors)[: rng.integers(1, sensors // 2 + 1)].tolist())
        for dead in outages:
            found = find_candidates(self.scene.part(view, dead), view.start, templates, 0.0)
            starts = found.starts + view.start
            own = (starts >= first) & (starts < last) & (self.sample.weights[starts] > 0)
            found = Candidates(starts[own], found.templates[own], found.features[own])
            yield _Examples.labelled(found, templates, truth)


@dataclass(frozen=True, eq=False)
class _Examples:
    """A fold's candidates. `usable` leaves out second matches to an event, which are neither."""

    candidates: Candidates
    templates: np.ndarray
    arrivals: np.ndarray
    is_event: np.ndarray
    usable: np.ndarray

    @classmethod
    def labelled(cls, found: Candidates, templates: np.ndarray, truth: GroundTruth) -> "_Examples":
        arrivals = found.starts + beginnings(templates)[found.templates]
        order = np.argsort(arrivals, kind="stable")
        chosen = truth.strongest_near(arrivals[order], found.match[order])
        is_event = np.isin(np.arange(len(order)), order[chosen[chosen >= 0]])
        lags = arrivals[:, None] - truth.events[chosen >= 0]
        near = ((lags >= truth.window[0]) & (lags <= truth.window[1])).any(axis=1)
        return cls(found, templates, arrivals, is_event, is_event | ~near)

    def above(self, floor: float) -> "_Examples":
        kept = self.candidates.match > floor
        return replace(
            self,
            candidates=Candidates(*(each[kept] for each in vars(self.candidates).values())),
            arrivals=self.arrivals[kept],
            is_event=self.is_event[kept],
            usable=self.usable[kept],
        )

    def judged_by(self, forest: ExtraTreesClassifier) -> np.ndarray:
        features = self.candidates.features
        return forest.predict_proba(features) @ forest.classes_ if len(features) else np.empty(0)


def _floor(examples: list[_Examples]) -> float:
    """Give a match that nearly every event passes, and at least the stronger of the rest."""
    matches = np.concatenate([each.candidates.match for each in examples])
    is_event = np.concatenate([each.is_event for each in examples])
    if is_event.sum() < 4 or is_event.all():
        raise DataError("The records hold too few clear events, or too little else, to learn from.")
    return float(min(np.quantile(matches[~is_event], 0.8), np.quantile(matches[is_event], 0.03)))


def _forest(
    examples: list[_Examples], trees: int, rng: np.random.Generator
) -> ExtraTreesClassifier:
    features = np.concatenate([each.candidates.features[each.usable] for each in examples])
    is_event = np.concatenate([each.is_event[each.usable] for each in examples])
    others = rng.permutation(np.flatnonzero(~is_event))[:_MOST_NON_EVENTS]
    rows = np.concatenate([np.flatnonzero(is_event), others])
    if not 0 < len(others) < len(rows):
        raise DataError("The records hold too few clear events, or too little else, to learn from.")
    forest = ExtraTreesClassifier(
        trees,
        min_samples_leaf=2,
        max_features=0.3,
        random_state=int(rng.integers(2**31)),
        n_jobs=thread_count(),
    )
    return forest.fit(features[rows], is_event[rows])


def _standing(
    folds: list[_Examples], probabilities: list[np.ndarray], apart: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the arrivals, in order, and probabilities of the candidates that none outdoes."""
    starts = np.concatenate([fold.candidates.starts for fold in folds])
    arrivals, chances = np.concatenate([f.arrivals for f in folds]), np.concatenate(probabilities)
    kept = np.flatnonzero(strongest_nearby(starts, chances, apart))
    kept = kept[np.argsort(arrivals[kept], kind="stable")]
    return arrivals[kept], chances[kept]


def _choose(curves: list[ThresholdCurve], without: int | None = None) -> tuple[int, float]:
    """Give the best curve's place, and a threshold.

    For true probabilities the best one is half the best F1 (Lipton, Elkan and Narayanaswamy 2014),
    which is steadier than the top of a curve of few events. The curve only keeps it in bounds.
    """
    place, _ = best_of(curves, without)
    f1, lowest, highest = curves[place].plateau(without, _NEARLY_BEST)
    return place, round(float(np.clip(np.clip(f1 / 2, lowest, highest), 0.02, 0.98)), 3)
