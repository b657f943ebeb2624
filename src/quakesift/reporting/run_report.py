"""The report.html of a run, which is the training and testing of one model.

`write_run_report` collects the scores, tables and plots, and `templates/run.html` lays them out.
The same report is written when a saved model is evaluated on new records, without training.

A *predictions table* has one row per prediction. Its columns include the `record` (a row index of
the data set), its `group`, the true `label`, the `predicted` class and that class's `probability`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from quakesift.core.arrays import take_rows
from quakesift.core.roles import Role, main_event_class
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix
from quakesift.models.chain import Chain
from quakesift.reporting.class_profiles import compute_class_profiles
from quakesift.reporting.figures import training_curves_figure
from quakesift.reporting.pages import write_page
from quakesift.reporting.svg_plots import (
    Plot,
    probability_plot,
    record_plots,
    review_plot,
    roc_plot,
)
from quakesift.reporting.text import (
    SCORE_NAMES,
    describe_miss_limit,
    detector_table,
    miss_table,
    review_table,
)

_MAX_MISTAKES_SHOWN = 8


class TrainingSummary(NamedTuple):
    """What the report needs to know about the training of a run.

    Attributes:
        chain: The fitted transforms and model that the run saves.
        rows: The row indices of the data set that `chain` was fitted on.
        predictions: A predictions table for a sample of training records.
    """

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
    """Write the report of a run.

    Args:
        path: The HTML file to write.
        title: The page's title.
        dataset: All windows of the run.
        tested: The predictions table of the test records.
        training: The run's training, or None if a saved model was only evaluated.
        scores: Each score with its 95% interval, by its key in the metrics.
        metrics: The contents of the run's metrics.json.
        provenance: Facts about how the run was made, which are listed at the end.
        config: The run's configuration, as YAML.
    """
    spec = dataset.spec
    mistakes = tested[tested["label"] != tested["predicted"]]
    most_confident = mistakes.drop_duplicates("record").nlargest(_MAX_MISTAKES_SHOWN, "probability")
    review = None
    if "review_curve" in metrics:
        review = review_table(metrics), review_plot(metrics["review_curve"])
    write_page(
        path,
        "run.html",
        title,
        summary=_describe_data(dataset, tested),
        cautions=metrics["cautions"],
        detectors=detector_table(metrics),
        headline=SCORE_NAMES,
        scores=scores,
        tested=tested["label"].value_counts().sort_index().to_dict(),
        data=dataset.title,
        confusion=confusion_matrix(tested),
        roc=roc_plot(tested, dataset.title),
        probabilities=_probability_plots(tested, training, metrics["roles"], dataset.title),
        figures=_model_figures(training, dataset) if training else {},
        preparation=metrics.get("preparation"),
        limit=describe_miss_limit(metrics),
        misses=miss_table(metrics),
        review=review,
        profiles=compute_class_profiles(
            dataset.windows, dataset.labels, spec.sampling_rate, dataset.table
        ),
        mistake_count=len(mistakes),
        mistakes=[
            (row, record_plots(dataset.windows[row.record], spec))
            for row in most_confident.itertuples()
        ],
        left_out=dataset.problems,
        provenance=provenance,
        config=config,
    )


def _describe_data(dataset: WindowSet, tested: pd.DataFrame) -> str:
    spec = dataset.spec
    return (
        f"{len(dataset):,} windows of {len(spec.components)} x {spec.samples:,} samples at "
        f"{spec.sampling_rate:g} Hz. Tested on {tested['record'].nunique():,} records in "
        f"{tested['group'].nunique():,} independent groups."
    )


def _probability_plots(
    tested: pd.DataFrame, training: TrainingSummary | None, roles: Mapping[str, Role], data: str
) -> list[Plot]:
    """Plot the probability of the main rock event class, or of the first class if there is none."""
    label = main_event_class(roles) or next(iter(roles))
    if training:
        parts = {"Training part": training.predictions, "Test part": tested}
    else:
        parts = {"Records": tested}
    return [probability_plot(table, label, f"{part} of {data}") for part, table in parts.items()]


def _model_figures(training: TrainingSummary, dataset: WindowSet) -> dict[str, Figure]:
    """Return the figures that only networks or k-medoids have, by their headings."""
    model = training.chain.model_
    if history := getattr(model, "history_", None):
        return {"Training curves": training_curves_figure(history, dataset.title)}
    if hasattr(model, "medoid_rows_"):
        from quakesift.reporting.clusters import cluster_figures

        return cluster_figures(model, take_rows(dataset.windows, training.rows), dataset.spec)
    return {}
