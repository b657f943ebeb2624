"""Active learning: predict from the labels so far, and choose the event to label next.

- `ActiveLearner` chooses questions, guesses labels and ranks the labels that look wrong.
- `QuickModel` is the classifier behind it. It is a class-balanced ridge regression, which is fast
  enough to be retrained between two keystrokes.
- `FeatureSpace` normalises the events' features for that model.

An event's *offset* is its scaled difference from the median event. Its *direction* is that offset
at unit length. The *margin* of a class is its score minus the best score of any other class.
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

# These four limits bound the time that a question takes, however many events there are.
_MAX_TRAINING_EVENTS = 600
_MAX_SCORED_EVENTS = 2000
_MAX_PAIRWISE_EVENTS = 400  # For the steps that need the distance of every pair.
_MAX_FEATURE_SPACE_EVENTS = 1000

# A review without labels starts with this many medoids, the most central events of clusters.
_N_MEDOIDS = 4
# The feature space is fitted again when the number of events has grown by this factor.
_REFIT_GROWTH = 1.5
# An event's isolation is its distance to the k-th nearest other event. This is k.
_ISOLATION_NEIGHBOUR = 3
# Successive questions cycle through these strategies, which `ActiveLearner.choose` describes.
_STRATEGIES = ("rare", "uncertain", "rare", "uncertain", "rare", "novel")
# Adding a constant to the linear kernel gives the model an intercept that is barely penalised.
_INTERCEPT_KERNEL = 10.0


class ActiveLearner:
    """Learns from the labelled, usable events, and chooses which event to label next.

    The model is trained when it is first needed, and kept until `invalidate` is called.

    Args:
        events: The events of the review. More may be added at any time.
        seed: The seed for subsampling and clustering.
    """

    def __init__(self, events: ReviewEvents, seed: int) -> None:
        self._events = events
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._space = FeatureSpace(np.zeros((1, 1)))  # A placeholder until there are events.
        self._n_events_at_space_fit = 0
        self._strategy_index = 0
        self._unasked_medoids: list[ReviewEvent] | None = None
        self._cached_state: _TrainedState | None = None

    def invalidate(self) -> None:
        """Discard the trained model. Call this whenever a label or an event has changed."""
        self._cached_state = None

    @property
    def labelled(self) -> list[ReviewEvent]:
        """The usable events that have a label."""
        return self._trained_state().labelled

    @property
    def classes(self) -> list[str]:
        """The classes that it can predict, sorted. It is empty until two classes have labels."""
        model = self._trained_state().model
        return model.classes if model else []

    def choose(self, candidates: list[ReviewEvent]) -> tuple[ReviewEvent, str]:
        """Choose the next event to label among the unlabelled, usable `candidates`.

        The first questions are medoids. After them, three strategies take turns:

        - "rare": the clearest member of the rarest class that is predicted for any candidate. The
          most common class is not considered. If there is no such member, "uncertain" is used.
        - "uncertain": the event with the smallest margin (uncertainty sampling).
        - "novel": the event that is least like the labelled ones (diversity sampling). This is
          the only strategy until two classes are known.

        Returns:
            The event, and `TYPICAL` for a medoid or else `LEARNING`.
        """
        state = self._trained_state()
        if len(state.labelled) < _N_MEDOIDS and (medoid := self._next_medoid(candidates)):
            return medoid, TYPICAL
        strategy = _STRATEGIES[self._strategy_index % len(_STRATEGIES)]
        if state.model:
            self._strategy_index += 1
        if state.model is None or strategy == "novel":
            return _most_novel(self._subsample(candidates, _MAX_PAIRWISE_EVENTS), state), LEARNING

        candidates = self._subsample(candidates, _MAX_SCORED_EVENTS)
        scores = state.scores(candidates)
        if strategy == "rare":
            rarest_first = np.argsort(state.model.class_counts, kind="stable")
            for class_index in rarest_first[:-1]:
                margins = _margins(scores, class_index)
                if margins.max() > 0:
                    return candidates[margins.argmax()], LEARNING
        margins = _margins(scores, scores.argmax(axis=1))
        return candidates[margins.argmin()], LEARNING

    def predict(self, events: Sequence[ReviewEvent]) -> list[str]:
        """Predict each event's class, without use of its own label.

        The result is empty until two classes have labels.
        """
        classes = self.classes
        if not classes or not events:
            return []
        scores = self._trained_state().scores(events)
        return [classes[class_index] for class_index in scores.argmax(axis=1)]

    def rank_suspects(self) -> list[ReviewEvent]:
        """Sort the labelled events by the margin of their label, the likeliest mistakes first."""
        if not self.classes:
            return []
        labelled = self.labelled
        class_indices = np.searchsorted(self.classes, [event.label for event in labelled])
        margins = _margins(self._trained_state().scores(labelled), class_indices)
        return [labelled[index] for index in np.argsort(margins, kind="stable")]

    def most_similar(self, event: ReviewEvent, count: int) -> list[ReviewEvent]:
        """Return up to `count` other labelled events, by falling cosine similarity to `event`.

        If very many events have labels, only the model's training events are searched.
        """
        state = self._trained_state()
        has_too_many = len(state.labelled) > _MAX_SCORED_EVENTS
        searched = state.training_events if has_too_many else state.labelled
        others = [other for other in searched if other is not event]
        if not others:
            return []
        similarities = state.directions(others) @ state.directions([event])[0]
        return [others[index] for index in np.argsort(-similarities, kind="stable")[:count]]

    def _trained_state(self) -> "_TrainedState":
        if self._cached_state is None:
            usable = self._events.usable
            if len(usable) > _REFIT_GROWTH * self._n_events_at_space_fit:
                sample = self._subsample(usable, _MAX_FEATURE_SPACE_EVENTS)
                self._space = FeatureSpace(stack_features(sample))
                self._n_events_at_space_fit = len(usable)
            self._cached_state = _TrainedState(self._events, self._space)
        return self._cached_state

    def _next_medoid(self, candidates: list[ReviewEvent]) -> ReviewEvent | None:
        """Return an unlabelled medoid that has not been asked yet. The first call clusters."""
        if self._unasked_medoids is None:
            sample = self._subsample(candidates, _MAX_PAIRWISE_EVENTS)
            clustering = KMedoids(min(_N_MEDOIDS, len(sample)), random_state=self._seed)
            medoid_rows = clustering.partition(stack_features(sample)).medoid_rows_
            self._unasked_medoids = [sample[row] for row in medoid_rows]
        self._unasked_medoids = [medoid for medoid in self._unasked_medoids if not medoid.label]
        return self._unasked_medoids.pop(0) if self._unasked_medoids else None

    def _subsample(self, events: list[ReviewEvent], max_count: int) -> list[ReviewEvent]:
        if len(events) <= max_count:
            return events
        indices = self._rng.choice(len(events), max_count, replace=False)
        return [events[index] for index in indices]


class FeatureSpace:
    """Centres features on the median event, and partly equalises their scales.

    Args:
        sample: The features of a sample of events, of shape (events, features).
    """

    def __init__(self, sample: np.ndarray) -> None:
        self._centre = np.median(sample, axis=0)
        spread = sample.std(axis=0)
        # Divide by the square root of the spread only (Pareto scaling). Full standardisation would
        # make the noise of an uninformative feature as strong as the signal of an informative one.
        # The added terms limit the gain of features that are nearly constant.
        self._gain = 1 / np.sqrt(spread + 0.1 * np.median(spread) + np.float32(1e-6))

    def offsets(self, features: np.ndarray) -> np.ndarray:
        """Return the scaled differences of (events, features) from the median event."""
        return (features - self._centre) * self._gain

    def directions(self, features: np.ndarray) -> np.ndarray:
        """Return the offsets at unit length, so that a strong event resembles a weak one."""
        offsets = self.offsets(features)
        lengths = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        offsets /= lengths[:, None] + np.float32(1e-6)
        return offsets


class QuickModel:
    """A one-against-the-rest ridge classifier in which all classes have the same total weight.

    It is solved in the dual form, with one unknown per training event and class. That form also
    gives the leave-one-out scores without any refitting.

    Args:
        directions: The training events, of shape (events, features).
        labels: The class of each training event.
        penalty: The strength of the ridge penalty.

    Attributes:
        classes: The class names, sorted.
        class_counts: The number of training events per class.
    """

    def __init__(self, directions: np.ndarray, labels: list[str], penalty: float = 1.0) -> None:
        classes, y, self.class_counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.classes: list[str] = classes.tolist()
        n_classes = len(classes)
        self._targets = np.eye(n_classes)[y] - 1 / n_classes  # One-hot, and centred.
        # In the dual form, weighting an event is the same as dividing its penalty by the weight.
        penalties = penalty * self.class_counts[y] * n_classes / len(y)
        kernel = (directions @ directions.T).astype(float) + _INTERCEPT_KERNEL
        self._cholesky = cho_factor(kernel + np.diag(penalties), check_finite=False)
        self._dual_weights = cho_solve(self._cholesky, self._targets, check_finite=False)
        self._weights = directions.T @ self._dual_weights.astype(np.float32)
        self._intercepts = _INTERCEPT_KERNEL * self._dual_weights.sum(axis=0)

    def scores(self, directions: np.ndarray) -> np.ndarray:
        """Return scores of shape (events, classes). The highest wins; a margin near 1 is clear."""
        return directions @ self._weights + self._intercepts

    @cached_property
    def leave_one_out_scores(self) -> np.ndarray:
        """Each training event's scores from a model trained on the others, in closed form."""
        identity = np.eye(len(self._dual_weights))
        inverse = cho_solve(self._cholesky, identity, check_finite=False)
        return self._targets - self._dual_weights / np.diag(inverse)[:, None]


