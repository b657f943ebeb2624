"""`quakesift.review`: label events from Python, with the same logic as the review page.

`review` opens a `ReviewSession`, which does the work. `ReviewQueue` wraps the session in the
public interface. It waits for the background reader, keeps the undo history and logs warnings.
"""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from quakesift.core.errors import ConfigError
from quakesift.io import ReadOptions
from quakesift.io.tables.answers import LEARNING
from quakesift.labelling.review.items import ReviewItem, make_item, suggest_labels
from quakesift.labelling.review.questions import Accuracy, Question, estimate_accuracy
from quakesift.labelling.review.session import Answer, ReviewSession
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.workers import LoadedModel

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
    """Start labelling events one at a time, beginning with those that teach a model most.

    The order is chosen by active learning. A small *quick model* (ridge regression) is retrained
    after every answer, and selects the next event. A large source is read in the background, so
    labelling can start at once.

    Args:
        source: A waveform file, a folder or an imported data set, or a list of these.
        labels: The label table to read and add to. If it does not exist, it is created, and its
            name must end in `.csv` or `.tsv`. A table that cannot be edited, such as a workbook,
            is left unchanged, and the answers go to `<its name>.review.csv` beside it.
        model: A model file or a `Classifier`. It provides `ReviewItem.guess`, and the events that
            it is unsure of make up the queue `"doubt"`.
        copy_labels: Whether to first copy the labels of class folders (one folder per class) or
            of a data set into the table. Events that already have a label keep it.
        seed: The seed for the order in which events are read and asked about.
        options: Facts that the files do not state, such as their sampling rate.
        trust: The modules whose code the model file may run, as for `quakesift.load`.

    Returns:
        The queue of events to label. Use it in a `with` block, or call its `close` method.

    Raises:
        QuakesiftError: If the source is missing or has no waveform file, if `labels` cannot be
            used as a label table, or if the model cannot be loaded.

    Examples:
        Write three records, and label each of them:

        >>> import tempfile
        >>> from pathlib import Path
        >>> import numpy as np
        >>> import quakesift
        >>> scratch = tempfile.TemporaryDirectory()
        >>> triggers, table = Path(scratch.name, "triggers"), Path(scratch.name, "labels.csv")
        >>> triggers.mkdir()
        >>> rng = np.random.default_rng(0)
        >>> for name in ("first", "second", "third"):
        ...     np.savetxt(triggers / f"{name}.txt", rng.standard_normal(400))
        >>> options = quakesift.ReadOptions(rate=200)
        >>> with quakesift.review(triggers, table, options=options) as queue:
        ...     while item := queue.next():
        ...         queue.label(item, "noise")  # A person would look at item.files first.
        ...     queue.counts()
        {'noise': 3}
        >>> table.read_text().splitlines()[0]
        'file,label,labelled_at,chosen_by'
        >>> scratch.cleanup()
    """
    paths = _source_paths(source)
    open_model = None if model is None else LoadedModel(model, trust)
    table_path = Path(labels).expanduser()
    session = ReviewSession(paths, table_path, open_model, options or ReadOptions(), seed)
    if copy_labels:
        try:
            n_copied = session.copy_labels()
            log.info(f"Copied {n_copied:,} labels into {session.table_file.path.name}.")
        except BaseException:
            session.close()
            raise
    return ReviewQueue(session)


