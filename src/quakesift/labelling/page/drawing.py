"""An event's samples, brought down to what a screen can show."""

import base64
import threading
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft
from scipy.signal import butter, sosfilt

from quakesift.core.errors import DataError
from quakesift.core.records import Problem, Record
from quakesift.datasets.windows.conditioning import fill_gaps
from quakesift.io import ReadOptions
from quakesift.io.index.listing import natural
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.listing import read_pieces

_FULL_SCALE = 1000
_SPECTROGRAM_COLUMNS, _MOST_FRAMES, _RANGE_DB = 400, 4000, 55.0
_SKETCH_COLUMNS = 240
_ONE_READER = threading.Lock()  # ObsPy's readers keep global state.


@dataclass(frozen=True, eq=False)
class DisplayTrace:
    """One component: `samples` at `rate` Hz, NaN in gaps, from `offset_s` into its event."""

    sensor: str
    component: str
    offset_s: float
    rate: float
    samples: np.ndarray

    def between(self, start_s: float, stop_s: float) -> "DisplayTrace":
        """The part that is needed to draw from `start_s` to `stop_s`."""
        ends = (np.array([start_s, stop_s]) - self.offset_s) * self.rate + [0, 2]
        first, last = ends.clip(0, len(self.samples)).astype(int)
        offset_s = self.offset_s + first / self.rate
        return replace(self, offset_s=offset_s, samples=self.samples[first:last])


@dataclass(frozen=True)
class ViewSettings:
    """What the user asks to see. Times are seconds into the event, and corners are Hz."""

    width: int
    start_s: float | None = None
    stop_s: float | None = None
    low_hz: float | None = None
    high_hz: float | None = None
    trace: int | None = None


def draw(
    entries: tuple[RecordDescription, ...], options: ReadOptions, view: ViewSettings
) -> dict[str, Any]:
    """Give the lines of every component, and the spectrogram of one, as static/plots.js takes them.

    Raises:
        DataError: If no record of the event can be read.
    """
    if view.low_hz and view.high_hz and view.low_hz >= view.high_hz:
        raise DataError("The band's lower corner must lie below its upper one.")
    traces = _filtered(entries, options, view.low_hz, view.high_hz)
    duration_s = max(trace.offset_s + len(trace.samples) / trace.rate for trace in traces)
    start_s, stop_s = view.start_s or 0.0, view.stop_s or duration_s
    parts = [trace.between(start_s, stop_s) for trace in traces]
    # A sensor's components share a scale, so that their sizes can be compared.
    peaks: dict[str, float] = {}
    for part in parts:
        peaks[part.sensor] = max(peaks.get(part.sensor, 0.0), _peak(part.samples))
    chosen = _clearest(traces) if view.trace is None else view.trace % len(traces)
    return {
        "duration": duration_s,
        "start": start_s,
        "stop": stop_s,
        "traces": [_line(part, peaks[part.sensor], view.width) for part in parts],
        "chosen": chosen,
        "nyquist": min(trace.rate for trace in traces) / 2,
        "spectrogram": _spectrogram(traces[chosen], start_s, stop_s, view.high_hz),
    }


def sketch(entries: tuple[RecordDescription, ...], options: ReadOptions) -> dict[str, Any]:
    """Give one small line that stands for an event."""
    traces = _read(entries, options)
    trace = traces[_clearest(traces)]
    return _line(trace, _peak(trace.samples), _SKETCH_COLUMNS)


def _read(entries: tuple[RecordDescription, ...], options: ReadOptions) -> list[DisplayTrace]:
    pieces = [own for entry in entries for own in ([entry.stored] if entry.stored else entry.files)]
    with _ONE_READER:
        items = [item for item, _ in read_pieces(list(dict.fromkeys(pieces)), options)]
    records = [item for item in items if isinstance(item, Record) and _is_among(item, entries)]
    if not records:
        reasons = (item.reason for item in items if isinstance(item, Problem))
        raise DataError(next(reasons, "Its file has changed since the review began."))
    records.sort(key=lambda record: (natural(record.sensor), natural(record.file)))
    first = min((record.start_time for record in records if record.start_time), default=0.0)
    return [
        DisplayTrace(
            record.sensor or (f"Sensor {number}" if len(records) > 1 else ""),
            component,
            (record.start_time or first) - first,
            record.sampling_rate,
            _centred(samples),
        )
        for number, record in enumerate(records, 1)
        for component, samples in zip(record.components, record.samples, strict=True)
    ]


def _is_among(record: Record, entries: tuple[RecordDescription, ...]) -> bool:
    """A file may hold other events too."""
    return any(
        not set(entry.files).isdisjoint(record.files)
        and abs((entry.start_time or 0) - (record.start_time or 0)) < entry.duration / 2
        for entry in entries
    )


