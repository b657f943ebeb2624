"""The plots of a run's report, and of any page that shows a record."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from quakesift.core.records import WindowSpec
from quakesift.evaluation.metrics import classes_of
from quakesift.evaluation.roc import roc_table
from quakesift.reporting.figures import INK, WRONG, colour
from quakesift.reporting.plot import Plot
from quakesift.reporting.text import REVIEW_SHARES

_DECIBELS_SHOWN = 50
_UNIT = (-0.03, 1.03)


def roc_plot(predictions: pd.DataFrame, title: str) -> Plot:
    """Draw each class's ROC curve against the rest."""
    plot = Plot(380, 280, _UNIT, _UNIT, "False positive rate", "True positive rate", title)
    classes = classes_of(predictions)
    for name, curve in roc_table(predictions).groupby("class"):
        x, y = curve["false_positive_rate"], curve["true_positive_rate"]
        plot.line(x, y, colour(classes.index(name)), f"{name}, AUC {curve['auc'].iloc[0]:.3f}")
    plot.line(np.arange(2), np.arange(2), "grey", "chance", "dotted")
    return plot


def probability_plot(predictions: pd.DataFrame, label: str, title: str) -> Plot:
    """Draw each record's probability of `label`, as in Kim's figure 12."""
    ordered = predictions.sort_values("label", kind="stable", ignore_index=True)
    count, chance = len(ordered), ordered[f"p_{label}"]
    across = (-0.02 * count - 1, 1.02 * count)
    plot = Plot(380, 220, across, _UNIT, "Records, by true class", f"Probability of {label}", title)
    wrong = chance[ordered["label"] != ordered["predicted"]]
    plot.dots(wrong.index, wrong, WRONG, "misclassified", "halos")
    for index, name in enumerate(classes_of(ordered)):
        own = chance[ordered["label"] == name]
        plot.dots(own.index, own, colour(index), name, "dots" if count < 400 else "specks")
    return plot


def review_plot(curve: Sequence[Mapping[str, Any]]) -> Plot:
    """Draw the share that is left to review at each limit on misses."""
    limits = np.array([100 * point["max_miss"] for point in curve])
    plot = Plot(380, 220, (0, 1.05 * limits[-1]), (0, 103), "Limit on misses, %", "To review, %")
    plot.x_names = [(limit, f"{limit:g}") for limit in limits]
    for index, (key, title) in enumerate(REVIEW_SHARES.items()):
        if key in curve[0]:
            shares = np.array([100 * point[key] for point in curve])
            plot.line(limits, shares, colour(index), title)
            plot.dots(limits, shares, colour(index))
    return plot


def record_plots(window: np.ndarray, spec: WindowSpec) -> tuple[Plot, Plot]:
    """Draw a window (components, samples) and its spectrogram, as in Kim's figures 4 and 13."""
    seconds = np.arange(window.shape[1]) / spec.sampling_rate
    span, levels = (0.0, seconds[-1]), -2.2 * np.arange(len(window))
    names = list(zip(levels, spec.components, strict=True))
    waveforms = Plot(400, 150, span, (levels[-1] - 1.1, 1.1), "Seconds", y_names=names)
    for trace, level in zip(window, levels, strict=True):
        waveforms.trace(seconds, trace + level, INK)

    spectrogram = Plot(400, 150, span, (0.0, spec.sampling_rate / 2), "Seconds", "Hz")
    decibels = 10 * np.log10(_power(window) + 1e-30)
    spectrogram.shade(np.maximum(0, 1 + (decibels - decibels.max()) / _DECIBELS_SHOWN))
    return waveforms, spectrogram


def _power(window: np.ndarray) -> np.ndarray:
    """Give (frequencies, frames), summed over components, with frames from end to end."""
    size = int(np.clip(window.shape[1] // 16, 4, 256))
    padded = np.pad(window, ((0, 0), (size // 2, size // 2)))
    frames = sliding_window_view(padded, size, axis=-1)[:, :: max(1, size // 4)]
    return np.square(np.abs(np.fft.rfft(frames * np.hanning(size + 1)[:-1]))).sum(axis=0).T
