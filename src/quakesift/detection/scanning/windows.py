"""Cutting a model's windows from continuous records, and classifying them in batches."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from quakesift.core.errors import DataError
from quakesift.core.records import Record
from quakesift.datasets.windows.windowing import to_window
from quakesift.prediction.model_file import SavedModel

_FILTER_MARGIN = 32
_BATCH_VALUES = 2**21


def window_reach_s(saved: SavedModel, rate: float) -> float:
    """Give the seconds that a window needs of a record at `rate` Hz, resampling included."""
    return saved.spec.duration + _FILTER_MARGIN / min(rate, saved.spec.sampling_rate)


def windows_at(
    saved: SavedModel, record: Record, firsts: Iterable[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each first sample at which a window can be cut, and its (components, samples)."""
    spec, rate = replace(saved.spec, from_start_up_to_s=math.inf), record.sampling_rate
    count = math.ceil(window_reach_s(saved, rate) * rate)
    for first in firsts:
        try:
            yield first, to_window(record.cut(max(first, 0), count), spec).samples
        except DataError:
            continue  # Flat, or mostly a gap.


def classify_windows(
    saved: SavedModel, numbered: Iterator[tuple[int, np.ndarray]]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each window's number and class probabilities."""
    size = max(1, _BATCH_VALUES // (saved.spec.samples * len(saved.spec.components)))
    while batch := list(islice(numbered, size)):
        numbers, windows = zip(*batch, strict=True)
        yield from zip(numbers, saved.chain.predict_proba(np.stack(windows)), strict=True)
