"""The figures and the page of a k-medoids clustering, as in figure 14 of Kim et al. (2021).

A *medoid* is the most central record of its cluster. The *map* shows all records in two
dimensions, by classical multidimensional scaling (MDS), so that similar records lie close together.
Clusters are numbered from 1 in all output.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from quakesift.core.arrays import Rows
from quakesift.core.records import Problem, WindowSpec
from quakesift.models.kmedoids import KMedoids
from quakesift.reporting.figures import COLOURS, INK_COLOUR, colour, draw_waveforms, new_figure
from quakesift.reporting.pages import write_page
from quakesift.reporting.svg_plots import record_plots

# Matplotlib's marker codes. The next shape is used whenever the colours have run out.
_MARKERS = "o^sDv"
_MAX_LEGEND_ROWS = 22


def write_cluster_page(
    path: Path,
    title: str,
    model: KMedoids,
    windows: Rows,
    spec: WindowSpec,
    medoids: pd.DataFrame,
    problems: Sequence[Problem],
) -> None:
    """Write the page of `quakesift cluster`, which a person looks at to label the medoids.

    Args:
        path: The HTML file to write.
        title: The page's title.
        model: The fitted clustering.
        windows: The records that were clustered, of shape (records, components, samples).
        spec: Their sampling rate and components.
        medoids: One row per cluster, with the columns `id`, `records`, `file` and `sensor`.
        problems: The files and records that were left out.
    """
    plots = [record_plots(windows[row], spec) for row in model.medoid_rows_]
    write_page(
        path,
        "clusters.html",
        title,
        records=len(windows),
        spec=spec,
        cautions=model.cautions_,
        map=map_figure(model),
        medoids=list(zip(medoids.itertuples(), plots, strict=True)),
        problems=problems,
    )


def cluster_figures(model: KMedoids, windows: Rows, spec: WindowSpec) -> dict[str, Figure]:
    """Return the figures of `map_figure` and `medoid_figure`, by their headings in a report."""
    return {
        "Map of the clusters": map_figure(model),
        "Medoids": medoid_figure(model, windows, spec),
    }


def map_figure(model: KMedoids, title: str = "") -> Figure:
    """Draw the map of a fitted model's training records, with a ring around each medoid."""
    figure, [[axes]] = new_figure(size=(9.0, 5.4), title=title)
    marker_size = 5 if len(model.map_) < 1000 else 2
    for cluster, name in enumerate(_name_clusters(model)):
        marker = _MARKERS[cluster // len(COLOURS) % len(_MARKERS)]
        members = model.map_[model.clusters_ == cluster]
        axes.plot(*members.T, marker, ms=marker_size, mew=0, color=colour(cluster), label=name)
        medoid = model.map_[model.medoid_rows_[cluster]]
        axes.plot(*medoid, "o", ms=11, mfc="none", color=INK_COLOUR, zorder=3)
        axes.annotate(cluster + 1, medoid, (6, 6), textcoords="offset points", weight="bold")
    axes.set(xlabel="First MDS coordinate", ylabel="Second MDS coordinate")
    axes.legend(
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=9,
        markerscale=6 / marker_size,
        ncols=math.ceil(len(model.medoids_) / _MAX_LEGEND_ROWS),
    )
    return figure


def medoid_figure(model: KMedoids, windows: Rows, spec: WindowSpec, title: str = "") -> Figure:
    """Draw the waveforms of each medoid, in two columns of panels.

    Args:
        model: The fitted clustering.
        windows: Its training records, of shape (records, components, samples).
        spec: Their sampling rate and components.
        title: The figure's title.
    """
    names = _name_clusters(model)
    n_rows = math.ceil(len(names) / 2)
    height = 0.8 + n_rows * (0.8 + 0.35 * len(spec.components))
    figure, axes = new_figure(n_rows, 2, (10.0, height), title, sharex=True)
    for panel, name, row in zip(axes.flat, names, model.medoid_rows_, strict=False):
        draw_waveforms(panel, windows[row], spec.sampling_rate, spec.components)
        panel.set_title(name, loc="left", fontsize=9)
    for panel in axes[-1]:
        panel.set_xlabel("Seconds")
    if len(names) % 2:
        axes[-1, -1].set_visible(False)
    return figure


def _name_clusters(model: KMedoids) -> list[str]:
    """Return names such as "Cluster 2: blast (35)". A model without labels gives no class."""
    sizes = np.bincount(model.clusters_)
    class_texts = [""] * len(sizes)
    if hasattr(model, "classes_"):
        class_texts = [f": {label}" for label in model.decide(model.probabilities_)]
    return [
        f"Cluster {number}{class_text} ({size:,})"
        for number, (class_text, size) in enumerate(zip(class_texts, sizes, strict=True), 1)
    ]
