"""The events of a review.

An event is all records of one occurrence, usually one per sensor, and it gets one label. Records
are read in the background and arrive in any order. So both the list of events and the events
themselves grow during the review.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from quakesift.io.index.events import EventGroup, EventGrouper
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.table import UNLABELLED, LabelState


@dataclass(eq=False, slots=True)
class ReviewEvent:
    """The records that share one label.

    Attributes:
        id: Its index in `ReviewEvents.all`.
        records: The descriptions of its records that have been read so far.
        features: The mean feature vector of its records, as float16 of shape (features,). It is
            None if no record is usable.
        label_state: Its current label in the label table, with the related cells.
    """

    id: int
    records: list[RecordDescription] = field(default_factory=list)
    features: np.ndarray | None = None
    label_state: LabelState = UNLABELLED

    @property
    def label(self) -> str:
        """Its label, or "" if it has none."""
        return self.label_state.label

    @property
    def start_time(self) -> float | None:
        """The time of its earliest sample in POSIX seconds, or None if no record has a time."""
        times = (record.start_time for record in self.records if record.start_time is not None)
        return min(times, default=None)

    @property
    def files(self) -> tuple[str, ...]:
        """The files of its records, without duplicates."""
        return tuple(dict.fromkeys(file for record in self.records for file in record.files))

    def add(self, record: RecordDescription) -> None:
        """Add a record, and update the running mean of the features."""
        self.records.append(record)
        if record.features is None:
            return
        if self.features is None:
            self.features = record.features
            return
        n_usable = sum(member.features is not None for member in self.records)
        mean = self.features + (record.features.astype(float) - self.features) / n_usable
        self.features = mean.astype(np.float16)


class ReviewEvents:
    """All events so far. Records are grouped by the rule that `io.index.events` describes.

    Attributes:
        all: Every event, in the order of their ids.
        usable: The events that have features.
        by_label: The events of each label. The inner dict serves as an ordered set, in which the
            most recently labelled event comes last.
    """

    def __init__(self) -> None:
        self.all: list[ReviewEvent] = []
        self.usable: list[ReviewEvent] = []
        self.by_label: dict[str, dict[ReviewEvent, None]] = {}
        self._grouper = EventGrouper[RecordDescription]()
        self._event_by_group: dict[EventGroup, ReviewEvent] = {}
        self._first_event_by_file: dict[str, ReviewEvent] = {}
        self._multi_event_files: set[str] = set()

    def add(
        self, records: Sequence[RecordDescription]
    ) -> dict[ReviewEvent, list[RecordDescription]]:
        """Assign a batch of records to new or existing events.

        Returns:
            For each event that gained records, those records.
        """
        new_records: dict[ReviewEvent, list[RecordDescription]] = defaultdict(list)
        readable = [record for record in records if record.is_readable]
        for record, group in zip(readable, self._grouper.add(readable), strict=True):
            if group not in self._event_by_group:
                self._event_by_group[group] = self._create_event()
            event = self._event_by_group[group]
            self._assign(record, event)
            new_records[event].append(record)
        # An unreadable record has no time to group it by, so it joins the first event of its file.
        for record in records:
            if not record.is_readable:
                event = self._first_event_by_file.get(record.file) or self._create_event()
                self._assign(record, event)
                new_records[event].append(record)
        return new_records

    def set_label_state(self, event: ReviewEvent, state: LabelState) -> None:
        """Set an event's label, and keep `by_label` up to date."""
        if state == event.label_state:
            return
        if event.label:
            del self.by_label[event.label][event]
            if not self.by_label[event.label]:
                del self.by_label[event.label]
        event.label_state = state
        if event.label:
            self.by_label.setdefault(event.label, {})[event] = None

    def row_start_times(
        self, records: Sequence[RecordDescription]
    ) -> dict[RecordDescription, float | None]:
        """Decide how a row of the label table identifies each record.

        A file name is enough, unless the file holds several events. Then the row needs the start
        time too. A record of a data set always gets its start time, because more records of the
        same file may follow in a part of the data set that is not yet read.

        Returns:
            For each record, the POSIX start time for its row, or None if the row states none.
            A record is left out if it shares a file with other events and has no start time.
        """
        start_times = {}
        for record in records:
            shares_file = not self._multi_event_files.isdisjoint(record.files)
            if shares_file and record.start_time is None:
                continue
            start_times[record] = record.start_time if shares_file or record.stored_trace else None
        return start_times

    def _create_event(self) -> ReviewEvent:
        event = ReviewEvent(id=len(self.all))
        self.all.append(event)
        return event

    def _assign(self, record: RecordDescription, event: ReviewEvent) -> None:
        if event.features is None and record.features is not None:
            self.usable.append(event)
        event.add(record)
        for file in record.files:
            first_event = self._first_event_by_file.setdefault(file, event)
            if first_event is not event:
                self._multi_event_files.add(file)