class _TrainedState:
    """The quick model for the current labels, and the events that it was trained on.

    Attributes:
        labelled: All usable events that have a label.
        training_events: The part of them that the model is trained on.
        model: The quick model, or None until two classes have labels.
    """

    def __init__(self, events: ReviewEvents, space: FeatureSpace) -> None:
        self.space = space
        events_per_class = []
        for members in events.by_label.values():
            if usable := [event for event in members if event.features is not None]:
                events_per_class.append(usable)
        events_per_class.sort(key=len)
        self.labelled = list(chain.from_iterable(events_per_class))
        self.training_events = _select_training_events(events_per_class)
        self.model = None
        if len(events_per_class) > 1:
            labels = [event.label for event in self.training_events]
            self.model = QuickModel(self.directions(self.training_events), labels)

    def directions(self, events: Sequence[ReviewEvent]) -> np.ndarray:
        return self.space.directions(stack_features(events))

    def scores(self, events: Sequence[ReviewEvent]) -> np.ndarray:
        """Return scores of shape (events, classes). A training event gets leave-one-out scores."""
        assert self.model is not None
        batch_scores = []
        for start in range(0, len(events), _MAX_SCORED_EVENTS):
            batch = events[start : start + _MAX_SCORED_EVENTS]
            batch_scores.append(self.model.scores(self.directions(batch)))
        scores = np.concatenate(batch_scores)
        training_rows = {event: row for row, event in enumerate(self.training_events)}
        for row, event in enumerate(events):
            if event in training_rows:
                scores[row] = self.model.leave_one_out_scores[training_rows[event]]
        return scores


