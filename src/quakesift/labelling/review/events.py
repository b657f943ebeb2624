"""The events under review, which grow while records arrive in any order."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from quakesift.io.index.events import EventGroup, EventGrouper
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.table import UNLABELLED, LabelState


@dataclass(eq=False, slots=True)
class ReviewEvent:
    """The records that get one label.

    Attributes:
        id: Its place among all events.
        features: float16 (features,), the mean over its sensors, or None if none can be used.
        standing: What the label table says of it.
    """

    id: int
    entries: list[RecordDescription] = field(default_factory=list)
    features: np.ndarray | None = None
    standing: LabelState = UNLABELLED

    @property
    def label(self) -> str:
        """Its label, or ""."""
        return self.standing.label

    @property
    def start_time(self) -> float | None:
        """POSIX seconds of its earliest sample, or None."""
        return min((e.start_time for e in self.entries if e.start_time is not None), default=None)

    @property
    def files(self) -> tuple[str, ...]:
        """Its files, each once."""
        return tuple(dict.fromkeys(file for entry in self.entries for file in entry.files))

    def add(self, entry: RecordDescription) -> None:
        """Take in one more record."""
        self.entries.append(entry)
        if entry.features is None:
            return
        if self.features is None:
            self.features = entry.features
            return
        count, mean = sum(own.features is not None for own in self.entries), self.features
        self.features = (mean + (entry.features.astype(float) - mean) / count).astype(np.float16)


class ReviewEvents:
    """All events so far, grouped by the rule of `io.index.events`.

    Attributes:
        all: Every event.
        usable: Those that have features.
        by_label: Those that have each label, as the keys of a dict, the latest to get it last.
    """

    def __init__(self) -> None:
        self.all: list[ReviewEvent] = []
        self.usable: list[ReviewEvent] = []
        self.by_label: dict[str, dict[ReviewEvent, None]] = {}
        self._grouper = EventGrouper[RecordDescription]()
        self._by_group: dict[EventGroup, ReviewEvent] = {}
        self._first_in_file: dict[str, ReviewEvent] = {}
        self._shared_files: set[str] = set()

    def add(
        self, entries: Sequence[RecordDescription]
    ) -> dict[ReviewEvent, list[RecordDescription]]:
        """Place a batch, and return what each event gained."""
        gained: dict[ReviewEvent, list[RecordDescription]] = defaultdict(list)
        readable = [entry for entry in entries if entry.duration]
        for entry, group in zip(readable, self._grouper.add(readable), strict=True):
            if group not in self._by_group:
                self._by_group[group] = self._new_event()
            self._place(entry, self._by_group[group])
            gained[self._by_group[group]].append(entry)
        for entry in entries:
            if not entry.duration:  # What could not be read joins its file's event.
                event = self._first_in_file.get(entry.file) or self._new_event()
                self._place(entry, event)
                gained[event].append(entry)
        return gained

    def set_standing(self, event: ReviewEvent, standing: LabelState) -> None:
        """Note what the table now says of an event."""
        if standing == event.standing:
            return
        if event.label:
            del self.by_label[event.label][event]
            if not self.by_label[event.label]:
                del self.by_label[event.label]
        event.standing = standing
        if event.label:
            self.by_label.setdefault(event.label, {})[event] = None

    def row_starts(
        self, entries: Sequence[RecordDescription]
    ) -> dict[RecordDescription, float | None]:
        """The records that a table can name, each with its start if its file does not suffice.

        A data set may hold more of a file in a part that is not yet read.
        """
        starts = {}
        for entry in entries:
            is_shared = not self._shared_files.isdisjoint(entry.files)
            if entry.start_time is not None or not is_shared:
                starts[entry] = entry.start_time if is_shared or entry.stored else None
        return starts

    def _new_event(self) -> ReviewEvent:
        self.all.append(ReviewEvent(len(self.all)))
        return self.all[-1]

    def _place(self, entry: RecordDescription, event: ReviewEvent) -> None:
        if event.features is None and entry.features is not None:
            self.usable.append(event)
        event.add(entry)
        for file in entry.files:
            if self._first_in_file.setdefault(file, event) is not event:
                self._shared_files.add(file)
