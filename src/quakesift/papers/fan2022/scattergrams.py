"""Figures 4 and 5 of Fan et al. 2022: what wavelet scattering makes of each class.

Scattering filters a record with a bank of wavelets and takes each output's envelope. Each further
*order* repeats this on the envelopes of the previous one. One sequence of wavelets is a *path*.
Every envelope is averaged over the *invariance scale*, which leaves a few frames of coefficients.

A *scattergram* is an image of the first-order coefficients against time and frequency, much like a
spectrogram. The study draws the scattergrams of one typical record per class, and the quartiles of
each class's coefficients. It fits no model and judges no claim.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from omegaconf import DictConfig

from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.papers.fan2022.repeats import require_scattering
from quakesift.papers.study import StudyResult
from quakesift.reporting.figures import colour, draw_waveforms, new_figure
from quakesift.training.config import to_plain_dict
from quakesift.transforms.scattering import SUPPORT_IN_SCALES, Scattering
from quakesift.transforms.scattering_network import min_scale

# This fraction of the classifier's invariance scale is short enough to show an onset.
_FINE_SCALE_FRACTION = 1 / 32
_COLOUR_RANGE_DB = 40
_QUARTILE_COLUMNS = ("lower_quartile_db", "median_db", "upper_quartile_db")


def run(config: DictConfig) -> StudyResult:
    """Analyse each record's first component, with the settings of `transform.scattering`."""
    settings = to_plain_dict(require_scattering(config)) | {"log": True}
    dataset = build_dataset(to_plain_dict(config.data))
    scattering = Scattering(sampling_rate=dataset.spec.sampling_rate).set_params(**settings)
    filters = scattering.filters(dataset.spec.samples)
    # Shape (records, frames, paths).
    log_coefficients = scattering.transform(np.asarray(dataset.windows)[:, :1])
    decibels = _to_decibels(log_coefficients.mean(axis=1), filters.gains)

    # Order 0 has a single path, which is the averaged record itself.
    paths_per_order = [1, *(len(order.paths) for order in filters.orders)]
    coefficients, example_by_class = _summarise_classes(decibels, dataset.labels, paths_per_order)
    example_rows = list(example_by_class.values())
    examples = dataset.table.iloc[example_rows][["label", "kind", "file", "sensor"]]
    path_counts = {f"paths_order_{order}": count for order, count in enumerate(paths_per_order)}
    return StudyResult(
        dataset.title,
        dataset.simulated,
        tables={"coefficients": coefficients, "examples": examples.assign(record=example_rows)},
        figures={
            "scattergrams": _plot_examples(dataset, example_by_class, scattering),
            "coefficients": _plot_coefficients(coefficients),
        },
        metrics={"frames": log_coefficients.shape[1]} | path_counts,
    )


