"""The figures that reports and studies share. None touches pyplot or its global state."""

import base64
import io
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
from quakesift.evaluation.metrics import classes_of, confusion_matrix

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7F7F7F", "#F0E442")
INK = "#22303C"
WRONG = "#D55E00"
_MOST_VECTOR_POINTS = 600


def colour(index: int) -> str:
    """Return the palette's colour for the `index`th class or series."""
    return COLOURS[index % len(COLOURS)]


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.4, 4.0),
    title: str = "",
    **shared: bool | str,
) -> tuple[Figure, np.ndarray]:
    """Return a figure of `size` inches and its axes, always as a (rows, columns) array."""
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)  # type: ignore[call-overload]
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    if title:
        figure.suptitle(title, fontsize=11)
    return figure, axes


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    with atomic_path(path) as draft:
        _render(figure, draft, draft.suffix[1:])


def embed(figure: Figure) -> str:
    """Return a figure as a `data:` address. Its text stays text, so any script shows."""
    for line in figure.findobj(Line2D):
        line.set_rasterized(len(np.atleast_1d(line.get_xdata())) > _MOST_VECTOR_POINTS)
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "quakesift"}):
        _render(figure, image, "svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _render(
    figure: Figure, target: Path | io.BytesIO, kind: str, metadata: dict | None = None
) -> None:
    # A dollar sign in a user's label is no formula. Matplotlib's own log ticks are.
    for text in figure.findobj(Text):
        if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure.savefig(target, format=kind, dpi=120, metadata=metadata)


def draw_confusion(axes: Axes, counts: pd.DataFrame) -> None:
    """Draw counts with a row a true class, shaded by each row's shares."""
    values = counts.to_numpy()
    shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(values):
        ink = "white" if shares[row, column] > 0.55 else INK
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=ink)
    axes.set_xticks(
        range(counts.shape[1]), counts.columns, rotation=30 if counts.shape[1] > 3 else 0
    )
    axes.set_yticks(range(counts.shape[0]), counts.index)
    axes.set(xlabel="Predicted", ylabel="True")
    axes.spines[:].set_visible(False)


def confusion_figure(predictions: pd.DataFrame, title: str = "") -> Figure:
    """Draw the confusion matrix of a predictions table."""
    figure, axes = new_figure(size=(4.8, 4.0), title=title)
    draw_confusion(axes[0, 0], confusion_matrix(predictions))
    return figure


def probability_figure(parts: Mapping[str, pd.DataFrame], label: str, title: str = "") -> Figure:
    """Draw each record's probability of `label`, a panel a part, as in Kim's figure 12."""
    rows = -(-len(parts) // 2)
    figure, axes = new_figure(rows, len(parts) // rows, (10.0, 0.4 + 3 * rows), title, sharey=True)
    for panel, (part, predictions) in zip(axes.flat, parts.items(), strict=True):
        ordered = predictions.sort_values("label", kind="stable", ignore_index=True)
        chance = ordered[f"p_{label}"]
        size = 4 if len(ordered) < 400 else 2
        for index, name in enumerate(classes_of(ordered)):
            panel.plot(
                chance[ordered["label"] == name], "o", ms=size, color=colour(index), label=name
            )
        wrong = chance[ordered["label"] != ordered["predicted"]]
        panel.plot(wrong, "o", ms=2 * size, mfc="none", mew=0.8, color=WRONG, label="misclassified")
        panel.set(title=part, xlabel="Records, by true class", ylim=(-0.05, 1.05))
    for panel in axes[:, 0]:
        panel.set_ylabel(f"Probability of {label}")
    axes[0, -1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return figure


def curves_figure(history: Mapping[str, Sequence[float]], title: str = "") -> Figure:
    """Draw per-epoch values: losses in one panel, accuracies in the other."""
    figure, axes = new_figure(1, 2, (10.0, 3.4), title)
    for panel, quantity in zip(axes.flat, ("loss", "accuracy"), strict=True):
        for index, name in enumerate(name for name in history if quantity in name):
            epochs = np.arange(1, len(history[name]) + 1)
            panel.plot(
                epochs, history[name], ".-", color=colour(index), label=name.replace("_", " ")
            )
        panel.set(xlabel="Epoch", ylabel=quantity.capitalize())
        if panel.lines:
            panel.legend(frameon=False, fontsize=9)
    return figure


def draw_waveforms(axes: Axes, window: np.ndarray, rate: float, components: Sequence[str]) -> None:
    """Draw (components, samples) at `rate` Hz, scaled to a peak of 1, one above the other."""
    seconds = np.arange(window.shape[1]) / rate
    levels = -2.2 * np.arange(len(window))
    for trace, level in zip(window, levels, strict=True):
        axes.plot(seconds, trace + level, color=INK, linewidth=0.5)
    axes.set_yticks(levels, components)
    axes.set_xlim(0, seconds[-1])