class ReviewQueue:
    """Chooses events to label, and saves the answers in the label table.

    Get one from `quakesift.review`. Use it in a `with` block, or call `close` at the end.

    Args:
        loop: The internal state of the review, which the review page works on too. Neither this
            argument nor the attribute of the same name is part of the public API.
    """

    def __init__(self, loop: ReviewSession) -> None:
        self.loop = loop
        self._answers: list[Answer] = []
        self._undone_answers: list[Answer] = []
        self._logged_problem = ""
        self._n_logged_notices = 0
        self._log_new_warnings()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def next(self, queue: str = LEARNING) -> ReviewItem | None:
        """Return the next event to label.

        To skip an event, call `next` again without labelling it. A skipped unlabelled event comes
        again at the end, provided that another event has been labelled since.

        Args:
            queue: Which events to choose from.

                - `"learning"`: unlabelled events, starting with those that teach a model most.
                - `"doubt"`: unlabelled events that the `model` given to `review` is unsure of.
                - `"suspect"`: labelled events, starting with the likeliest mistakes.

                In the first two queues, every fifth event is drawn at random for `accuracy`.

        Returns:
            The event, or `None` if the queue is empty and the whole source has been read.

        Raises:
            QuakesiftError: If `queue` is unknown, or if it is `"doubt"` and there is no model.
        """
        question = self._wait_for_question(queue)
        if question is None:
            return None
        with self.loop.transaction():
            suggestions = suggest_labels(self.loop, question.event)
            item = make_item(question.event, question.chosen_by, suggestions)
        self._log_new_warnings()
        return item

    def label(self, item: ReviewItem, label: str) -> None:
        """Label all records of an event. The answer is on disk when this returns.

        Args:
            item: An event that this queue's `next` returned.
            label: The class name, of 1 to 80 characters. It may be a new class. A name that
                differs from a known class only in case or spaces gets that class's spelling.

        Raises:
            QuakesiftError: If `item` is not from this queue, if `label` is not a valid class name,
                or if the answer cannot be saved.
        """
        events = self.loop.events.all
        has_valid_id = isinstance(item, ReviewItem) and 0 <= item.id < len(events)
        if not has_valid_id or item.files[0] != events[item.id].files[0]:
            raise ConfigError("Give `label` an item that this queue's `next` gave.")
        self._answers.append(self.loop.answer(events[item.id], label, item.chosen_by))
        self._undone_answers = [
            answer for answer in self._undone_answers if answer.event.id != item.id
        ]
        self._log_new_warnings()

    def undo(self) -> None:
        """Undo the latest answer that is not yet undone. `next` then returns its event again.

        Raises:
            QuakesiftError: If there is no answer to undo, or if its label has been changed since.
        """
        if not self._answers:
            raise ConfigError("There is no answer to undo.")
        answer = self._answers.pop()
        self.loop.undo(answer)
        self._undone_answers.append(answer)
        self._log_new_warnings()

    def counts(self) -> dict[str, int]:
        """Count the labelled events among those read so far.

        Returns:
            The number of events per class. Classes without events are left out.
        """
        with self.loop.transaction():
            counts = self.loop.class_counts()
        self._log_new_warnings()
        return {name: count for name, count in counts.items() if count}

    def accuracy(self) -> Accuracy | None:
        """Estimate the quick model's accuracy on the events that were drawn at random.

        Each of these events is scored by a model that was trained without its label.

        Returns:
            An object with the accuracy `value`, its exact 95% interval from `low` to `high`, the
            number of `questions` (events) that were scored, and `by_class`, which maps each class
            to its numbers of correct and of scored events. It is `None` until two classes and at
            least one random event have labels.
        """
        with self.loop.transaction():
            return estimate_accuracy(self.loop.learner)

    def wait(self) -> None:
        """Wait until the whole source is read.

        From then on the review is reproducible: the same answers lead to the same next events.
        """
        self.loop.reader.wait()

    def close(self) -> None:
        """Stop reading the source. Every answer is on disk already."""
        self.loop.close()
        self._log_new_warnings()

    def _wait_for_question(self, queue: str) -> Question | None:
        """Return the next question. If there is none yet, wait for more records to be read."""
        if self._undone_answers:
            undone = self._undone_answers.pop()
            return Question(undone.event, undone.chosen_by)
        while True:
            # Check this first, so that records that arrive in between are not missed.
            was_all_read = self.loop.reader.wait(0)
            question = self.loop.next_question(queue)
            if question is not None or was_all_read:
                return question
            self.loop.reader.wait(_POLL_S)

    def _log_new_warnings(self) -> None:
        """Log the notices about the table, and any problem with writing it, once each."""
        table_file = self.loop.table_file
        for notice in table_file.notices[self._n_logged_notices :]:
            log.warning(notice)
            self._n_logged_notices += 1
        if table_file.problem not in ("", self._logged_problem):
            log.warning(table_file.problem)
        self._logged_problem = table_file.problem


def _source_paths(source: str | os.PathLike | Iterable[str | os.PathLike]) -> list[Path]:
    if isinstance(source, Iterable) and not isinstance(source, str):
        sources = list(source)
    else:
        sources = [source]
    if not sources or not all(isinstance(path, str | os.PathLike) for path in sources):
        raise ConfigError("Give files or folders to review: the table of labels names files.")
    return [Path(path).expanduser() for path in sources]
