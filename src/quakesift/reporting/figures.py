"""Matplotlib helpers, and the figures that the reports and the papers' studies share.

A function named `*_figure` returns a whole figure, and one named `draw_*` draws into existing axes.
None of them uses pyplot or its global state.

A *predictions table* has one row per record, with its true `label`, the `predicted` class and one
`p_<class>` column of probabilities per class.
"""

import base64
import io
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from quakesift.core.files import atomic_path
from quakesift.evaluation.metrics import confusion_matrix, list_classes

# The Okabe-Ito palette, whose colours colour-blind readers can distinguish.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7F7F7F", "#F0E442")
INK_COLOUR = "#22303C"  # Near-black, for waveforms and text.
ALERT_COLOUR = "#D55E00"  # Red-orange, for mistakes and other marks that must stand out.

# The distance between the baselines of stacked traces, each of which ranges from -1 to 1.
TRACE_SPACING = 2.2
# From this many records on, a plot with one dot per record uses smaller dots.
MANY_RECORDS = 400
# A line with more points is embedded in an SVG as a bitmap, to keep the page small.
_MAX_VECTOR_POINTS = 600


def colour(index: int) -> str:
    """Return the colour of the class or series with this index. The eight colours repeat."""
    return COLOURS[index % len(COLOURS)]


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.4, 4.0),
    title: str = "",
    **shared: bool | str,
) -> tuple[Figure, np.ndarray]:
    """Create a figure with a grid of panels, in the project's style.

    Args:
        rows: The number of rows of panels.
        columns: The number of columns of panels.
        size: The width and height in inches.
        title: The title above all panels, or "" for none.
        **shared: `sharex` and `sharey`, as for Matplotlib's `subplots`.

    Returns:
        The figure, and its axes as an array of shape (rows, columns), even for a single panel.
    """
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)  # type: ignore[call-overload]
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    if title:
        figure.suptitle(title, fontsize=11)
    return figure, axes


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure atomically. The suffix of `path`, such as ".png", selects the format."""
    with atomic_path(path) as draft:
        _render(figure, draft, file_format=draft.suffix[1:])


def to_data_url(figure: Figure) -> str:
    """Return a figure as an SVG `data:` URL, for embedding in a page.

    Text is stored as text, so the browser can show any writing system with its own fonts.
    """
    for line in figure.findobj(Line2D):
        line.set_rasterized(len(np.atleast_1d(line.get_xdata())) > _MAX_VECTOR_POINTS)
    svg = io.BytesIO()
    # With a fixed salt and no date, the same figure always gives the same bytes.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "quakesift"}):
        _render(figure, svg, file_format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def confusion_figure(predictions: pd.DataFrame, title: str = "") -> Figure:
    """Draw the confusion matrix of a predictions table."""
    figure, axes = new_figure(size=(4.8, 4.0), title=title)
    draw_confusion(axes[0, 0], confusion_matrix(predictions))
    return figure


def draw_confusion(axes: Axes, counts: pd.DataFrame) -> None:
    """Draw a confusion matrix. Each cell is shaded by its share of its row.

    Args:
        axes: Where to draw.
        counts: One row per true class, and one column per predicted class.
    """
    values = counts.to_numpy()
    shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(values):
        is_dark = shares[row, column] > 0.55
        text_colour = "white" if is_dark else INK_COLOUR
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=text_colour)
    n_rows, n_columns = counts.shape
    axes.set_xticks(range(n_columns), counts.columns, rotation=30 if n_columns > 3 else 0)
    axes.set_yticks(range(n_rows), counts.index)
    axes.set(xlabel="Predicted", ylabel="True")
    axes.spines[:].set_visible(False)


def probability_figure(parts: Mapping[str, pd.DataFrame], label: str, title: str = "") -> Figure:
    """Draw each record's probability of one class, as in figure 12 of Kim et al. (2021).

    Args:
        parts: One predictions table per panel, by the panel's title. There must be one table or
            an even number of them, because the panels are arranged in two columns.
        label: The class whose probability is shown.
        title: The figure's title.
    """
    n_rows = math.ceil(len(parts) / 2)
    n_columns = len(parts) // n_rows
    figure, axes = new_figure(n_rows, n_columns, (10.0, 0.4 + 3 * n_rows), title, sharey=True)
    for panel, (part, predictions) in zip(axes.flat, parts.items(), strict=True):
        _draw_probabilities(panel, predictions, label)
        panel.set(title=part, xlabel="Records, by true class", ylim=(-0.05, 1.05))
    for panel in axes[:, 0]:
        panel.set_ylabel(f"Probability of {label}")
    axes[0, -1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return figure


def training_curves_figure(history: Mapping[str, Sequence[float]], title: str = "") -> Figure:
    """Draw a network's losses in one panel, and its accuracies in another.

    Args:
        history: One value per epoch for each quantity. A quantity is drawn if its name contains
            "loss" or "accuracy".
        title: The figure's title.
    """
    figure, axes = new_figure(1, 2, (10.0, 3.4), title)
    for panel, quantity in zip(axes.flat, ("loss", "accuracy"), strict=True):
        names = [name for name in history if quantity in name]
        for index, name in enumerate(names):
            epochs = np.arange(1, len(history[name]) + 1)
            label = name.replace("_", " ")
            panel.plot(epochs, history[name], ".-", color=colour(index), label=label)
        panel.set(xlabel="Epoch", ylabel=quantity.capitalize())
        if panel.lines:
            panel.legend(frameon=False, fontsize=9)
    return figure


def draw_waveforms(axes: Axes, window: np.ndarray, rate: float, components: Sequence[str]) -> None:
    """Draw traces one below the other, against time in seconds.

    Args:
        axes: Where to draw.
        window: An array of shape (components, samples), already scaled to a peak of 1.
        rate: The sampling rate in Hz.
        components: The name of each trace.
    """
    seconds = np.arange(window.shape[1]) / rate
    baselines = -TRACE_SPACING * np.arange(len(window))
    for trace, baseline in zip(window, baselines, strict=True):
        axes.plot(seconds, trace + baseline, color=INK_COLOUR, linewidth=0.5)
    axes.set_yticks(baselines, components)
    axes.set_xlim(0, seconds[-1])


def _draw_probabilities(axes: Axes, predictions: pd.DataFrame, label: str) -> None:
    """Draw one dot per record, sorted and coloured by true class, and ring the mistakes."""
    ordered = predictions.sort_values("label", kind="stable", ignore_index=True)
    probabilities = ordered[f"p_{label}"]
    size = 4 if len(ordered) < MANY_RECORDS else 2
    for index, name in enumerate(list_classes(ordered)):
        of_class = probabilities[ordered["label"] == name]
        axes.plot(of_class, "o", ms=size, color=colour(index), label=name)
    mistakes = probabilities[ordered["label"] != ordered["predicted"]]
    axes.plot(
        mistakes, "o", ms=2 * size, mfc="none", mew=0.8, color=ALERT_COLOUR, label="misclassified"
    )


def _render(
    figure: Figure, target: Path | io.BytesIO, file_format: str, metadata: dict | None = None
) -> None:
    # A dollar sign in a user's label must not start a formula. Matplotlib's own logarithmic tick
    # labels are formulas, and can be recognised by "\mathdefault".
    for text in figure.findobj(Text):
        if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)
    with warnings.catch_warnings():
        # Labels may be in a writing system that Matplotlib's font lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure.savefig(target, format=file_format, dpi=120, metadata=metadata)
