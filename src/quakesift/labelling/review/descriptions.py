"""What is kept of each record once it has been read: a description, and no samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record, RecordInfo, WindowSpec
from quakesift.datasets.windows.windowing import Window, to_window
from quakesift.io import ReadOptions
from quakesift.labelling.review.listing import Piece, StoredTrace, read_pieces
from quakesift.prediction.classifier import rows_of
from quakesift.prediction.model_file import SavedModel
from quakesift.transforms.envelope_shape import EnvelopeShape

_HELD_BYTES = 2**24


@dataclass(frozen=True, slots=True, eq=False)
class RecordDescription(RecordInfo):
    """One sensor's record, or a file that could not be read. `label` is its data set's.

    Attributes:
        stored: Where it lies in a data set.
        features: float16 (features,), or None, and then `problem` says why.
        verdict: Its row from the user's model, as `Classifier.classify` gives it.
    """

    sensor: str = ""
    sampling_rate: float = 1.0
    stored: StoredTrace | None = None
    features: np.ndarray | None = None
    problem: str = ""
    warnings: tuple[Diagnostic, ...] = ()
    verdict: dict[str, Any] | None = None


@dataclass(frozen=True)
class Describer:
    """Turns batches of pieces into entries, here or in a worker. `named` is `read_listed`'s."""

    spec: WindowSpec
    options: ReadOptions
    named: frozenset[str]

    def __call__(
        self, saved: SavedModel | None, pieces: Sequence[Piece]
    ) -> list[RecordDescription]:
        return [entry for read in self._read(pieces) for entry in self._describe(saved, read)]

    def _read(self, pieces: Sequence[Piece]) -> Iterator[list]:
        held, size = [], 0
        for item, stored in read_pieces(pieces, self.options, self.named):
            if isinstance(item, Record) or not item.ignorable:
                held.append((item, stored))
                size += item.samples.nbytes if isinstance(item, Record) else 0
            if size >= _HELD_BYTES:
                yield held
                held, size = [], 0
        yield held

    def _describe(self, saved: SavedModel | None, read: list) -> list[RecordDescription]:
        verdicts = rows_of(saved, [item for item, _ in read]) if saved else [None] * len(read)
        entries, windows = [], {}
        for at, ((item, stored), verdict) in enumerate(zip(read, verdicts, strict=True)):
            entry = replace(_entry_of(item), stored=stored, verdict=verdict)
            if isinstance(item, Record):
                try:
                    window = to_window(item, self.spec)
                    windows[at] = window.samples
                    entry = replace(entry, warnings=self._warnings(window))
                except DataError as error:
                    entry = replace(entry, problem=str(error))
            entries.append(entry)
        if windows:
            features = EnvelopeShape().transform(np.stack(list(windows.values())))
            for at, row in zip(windows, np.nan_to_num(features).astype(np.float16), strict=True):
                entries[at] = replace(entries[at], features=row)
        return entries

    def _warnings(self, window: Window) -> tuple[Diagnostic, ...]:
        """How a window was filled for a model means nothing to someone who sees the record."""
        dead = compress(self.spec.components, [not row.any() for row in window.samples])
        plain = Diagnostic("dead_component", f"missing or dead component {', '.join(dead)}")
        return tuple(plain if found.code == plain.code else found for found in window.warnings)


def _entry_of(item: Record | Problem) -> RecordDescription:
    if isinstance(item, Problem):
        return RecordDescription((item.file,), sensor=item.sensor, problem=item.reason)
    info = item.info
    timing = info.start_time, info.duration
    return RecordDescription(
        info.files,
        info.channels,
        *timing,
        info.event_id,
        info.label,
        item.sensor,
        item.sampling_rate,
    )
