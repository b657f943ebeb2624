"""The state of one review, and every operation on it. The Python API and the page both use it.

A *question* is an event that is shown to the user, and an *answer* is the label that the user
gives it. `ReviewSession` connects the parts of a review:

1. A `BackgroundReader` delivers batches of records, which `ReviewEvents` groups into events.
2. A `QuestionQueue` and an `ActiveLearner` choose the next question.
3. A `LabelTable` turns each answer into changes of rows, which a `TableFile` saves.

The table is the only store of labels. After every change of the table, by this session or by
another program, the labels of the affected events are looked up in it again.
"""

import logging
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from quakesift.core.errors import ConfigError, DataError, check_seed, unknown_choice_error
from quakesift.core.roles import means_no_label
from quakesift.datasets.sources.folder import list_class_folders
from quakesift.datasets.sources.label_matching import find_common_folder
from quakesift.io import ReadOptions
from quakesift.io.tables.answers import DOUBT, SOURCE, SUSPECT
from quakesift.io.tables.journal import AnswerCells, RowChange
from quakesift.io.waveforms.seisbench import find_chunks
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.events import ReviewEvent, ReviewEvents
from quakesift.labelling.review.learner import ActiveLearner
from quakesift.labelling.review.listing import SourceListing
from quakesift.labelling.review.model_predictions import doubt_score
from quakesift.labelling.review.questions import QUEUES, Question, QuestionQueue
from quakesift.labelling.review.reader import BackgroundReader
from quakesift.labelling.review.table import LabelTable, normalise_label
from quakesift.labelling.review.table_file import TableFile
from quakesift.prediction.workers import LoadedModel

log = logging.getLogger(__name__)

_DEFAULT_CLASSES = ["event", "blast", "noise"]


class ConflictError(DataError):
    """An event's label has been changed elsewhere, in another tab or directly in the table."""


@dataclass(eq=False)
class Answer:
    """A label that was given to an event.

    Attributes:
        chosen_by: How the event was chosen, one of `io.tables.answers.CHOICES`.
        changes: The changes that the answer made to the table, kept for undoing it.
    """

    event: ReviewEvent
    label: str
    chosen_by: str
    changes: list[RowChange] = field(default_factory=list)


