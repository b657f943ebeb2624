"""The order in which events are shown to the user, and the accuracy estimate of a review.

A *question* is an event that is shown for labelling. There are three queues of questions:

- "learning": unlabelled events, in the order that the `ActiveLearner` chooses.
- "doubt": unlabelled events that the user's own model is unsure of, the most doubtful first.
- "suspect": labelled events, the likeliest mistakes first.

Chosen events are the hard and the rare ones, so a score on them would be biased. Every fifth
question of the first two queues is therefore drawn at random. `estimate_accuracy` uses only those.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quakesift.evaluation.intervals import exact_interval
from quakesift.io.tables.answers import DOUBT, LEARNING, LIST, RANDOM, SUSPECT
from quakesift.labelling.review.events import ReviewEvent, ReviewEvents
from quakesift.labelling.review.learner import ActiveLearner

QUEUES = (LEARNING, DOUBT, SUSPECT)
RANDOM_EVERY = 5
# The suspects are ranked again when the number of labels has changed by more than this share.
_RERANK_SHARE = 0.1
# In a large source, each question is chosen from a new random sample of this many events.
_SAMPLE_SIZE = 2000


class Question(NamedTuple):
    """An event to label, and how it was chosen (one of `io.tables.answers.CHOICES`)."""

    event: ReviewEvent
    chosen_by: str


class _AskedQuestion(NamedTuple):
    """How an event was chosen, and how many answers had been given when it was asked."""

    chosen_by: str
    n_answers: int


class QuestionQueue:
    """Chooses the questions of all three queues, and remembers which events have been asked.

    An event is asked once. If an unlabelled event is skipped, it comes again at the end, but only
    if some answer has been given since. So a queue also ends for a user who skips everything.

    Attributes:
        doubt_scores: The `doubt_score` of each event that the user's model is unsure of. The
            session keeps it up to date.
    """

    def __init__(self, events: ReviewEvents, learner: ActiveLearner, seed: int) -> None:
        self.doubt_scores: dict[ReviewEvent, float] = {}
        self._events = events
        self._learner = learner
        self._rng = np.random.default_rng([seed, 1])  # Independent of the learner's generator.

        # The state of the queues "learning" and "doubt".
        self._n_answers = 0
        self._asked: dict[ReviewEvent, _AskedQuestion] = {}  # The latest to be asked comes last.
        self._question_number: int | None = None

        # The state of the queue "suspect".
        self._ranked_suspects: deque[ReviewEvent] = deque()
        self._n_labels_at_ranking = 0
        self._asked_suspects: set[ReviewEvent] = set()
        self._answered_suspects: set[ReviewEvent] = set()

    def next(self, queue: str, is_all_read: bool) -> Question | None:
        """Return the next question of `queue`, or None if there is none at the moment.

        Unusable and skipped events are held back until the whole source is read (`is_all_read`).
        """
        if queue == SUSPECT:
            return self._next_suspect()
        question = self._next_unasked(queue)
        if question is None and is_all_read:
            question = self._next_leftover(queue)
        if question is not None:
            self._asked.pop(question.event, None)  # A repeated question moves to the end.
            self._asked[question.event] = _AskedQuestion(question.chosen_by, self._n_answers)
        return question

    def register_answer(self, event: ReviewEvent, chosen_by: str) -> None:
        """Count an answer. Call this after each one."""
        self._n_answers += 1
        if chosen_by == SUSPECT:
            self._answered_suspects.add(event)

    def put_back(self, event: ReviewEvent, queue: str) -> None:
        """Treat an event as never asked, for example when the user switches to another queue."""
        if queue == SUSPECT:
            self._asked_suspects.discard(event)
            self._ranked_suspects.appendleft(event)
        else:
            self._asked.pop(event, None)

    def count_skipped(self, queue: str) -> int:
        """Count the events that `restore_skipped` would bring back into `queue`."""
        if queue == SUSPECT:
            return len(self._asked_suspects - self._answered_suspects)
        return sum(not event.label and event.features is not None for event in self._asked)

    def restore_skipped(self) -> None:
        """Let the skipped events of all queues be asked again, except for unusable ones."""
        self._asked = {
            event: asked for event, asked in self._asked.items() if event.features is None
        }
        self._asked_suspects &= self._answered_suspects

    def _next_unasked(self, queue: str) -> Question | None:
        candidates = self._draw_candidates()
        doubtful = self._unlabelled_and_unasked(self.doubt_scores) if queue == DOUBT else []
        if not candidates or (queue == DOUBT and not doubtful):
            return None
        if self._question_number is None:
            # Count on from earlier reviews, so that short reviews get random questions too.
            self._question_number = len(self._learner.labelled)
        self._question_number += 1
        if self._question_number % RANDOM_EVERY == 0:
            return Question(candidates[self._rng.integers(len(candidates))], RANDOM)
        if queue == DOUBT:
            return Question(max(doubtful, key=self.doubt_scores.__getitem__), DOUBT)
        return Question(*self._learner.choose(candidates))

    def _draw_candidates(self) -> list[ReviewEvent]:
        """Return the usable events that can be asked, or a random sample of them."""
        usable = self._events.usable
        if len(usable) > _SAMPLE_SIZE:
            indices = self._rng.choice(len(usable), _SAMPLE_SIZE, replace=False)
            candidates = self._unlabelled_and_unasked(usable[index] for index in indices)
            # The sample is as good as the whole source, unless most of it is done already.
            if len(candidates) >= _SAMPLE_SIZE / 4:
                return candidates
        return self._unlabelled_and_unasked(usable)

    def _unlabelled_and_unasked(self, events: Iterable[ReviewEvent]) -> list[ReviewEvent]:
        return [
            event for event in events if not event.label_state.label and event not in self._asked
        ]

    def _next_leftover(self, queue: str) -> Question | None:
        """Return an unusable event, or else the event that was skipped longest ago."""
        if queue == LEARNING:
            for event in self._events.all:
                if event.features is None and not event.label and event not in self._asked:
                    return Question(event, LIST)
        for event, asked in self._asked.items():
            was_skipped = not event.label and event.features is not None
            is_due = was_skipped and asked.n_answers < self._n_answers
            if is_due and (queue == LEARNING or event in self.doubt_scores):
                return Question(event, asked.chosen_by)
        return None

    def _next_suspect(self) -> Question | None:
        n_labels = len(self._learner.labelled)
        change = abs(n_labels - self._n_labels_at_ranking)
        if not self._ranked_suspects or change > _RERANK_SHARE * self._n_labels_at_ranking:
            self._ranked_suspects = deque(self._learner.rank_suspects())
            self._n_labels_at_ranking = n_labels
        while self._ranked_suspects:
            event = self._ranked_suspects.popleft()
            # The table also remembers which labels were checked in earlier reviews.
            was_checked = event in self._asked_suspects or event.label_state.chosen_by == SUSPECT
            if event.label and not was_checked:
                self._asked_suspects.add(event)
                return Question(event, SUSPECT)
        return None


@dataclass(frozen=True)
class Accuracy:
    """The quick model's accuracy on the questions that were drawn at random.

    Attributes:
        value: The share of these questions that the model predicts correctly.
        low: The lower end of the exact binomial (Clopper-Pearson) 95% interval.
        high: The upper end of that interval.
        questions: The number of these questions.
        by_class: For each class, the number of correct predictions and the number of questions.
            A class with no questions has not been tested.
    """

    value: float
    low: float
    high: float
    questions: int
    by_class: dict[str, tuple[int, int]]


def estimate_accuracy(learner: ActiveLearner) -> Accuracy | None:
    """Score the quick model on the random questions, each left out of its training in turn.

    Returns:
        None until two classes have labels and a random question has been answered.
    """
    events = [event for event in learner.labelled if event.label_state.chosen_by == RANDOM]
    guesses = learner.predict(events)
    if not guesses:
        return None
    labels = [event.label for event in events]
    n_asked = Counter(labels)
    n_correct = Counter(
        label for label, guess in zip(labels, guesses, strict=True) if guess == label
    )
    by_class = {label: (n_correct[label], n_asked[label]) for label in learner.classes}
    value, low, high = exact_interval(n_correct.total(), len(events))
    return Accuracy(value, low, high, len(events), by_class)
