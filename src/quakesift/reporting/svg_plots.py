"""Small plots that a page draws itself, as SVG.

Matplotlib takes a tenth of a second a panel, which made a report slower than most fits.

The plots of a run's report, and of any page that shows a record.
"""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from quakesift.core.records import WindowSpec
from quakesift.evaluation.metrics import classes_of, roc_table
from quakesift.reporting.figures import INK, WRONG, colour
from quakesift.reporting.text import REVIEW_SHARES


@dataclass(frozen=True)
class PlotSeries:
    """One series. `style` names a rule in templates/plot.html, and `path` is SVG's."""

    style: str
    colour: str
    label: str
    path: str


@dataclass
class Plot:
    """Axes of `width` by `height` pixels over two ranges. templates/plot.html draws them.

    `y_names` and `x_names` put names at chosen places instead of numbers.
    """

    width: int
    height: int
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    y_names: Sequence[tuple[float, str]] = ()
    x_names: Sequence[tuple[float, str]] = ()
    marks: list[PlotSeries] = field(default_factory=list)
    picture: str = ""

    def line(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", style: str = "line"
    ) -> None:
        """Join the points, in the style `line`, `trace` or `dotted`."""
        self.marks.append(PlotSeries(style, colour, label, "M" + " ".join(self._points(x, y))))

    def dots(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", style: str = "dots"
    ) -> None:
        """Mark the points, in the style `dots`, `specks` or `halos`."""
        path = "".join(f"M{point}h0" for point in dict.fromkeys(self._points(x, y)))
        self.marks.append(PlotSeries(style, colour, label, path))

    def trace(self, x: np.ndarray, y: np.ndarray, colour: str) -> None:
        """Draw a waveform of any length by its extremes in each half pixel."""
        if len(x) > 4 * self.width:
            starts = np.linspace(0, len(x), 2 * self.width, endpoint=False).astype(int)
            extremes = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
            x, y = np.repeat(x[starts], 2), np.column_stack(extremes).ravel()
        self.line(x, y, colour, style="trace")

    def shade(self, shares: np.ndarray) -> None:
        """Fill the axes with (rows from the bottom up, columns) of values from 0 to 1."""
        pixels = colormaps["magma"](shares[::-1], bytes=True)[..., :3]
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, "png", compress_level=1)
        self.picture = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """The pixel and the text of each tick."""
        return [
            (self._across(value), text) for value, text in self.x_names or _ticks(self.x_range, 6)
        ]

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        """The pixel and the text of each tick."""
        return [
            (self._down(value), text) for value, text in self.y_names or _ticks(self.y_range, 5)
        ]

    def _across(self, x: Any) -> Any:
        first, last = self.x_range
        return np.round((x - first) / (last - first) * self.width, 1)

    def _down(self, y: Any) -> Any:
        bottom, top = self.y_range
        return np.round((top - y) / (top - bottom) * self.height, 1)

    def _points(self, x: np.ndarray, y: np.ndarray) -> list[str]:
        across, down = self._across(np.asarray(x, float)), self._down(np.asarray(y, float))
        return [f"{a},{b}" for a, b in zip(across.tolist(), down.tolist(), strict=True)]


def _ticks(span: tuple[float, float], most: int) -> list[tuple[float, str]]:
    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(*span)
    return [(value, f"{value:,.6g}") for value in values if span[0] <= value <= span[1]]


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
