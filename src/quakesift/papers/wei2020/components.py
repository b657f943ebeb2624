"""Table 2 and figures 2, 3, 5 and 6 of Wei et al. 2020: waveform images and their PCA.

The paper's method cuts or pads all records to one *unified duration*, and draws them as images.
This study runs a principal component analysis (PCA) on the training images of each *test*, which is
the paper's word for a train/test split. A principal component's *importance* is its share of the
total variance. The study fits no classifier and judges no claim.
"""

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
from quakesift.transforms.pca import ContributionPCA
from quakesift.transforms.unified_duration import UnifiedDuration

_N_LEADING_COMPONENTS = 5  # The table lists these, and the last one that is kept.
_EXAMPLES_PER_CLASS = 4


def run(config: DictConfig) -> StudyResult:
    """Analyse each test's training images. With `study.png_dir`, also export all images."""
    tests = ImageTests.from_config(config)
    dataset = tests.dataset
    spectra = []
    pc1_per_test = []
    figures = {}
    metrics: dict[str, float] = {}
    for test_number, split in enumerate(progress(tests.splits, "Tests"), start=1):
        drawing_steps, images = tests.draw_training_images(split.train)
        pca = clone(tests.pca)
        pc1_values = pca.fit_transform(images)[:, 0]
        pc1_per_test.append(pd.Series(pc1_values, index=dataset.labels[split.train]))
        spectrum = _tabulate_spectrum(pca, len(images), test_number)
        spectra.append(spectrum)
        metrics |= _summarise_spectrum(spectrum, prefix=f"test{test_number}")
        metrics[f"test{test_number}_records"] = len(images)

        if test_number == 1:
            figures["images"] = _plot_example_images(dataset, drawing_steps)
            for step in drawing_steps:
                if isinstance(step, UnifiedDuration):
                    metrics["duration_s"] = step.duration_s_
                    figures["durations"] = _plot_durations(dataset, step.duration_s_)
            if config.study.png_dir:
                export_images(dataset, drawing_steps, Path(str(config.study.png_dir)).expanduser())

    metrics["pc1_importance"] = float(np.mean([spectrum["importance"][0] for spectrum in spectra]))
    figures["first_component"] = _plot_first_component(pc1_per_test, dataset.title)
    figures["eigenvalues"] = _plot_eigenvalues(spectra, dataset.title)
    table = pd.concat([_select_listed_rows(spectrum) for spectrum in spectra], ignore_index=True)
    return StudyResult(dataset.title, dataset.simulated, {"components": table}, figures, metrics)


def _tabulate_spectrum(pca: ContributionPCA, n_images: int, test_number: int) -> pd.DataFrame:
    """List the eigenvalue spectrum of a fitted PCA, with one row per principal component."""
    importances = pca.variances_ / pca.total_variance_
    return pd.DataFrame(
        {
            "test": test_number,
            "component": np.arange(len(importances)) + 1,
            # To judge by their size, the paper's eigenvalues are those of the scatter matrix, which
            # is the covariance matrix times n - 1.
            "eigenvalue": pca.variances_ * (n_images - 1),
            "importance": importances,
            "cumulative": importances.cumsum(),
        }
    )


def _select_listed_rows(spectrum: pd.DataFrame) -> pd.DataFrame:
    """Keep the leading components and the last one."""
    is_leading = spectrum.index < _N_LEADING_COMPONENTS
    is_last = spectrum.index == len(spectrum) - 1
    return spectrum[is_leading | is_last]


def _summarise_spectrum(spectrum: pd.DataFrame, prefix: str) -> dict[str, float]:
    """Make metrics of the leading components and the last one, such as `test1_pc2_importance`."""
    rows = {f"pc{row.component}": row for row in spectrum.head(_N_LEADING_COMPONENTS).itertuples()}
    rows["last"] = next(spectrum.tail(1).itertuples())
    metrics: dict[str, float] = {f"{prefix}_components": len(spectrum)}
    for name, row in rows.items():
        for column in ("eigenvalue", "importance", "cumulative"):
            metrics[f"{prefix}_{name}_{column}"] = getattr(row, column)
    return metrics


