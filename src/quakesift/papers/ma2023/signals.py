"""Ma's figures 1 and 10: each kind of signal, as a waveform and a spectrogram."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from quakesift.core.arrays import batch_slices
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.reporting.figures import draw_waveforms, new_figure

_DIVIDE_HZ = 500  # The paper's events lie above it, and its similar noise below.
_RANGE_DB = 50
_MOST_KINDS = 8
_CLOSE_UP_S = 0.6


def kinds_figure(dataset: WindowSet, event_label: str) -> Figure:
    """Draw a strong and a weak event, and a record of each other kind, chosen by their peaks."""
    kinds, peaks = _kinds(dataset), _peak_over_rms(dataset)
    events = dataset.labels == event_label
    shown = {
        f"strong {event_label}": _at_quantile(peaks, events, 0.9),
        f"weak {event_label}": _at_quantile(peaks, events, 0.25),
    }
    for kind in np.unique(kinds[~events])[:_MOST_KINDS]:
        shown[kind] = _at_quantile(peaks, kinds == kind, 0.5)
    return _figure(dataset, shown, "Kinds of signal,")


def similar_figure(dataset: WindowSet, event_label: str) -> Figure:
    """Draw one weak event and three records of similar noise, close up."""
    peaks, events = _peak_over_rms(dataset), dataset.labels == event_label
    shown = {f"weak {event_label}": _at_quantile(peaks, events, 0.6)}
    for number, share in enumerate((0.4, 0.6, 0.8), 1):
        shown[f"similar noise {number}"] = _at_quantile(peaks, ~events, share)
    return _figure(dataset, shown, "A weak event beside similar noise,", _CLOSE_UP_S)


def _kinds(dataset: WindowSet) -> np.ndarray:
    kinds = dataset.table["kind"].to_numpy(str)
    return np.where(kinds == "", dataset.labels, kinds)


def _peak_over_rms(dataset: WindowSet) -> np.ndarray:
    spreads = [dataset.windows[rows][:, 0].std(axis=1) for rows in batch_slices(dataset.windows)]
    return 1 / np.maximum(np.concatenate(spreads), 1e-3)  # Windows have a peak of 1.


def _at_quantile(values: np.ndarray, among: np.ndarray, share: float) -> int:
    rows = np.flatnonzero(among)
    return int(rows[values[rows].argsort()[round(share * (len(rows) - 1))]])


def _figure(
    dataset: WindowSet, shown: Mapping[str, int], title: str, span_s: float | None = None
) -> Figure:
    rate = dataset.spec.sampling_rate
    figure, axes = new_figure(len(shown), 2, (10.0, 0.7 + 1.35 * len(shown)), title)
    for (left, right), (name, row) in zip(axes, shown.items(), strict=True):
        trace = dataset.windows[row][0]
        if span_s is not None:
            first = max(0, int(np.abs(trace).argmax() - span_s * rate / 3))
            trace = trace[first : first + round(span_s * rate)]
        draw_waveforms(left, trace[None], rate, [name])
        size = int(np.clip(len(trace) // 50, 8, 256))
        hertz, seconds, power = signal.spectrogram(trace, rate, "hamming", size, size // 2)
        decibels = 10 * np.log10(power / (power.max() or 1) + 1e-12)
        image = right.pcolormesh(seconds, hertz, decibels, cmap="magma", vmin=-_RANGE_DB, vmax=0)
        if hertz[-1] > _DIVIDE_HZ:
            right.axhline(_DIVIDE_HZ, color="white", lw=0.7, ls="--")
        right.set_ylabel("Hz")
    for panel in axes[-1]:
        panel.set_xlabel("Seconds")
    figure.colorbar(image, ax=axes[:, 1], label="dB below the panel's largest", shrink=0.6)
    return figure
