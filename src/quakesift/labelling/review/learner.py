"""What the labels so far say about the other events, and which question would teach most.

A model that trains between two keystrokes: ridge regression on directions in feature space.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from sklearn.metrics import euclidean_distances

from quakesift.io.tables.answers import LEARNING, TYPICAL
from quakesift.labelling.review.events import ReviewEvent, ReviewEvents
from quakesift.models.kmedoids import KMedoids

# Added to every product of two directions, this stands for an intercept with little penalty.
_INTERCEPT = 10.0


class FeatureSpace:
    """Centres features on the usual event of `sample` (events, features), and evens them out."""

    def __init__(self, sample: np.ndarray) -> None:
        self._centre = np.median(sample, axis=0)
        spread = sample.std(axis=0)
        # Full standardising would raise each feature's noise as high as any other's signal.
        self._gain = 1 / np.sqrt(spread + 0.1 * np.median(spread) + np.float32(1e-6))

    def offsets(self, features: np.ndarray) -> np.ndarray:
        """How (events, features) differ from the usual event."""
        return (features - self._centre) * self._gain

    def directions(self, features: np.ndarray) -> np.ndarray:
        """The offsets at unit length, so that a strong event teaches a model about weak ones."""
        offsets = self.offsets(features)
        offsets /= np.sqrt(np.einsum("ij,ij->i", offsets, offsets))[:, None] + np.float32(1e-6)
        return offsets


class QuickModel:
    """Learns `labels` from `directions` (events, features). The classes weigh the same.

    Attributes:
        classes, counts: The labels in order, and how many events of each it learned from.
    """

    def __init__(self, directions: np.ndarray, labels: list[str], penalty: float = 1.0) -> None:
        classes, codes, self.counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.classes: list[str] = classes.tolist()
        self._targets = np.eye(len(classes))[codes] - 1 / len(classes)
        penalties = penalty * self.counts[codes] * len(classes) / len(codes)
        products = (directions @ directions.T).astype(float) + _INTERCEPT
        self._factor = cho_factor(products + np.diag(penalties), check_finite=False)
        self._duals = cho_solve(self._factor, self._targets, check_finite=False)
        self._weights = directions.T @ self._duals.astype(np.float32)
        self._intercepts = _INTERCEPT * self._duals.sum(axis=0)

    def scores(self, directions: np.ndarray) -> np.ndarray:
        """Return (events, classes). The highest wins, and a lead near 1 is a clear one."""
        return directions @ self._weights + self._intercepts

    @cached_property
    def held_out_scores(self) -> np.ndarray:
        """Each training event's scores from the model that the others give, in closed form."""
        inverse = cho_solve(self._factor, np.eye(len(self._duals)), check_finite=False)
        return self._targets - self._duals / np.diag(inverse)[:, None]


def lead_of(scores: np.ndarray, columns: np.ndarray | int) -> np.ndarray:
    """How far each row's score in `columns` lies above its best other one."""
    rows, others = np.arange(len(scores)), scores.copy()
    others[rows, columns] = -np.inf
    return scores[rows, columns] - others.max(axis=1)


# These bound the time that a question takes, however many events there are.
_MOST_LEARNED, _MOST_WEIGHED, _MOST_COMPARED, _MOST_FOR_SPACE = 600, 2000, 400, 1000
_MEDOIDS = 4
# The usual event is worked out anew once there are this many times as many.
_GROWTH = 1.5
_NEIGHBOUR = 3
# The aims of successive questions.
_AIMS = ("rare", "unsure", "rare", "unsure", "rare", "unlike")


def features_of(events: Sequence[ReviewEvent]) -> np.ndarray:
    """Return float32 (events, features)."""
    return np.array([event.features for event in events]).astype(np.float32)