def draw_scattergram(
    axes: Axes, trace: np.ndarray, rate_hz: float, invariance_s: float, quality_factor: int
) -> AxesImage:
    """Draw a trace's first-order scattering coefficients, in dB relative to the largest.

    Args:
        axes: The panel to draw on.
        trace: Shape (samples,).
        rate_hz: The trace's sampling rate.
        invariance_s: The time over which the coefficients are averaged.
        quality_factor: The number of wavelets per octave.

    Returns:
        The image, for use in a colour bar.
    """
    scattering = Scattering(invariance_s, [quality_factor], log=True, sampling_rate=rate_hz)
    filters = scattering.filters(len(trace))
    log_coefficients = scattering.transform(trace[None, None])[0]
    # Shape (wavelets, frames), without the path of order 0.
    decibels = _to_decibels(log_coefficients, filters.gains)[:, 1:].T
    n_wavelets = len(decibels)

    # Frames are numbered within the padded trace. A pixel reaches half a frame to either side.
    frame_edges = np.array([filters.frames.start, filters.frames.stop]) - 0.5
    start_s, end_s = (frame_edges * filters.stride - filters.padding[0]) / rate_hz
    image = axes.imshow(
        decibels - decibels.max(),
        "magma",
        aspect="auto",
        extent=(start_s, end_s, n_wavelets - 0.5, -0.5),
        vmin=-_COLOUR_RANGE_DB,
        vmax=0,
    )
    image.set_interpolation("nearest")

    ticks = range(0, n_wavelets, max(quality_factor, n_wavelets // 5))
    centres_hz = [filters.orders[0].wavelets[tick].centre * rate_hz for tick in ticks]
    axes.set_yticks(ticks, [_format_two_digits(centre_hz) for centre_hz in centres_hz])
    axes.set(ylabel="Hz", xlim=(0, len(trace) / rate_hz))
    return image


def _to_decibels(log_coefficients: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Convert natural logarithms (..., paths) to dB, after removing each path's filter gain."""
    return (log_coefficients - np.log(gains)) * 20 / np.log(10)


def _format_two_digits(value: float) -> str:
    """Round to two significant digits without an exponent, so that 437.5 becomes "440"."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}"


def _summarise_classes(
    decibels: np.ndarray, labels: np.ndarray, paths_per_order: list[int]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Find each class's quartiles and its most typical record.

    Args:
        decibels: Shape (records, paths): the coefficients, averaged over the frames.
        labels: Shape (records,).
        paths_per_order: The number of paths of each order, from order 0.

    Returns:
        A table of quartiles with one row per class and path. And, for each class, the row number
        of the record that is nearest to the class's median, by the sum of absolute differences.
    """
    paths = pd.DataFrame({"order": np.repeat(range(len(paths_per_order)), paths_per_order)})
    paths["path"] = paths.groupby("order").cumcount()
    class_tables = []
    example_by_class = {}
    for label in np.unique(labels).tolist():
        rows = np.flatnonzero(labels == label)
        quartiles = np.quantile(decibels[rows], [0.25, 0.5, 0.75], axis=0)
        distance_to_median = np.abs(decibels[rows] - quartiles[1]).sum(axis=1)
        example_by_class[label] = int(rows[distance_to_median.argmin()])
        columns = dict(zip(_QUARTILE_COLUMNS, quartiles, strict=True))
        class_tables.append(paths.assign(label=label, **columns))
    return pd.concat(class_tables, ignore_index=True), example_by_class


def _plot_examples(
    dataset: WindowSet, example_by_class: dict[str, int], scattering: Scattering
) -> Figure:
    """Draw one column per class: a waveform, and its scattergrams at two invariance scales."""
    spec = dataset.spec
    quality_factor = scattering.quality_factors[0]
    model_scale = scattering.scale(spec.samples)  # Both scales are in samples.
    fine_scale = max(round(model_scale * _FINE_SCALE_FRACTION), min_scale(quality_factor))
    scale_by_purpose = {"to show onsets": fine_scale, "as classified": model_scale}

    n_classes = len(example_by_class)
    size = (1 + 4.5 * n_classes, 7.0)
    figure, axes = new_figure(3, n_classes, size, "First-order scattergrams:", sharex=True)
    for column, (label, row) in zip(axes.T, example_by_class.items(), strict=True):
        window = dataset.windows[row][:1]
        draw_waveforms(column[0], window, spec.sampling_rate, spec.components[:1])
        column[0].set_title(f"{label}: the record nearest the class median", fontsize=10)
        for panel, (purpose, scale) in zip(column[1:], scale_by_purpose.items(), strict=True):
            invariance_s = SUPPORT_IN_SCALES * scale / spec.sampling_rate
            image = draw_scattergram(
                panel, window[0], spec.sampling_rate, invariance_s, quality_factor
            )
            panel.set_title(f"Invariance {invariance_s:.2g} s, {purpose}", fontsize=10)
        column[-1].set_xlabel("Seconds")
    figure.colorbar(image, ax=axes[1:], label="dB below the panel's largest", shrink=0.7)
    return figure


def _plot_coefficients(coefficients: pd.DataFrame) -> Figure:
    """Draw each class's median and interquartile range per path, with one panel per order."""
    by_order = coefficients[coefficients["order"] > 0].groupby("order")
    title = "Scattering coefficients, median and middle half of each class:"
    figure, axes = new_figure(len(by_order), 1, (10.0, 1 + 2.0 * len(by_order)), title)
    for panel, (order, order_rows) in zip(axes.flat, by_order, strict=True):
        for index, (label, class_rows) in enumerate(order_rows.groupby("label")):
            paths = class_rows["path"]
            low, median, high = (class_rows[column] for column in _QUARTILE_COLUMNS)
            panel.fill_between(paths, low, high, color=colour(index), alpha=0.25, lw=0)
            panel.plot(paths, median, color=colour(index), lw=0.9, label=label)
        panel.set_ylabel(f"Order {order}, dB of peak")
    axes[0, 0].legend(frameon=False, fontsize=9)
    axes[-1, 0].set_xlabel("Path, from high frequencies to low")
    return figure
