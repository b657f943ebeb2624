"""Preparing an event's waveforms and spectrogram for the review page.

A review keeps no samples in memory, so they are read again here. They are band-passed if the user
asks for that, cut to the visible time span, and reduced to about the resolution of the screen.
The result is JSON, which `static/plots.js` paints.

`draw_event` gives the main plots, and `draw_thumbnail` gives a small preview. All times are
seconds from the event's first sample.
"""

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
from quakesift.io.index.listing import natural_sort_key
from quakesift.labelling.review.descriptions import RecordDescription
from quakesift.labelling.review.listing import WaveformRef, read_referenced

# Amplitudes are sent as integers, with this value for the peak. plots.js has the same constant.
_FULL_SCALE = 1000
_THUMBNAIL_COLUMNS = 240
_FILTER_POLES = 4
# A trace's median amplitude is estimated from at most this many samples.
_MAX_MEDIAN_SAMPLES = 2000

_SPECTROGRAM_COLUMNS = 400
_SPECTROGRAM_RANGE_DB = 55.0
_MAX_FRAMES = 4000
# The frame length is a power of two near 1/24 of the visible samples, from 2**5 to 2**9.
_FRAME_LENGTHS_PER_VIEW = 24
_FRAME_LENGTH_EXPONENTS = (5, 9)

_READ_LOCK = threading.Lock()  # ObsPy's readers keep global state.


@dataclass(frozen=True)
class ViewSettings:
    """What the user wants to see.

    Attributes:
        width_px: The width of the plot.
        start_s: The start of the visible time span. None is the start of the event.
        stop_s: The end of the visible time span. None is the end of the event.
        low_hz: The lower corner of the band-pass, or None for none.
        high_hz: The upper corner of the band-pass, or None for none.
        trace_index: The trace to show as a spectrogram. None is the clearest trace.
    """

    width_px: int
    start_s: float | None = None
    stop_s: float | None = None
    low_hz: float | None = None
    high_hz: float | None = None
    trace_index: int | None = None


@dataclass(frozen=True, eq=False)
class DisplayTrace:
    """One component of one sensor, with its position in the event.

    Attributes:
        offset_s: The time of the first sample.
        samples: A one-dimensional array, with NaN in gaps.
    """

    sensor: str
    component: str
    offset_s: float
    rate_hz: float
    samples: np.ndarray

    def crop(self, start_s: float, stop_s: float) -> "DisplayTrace":
        """Return the part that is needed to draw from `start_s` to `stop_s`."""
        # Two more samples at the end make the line reach the right edge of the plot.
        bounds = (np.array([start_s, stop_s]) - self.offset_s) * self.rate_hz + [0, 2]
        start, stop = bounds.clip(0, len(self.samples)).astype(int)
        offset_s = self.offset_s + start / self.rate_hz
        return replace(self, offset_s=offset_s, samples=self.samples[start:stop])


def draw_event(
    records: tuple[RecordDescription, ...], options: ReadOptions, view: ViewSettings
) -> dict[str, Any]:
    """Prepare the waveforms of all traces of an event, and the spectrogram of one of them.

    Returns:
        The event's `duration`, the visible `start` and `stop`, one line per trace in `traces`,
        the lowest `nyquist` frequency, the `spectrogram`, and the index of the trace that was
        `chosen` for it.

    Raises:
        DataError: If the corners are in the wrong order, or if no record can be read.
    """
    if view.low_hz and view.high_hz and view.low_hz >= view.high_hz:
        raise DataError("The band's lower corner must lie below its upper one.")
    traces = _read_filtered_traces(records, options, view.low_hz, view.high_hz)
    duration_s = max(trace.offset_s + len(trace.samples) / trace.rate_hz for trace in traces)
    start_s = view.start_s or 0.0
    stop_s = view.stop_s or duration_s
    visible = [trace.crop(start_s, stop_s) for trace in traces]
    # The components of a sensor share one scale, so that their amplitudes can be compared.
    sensor_peaks: dict[str, float] = {}
    for trace in visible:
        peak = _peak_amplitude(trace.samples)
        sensor_peaks[trace.sensor] = max(sensor_peaks.get(trace.sensor, 0.0), peak)
    requested = view.trace_index
    chosen = _find_clearest(traces) if requested is None else requested % len(traces)
    lines = [_encode_line(trace, sensor_peaks[trace.sensor], view.width_px) for trace in visible]
    return {
        "duration": duration_s,
        "start": start_s,
        "stop": stop_s,
        "traces": lines,
        "chosen": chosen,
        "nyquist": min(trace.rate_hz for trace in traces) / 2,
        "spectrogram": _encode_spectrogram(traces[chosen], start_s, stop_s, view.high_hz),
    }


