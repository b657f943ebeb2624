"""The map of a k-medoids clustering and its medoids' waveforms, as in Kim's figure 14."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from quakesift.core.arrays import Rows
from quakesift.core.records import Problem, WindowSpec
from quakesift.models.kmedoids import KMedoids
from quakesift.reporting.figures import (
    COLOURS,
    INK,
    colour,
    draw_waveforms,
    new_figure,
)
from quakesift.reporting.pages import write_page
from quakesift.reporting.svg_plots import record_plots

_MARKERS = "o^sDv"


def cluster_figures(model: KMedoids, windows: Rows, spec: WindowSpec) -> dict[str, Figure]:
    """Draw the map and the medoids of `model`, whose training records were `windows`."""
    return {
        "Map of the clusters": map_figure(model),
        "Medoids": medoid_figure(model, windows, spec),
    }


def map_figure(model: KMedoids, title: str = "") -> Figure:
    """Draw the training records by classical multidimensional scaling, and ring the medoids."""
    figure, [[axes]] = new_figure(size=(9.0, 5.4), title=title)
    size = 5 if len(model.map_) < 1000 else 2
    for cluster, name in enumerate(_names(model)):
        marker = _MARKERS[cluster // len(COLOURS) % len(_MARKERS)]
        members = model.map_[model.clusters_ == cluster]
        axes.plot(*members.T, marker, ms=size, mew=0, color=colour(cluster), label=name)
        medoid = model.map_[model.medoid_rows_[cluster]]
        axes.plot(*medoid, "o", ms=11, mfc="none", color=INK, zorder=3)
        axes.annotate(cluster + 1, medoid, (6, 6), textcoords="offset points", weight="bold")
    axes.set(xlabel="First MDS coordinate", ylabel="Second MDS coordinate")
    axes.legend(
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=9,
        markerscale=6 / size,
        ncols=math.ceil(len(model.medoids_) / 22),
    )
    return figure


def medoid_figure(model: KMedoids, windows: Rows, spec: WindowSpec, title: str = "") -> Figure:
    """Draw each medoid's window, of shape (components, samples), two to a row."""
    names = _names(model)
    rows = math.ceil(len(names) / 2)
    height = 0.8 + rows * (0.8 + 0.35 * len(spec.components))
    figure, axes = new_figure(rows, 2, (10.0, height), title, sharex=True)
    for panel, name, row in zip(axes.flat, names, model.medoid_rows_, strict=False):
        draw_waveforms(panel, windows[row], spec.sampling_rate, spec.components)
        panel.set_title(name, loc="left", fontsize=9)
    for panel in axes[-1]:
        panel.set_xlabel("Seconds")
    if len(names) % 2:
        axes[-1, -1].set_visible(False)
    return figure


def write_cluster_page(
    path: Path,
    title: str,
    model: KMedoids,
    windows: Rows,
    spec: WindowSpec,
    medoids: pd.DataFrame,
    problems: Sequence[Problem],
) -> None:
    """Write the page that a person labels the medoids from; `medoids` has a row a cluster."""
    drawings = [record_plots(windows[row], spec) for row in model.medoid_rows_]
    write_page(
        path,
        "clusters.html",
        title,
        records=len(windows),
        spec=spec,
        cautions=model.cautions_,
        map=map_figure(model),
        medoids=list(zip(medoids.itertuples(), drawings, strict=True)),
        problems=problems,
    )


def _names(model: KMedoids) -> list[str]:
    sizes = np.bincount(model.clusters_)
    labels = [""] * len(sizes)
    if hasattr(model, "classes_"):
        labels = [f": {label}" for label in model.decide(model.probabilities_)]
    return [
        f"Cluster {number}{label} ({size:,})"
        for number, (label, size) in enumerate(zip(labels, sizes, strict=True), 1)
    ]
