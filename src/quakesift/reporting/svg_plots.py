"""Small plots that are written into an HTML page as SVG.

Matplotlib needs about 0.1 s per panel, which would make a report slower than most fits. So `Plot`
only converts data to pixel coordinates, and `templates/plot.html` writes the SVG elements. The
functions below it build the plots of a run's report, and of any page that shows a record.

A *predictions table* has one row per record, with its true `label`, the `predicted` class and one
`p_<class>` column of probabilities per class.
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
from quakesift.evaluation.metrics import list_classes, roc_table
from quakesift.reporting.figures import (
    ALERT_COLOUR,
    INK_COLOUR,
    MANY_RECORDS,
    TRACE_SPACING,
    colour,
)
from quakesift.reporting.text import REVIEW_SHARE_TITLES

_SPECTROGRAM_RANGE_DB = 50
_PROBABILITY_RANGE = (-0.03, 1.03)  # From 0 to 1, with a margin.


@dataclass(frozen=True)
class PlotSeries:
    """One line or set of dots.

    Attributes:
        style: A key of `strokes` in templates/plot.html.
        colour: A CSS colour.
        label: Its text in the legend, or "" to leave it out of the legend.
        path: The `d` attribute of its SVG path, in pixels.
    """

    style: str
    colour: str
    label: str
    path: str


@dataclass
class Plot:
    """One pair of linear axes with its contents.

    Attributes:
        width: The width of the axes in pixels.
        height: The height of the axes in pixels.
        x_range: The data values at the left and right edges.
        y_range: The data values at the bottom and top edges.
        custom_x_ticks: Pairs of a data value and a text, which replace the automatic ticks.
        custom_y_ticks: The same for the vertical axis.
        series: The lines and dots, in drawing order.
        image_url: A `data:` URL of an image that fills the axes, or "".
    """

    width: int
    height: int
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    custom_x_ticks: Sequence[tuple[float, str]] = ()
    custom_y_ticks: Sequence[tuple[float, str]] = ()
    series: list[PlotSeries] = field(default_factory=list)
    image_url: str = ""

    def add_line(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", style: str = "line"
    ) -> None:
        """Join the points with a line. The style is "line", "trace" (thin) or "dotted"."""
        path = "M" + " ".join(self._format_points(x, y))
        self.series.append(PlotSeries(style, colour, label, path))

    def add_dots(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", style: str = "dots"
    ) -> None:
        """Mark the points. The style is "dots", "specks" (small) or "halos" (large and pale)."""
        distinct_points = dict.fromkeys(self._format_points(x, y))
        # A line of length zero with round caps is drawn as a dot.
        path = "".join(f"M{point}h0" for point in distinct_points)
        self.series.append(PlotSeries(style, colour, label, path))

    def add_waveform(self, x: np.ndarray, y: np.ndarray, colour: str) -> None:
        """Draw a waveform. A long one is reduced to its minimum and maximum per half pixel."""
        if len(x) > 4 * self.width:
            bin_starts = np.linspace(0, len(x), 2 * self.width, endpoint=False).astype(int)
            minima = np.minimum.reduceat(y, bin_starts)
            maxima = np.maximum.reduceat(y, bin_starts)
            x = np.repeat(x[bin_starts], 2)
            y = np.column_stack([minima, maxima]).ravel()
        self.add_line(x, y, colour, style="trace")

    def set_image(self, values: np.ndarray) -> None:
        """Fill the axes with a heat map of (rows, columns) values from 0 to 1. Row 0 is lowest."""
        pixels = colormaps["magma"](values[::-1], bytes=True)[..., :3]
        png = io.BytesIO()
        Image.fromarray(pixels).save(png, "png", compress_level=1)
        self.image_url = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """The pixel position and the text of each tick on the horizontal axis."""
        ticks = self.custom_x_ticks or _automatic_ticks(self.x_range, max_intervals=6)
        return [(self._x_to_pixels(value), text) for value, text in ticks]

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        """The pixel position and the text of each tick on the vertical axis."""
        ticks = self.custom_y_ticks or _automatic_ticks(self.y_range, max_intervals=5)
        return [(self._y_to_pixels(value), text) for value, text in ticks]

    def _x_to_pixels(self, x: Any) -> Any:
        left, right = self.x_range
        return np.round((x - left) / (right - left) * self.width, 1)

    def _y_to_pixels(self, y: Any) -> Any:
        bottom, top = self.y_range
        return np.round((top - y) / (top - bottom) * self.height, 1)  # SVG counts from the top.

    def _format_points(self, x: np.ndarray, y: np.ndarray) -> list[str]:
        x_pixels = self._x_to_pixels(np.asarray(x, float)).tolist()
        y_pixels = self._y_to_pixels(np.asarray(y, float)).tolist()
        return [f"{x_px},{y_px}" for x_px, y_px in zip(x_pixels, y_pixels, strict=True)]


def roc_plot(predictions: pd.DataFrame, title: str) -> Plot:
    """Plot the one-against-the-rest ROC curve of each class in a predictions table."""
    plot = Plot(
        width=380,
        height=280,
        x_range=_PROBABILITY_RANGE,
        y_range=_PROBABILITY_RANGE,
        x_label="False positive rate",
        y_label="True positive rate",
        title=title,
    )
    classes = list_classes(predictions)
    for name, curve in roc_table(predictions).groupby("class"):
        plot.add_line(
            curve["false_positive_rate"],
            curve["true_positive_rate"],
            colour(classes.index(name)),
            label=f"{name}, AUC {curve['auc'].iloc[0]:.3f}",
        )
    plot.add_line(np.arange(2), np.arange(2), "grey", label="chance", style="dotted")
    return plot


def probability_plot(predictions: pd.DataFrame, label: str, title: str) -> Plot:
    """Plot each record's probability of the class `label`, as in figure 12 of Kim et al. (2021).

    The records are sorted and coloured by their true class. Misclassified ones get a halo.
    """
    ordered = predictions.sort_values("label", kind="stable", ignore_index=True)
    n_records = len(ordered)
    probabilities = ordered[f"p_{label}"]
    plot = Plot(
        width=380,
        height=220,
        x_range=(-0.02 * n_records - 1, 1.02 * n_records),
        y_range=_PROBABILITY_RANGE,
        x_label="Records, by true class",
        y_label=f"Probability of {label}",
        title=title,
    )
    mistakes = probabilities[ordered["label"] != ordered["predicted"]]
    plot.add_dots(mistakes.index, mistakes, ALERT_COLOUR, label="misclassified", style="halos")
    style = "dots" if n_records < MANY_RECORDS else "specks"
    for index, name in enumerate(list_classes(ordered)):
        of_class = probabilities[ordered["label"] == name]
        plot.add_dots(of_class.index, of_class, colour(index), label=name, style=style)
    return plot


def review_plot(curve: Sequence[Mapping[str, Any]]) -> Plot:
    """Plot the share of records that a person must review, against the allowed share of misses.

    Args:
        curve: The `review_curve` of a run's metrics, in order of rising `max_miss`. See `text` for
            these terms.
    """
    limits_percent = np.array([100 * point["max_miss"] for point in curve])
    plot = Plot(
        width=380,
        height=220,
        x_range=(0, 1.05 * limits_percent[-1]),
        y_range=(0, 103),
        x_label="Limit on misses, %",
        y_label="To review, %",
        custom_x_ticks=[(limit, f"{limit:g}") for limit in limits_percent],
    )
    for index, (key, title) in enumerate(REVIEW_SHARE_TITLES.items()):
        if key in curve[0]:
            shares_percent = np.array([100 * point[key] for point in curve])
            plot.add_line(limits_percent, shares_percent, colour(index), label=title)
            plot.add_dots(limits_percent, shares_percent, colour(index))
    return plot


def record_plots(window: np.ndarray, spec: WindowSpec) -> tuple[Plot, Plot]:
    """Plot a record's waveforms and spectrogram, as in figures 4 and 13 of Kim et al. (2021).

    Args:
        window: An array of shape (components, samples), with values from -1 to 1.
        spec: Its sampling rate and component names.

    Returns:
        The plot of the waveforms, and the plot of the spectrogram.
    """
    seconds = np.arange(window.shape[1]) / spec.sampling_rate
    baselines = -TRACE_SPACING * np.arange(len(window))
    margin = TRACE_SPACING / 2
    waveforms = Plot(
        width=400,
        height=150,
        x_range=(0.0, seconds[-1]),
        y_range=(baselines[-1] - margin, margin),
        x_label="Seconds",
        custom_y_ticks=list(zip(baselines, spec.components, strict=True)),
    )
    for trace, baseline in zip(window, baselines, strict=True):
        waveforms.add_waveform(seconds, trace + baseline, INK_COLOUR)

    spectrogram = Plot(
        width=400,
        height=150,
        x_range=(0.0, seconds[-1]),
        y_range=(0.0, spec.sampling_rate / 2),
        x_label="Seconds",
        y_label="Hz",
    )
    decibels = 10 * np.log10(_power_spectrogram(window) + 1e-30)
    spectrogram.set_image(np.maximum(0, 1 + (decibels - decibels.max()) / _SPECTROGRAM_RANGE_DB))
    return waveforms, spectrogram


def _power_spectrogram(window: np.ndarray) -> np.ndarray:
    """Return the power as (frequencies, frames), summed over the components.

    The frames overlap by 75% and have a periodic Hann taper. The window is padded with zeros, so
    that the frame centres run from its start to its end.
    """
    frame_length = int(np.clip(window.shape[1] // 16, 4, 256))
    hop = max(1, frame_length // 4)
    padded = np.pad(window, ((0, 0), (frame_length // 2, frame_length // 2)))
    frames = sliding_window_view(padded, frame_length, axis=-1)[:, ::hop]
    taper = np.hanning(frame_length + 1)[:-1]
    power = np.square(np.abs(np.fft.rfft(frames * taper)))
    return power.sum(axis=0).T


def _automatic_ticks(span: tuple[float, float], max_intervals: int) -> list[tuple[float, str]]:
    """Choose round values within `span`, and return each with its text."""
    values = MaxNLocator(max_intervals, steps=[1, 2, 5, 10]).tick_values(*span)
    return [(value, f"{value:,.6g}") for value in values if span[0] <= value <= span[1]]