def draw_thumbnail(records: tuple[RecordDescription, ...], options: ReadOptions) -> dict[str, Any]:
    """Prepare one small line that represents an event: its clearest trace.

    Raises:
        DataError: If no record can be read.
    """
    traces = _read_traces(records, options)
    trace = traces[_find_clearest(traces)]
    return _encode_line(trace, _peak_amplitude(trace.samples), _THUMBNAIL_COLUMNS)


def _read_traces(
    descriptions: tuple[RecordDescription, ...], options: ReadOptions
) -> list[DisplayTrace]:
    """Read an event's records, and split them into traces that are sorted by sensor."""
    records = _read_records(descriptions, options)
    records.sort(
        key=lambda record: (natural_sort_key(record.sensor), natural_sort_key(record.file))
    )
    event_start = min((record.start_time for record in records if record.start_time), default=0.0)
    traces = []
    for number, record in enumerate(records, 1):
        sensor = record.sensor
        if not sensor and len(records) > 1:
            sensor = f"Sensor {number}"
        offset_s = (record.start_time or event_start) - event_start
        for component, samples in zip(record.components, record.samples, strict=True):
            centred = _subtract_median(samples)
            traces.append(DisplayTrace(sensor, component, offset_s, record.sampling_rate, centred))
    return traces


# Zooming and filtering use the same event many times. Thumbnails bypass this cache.
_read_traces_cached = lru_cache(maxsize=2)(_read_traces)


@lru_cache(maxsize=2)
def _read_filtered_traces(
    descriptions: tuple[RecordDescription, ...],
    options: ReadOptions,
    low_hz: float | None,
    high_hz: float | None,
) -> list[DisplayTrace]:
    traces = _read_traces_cached(descriptions, options)
    return [_band_pass(trace, low_hz, high_hz) for trace in traces]


def _read_records(
    descriptions: tuple[RecordDescription, ...], options: ReadOptions
) -> list[Record]:
    refs: list[WaveformRef] = []
    for description in descriptions:
        refs += [description.stored_trace] if description.stored_trace else description.files
    with _READ_LOCK:
        items = [item for item, _ in read_referenced(list(dict.fromkeys(refs)), options)]
    records = [
        item for item in items if isinstance(item, Record) and _is_described(item, descriptions)
    ]
    if not records:
        reasons = (item.reason for item in items if isinstance(item, Problem))
        raise DataError(next(reasons, "Its file has changed since the review began."))
    return records


def _is_described(record: Record, descriptions: tuple[RecordDescription, ...]) -> bool:
    """Check that a record belongs to the event, because its file may hold other events too."""
    for description in descriptions:
        shares_file = not set(description.files).isdisjoint(record.files)
        shift_s = abs((description.start_time or 0) - (record.start_time or 0))
        if shares_file and shift_s < description.duration / 2:
            return True
    return False


def _subtract_median(samples: np.ndarray) -> np.ndarray:
    is_finite = np.isfinite(samples)
    median = np.median(samples[is_finite]) if is_finite.any() else 0.0
    return np.where(is_finite, samples - median, np.nan).astype(np.float32)


def _band_pass(trace: DisplayTrace, low_hz: float | None, high_hz: float | None) -> DisplayTrace:
    """Apply a causal Butterworth filter with four poles per corner, and keep the gaps.

    A zero-phase filter would ring before the onset. A corner that is None, 0, or at or above the
    Nyquist frequency is left out.
    """
    corners_hz = {"highpass": low_hz, "lowpass": high_hz}
    sections = [
        butter(_FILTER_POLES, corner_hz, kind, fs=trace.rate_hz, output="sos")
        for kind, corner_hz in corners_hz.items()
        if corner_hz and corner_hz < trace.rate_hz / 2
    ]
    if not sections:
        return trace
    samples = fill_gaps(trace.samples[None].astype(float))[0]
    if low_hz:
        samples = samples - samples[0]  # A step at the start would make the high-pass ring.
    filtered = sosfilt(np.concatenate(sections), samples)
    return replace(trace, samples=np.where(np.isnan(trace.samples), np.nan, filtered))


def _peak_amplitude(samples: np.ndarray) -> float:
    """Return the largest absolute value, ignoring NaN. It is 0 if there is none."""
    return float(np.fmax.reduce(np.abs(samples), initial=0.0))


def _find_clearest(traces: list[DisplayTrace]) -> int:
    """Return the index of the trace with the highest ratio of peak to median amplitude."""
    ratios = []
    for trace in traces:
        stride = 1 + len(trace.samples) // _MAX_MEDIAN_SAMPLES
        median = float(np.median(np.abs(np.nan_to_num(trace.samples[::stride]))))
        ratios.append(_peak_amplitude(trace.samples) / median if median else 0.0)
    return int(np.argmax(ratios))


