"""The waveform images and their principal components: Wei's table 2 and figures 2, 3, 5 and 6."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig
from scipy.stats import logistic
from sklearn.base import clone

from quakesift.core.estimators import Transform
from quakesift.core.terminal import progress
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.papers.study import StudyResult
from quakesift.papers.wei2020.image_tests import ImageTests
from quakesift.reporting.figures import INK_COLOUR, colour, new_figure
from quakesift.reporting.image_export import export_images, render_images
from quakesift.transforms.unified_duration import UnifiedDuration

_LEADING = 5
_EXAMPLES = 4


def run(config: DictConfig) -> StudyResult:
    """Decompose the training images of each test."""
    tests = ImageTests.of(config)
    dataset = tests.dataset
    spectra, first_scores, rows, figures = [], [], [], {}
    metrics: dict[str, float] = {}
    for test, split in enumerate(progress(tests.splits, "Tests"), 1):
        drawing, images = tests.draw_training(split.train)
        pca = clone(tests.pca)
        first = pca.fit_transform(images)[:, 0]
        first_scores.append(pd.Series(first, dataset.labels[split.train]))
        shares = pca.variances_ / pca.total_variance_
        spectrum = pd.DataFrame(
            {
                "test": test,
                "component": np.arange(len(shares)) + 1,
                # The paper's eigenvalues are of the scatter matrix, to judge by their size.
                "eigenvalue": pca.variances_ * (len(images) - 1),
                "importance": shares,
                "cumulative": shares.cumsum(),
            }
        )
        spectra.append(spectrum)
        rows.append(spectrum[(spectrum.index < _LEADING) | (spectrum.index == len(shares) - 1)])
        metrics |= _table_metrics(f"test{test}", spectrum) | {f"test{test}_records": len(images)}
        if test == 1:
            figures["images"] = _examples_figure(dataset, drawing)
            for step in drawing:
                if isinstance(step, UnifiedDuration):
                    metrics["duration_s"] = step.duration_s_
                    figures["durations"] = _durations_figure(dataset, step.duration_s_)
            if config.study.png_dir:
                export_images(dataset, drawing, Path(str(config.study.png_dir)).expanduser())
    metrics["pc1_importance"] = float(np.mean([each["importance"][0] for each in spectra]))
    figures["first_component"] = _first_component_figure(first_scores, dataset.title)
    figures["eigenvalues"] = _eigenvalue_figure(spectra, dataset.title)
    tables = {"components": pd.concat(rows, ignore_index=True)}
    return StudyResult(dataset.title, dataset.simulated, tables, figures, metrics)


def _table_metrics(prefix: str, spectrum: pd.DataFrame) -> dict[str, float]:
    named = {f"pc{row.component}": row for row in spectrum.head(_LEADING).itertuples()}
    named["last"] = next(spectrum.tail(1).itertuples())
    return {f"{prefix}_components": len(spectrum)} | {
        f"{prefix}_{name}_{column}": getattr(row, column)
        for name, row in named.items()
        for column in ("eigenvalue", "importance", "cumulative")
    }


def _durations_figure(dataset: WindowSet, unified_s: float) -> Figure:
    """Draw the share of each class's records at each duration, on the paper's log scale."""
    logs = np.log10(dataset.table["source_duration_s"])
    by_class, bins = logs.groupby(dataset.labels), np.histogram_bin_edges(logs, 16)
    title = "Durations of the records,"
    figure, axes = new_figure(1, len(by_class), (10.0, 3.4), title, sharex=True, sharey=True)
    for index, (panel, (label, own)) in enumerate(zip(axes.flat, by_class, strict=True)):
        panel.hist(own, bins, weights=np.full(len(own), 100 / len(own)), color=colour(index))
        panel.axvline(
            np.log10(unified_s), color=INK_COLOUR, ls="--", label=f"unified: {unified_s:g} s"
        )
        panel.set(title=label, xlabel="log10 of the duration in seconds")
    axes[0, 0].set_ylabel("Per cent of the class")
    axes[0, 0].legend(frameon=False, fontsize=9)
    return figure


def _examples_figure(dataset: WindowSet, drawing: Sequence[Transform]) -> Figure:
    classes = np.unique(dataset.labels)
    figure, axes = new_figure(
        len(classes), _EXAMPLES, (11.0, 0.4 + 2.1 * len(classes)), dataset.title
    )
    for panels, label in zip(axes, classes, strict=True):
        rows = np.flatnonzero(dataset.labels == label)
        chosen = rows[np.linspace(0, len(rows) - 1, _EXAMPLES).astype(int)]
        for panel, image in zip(
            panels, render_images(dataset.windows[chosen], drawing), strict=True
        ):
            panel.imshow(image, cmap="gray", vmin=0, vmax=255)
            panel.set(xticks=[], yticks=[])
            panel.spines[:].set(visible=True, color="lightgrey")
        panels[0].set_ylabel(label)
    return figure


def _first_component_figure(tests: Sequence[pd.Series], title: str) -> Figure:
    """Draw each test's first scores, indexed by label, beside a logistic fit to each class."""
    figure, axes = new_figure(len(tests), 2, (10.0, 0.7 + 2.2 * len(tests)), title)
    for test, ((left, right), scores) in enumerate(zip(axes, tests, strict=True), 1):
        grid = np.linspace(scores.min(), scores.max(), 200)
        bins = np.histogram_bin_edges(scores, 30)
        for index, (label, own) in enumerate(scores.groupby(level=0)):
            left.plot(own.to_numpy(), ".", ms=3, color=colour(index))
            right.hist(own, bins, density=True, alpha=0.3, color=colour(index), label=label)
            if own.nunique() > 1:
                fitted = logistic(*logistic.fit(own.to_numpy(float)))
                right.plot(grid, fitted.pdf(grid), color=colour(index))
        left.set_ylabel(f"PC1, test {test}")
        right.set_ylabel("Density")
    axes[0, 1].legend(frameon=False, fontsize=9)
    axes[-1, 0].set_xlabel("Training record of its class")
    axes[-1, 1].set_xlabel("PC1, with a logistic fit to each class")
    return figure


def _eigenvalue_figure(spectra: Sequence[pd.DataFrame], title: str) -> Figure:
    figure, [[left, right]] = new_figure(1, 2, (10.0, 3.8), title)
    for index, spectrum in enumerate(spectra):
        style = {"color": colour(index), "ms": 4, "linewidth": 1, "label": f"Test {index + 1}"}
        left.loglog(spectrum["component"], spectrum["importance"], ".-", **style)
        right.semilogx(spectrum["eigenvalue"], spectrum["cumulative"], ".-", **style)
    left.set(xlabel="Component", ylabel="Importance (share of the variance)")
    right.set(xlabel="Eigenvalue", ylabel="Cumulative importance", ylim=(0, 1))
    left.legend(frameon=False, fontsize=9)
    return figure
