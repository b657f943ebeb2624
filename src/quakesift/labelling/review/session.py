"""The state of a review, and all that can be done to it, from Python or from the page.

The labels that a source has itself, in the names of class folders or in a data set.
"""

import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from quakesift.core.errors import ConfigError, DataError, check_seed, unknown_choice
from quakesift.core.roles import means_no_label
from quakesift.datasets.sources.folder import class_folders
from quakesift.datasets.sources.label_matching import common_folder
from quakesift.io import ReadOptions
from quakesift.io.tables.answers import DOUBT, SOURCE, SUSPECT
from quakesift.io.tables.journal import AnswerCells, RowChange
from quakesift.io.waveforms.seisbench import find_chunks
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.events import ReviewEvent, ReviewEvents
from quakesift.labelling.review.learner import ActiveLearner
from quakesift.labelling.review.listing import Listing
from quakesift.labelling.review.model_predictions import doubt_about
from quakesift.labelling.review.questions import QUEUES, QuestionQueue
from quakesift.labelling.review.reader import BackgroundReader
from quakesift.labelling.review.table import LabelTable
from quakesift.labelling.review.table_file import TableFile
from quakesift.prediction.workers import OpenModel


def own_labels(listing: Listing) -> Callable[[ReviewEvent], dict[str, list[RecordDescription]]]:
    """Make a function that sorts an event's records by their own labels, as `fit` reads them."""
    roots = [path for path in listing.paths if path.is_dir() and not find_chunks(path)]
    folders = roots if len(listing.paths) > 1 else [f for r in roots for f, _ in class_folders(r)]
    classes = {
        folder: folder.resolve().name if folder.name in ("", "..") else folder.name
        for folder in folders
    }

    def label_of(entry: RecordDescription) -> str:
        if entry.stored:
            return entry.label
        return next((classes[own] for own in Path(entry.files[0]).parents if own in classes), "")

    def by_label(event: ReviewEvent) -> dict[str, list[RecordDescription]]:
        found: dict[str, list[RecordDescription]] = {}
        for entry in event.entries:
            if entry.duration and (label := label_of(entry)) and not means_no_label(label):
                found.setdefault(label, []).append(entry)
        return found

    return by_label


log = logging.getLogger(__name__)

_USUAL_CLASSES = ["event", "blast", "noise"]


class ConflictError(DataError):
    """An event's label has been changed by someone else."""


@dataclass(eq=False)
class Answer:
    """A label given to an event, and the changes to the table that it made."""

    event: ReviewEvent
    label: str
    chosen_by: str
    changes: list[RowChange] = field(default_factory=list)