def _encode_line(trace: DisplayTrace, peak: float, n_columns: int) -> dict[str, Any]:
    """Encode a trace for a plot that is `n_columns` pixels wide.

    A long trace is reduced to the minimum and the maximum of each column (min-max decimation),
    so that no spike is lost.

    Returns:
        The trace's metadata and its `heights`. These are integers on a scale where `peak` is
        `_FULL_SCALE`, with None in gaps. They begin at `start`, and are `step` seconds apart.
    """
    values = trace.samples
    step_s = 1 / trace.rate_hz
    if len(values) > 2 * n_columns:
        column_starts = np.arange(n_columns) * len(values) // n_columns
        step_s *= len(values) / n_columns / 2
        minima = np.fmin.reduceat(values, column_starts)
        maxima = np.fmax.reduceat(values, column_starts)
        values = np.stack([minima, maxima], axis=1).ravel()
    scaled = np.nan_to_num(values / (peak or 1.0)) * _FULL_SCALE
    heights = np.rint(scaled).astype(int).astype(object)
    heights[np.isnan(values)] = None
    return {
        "sensor": trace.sensor,
        "component": trace.component,
        "rate": trace.rate_hz,
        "peak": peak,
        "start": trace.offset_s,
        "step": step_s,
        "heights": heights.tolist(),
    }


def _encode_spectrogram(
    trace: DisplayTrace, start_s: float, stop_s: float, high_hz: float | None
) -> dict[str, Any]:
    """Encode the spectrogram of the visible time span as an image with one byte per pixel.

    Returns:
        The numbers of `rows` and `columns`, the frequency at the `top` in Hz, and the pixels as
        `levels` in Base64. The highest frequency comes first. Level 255 is the highest power,
        and level 0 is `_SPECTROGRAM_RANGE_DB` decibels or more below it.
    """
    frames = _cut_frames(trace, start_s, stop_s)
    frame_length = frames.shape[1]
    # With zero-padding to twice the length, `frame_length` rows reach the Nyquist frequency.
    power = np.square(np.abs(fft.rfft(frames * np.hanning(frame_length), 2 * frame_length)))
    n_rows = frame_length
    if high_hz:  # Show the frequencies up to 1.5 times the upper corner.
        n_rows = int(np.clip(3 * high_hz / trace.rate_hz * frame_length, 2, frame_length))
    # Each column shows the maximum over its frames, so that a short event stays visible.
    column_power = power[:, :n_rows].reshape(_SPECTROGRAM_COLUMNS, -1, n_rows).max(axis=1)
    image = column_power.T[::-1]
    decibels = 10 * np.log10(image / (image.max() or 1.0) + 1e-12)
    levels = (255 * (1 + decibels / _SPECTROGRAM_RANGE_DB)).clip(0, 255).astype(np.uint8)
    return {
        "rows": n_rows,
        "columns": _SPECTROGRAM_COLUMNS,
        "top": trace.rate_hz / 2 * n_rows / frame_length,
        "levels": base64.b64encode(levels.tobytes()).decode(),
    }


def _cut_frames(trace: DisplayTrace, start_s: float, stop_s: float) -> np.ndarray:
    """Cut evenly spaced frames from the visible time span, for a short-time Fourier transform.

    Returns:
        An array of shape (frames, frame length), in which each frame has a mean of zero. The
        number of frames is a multiple of `_SPECTROGRAM_COLUMNS`. Gaps, and times outside the
        trace, are filled with zeros.
    """
    n_visible = (stop_s - start_s) * trace.rate_hz
    exponent = np.round(np.log2(max(n_visible, 1) / _FRAME_LENGTHS_PER_VIEW))
    frame_length = int(2 ** np.clip(exponent, *_FRAME_LENGTH_EXPONENTS))
    # Aim for frames that overlap by half.
    n_wanted = int(np.clip(2 * n_visible / frame_length, _SPECTROGRAM_COLUMNS, _MAX_FRAMES))
    n_frames = n_wanted // _SPECTROGRAM_COLUMNS * _SPECTROGRAM_COLUMNS

    first_visible = (start_s - trace.offset_s) * trace.rate_hz
    centres = first_visible + (np.arange(n_frames) + 0.5) * n_visible / n_frames
    indices = np.rint(centres).astype(int)[:, None] + np.arange(frame_length) - frame_length // 2
    is_inside = (indices >= 0) & (indices < len(trace.samples))
    peak = _peak_amplitude(trace.samples) or 1.0
    # An index outside the trace reads sample 0 instead, and that value is then zeroed.
    frames = np.nan_to_num(trace.samples[indices * is_inside] / peak) * is_inside
    frames -= frames.mean(axis=1, keepdims=True)
    return frames