class ReviewSession:
    """Connects the events, the label table and the learner of one review.

    It may be used from several threads. Methods that change something take the lock themselves.
    Read the attributes, the classes and the counts within `transaction()`.

    Args:
        paths: The files, folders or data sets to review.
        labels: The label table.
        model: The user's own model, if there is one.
        options: Facts that the files do not state.
        seed: The seed for the order of reading and of the questions.

    Raises:
        DataError: If a path is missing, no waveform is found or the table cannot be used.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        labels: Path,
        model: LoadedModel | None,
        options: ReadOptions,
        seed: int,
    ) -> None:
        check_seed(seed)
        if missing := [path for path in paths if not path.exists()]:
            raise DataError(f"{missing[0]}: There is no such file or folder.")
        self.model = model
        self.options = options
        self.table_file = TableFile(labels, options)
        self.listing = SourceListing(paths, [labels, self.table_file.path])
        self.table = LabelTable(self.table_file, self.listing.table_names)
        self.events = ReviewEvents()
        self.learner = ActiveLearner(self.events, seed)
        self.questions = QuestionQueue(self.events, self.learner, seed)
        self._lock = threading.RLock()
        self._answers_by_event: dict[ReviewEvent, list[Answer]] = {}
        if self.table_file.is_sidecar:
            sidecar_name = self.table_file.path.name
            log.info(f"{labels} stays as it is. Answers go to {sidecar_name} beside it.")
        batches = self.listing.make_batches(self.table.labelled_files(), seed)
        with self.transaction():
            self._remember_source_folder()
        self.reader = BackgroundReader(
            self.listing,
            batches,
            options,
            model,
            on_batch=self._add_records,
            on_finish=self._warn_of_unmatched_rows,
        )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Lock out other threads and reviews, and load any outside edits of the table.

        Changes to the table are written when the block ends. Transactions may be nested.
        """
        with self._lock, self.table.transaction() as was_edited:
            if was_edited:
                self._refresh_labels(self.events.all)
            yield

    @property
    def classes(self) -> list[str]:
        """The classes that the user is offered, in the order of the page's number keys."""
        offered = self.table_file.settings.get("classes")
        if offered is None:
            offered = self.model.saved.labels if self.model else []
            if not offered and set(self.table.classes) <= set(_DEFAULT_CLASSES):
                offered = _DEFAULT_CLASSES
        return self.table.merge_classes(offered)

    def class_counts(self) -> dict[str, int]:
        """Count the events per class, including the offered classes that have none."""
        counts = {name: len(events) for name, events in self.events.by_label.items()}
        return dict.fromkeys(self.classes, 0) | counts

    def removable_classes(self) -> list[str]:
        """List the unused classes at the end of `classes`.

        Removing an earlier class would change the number key of a class that is in use.
        """
        removable = []
        for name, count in reversed(self.class_counts().items()):
            if count:
                break
            if name not in self.table.classes:
                removable.append(name)
        return removable

    def next_question(self, queue: str) -> Question | None:
        """Choose the next question of `queue`, one of `QUEUES`, among the events read so far."""
        if queue not in QUEUES:
            raise unknown_choice_error("queue", queue, QUEUES)
        if queue == DOUBT and self.model is None:
            raise ConfigError("The queue of doubts needs a model. Give one with --model.")
        with self.transaction():
            is_all_read = self.reader.wait(0)
            # Ranking only part of the labels would put weak suspects before unread strong ones.
            if queue == SUSPECT and not is_all_read:
                return None
            return self.questions.next(queue, is_all_read)

    def answer(
        self, event: ReviewEvent, label: str, chosen_by: str, shown_label: str | None = None
    ) -> Answer:
        """Label an event. The answer is on disk when this returns.

        Args:
            event: The event to label.
            label: The class name as the user typed it.
            chosen_by: How the event was chosen, for the table's column of that name.
            shown_label: The label that the event had when it was shown. None skips the check for
                a conflict.

        Raises:
            ConflictError: If the event has been given a different label since it was shown.
            DataError: If the label is invalid, or if no table row can identify the event.
        """
        with self.transaction():
            label = normalise_label(label, self.classes)
            if shown_label is not None and event.label not in (shown_label, label):
                raise ConflictError(
                    f"Meanwhile this event was labelled '{event.label}', in another tab or in the "
                    "table. Answer again to change that."
                )
            if not self.events.row_start_times(event.records):
                raise DataError(
                    "It has no start time to tell it from the other events of its file."
                )
            answer = Answer(event, label, chosen_by)
            self._write_answers([(answer, event.records)])
            self.add_class(label)
            self._answers_by_event.setdefault(event, []).append(answer)
            self.questions.register_answer(event, chosen_by)
            return answer

    def undo(self, answer: Answer) -> None:
        """Restore the rows that an answer changed.

        Raises:
            ConflictError: If one of those rows has been changed again since.
        """
        with self.transaction():
            if any(self.table_file.cells.get(key) != after for key, _, after in answer.changes):
                raise ConflictError("That label has been changed since, so it is not undone.")
            inverse = [
                RowChange(key, after, before) for key, before, after in reversed(answer.changes)
            ]
            self.table_file.apply_changes(inverse, self.table.new_timestamp())
            self._answers_by_event[answer.event].remove(answer)
            self._refresh_labels([answer.event])

    def add_class(self, name: str) -> None:
        """Offer one more class, in this review and in later ones."""
        with self.transaction():
            name = normalise_label(name, self.classes)
            self.table_file.save_settings(classes=list(dict.fromkeys([*self.classes, name])))

    def remove_class(self, name: str) -> None:
        """Stop offering a class, which must be one of `removable_classes`."""
        with self.transaction():
            if name not in self.removable_classes():
                raise DataError(f"'{name}' is in use, or later classes would get other keys.")
            remaining = [other for other in self.classes if other != name]
            self.table_file.save_settings(classes=remaining)

    def copy_labels(self) -> int:
        """Give each unlabelled event the label of its class folder or data set.

        Returns:
            The number of labels that were copied.
        """
        class_by_folder = _find_class_folders(self.listing.paths)
        self.reader.wait()
        with self.transaction():
            classes = self.classes
            answers = []
            for event in self.events.all:
                if event.label:
                    continue
                for source_label, records in _group_by_source_label(event, class_by_folder).items():
                    label = normalise_label(source_label, classes)
                    if label not in classes:
                        classes.append(label)
                    answers.append((Answer(event, label, SOURCE), records))
            if answers:
                self._write_answers(answers)
                used_classes = [name for name, count in self.class_counts().items() if count]
                self.table_file.save_settings(classes=used_classes)
            return len(answers)

    def close(self) -> None:
        """Stop reading, and try once more to write any answers that the table still lacks."""
        self.reader.close()
        with self.transaction():
            pass  # Ending a transaction writes the pending changes.

    def _add_records(self, records: list[RecordDescription]) -> None:
        """Take in a batch from the reader, and update the events that it touches."""
        with self.transaction():
            new_records_by_event = self.events.add(records)
            for event, new_records in new_records_by_event.items():
                self._extend_latest_answer(event, new_records)
                if self.model:
                    self.questions.doubt_scores.pop(event, None)
                    if score := doubt_score(event, self.model.saved):
                        self.questions.doubt_scores[event] = score
            self._refresh_labels(list(new_records_by_event))

    def _extend_latest_answer(
        self, event: ReviewEvent, new_records: Sequence[RecordDescription]
    ) -> None:
        """Apply an event's answer to those of its records that were read only after it."""
        answers = self._answers_by_event.get(event)
        if not answers or answers[-1].label != event.label:
            return
        if not self.table.label_state(new_records).label:
            self._write_answers([(answers[-1], new_records)])

    def _write_answers(self, answers: Sequence[tuple[Answer, Sequence[RecordDescription]]]) -> None:
        """Write each answer into the rows of the records that it is paired with."""
        timestamp = self.table.new_timestamp()
        changes_per_answer = []
        for answer, records in answers:
            cells = AnswerCells(answer.label, timestamp, answer.chosen_by)
            start_times = self.events.row_start_times(records)
            changes_per_answer.append(self.table.plan_changes(start_times, cells))
        all_changes = [change for changes in changes_per_answer for change in changes]
        self.table_file.apply_changes(all_changes, timestamp)
        for (answer, _), changes in zip(answers, changes_per_answer, strict=True):
            answer.changes += changes
        self._refresh_labels([answer.event for answer, _ in answers])

    def _refresh_labels(self, events: Sequence[ReviewEvent]) -> None:
        """Look up the events' labels in the table again."""
        for event in events:
            self.events.set_label_state(event, self.table.label_state(event.records))
        self.learner.invalidate()

    def _remember_source_folder(self) -> None:
        """Store the folder that the table's file names are relative to, and warn if it changed."""
        table_file = self.table_file
        folder = str(find_common_folder(self.listing.paths).resolve())
        with suppress(ValueError):  # On Windows the two may be on different drives.
            folder = os.path.relpath(folder, table_file.path.parent)
        previous = table_file.settings.get("source", folder)
        if previous != folder:
            table_file.notices.append(
                f"{table_file.path.name} was last used with the folder '{previous}', and names "
                f"files from there. A file of the same name in '{folder}' shares its row, so give "
                "each source a table of its own, or review the folder that holds both."
            )
        table_file.save_settings(source=folder)

    def _warn_of_unmatched_rows(self) -> None:
        with self.transaction():
            records = (record for event in self.events.all for record in event.records)
            if rows := self.table.unmatched_rows(records):
                self.table_file.notices.append(
                    f"{len(rows):,} labelled rows fit no record here, and stay as they are. "
                    f"The first is line {rows[0].line} of {rows[0].table}."
                )


