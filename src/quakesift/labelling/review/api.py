"""`quakesift.review`: the page's loop, from Python."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from quakesift.core.errors import ConfigError
from quakesift.io import ReadOptions
from quakesift.io.tables.answers import LEARNING
from quakesift.labelling.review.items import ReviewItem, guesses_on, item_of
from quakesift.labelling.review.questions import Accuracy, accuracy_of
from quakesift.labelling.review.session import Answer, ReviewSession
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.workers import OpenModel

log = logging.getLogger(__name__)

_POLL_S = 0.2


def review(
    source: str | os.PathLike | Iterable[str | os.PathLike],
    labels: str | os.PathLike,
    model: str | os.PathLike | Classifier | None = None,
    *,
    copy_labels: bool = False,
    seed: int = 0,
    options: ReadOptions | None = None,
    trust: str | Iterable[str] | None = None,
) -> "ReviewQueue":
    """Start labelling the records in `source`, into the table `labels`, which need not exist.

    Args:
        source: Files, folders or an imported data set.
        model: Gives the guesses, and fills the queue "doubt".
        copy_labels: First put the labels of class folders or of a data set into the table.
        options: What the files do not say, such as their rate.
        trust: As for `quakesift.load`.
    """
    given = (
        list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    )
    if not given or not all(isinstance(own, str | os.PathLike) for own in given):
        raise ConfigError("Give files or folders to review: the table of labels names files.")
    paths = [Path(own).expanduser() for own in given]
    opened = None if model is None else OpenModel(model, trust)
    loop = ReviewSession(paths, Path(labels).expanduser(), opened, options or ReadOptions(), seed)
    if copy_labels:
        try:
            log.info(f"Copied {loop.copy_labels():,} labels into {loop.file.path.name}.")
        except BaseException:
            loop.close()
            raise
    return ReviewQueue(loop)


class ReviewQueue:
    """Asks about events, and keeps the answers. Use it in a `with` block, or `close` it.

    Attributes:
        loop: Internal, and not part of the API. The page works on it too.
    """

    def __init__(self, loop: ReviewSession) -> None:
        self.loop = loop
        self._answers: list[Answer] = []
        self._undone: list[Answer] = []
        self._said, self._heard = "", 0
        self._report()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def next(self, queue: str = LEARNING) -> ReviewItem | None:
        """Give the next event, or None when there is none. To skip one, ask for the next.

        Args:
            queue: "learning" for the unlabelled events that teach most, "doubt" for those that
                the model doubts, or "suspect" for labelled ones, the likeliest mistakes first.
        """
        loop, chosen = self.loop, None
        if self._undone:
            undone = self._undone.pop()
            chosen = undone.event, undone.chosen_by
        while chosen is None:
            was_all_read = loop.reader.wait(0)
            if (chosen := loop.next(queue)) is None:
                if was_all_read:
                    return None
                loop.reader.wait(_POLL_S)
        with loop.transaction():
            item = item_of(*chosen, guesses_on(loop, chosen[0]))
        self._report()
        return item

    def label(self, item: ReviewItem, label: str) -> None:
        """Give all records of `item` a label. It is on disk when this returns."""
        events = self.loop.events.all
        is_ours = isinstance(item, ReviewItem) and 0 <= item.id < len(events)
        if not is_ours or item.files[0] != events[item.id].files[0]:
            raise ConfigError("Give `label` an item that this queue's `next` gave.")
        self._answers.append(self.loop.answer(events[item.id], label, item.chosen_by))
        self._undone = [own for own in self._undone if own.event.id != item.id]
        self._report()

    def undo(self) -> None:
        """Take back the latest answer that still stands. `next` then gives its event again."""
        if not self._answers:
            raise ConfigError("There is no answer to undo.")
        answer = self._answers.pop()
        self.loop.undo(answer)
        self._undone.append(answer)
        self._report()

    def counts(self) -> dict[str, int]:
        """How many of the events read so far each class has."""
        with self.loop.transaction():
            counts = self.loop.counts()
        self._report()
        return {name: count for name, count in counts.items() if count}

    def accuracy(self) -> Accuracy | None:
        """The quick model's `value`, `low` and `high` on the random `questions`, or None."""
        with self.loop.transaction():
            return accuracy_of(self.loop.learner)

    def wait(self) -> None:
        """Wait until the whole source is read. The same answers then give the same questions."""
        self.loop.reader.wait()

    def close(self) -> None:
        """Stop reading. Every answer is on disk already."""
        self.loop.close()
        self._report()

    def _report(self) -> None:
        file = self.loop.file
        for notice in file.notices[self._heard :]:
            log.warning(notice)
            self._heard += 1
        if file.trouble not in ("", self._said):
            log.warning(file.trouble)
        self._said = file.trouble