def _plot_durations(dataset: WindowSet, unified_s: float) -> Figure:
    """Draw a histogram of each class's record durations, on a log scale as in the paper."""
    log_durations = np.log10(dataset.table["source_duration_s"])
    bins = np.histogram_bin_edges(log_durations, 16)
    by_class = log_durations.groupby(dataset.labels)
    title = "Durations of the records,"
    figure, axes = new_figure(1, len(by_class), (10.0, 3.4), title, sharex=True, sharey=True)
    for index, (panel, (label, values)) in enumerate(zip(axes.flat, by_class, strict=True)):
        percent_per_record = np.full(len(values), 100 / len(values))
        panel.hist(values, bins, weights=percent_per_record, color=colour(index))
        panel.axvline(
            np.log10(unified_s), color=INK_COLOUR, ls="--", label=f"unified: {unified_s:g} s"
        )
        panel.set(title=label, xlabel="log10 of the duration in seconds")
    axes[0, 0].set_ylabel("Per cent of the class")
    axes[0, 0].legend(frameon=False, fontsize=9)
    return figure


def _plot_example_images(dataset: WindowSet, drawing_steps: Sequence[Transform]) -> Figure:
    """Draw one row of images per class, from records that are spread evenly over the data set."""
    classes = np.unique(dataset.labels)
    size = (11.0, 0.4 + 2.1 * len(classes))
    figure, axes = new_figure(len(classes), _EXAMPLES_PER_CLASS, size, dataset.title)
    for panels, label in zip(axes, classes, strict=True):
        class_rows = np.flatnonzero(dataset.labels == label)
        positions = np.linspace(0, len(class_rows) - 1, _EXAMPLES_PER_CLASS).astype(int)
        images = render_images(dataset.windows[class_rows[positions]], drawing_steps)
        for panel, image in zip(panels, images, strict=True):
            panel.imshow(image, cmap="gray", vmin=0, vmax=255)
            panel.set(xticks=[], yticks=[])
            panel.spines[:].set(visible=True, color="lightgrey")
        panels[0].set_ylabel(label)
    return figure


def _plot_first_component(pc1_per_test: Sequence[pd.Series], title: str) -> Figure:
    """Draw the training records' first principal component (PC1), with one row per test.

    Each series is indexed by the records' labels. The left panel shows its values, and the right
    one each class's histogram with a fitted logistic distribution.
    """
    n_tests = len(pc1_per_test)
    figure, axes = new_figure(n_tests, 2, (10.0, 0.7 + 2.2 * n_tests), title)
    for test_index, pc1 in enumerate(pc1_per_test):
        left, right = axes[test_index]
        grid = np.linspace(pc1.min(), pc1.max(), 200)
        bins = np.histogram_bin_edges(pc1, 30)
        for class_index, (label, values) in enumerate(pc1.groupby(level=0)):
            color = colour(class_index)
            left.plot(values.to_numpy(), ".", ms=3, color=color)
            right.hist(values, bins, density=True, alpha=0.3, color=color, label=label)
            if values.nunique() > 1:
                location, scale = logistic.fit(values.to_numpy(float))
                right.plot(grid, logistic(location, scale).pdf(grid), color=color)
        left.set_ylabel(f"PC1, test {test_index + 1}")
        right.set_ylabel("Density")
    axes[0, 1].legend(frameon=False, fontsize=9)
    axes[-1, 0].set_xlabel("Training record of its class")
    axes[-1, 1].set_xlabel("PC1, with a logistic fit to each class")
    return figure


def _plot_eigenvalues(spectra: Sequence[pd.DataFrame], title: str) -> Figure:
    """Draw each test's scree plot, and its cumulative importance against the eigenvalue."""
    figure, [[left, right]] = new_figure(1, 2, (10.0, 3.8), title)
    for index, spectrum in enumerate(spectra):
        style = {"color": colour(index), "ms": 4, "linewidth": 1, "label": f"Test {index + 1}"}
        left.loglog(spectrum["component"], spectrum["importance"], ".-", **style)
        right.semilogx(spectrum["eigenvalue"], spectrum["cumulative"], ".-", **style)
    left.set(xlabel="Component", ylabel="Importance (share of the variance)")
    right.set(xlabel="Eigenvalue", ylabel="Cumulative importance", ylim=(0, 1))
    left.legend(frameon=False, fontsize=9)
    return figure