def stack_features(events: Sequence[ReviewEvent]) -> np.ndarray:
    """Stack the features of usable events into a float32 array of shape (events, features)."""
    return np.array([event.features for event in events]).astype(np.float32)


def _select_training_events(events_per_class: list[list[ReviewEvent]]) -> list[ReviewEvent]:
    """Share `_MAX_TRAINING_EVENTS` evenly among the classes, taking each one's latest labels.

    The smallest class must come first, so that the larger ones get the quota that it leaves.
    """
    selected: list[ReviewEvent] = []
    for index, members in enumerate(events_per_class):
        n_classes_left = len(events_per_class) - index
        quota = max(1, (_MAX_TRAINING_EVENTS - len(selected)) // n_classes_left)
        selected += members[-quota:]
    return selected


def _margins(scores: np.ndarray, class_indices: np.ndarray | int) -> np.ndarray:
    """Return each event's margin for a class, given once for all events or once per event."""
    rows = np.arange(len(scores))
    other_scores = scores.copy()
    other_scores[rows, class_indices] = -np.inf
    return scores[rows, class_indices] - other_scores.max(axis=1)


def _most_novel(candidates: list[ReviewEvent], state: _TrainedState) -> ReviewEvent:
    """Choose a candidate that is far from all training events, but close to other candidates.

    Such an event probably belongs to a class that has not been seen yet. An isolated event is
    more likely a single glitch.
    """
    offsets = state.space.offsets(stack_features(candidates))
    neighbour = min(_ISOLATION_NEIGHBOUR, len(offsets) - 1)
    isolation = np.sort(euclidean_distances(offsets))[:, neighbour]
    distance_to_labelled = np.zeros(len(offsets))
    if state.training_events:
        labelled_offsets = state.space.offsets(stack_features(state.training_events))
        distance_to_labelled = euclidean_distances(offsets, labelled_offsets).min(axis=1)
    return candidates[(distance_to_labelled - isolation / 2).argmax()]
