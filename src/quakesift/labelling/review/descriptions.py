"""The summary that a review keeps of each record.

A source may be too large for memory, so the samples are dropped after reading. What remains is a
`RecordDescription`: the record's metadata, its `EnvelopeShape` features and the prediction of the
user's model. The page reads the samples again when it draws an event.
"""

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
from quakesift.labelling.review.listing import ReadItem, StoredTrace, WaveformRef, read_referenced
from quakesift.prediction.classifier import classify_batch
from quakesift.prediction.model_file import SavedModel
from quakesift.transforms.envelope_shape import EnvelopeShape

# Records are described, and their samples dropped, whenever this many bytes have been read.
_BUFFER_BYTES = 2**24


@dataclass(frozen=True, slots=True, eq=False)
class RecordDescription(RecordInfo):
    """One sensor's record without its samples, or a file that could not be read.

    The inherited `label` is the label in the record's data set, and not the one in the label table.

    Attributes:
        sensor: The sensor's name, or "".
        sampling_rate: The record's own sampling rate in Hz.
        stored_trace: Where the record is stored, if it comes from a data set.
        features: A float16 array of shape (features,), or None if the record cannot be used.
        problem: Why there are no features, or "".
        warnings: What looks wrong with a usable record.
        prediction: Its row from the user's model, as `Classifier.classify` gives it. It is None
            if there is no such model.
    """

    sensor: str = ""
    sampling_rate: float = 1.0
    stored_trace: StoredTrace | None = None
    features: np.ndarray | None = None
    problem: str = ""
    warnings: tuple[Diagnostic, ...] = ()
    prediction: dict[str, Any] | None = None

    @property
    def is_readable(self) -> bool:
        """Whether samples were read. A readable record can still be unusable, as a flat one is."""
        return bool(self.duration)


@dataclass(frozen=True)
class Describer:
    """Reads a batch of waveforms and describes its records. It can be sent to a worker process.

    Attributes:
        spec: The shape of the window that the features are computed from.
        options: Facts that the files do not state.
        named_paths: The paths that the user gave, as for `read_referenced`.
    """

    spec: WindowSpec
    options: ReadOptions
    named_paths: frozenset[str]

    def __call__(
        self, model: SavedModel | None, refs: Sequence[WaveformRef]
    ) -> list[RecordDescription]:
        """Describe each record in `refs`, with the prediction of `model` if there is one."""
        descriptions = []
        for buffer in self._read_in_buffers(refs):
            descriptions += self._describe(model, buffer)
        return descriptions

    def _read_in_buffers(self, refs: Sequence[WaveformRef]) -> Iterator[list[ReadItem]]:
        """Yield lists of about `_BUFFER_BYTES`, without the problems that can be ignored."""
        buffer: list[ReadItem] = []
        n_bytes = 0
        for result in read_referenced(refs, self.options, self.named_paths):
            if isinstance(result.item, Record):
                buffer.append(result)
                n_bytes += result.item.samples.nbytes
            elif not result.item.ignorable:
                buffer.append(result)
            if n_bytes >= _BUFFER_BYTES:
                yield buffer
                buffer = []
                n_bytes = 0
        yield buffer

    def _describe(
        self, model: SavedModel | None, buffer: list[ReadItem]
    ) -> list[RecordDescription]:
        items = [item for item, _ in buffer]
        predictions = classify_batch(model, items) if model else [None] * len(items)
        descriptions: list[RecordDescription] = []
        windows_by_index = {}
        for (item, trace), prediction in zip(buffer, predictions, strict=True):
            description = replace(_copy_metadata(item), stored_trace=trace, prediction=prediction)
            if isinstance(item, Record):
                try:
                    window = to_window(item, self.spec)
                    windows_by_index[len(descriptions)] = window.samples
                    description = replace(description, warnings=self._simplify_warnings(window))
                except DataError as error:
                    description = replace(description, problem=str(error))
            descriptions.append(description)

        if windows_by_index:
            features = EnvelopeShape().transform(np.stack(list(windows_by_index.values())))
            features = np.nan_to_num(features).astype(np.float16)
            for index, row in zip(windows_by_index, features, strict=True):
                descriptions[index] = replace(descriptions[index], features=row)
        return descriptions

    def _simplify_warnings(self, window: Window) -> tuple[Diagnostic, ...]:
        """Return the window's warnings, with a shorter one for dead components.

        The usual text explains how the window was filled for a model. That would only confuse
        someone who is looking at the record itself.
        """
        is_dead = [not channel.any() for channel in window.samples]
        dead_components = ", ".join(compress(self.spec.components, is_dead))
        simple = Diagnostic("dead_component", f"missing or dead component {dead_components}")
        return tuple(
            simple if warning.code == simple.code else warning for warning in window.warnings
        )


def _copy_metadata(item: Record | Problem) -> RecordDescription:
    if isinstance(item, Problem):
        return RecordDescription((item.file,), sensor=item.sensor, problem=item.reason)
    info = item.info
    return RecordDescription(
        files=info.files,
        channels=info.channels,
        start_time=info.start_time,
        duration=info.duration,
        event_id=info.event_id,
        label=info.label,
        sensor=item.sensor,
        sampling_rate=item.sampling_rate,
    )
