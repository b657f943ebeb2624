"""A run's report.html."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from quakesift.core.arrays import take
from quakesift.core.roles import main_event_class
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix
from quakesift.models.chain import Chain
from quakesift.reporting import figures
from quakesift.reporting.class_profiles import class_profiles
from quakesift.reporting.pages import write_page
from quakesift.reporting.svg_plots import probability_plot, record_plots, review_plot, roc_plot
from quakesift.reporting.text import (
    SCORE_NAMES,
    detector_table,
    limit_sentence,
    miss_table,
    review_table,
)

_MISTAKES_SHOWN = 8


class TrainingSummary(NamedTuple):
    """A run's saved `chain`, the `rows` it was fitted on, and `predictions` for training rows."""

    chain: Chain
    rows: np.ndarray
    predictions: pd.DataFrame


def write_run_report(
    path: Path,
    *,
    title: str,
    dataset: WindowSet,
    tested: pd.DataFrame,
    training: TrainingSummary | None,
    scores: Mapping[str, Estimate],
    metrics: Mapping[str, Any],
    provenance: Mapping[str, str],
    config: str,
) -> None:
    """Write the page for the predictions `tested`. A saved model's has no `training`."""
    spec = dataset.spec
    wrong = tested[tested["label"] != tested["predicted"]]
    shown = wrong.drop_duplicates("record").nlargest(_MISTAKES_SHOWN, "probability")
    label = main_event_class(metrics["roles"]) or next(iter(metrics["roles"]))
    parts = {"Training part": training.predictions} if training else {}
    parts["Test part" if training else "Records"] = tested
    has_curve = "review_curve" in metrics
    write_page(
        path,
        "run.html",
        title,
        summary=f"{len(dataset):,} windows of {len(spec.components)} x {spec.samples:,} samples at "
        f"{spec.sampling_rate:g} Hz. Tested on {tested['record'].nunique():,} records in "
        f"{tested['group'].nunique():,} independent groups.",
        cautions=metrics["cautions"],
        detectors=detector_table(metrics),
        headline=SCORE_NAMES,
        scores=scores,
        tested=tested["label"].value_counts().sort_index().to_dict(),
        data=dataset.title,
        confusion=confusion_matrix(tested),
        roc=roc_plot(tested, dataset.title),
        probabilities=[
            probability_plot(table, label, f"{part} of {dataset.title}")
            for part, table in parts.items()
        ],
        figures=_model_figures(training, dataset) if training else {},
        preparation=metrics.get("preparation"),
        limit=limit_sentence(metrics),
        misses=miss_table(metrics),
        review=(review_table(metrics), review_plot(metrics["review_curve"])) if has_curve else None,
        profiles=class_profiles(dataset.windows, dataset.labels, spec.sampling_rate, dataset.table),
        mistake_count=len(wrong),
        mistakes=[
            (row, record_plots(dataset.windows[row.record], spec)) for row in shown.itertuples()
        ],
        left_out=dataset.problems,
        provenance=provenance,
        config=config,
    )


def _model_figures(training: TrainingSummary, dataset: WindowSet) -> dict[str, Figure]:
    model = training.chain.model_
    if history := getattr(model, "history_", None):
        return {"Training curves": figures.curves_figure(history, dataset.title)}
    if hasattr(model, "medoid_rows_"):
        from quakesift.reporting.clusters import cluster_figures

        return cluster_figures(model, take(dataset.windows, training.rows), dataset.spec)
    return {}