def _find_class_folders(paths: Sequence[Path]) -> dict[Path, str]:
    """Map each class folder to its class name, by the same rule as `fit`.

    If there are several paths, each folder among them is a class. If there is one, its subfolders
    are the classes. A folder that holds a data set is never a class folder.
    """
    folders = [path for path in paths if path.is_dir() and not find_chunks(path)]
    if len(paths) <= 1:
        folders = [folder for root in folders for folder, _ in list_class_folders(root)]
    # The paths "." and ".." have no useful name until they are resolved.
    return {
        folder: folder.resolve().name if folder.name in ("", "..") else folder.name
        for folder in folders
    }


def _group_by_source_label(
    event: ReviewEvent, class_by_folder: Mapping[Path, str]
) -> dict[str, list[RecordDescription]]:
    """Group an event's readable records by the label of their data set or class folder."""
    records_by_label: dict[str, list[RecordDescription]] = {}
    for record in event.records:
        if not record.is_readable:
            continue
        label = _source_label(record, class_by_folder)
        if label and not means_no_label(label):
            records_by_label.setdefault(label, []).append(record)
    return records_by_label


def _source_label(record: RecordDescription, class_by_folder: Mapping[Path, str]) -> str:
    if record.stored_trace:
        return record.label
    for folder in Path(record.files[0]).parents:
        if folder in class_by_folder:
            return class_by_folder[folder]
    return ""