class ReviewSession:
    """Joins the events, the table and the learner. Its methods may be called from any thread.

    Whoever looks at its attributes does so within `transaction`.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        labels: Path,
        model: OpenModel | None,
        options: ReadOptions,
        seed: int,
    ) -> None:
        check_seed(seed)
        if missing := [path for path in paths if not path.exists()]:
            raise DataError(f"{missing[0]}: There is no such file or folder.")
        self.model, self.options, self.file = model, options, TableFile(labels, options)
        self.listing = Listing(paths, [labels, self.file.path])
        self.table, self.events = LabelTable(self.file, self.listing.names), ReviewEvents()
        self.learner = ActiveLearner(self.events, seed)
        self.questions = QuestionQueue(self.events, self.learner, seed)
        self._lock = threading.RLock()
        self._answers: dict[ReviewEvent, list[Answer]] = {}
        if self.file.is_beside:
            log.info(f"{labels} stays as it is. Answers go to {self.file.path.name} beside it.")
        batches = self.listing.batches(self.table.named_files(), seed)
        with self.transaction():
            self._note_source()
        self.reader = BackgroundReader(
            self.listing, batches, options, model, self._take, self._note_rows_without_record
        )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Hold off other threads and programs, with the table as it now is on disk."""
        with self._lock, self.table.transaction() as is_new:
            if is_new:
                self._look_up(self.events.all)
            yield

    @property
    def classes(self) -> list[str]:
        """The classes on offer, in the order of their keys."""
        offered = self.file.settings.get("classes")
        if offered is None:
            offered = self.model.saved.labels if self.model else []
            if not offered and set(self.table.labels) <= set(_USUAL_CLASSES):
                offered = _USUAL_CLASSES
        return self.table.with_own_classes(offered)

    def counts(self) -> dict[str, int]:
        """How many events each class has."""
        counts = {name: len(events) for name, events in self.events.by_label.items()}
        return dict.fromkeys(self.classes, 0) | counts

    def removable_classes(self) -> list[str]:
        """The unused classes after the last one in use, whose going moves no key in use."""
        unused = takewhile(lambda item: not item[1], reversed(self.counts().items()))
        return [name for name, _ in unused if name not in self.table.labels]

    def next(self, queue: str) -> tuple[ReviewEvent, str] | None:
        """Give the next event of `queue` among those read so far, and how it was chosen."""
        if queue not in QUEUES:
            raise unknown_choice("queue", queue, QUEUES)
        if queue == DOUBT and self.model is None:
            raise ConfigError("The queue of doubts needs a model. Give one with --model.")
        with self.transaction():
            is_all_read = self.reader.wait(0)
            # A ranking of some labels would put weak suspects before strong ones not yet read.
            if queue == SUSPECT and not is_all_read:
                return None
            return self.questions.next(queue, is_all_read)

    def answer(
        self, event: ReviewEvent, label: str, chosen_by: str, seen: str | None = None
    ) -> Answer:
        """Label an event. It is on disk when this returns. `seen` is the label that was shown."""
        with self.transaction():
            label = self.table.spelled(label, self.classes)
            if seen is not None and event.label not in (seen, label):
                raise ConflictError(
                    f"Meanwhile this event was labelled '{event.label}', in another tab or in the "
                    "table. Answer again to change that."
                )
            if not self.events.row_starts(event.entries):
                raise DataError(
                    "It has no start time to tell it from the other events of its file."
                )
            answer = Answer(event, label, chosen_by)
            self._write([(answer, event.entries)])
            self.add_class(label)
            self._answers.setdefault(event, []).append(answer)
            self.questions.note_answer(event, chosen_by)
            return answer

    def undo(self, answer: Answer) -> None:
        """Put an answer's rows back as they were."""
        with self.transaction():
            if any(self.file.cells.get(key) != after for key, _, after in answer.changes):
                raise ConflictError("That label has been changed since, so it is not undone.")
            back = [RowChange(key, after, before) for key, before, after in answer.changes]
            self.file.change(back[::-1], self.table.now())
            self._answers[answer.event].remove(answer)
            self._look_up([answer.event])

    def add_class(self, name: str) -> None:
        """Offer one more class."""
        with self.transaction():
            name = self.table.spelled(name, self.classes)
            self.file.remember(classes=list(dict.fromkeys([*self.classes, name])))

    def remove_class(self, name: str) -> None:
        """Stop offering one of `removable_classes`."""
        with self.transaction():
            if name not in self.removable_classes():
                raise DataError(f"'{name}' is in use, or later classes would get other keys.")
            self.file.remember(classes=[own for own in self.classes if own != name])

    def copy_labels(self) -> int:
        """Give each unlabelled event the label of its class folder or data set. Return how many."""
        by_label = own_labels(self.listing)
        self.reader.wait()
        with self.transaction():
            classes, copies = self.classes, []
            for event in (event for event in self.events.all if not event.label):
                for label, entries in by_label(event).items():
                    name = self.table.spelled(label, classes)
                    if name not in classes:
                        classes.append(name)
                    copies.append((Answer(event, name, SOURCE), entries))
            if copies:
                self._write(copies)
                self.file.remember(classes=[name for name, count in self.counts().items() if count])
            return len(copies)

    def close(self) -> None:
        """Stop reading, and try once more to write what the table lacks."""
        self.reader.close()
        with self.transaction():
            pass

    def _note_source(self) -> None:
        folder = str(common_folder(self.listing.paths).resolve())
        with suppress(ValueError):  # On Windows they may lie on different drives.
            folder = os.path.relpath(folder, self.file.path.parent)
        if (earlier := self.file.settings.get("source", folder)) != folder:
            self.file.notices.append(
                f"{self.file.path.name} was last used with the folder '{earlier}', and names files "
                f"from there. A file of the same name in '{folder}' shares its row, so give each "
                "source a table of its own, or review the folder that holds both."
            )
        self.file.remember(source=folder)

    def _note_rows_without_record(self) -> None:
        with self.transaction():
            entries = (entry for event in self.events.all for entry in event.entries)
            if rows := self.table.rows_without_record(entries):
                self.file.notices.append(
                    f"{len(rows):,} labelled rows fit no record here, and stay as they are. "
                    f"The first is line {rows[0].line} of {rows[0].table}."
                )

    def _write(self, answers: Sequence[tuple[Answer, Sequence[RecordDescription]]]) -> None:
        at = self.table.now()
        changes = [
            self.table.changes_for(
                self.events.row_starts(entries), AnswerCells(own.label, at, own.chosen_by)
            )
            for own, entries in answers
        ]
        self.file.change([change for own in changes for change in own], at)
        for (answer, _), own in zip(answers, changes, strict=True):
            answer.changes += own
        self._look_up([answer.event for answer, _ in answers])

    def _look_up(self, events: Sequence[ReviewEvent]) -> None:
        for event in events:
            self.events.set_standing(event, self.table.standing_of(event.entries))
        self.learner.forget()

    def _take(self, entries: list[RecordDescription]) -> None:
        with self.transaction():
            gained = self.events.add(entries)
            for event, late in gained.items():
                # An answer is about the event, so it holds for sensors that are read after it.
                answers = self._answers.get(event)
                if (
                    answers
                    and answers[-1].label == event.label
                    and not self.table.standing_of(late).label
                ):
                    self._write([(answers[-1], late)])
                if self.model:
                    self.questions.doubts.pop(event, None)
                    if doubt := doubt_about(event, self.model.saved):
                        self.questions.doubts[event] = doubt
            self._look_up(list(gained))
