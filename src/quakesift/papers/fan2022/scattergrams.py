"""Fan's figures 4 and 5: a typical record of each class, and the classes' coefficients."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from omegaconf import DictConfig

from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.papers.fan2022.repeats import scattering_settings
from quakesift.papers.study import StudyResult
from quakesift.reporting.figures import colour, draw_waveforms, new_figure
from quakesift.training.config import to_plain_dict
from quakesift.transforms.scattering import SUPPORT_IN_SCALES, Scattering
from quakesift.transforms.scattering_network import min_scale

_FINE_SHARE = 1 / 32  # Of the invariance scale: short enough to show an onset.
_RANGE_DB = 40
_QUARTILES = ("lower_quartile", "median", "upper_quartile")


def run(config: DictConfig) -> StudyResult:
    """Draw the first component, under the settings of `transform.scattering`."""
    settings = to_plain_dict(scattering_settings(config)) | {"log": True}
    dataset = build_dataset(to_plain_dict(config.data))
    scattering = Scattering(sampling_rate=dataset.spec.sampling_rate).set_params(**settings)
    filters = scattering.filters(dataset.spec.samples)
    frames = scattering.transform(np.asarray(dataset.windows)[:, :1])
    decibels = _decibels(frames.mean(axis=1) - np.log(filters.gains))

    counts = [1, *(len(order.paths) for order in filters.orders)]
    paths = pd.DataFrame({"order": np.repeat(range(len(counts)), counts)})
    paths["path"] = paths.groupby("order").cumcount()
    examples, by_class = {}, []
    for label in np.unique(dataset.labels).tolist():
        rows = np.flatnonzero(dataset.labels == label)
        quartiles = np.quantile(decibels[rows], [0.25, 0.5, 0.75], axis=0)
        examples[label] = int(rows[np.abs(decibels[rows] - quartiles[1]).sum(axis=1).argmin()])
        columns = {f"{name}_db": row for name, row in zip(_QUARTILES, quartiles, strict=True)}
        by_class.append(paths.assign(label=label, **columns))

    coefficients = pd.concat(by_class, ignore_index=True)
    shown = dataset.table.iloc[list(examples.values())][["label", "kind", "file", "sensor"]]
    return StudyResult(
        dataset.title,
        dataset.simulated,
        tables={
            "coefficients": coefficients,
            "examples": shown.assign(record=[*examples.values()]),
        },
        figures={
            "scattergrams": _scattergrams(dataset, examples, scattering),
            "coefficients": _coefficients(coefficients),
        },
        metrics={"frames": frames.shape[1]}
        | {f"paths_order_{order}": count for order, count in enumerate(counts)},
    )


def _decibels(logarithms: np.ndarray) -> np.ndarray:
    return logarithms * 20 / np.log(10)


def draw_scattergram(
    axes: Axes, trace: np.ndarray, rate: float, invariance_s: float, quality: int
) -> AxesImage:
    """Draw the first-order coefficients of (samples,) at `rate` Hz, in dB below their largest."""
    scattering = Scattering(invariance_s, [quality], log=True, sampling_rate=rate)
    filters = scattering.filters(len(trace))
    frames = scattering.transform(trace[None, None])[0]
    decibels = _decibels(frames - np.log(filters.gains))[:, 1:].T
    first, last = np.array([filters.frames.start, filters.frames.stop]) - 0.5
    start_s, end_s = (np.array([first, last]) * filters.stride - filters.padding[0]) / rate
    extent = (start_s, end_s, len(decibels) - 0.5, -0.5)
    image = axes.imshow(
        decibels - decibels.max(), "magma", aspect="auto", extent=extent, vmin=-_RANGE_DB, vmax=0
    )
    image.set_interpolation("nearest")
    ticks = range(0, len(decibels), max(quality, len(decibels) // 5))
    hertz = [filters.orders[0].wavelets[tick].centre * rate for tick in ticks]
    axes.set_yticks(ticks, [f"{float(f'{value:.2g}'):g}" for value in hertz])
    axes.set(ylabel="Hz", xlim=(0, len(trace) / rate))
    return image


def _scattergrams(dataset: WindowSet, examples: dict[str, int], scattering: Scattering) -> Figure:
    spec, quality = dataset.spec, scattering.quality_factors[0]
    used = scattering.scale(spec.samples)
    fine = max(round(used * _FINE_SHARE), min_scale(quality))
    size = (1 + 4.5 * len(examples), 7.0)
    figure, axes = new_figure(3, len(examples), size, "First-order scattergrams:", sharex=True)
    for column, (label, row) in zip(axes.T, examples.items(), strict=True):
        window = dataset.windows[row][:1]
        draw_waveforms(column[0], window, spec.sampling_rate, spec.components[:1])
        column[0].set_title(f"{label}: the record nearest the class median", fontsize=10)
        for panel, scale, use in zip(
            column[1:], (fine, used), ("to show onsets", "as classified"), strict=True
        ):
            seconds = SUPPORT_IN_SCALES * scale / spec.sampling_rate
            image = draw_scattergram(panel, window[0], spec.sampling_rate, seconds, quality)
            panel.set_title(f"Invariance {seconds:.2g} s, {use}", fontsize=10)
        column[-1].set_xlabel("Seconds")
    figure.colorbar(image, ax=axes[1:], label="dB below the panel's largest", shrink=0.7)
    return figure


def _coefficients(table: pd.DataFrame) -> Figure:
    by_order = table[table["order"] > 0].groupby("order")
    title = "Scattering coefficients, median and middle half of each class:"
    figure, axes = new_figure(len(by_order), 1, (10.0, 1 + 2.0 * len(by_order)), title)
    for panel, (order, rows) in zip(axes.flat, by_order, strict=True):
        for index, (label, part) in enumerate(rows.groupby("label")):
            low, middle, high = (part[f"{name}_db"] for name in _QUARTILES)
            panel.fill_between(part["path"], low, high, color=colour(index), alpha=0.25, lw=0)
            panel.plot(part["path"], middle, color=colour(index), lw=0.9, label=label)
        panel.set_ylabel(f"Order {order}, dB of peak")
    axes[0, 0].legend(frameon=False, fontsize=9)
    axes[-1, 0].set_xlabel("Path, from high frequencies to low")
    return figure
