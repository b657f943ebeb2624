"""The order in which events are put to the user.

Accuracy on the questions that were drawn at random, the only fair test that a review has.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from quakesift.evaluation.intervals import exact_interval
from quakesift.io.tables.answers import DOUBT, LEARNING, LIST, RANDOM, SUSPECT
from quakesift.labelling.review.events import ReviewEvent, ReviewEvents
from quakesift.labelling.review.learner import ActiveLearner

QUEUES = (LEARNING, DOUBT, SUSPECT)
RANDOM_EVERY = 5
# The suspects are ranked anew once the number of labels has changed by this share.
_RANKED_ANEW = 0.1
_SAMPLE = 2000


class QuestionQueue:
    """Hands out each event once. A skipped one comes again last, if an answer has come since.

    Attributes:
        doubts: For each event that the user's model doubts, how much.
    """

    def __init__(self, events: ReviewEvents, learner: ActiveLearner, seed: int) -> None:
        self._events, self._learner = events, learner
        self._random = np.random.default_rng([seed, 1])
        self.doubts: dict[ReviewEvent, float] = {}
        self._answers = 0
        self._asked: dict[
            ReviewEvent, tuple[str, int]
        ] = {}  # How it was chosen, and `_answers` then.
        self._checked: set[ReviewEvent] = set()  # The suspects that were handed out.
        self._confirmed: set[ReviewEvent] = set()
        self._suspects: deque[ReviewEvent] = deque()
        self._ranked = 0
        self._turn: int | None = None

    def next(self, queue: str, is_all_read: bool) -> tuple[ReviewEvent, str] | None:
        """Give the next event of `queue`, and how it was chosen."""
        if queue == SUSPECT:
            return self._next_suspect()
        chosen = self._fresh(queue) or (self._left_over(queue) if is_all_read else None)
        if chosen:
            self._asked.pop(chosen[0], None)
            self._asked[chosen[0]] = (chosen[1], self._answers)
        return chosen

    def note_answer(self, event: ReviewEvent, chosen_by: str) -> None:
        """Call after each answer."""
        self._answers += 1
        if chosen_by == SUSPECT:
            self._confirmed.add(event)

    def put_back(self, event: ReviewEvent, queue: str) -> None:
        """Take a question as never asked, as when the user turns to another queue."""
        if queue == SUSPECT:
            self._checked.discard(event)
            self._suspects.appendleft(event)
        else:
            self._asked.pop(event, None)

    def skipped(self, queue: str) -> int:
        """How many events `ask_again` would bring back."""
        if queue == SUSPECT:
            return len(self._checked - self._confirmed)
        return sum(not event.label and event.features is not None for event in self._asked)

    def ask_again(self) -> None:
        """Forget what has been skipped."""
        self._asked = {e: asked for e, asked in self._asked.items() if e.features is None}
        self._checked &= self._confirmed

    def _fresh(self, queue: str) -> tuple[ReviewEvent, str] | None:
        usable, free = self._events.usable, []
        # A sample of a large source serves as well, while it holds enough that is unlabelled.
        if len(usable) > _SAMPLE:
            free = self._free(usable[at] for at in self._random.choice(len(usable), _SAMPLE, False))
        if len(free) < _SAMPLE / 4:
            free = self._free(usable)
        doubted = self._free(self.doubts) if queue == DOUBT else []
        if not free or (queue == DOUBT and not doubted):
            return None
        self._turn = 1 + (len(self._learner.labelled) if self._turn is None else self._turn)
        if self._turn % RANDOM_EVERY == 0:
            return free[self._random.integers(len(free))], RANDOM
        if queue == DOUBT:
            return max(doubted, key=self.doubts.__getitem__), DOUBT
        return self._learner.choose(free)

    def _free(self, events: Iterable[ReviewEvent]) -> list[ReviewEvent]:
        return [event for event in events if not event.standing.label and event not in self._asked]

    def _left_over(self, queue: str) -> tuple[ReviewEvent, str] | None:
        for event in self._events.all if queue == LEARNING else ():
            if event.features is None and not event.label and event not in self._asked:
                return event, LIST
        for event, (chosen_by, answers) in self._asked.items():
            is_due = answers < self._answers and not event.label and event.features is not None
            if is_due and (queue == LEARNING or event in self.doubts):
                return event, chosen_by
        return None

    def _next_suspect(self) -> tuple[ReviewEvent, str] | None:
        count = len(self._learner.labelled)
        if not self._suspects or abs(count - self._ranked) > _RANKED_ANEW * self._ranked:
            self._suspects, self._ranked = deque(self._learner.suspects()), count
        while self._suspects:
            event = self._suspects.popleft()
            if event.label and event not in self._checked and event.standing.chosen_by != SUSPECT:
                self._checked.add(event)
                return event, SUSPECT
        return None


@dataclass(frozen=True)
class Accuracy:
    """The share of random questions that a model gets right, with its exact 95% interval.

    Attributes:
        by_class: For each label, how many of its questions were right, and how many there are.
            A class with none is not tested.
    """

    value: float
    low: float
    high: float
    questions: int
    by_class: dict[str, tuple[int, int]]


def accuracy_of(learner: ActiveLearner) -> Accuracy | None:
    """Score the quick model. Give None until it knows two classes, and has a random question."""
    events = [event for event in learner.labelled if event.standing.chosen_by == RANDOM]
    if not (guesses := learner.guesses(events)):
        return None
    asked = Counter(event.label for event in events)
    right = Counter(e.label for e, guess in zip(events, guesses, strict=True) if guess == e.label)
    by_class = {label: (right[label], asked[label]) for label in learner.classes}
    return Accuracy(*exact_interval(right.total(), len(events)), len(events), by_class)