class _Lesson:
    """What is learned from the labels as they stand.

    Attributes:
        learned: The training events: evenly from the classes, and the latest to be labelled first.
        model: None until two classes are known.
    """

    def __init__(self, events: ReviewEvents, space: FeatureSpace) -> None:
        usable = ([e for e in own if e.features is not None] for own in events.by_label.values())
        by_class = sorted(filter(None, usable), key=len)
        self.space, self.labelled = space, list(chain.from_iterable(by_class))
        self.learned: list[ReviewEvent] = []
        for done, own in enumerate(by_class):
            share = max(1, (_MOST_LEARNED - len(self.learned)) // (len(by_class) - done))
            self.learned += own[-share:]
        self.model = None
        if len(by_class) > 1:
            labels = [event.label for event in self.learned]
            self.model = QuickModel(self.directions(self.learned), labels)

    def directions(self, events: Sequence[ReviewEvent]) -> np.ndarray:
        return self.space.directions(features_of(events))

    def scores(self, events: Sequence[ReviewEvent]) -> np.ndarray:
        """Score (events, classes), each event without its own label."""
        assert self.model is not None
        batches = (events[at : at + _MOST_WEIGHED] for at in range(0, len(events), _MOST_WEIGHED))
        scores = np.concatenate([self.model.scores(self.directions(own)) for own in batches])
        places = {event: at for at, event in enumerate(self.learned)}
        for row, event in enumerate(events):
            if event in places:
                scores[row] = self.model.held_out_scores[places[event]]
        return scores


class ActiveLearner:
    """Learns from the labelled and usable ones among `events`, which go on growing."""

    def __init__(self, events: ReviewEvents, seed: int) -> None:
        self._events, self._seed = events, seed
        self._random = np.random.default_rng(seed)
        self._space = FeatureSpace(np.zeros((1, 1)))
        self._space_of = self._turn = 0
        self._medoids: list[ReviewEvent] | None = None
        self._current: _Lesson | None = None

    def forget(self) -> None:
        """Call when a label or an event has changed."""
        self._current = None

    @property
    def labelled(self) -> list[ReviewEvent]:
        """The events that have a label."""
        return self._lesson().labelled

    @property
    def classes(self) -> list[str]:
        """The classes that it can guess."""
        return model.classes if (model := self._lesson().model) else []

    def choose(self, candidates: list[ReviewEvent]) -> tuple[ReviewEvent, str]:
        """Pick the next question among unlabelled `candidates`, and say how it was chosen."""
        lesson, aim = self._lesson(), _AIMS[self._turn % len(_AIMS)]
        if len(lesson.labelled) < _MEDOIDS and (medoid := self._next_medoid(candidates)):
            return medoid, TYPICAL
        if lesson.model:
            self._turn += 1
        if lesson.model is None or aim == "unlike":
            return _most_unlike(self._some(candidates, _MOST_COMPARED), lesson), LEARNING
        candidates = self._some(candidates, _MOST_WEIGHED)
        scores = lesson.scores(candidates)
        if aim == "rare":
            for code in np.argsort(lesson.model.counts, kind="stable")[:-1]:
                if (lead := lead_of(scores, code)).max() > 0:
                    return candidates[lead.argmax()], LEARNING
        return candidates[lead_of(scores, scores.argmax(axis=1)).argmin()], LEARNING

    def guesses(self, events: Sequence[ReviewEvent]) -> list[str]:
        """Guess each event's class without its own label. With one class known there are none."""
        if not (self.classes and events):
            return []
        return [self.classes[code] for code in self._lesson().scores(events).argmax(axis=1)]

    def suspects(self) -> list[ReviewEvent]:
        """The labelled events, those whose label the others contradict most coming first."""
        if not self.classes:
            return []
        labelled = self.labelled
        codes = np.searchsorted(self.classes, [event.label for event in labelled])
        leads = lead_of(self._lesson().scores(labelled), codes)
        return [labelled[at] for at in np.argsort(leads, kind="stable")]

    def most_alike(self, event: ReviewEvent, count: int) -> list[ReviewEvent]:
        """The labelled events most like `event`: of very many, among those learned from."""
        lesson = self._lesson()
        compared = lesson.labelled if len(lesson.labelled) <= _MOST_WEIGHED else lesson.learned
        others = [own for own in compared if own is not event]
        if not others:
            return []
        likeness = lesson.directions(others) @ lesson.directions([event])[0]
        return [others[at] for at in np.argsort(-likeness, kind="stable")[:count]]

    def _lesson(self) -> _Lesson:
        if self._current is None:
            usable = self._events.usable
            if len(usable) > _GROWTH * self._space_of:
                self._space = FeatureSpace(features_of(self._some(usable, _MOST_FOR_SPACE)))
                self._space_of = len(usable)
            self._current = _Lesson(self._events, self._space)
        return self._current

    def _next_medoid(self, candidates: list[ReviewEvent]) -> ReviewEvent | None:
        if self._medoids is None:
            sample = self._some(candidates, _MOST_COMPARED)
            clusters = KMedoids(min(_MEDOIDS, len(sample)), random_state=self._seed)
            self._medoids = [
                sample[at] for at in clusters.partition(features_of(sample)).medoid_rows_
            ]
        self._medoids = [medoid for medoid in self._medoids if not medoid.label]
        return self._medoids.pop(0) if self._medoids else None

    def _some(self, events: list[ReviewEvent], most: int) -> list[ReviewEvent]:
        if len(events) <= most:
            return events
        return [events[at] for at in self._random.choice(len(events), most, replace=False)]


def _most_unlike(candidates: list[ReviewEvent], lesson: _Lesson) -> ReviewEvent:
    """Far from all that is labelled, yet near other candidates: a class, and no lone glitch."""
    offsets = lesson.space.offsets(features_of(candidates))
    crowding = np.sort(euclidean_distances(offsets))[:, min(_NEIGHBOUR, len(offsets) - 1)]
    distances = np.zeros(len(offsets))
    if lesson.learned:
        known = lesson.space.offsets(features_of(lesson.learned))
        distances = euclidean_distances(offsets, known).min(axis=1)
    return candidates[(distances - crowding / 2).argmax()]