def _centred(samples: np.ndarray) -> np.ndarray:
    finite = np.isfinite(samples)
    middle = np.median(samples[finite]) if finite.any() else 0.0
    return np.where(finite, samples - middle, np.nan).astype(np.float32)


_read_once = lru_cache(maxsize=2)(_read)


@lru_cache(maxsize=2)
def _filtered(
    entries: tuple[RecordDescription, ...],
    options: ReadOptions,
    low_hz: float | None,
    high_hz: float | None,
) -> list[DisplayTrace]:
    return [_band_passed(trace, low_hz, high_hz) for trace in _read_once(entries, options)]


def _band_passed(trace: DisplayTrace, low_hz: float | None, high_hz: float | None) -> DisplayTrace:
    """Four poles a corner, forwards only: a filter of zero phase would ring before the onset.

    A corner at or above the Nyquist frequency is left out.
    """
    corners = {"highpass": low_hz, "lowpass": high_hz}
    sections = [
        butter(4, hz, kind, fs=trace.rate, output="sos")
        for kind, hz in corners.items()
        if hz and hz < trace.rate / 2
    ]
    if not sections:
        return trace
    filled = fill_gaps(trace.samples[None].astype(float))[0]
    passed = sosfilt(np.concatenate(sections), filled - filled[0] if low_hz else filled)
    return replace(trace, samples=np.where(np.isnan(trace.samples), np.nan, passed))


def _peak(samples: np.ndarray) -> float:
    return float(np.fmax.reduce(np.abs(samples), initial=0.0))


def _clearest(traces: list[DisplayTrace]) -> int:
    def contrast(trace: DisplayTrace) -> float:
        usual = float(
            np.median(np.abs(np.nan_to_num(trace.samples[:: 1 + len(trace.samples) // 2000])))
        )
        return _peak(trace.samples) / usual if usual else 0.0

    return int(np.argmax([contrast(trace) for trace in traces]))


def _line(trace: DisplayTrace, peak: float, columns: int) -> dict[str, Any]:
    """The samples, or where they outnumber the pixels, each column's lowest and highest."""
    values, step_s = trace.samples, 1 / trace.rate
    if len(values) > 2 * columns:
        edges = np.arange(columns) * len(values) // columns
        step_s *= len(values) / columns / 2
        values = np.stack([f.reduceat(values, edges) for f in (np.fmin, np.fmax)], 1).ravel()
    heights = (
        np.rint(np.nan_to_num(values / (peak or 1.0)) * _FULL_SCALE).astype(int).astype(object)
    )
    heights[np.isnan(values)] = None
    return {
        "sensor": trace.sensor,
        "component": trace.component,
        "rate": trace.rate,
        "peak": peak,
        "start": trace.offset_s,
        "step": step_s,
        "heights": heights.tolist(),
    }


def _spectrogram(
    trace: DisplayTrace, start_s: float, stop_s: float, high_hz: float | None
) -> dict[str, Any]:
    """Bytes of shape (rows, columns), the highest frequency first, over `_RANGE_DB` decibels."""
    count = (stop_s - start_s) * trace.rate
    length = int(2 ** np.clip(np.round(np.log2(max(count, 1) / 24)), 5, 9))
    pooled = (
        int(np.clip(2 * count / length, _SPECTROGRAM_COLUMNS, _MOST_FRAMES)) // _SPECTROGRAM_COLUMNS
    )
    frames = pooled * _SPECTROGRAM_COLUMNS
    middles = (start_s - trace.offset_s) * trace.rate + (np.arange(frames) + 0.5) * count / frames
    places = np.rint(middles).astype(int)[:, None] + np.arange(length) - length // 2
    inside = (places >= 0) & (places < len(trace.samples))
    windows = np.nan_to_num(trace.samples[places * inside] / (_peak(trace.samples) or 1.0)) * inside
    windows -= windows.mean(axis=1, keepdims=True)
    power = np.square(np.abs(fft.rfft(windows * np.hanning(length), 2 * length)))
    rows = length if not high_hz else int(np.clip(3 * high_hz / trace.rate * length, 2, length))
    power = power[:, :rows].reshape(_SPECTROGRAM_COLUMNS, pooled, rows).max(axis=1).T[::-1]
    decibels = 10 * np.log10(power / (power.max() or 1.0) + 1e-12)
    levels = (255 * (1 + decibels / _RANGE_DB)).clip(0, 255).astype(np.uint8)
    return {
        "rows": rows,
        "columns": _SPECTROGRAM_COLUMNS,
        "top": trace.rate / 2 * rows / length,
        "levels": base64.b64encode(levels.tobytes()).decode(),
    }
