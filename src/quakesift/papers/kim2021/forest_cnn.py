"""Figures 11 and 12 of Kim et al. 2021: are the random forest and the CNN equally accurate?

The CNN's architecture is found by a search. The study loads or trains the runs of both methods,
and compares them on the same test records. They tie if the interval of their difference in balanced
accuracy lies within `study.margin` of zero.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from omegaconf import DictConfig

from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import Claim, judge_within
from quakesift.evaluation.metrics import OVERALL_SCORES, confusion_matrix, score
from quakesift.papers.finished_runs import (
    FinishedRun,
    Runs,
    collect_cautions,
    compare_methods,
    load_or_train_runs,
    pool_predictions,
    rebuild_dataset,
    withdraw_if_undertrained,
)
from quakesift.papers.study import Metrics, StudyResult
from quakesift.reporting.figures import draw_confusion, new_figure, probability_figure
from quakesift.training.folds import FoldTrainer

_METHOD_TITLES = {"forest": "Forest", "cnn": "CNN"}


def run(config: DictConfig) -> StudyResult:
    """Compare the two methods. The scores pool all seeds, and the figures show the first seed."""
    cnn_runs, forest_runs = load_or_train_runs(config, ["kim2021_cnn", "kim2021_forest"])
    runs_by_method = {"forest": forest_runs, "cnn": cnn_runs}
    first_run = cnn_runs[0]
    difference = compare_methods(forest_runs, cnn_runs)
    scores_table, metrics = _tabulate_scores(runs_by_method)

    dataset, dataset_cautions = rebuild_dataset(first_run, config)
    panels = _collect_panels(runs_by_method, dataset)
    figures = {
        "confusion": _plot_confusion(panels),
        "probabilities": probability_figure(
            panels, first_run.event_label, "Each record's probability,"
        ),
    }

    margin = config.study.margin
    claim = Claim(
        "Forest and CNN tie",
        judge_within(difference, margin),
        f"The forest's balanced accuracy minus the CNN's is {difference} on "
        f"{len(first_run.predictions):,} test records; a tie is within {margin:g} either way.",
    )
    return StudyResult(
        first_run.metrics["data"],
        first_run.saved_model.simulated,
        tables={"scores": scores_table, "searches": _tabulate_search_trials(cnn_runs)},
        figures=figures,
        metrics={"forest_minus_cnn": difference, **metrics},
        claims=[withdraw_if_undertrained(claim, {"Forest": forest_runs, "CNN": cnn_runs})],
        diagnostics=collect_cautions(runs_by_method) + dataset_cautions,
    )


def _tabulate_scores(runs_by_method: Mapping[str, Runs]) -> tuple[pd.DataFrame, Metrics]:
    """Return a table of the overall scores, and all scores as metrics."""
    rows = []
    metrics: Metrics = {}
    for method, runs in runs_by_method.items():
        scores = score(pool_predictions(runs))
        metrics |= {f"{method}_{key}": value for key, value in scores.items()}
        rows += [{"method": method, "score": key} | scores[key]._asdict() for key in OVERALL_SCORES]
    return pd.DataFrame(rows), metrics


def _tabulate_search_trials(runs: Runs) -> pd.DataFrame:
    """List every trial of each seed's architecture search."""
    rows = []
    for run in runs:
        trials = getattr(run.saved_model.chain.model_, "trials_", ())
        for number, trial in enumerate(trials, start=1):
            rows.append(
                {
                    "seed": run.seed,
                    "trial": number,
                    "state": trial["state"],
                    "val_loss": trial["val_loss"],
                    **trial["settings"],
                    "blocks": str(trial["settings"]["blocks"]),  # A list, which must fit one cell.
                }
            )
    return pd.DataFrame(rows)


def _collect_panels(
    runs_by_method: Mapping[str, Runs], dataset: WindowSet | None
) -> dict[str, pd.DataFrame]:
    """Gather the predictions to draw, by panel title. Training records need the `dataset`."""
    panels = {}
    for method, runs in runs_by_method.items():
        title = _METHOD_TITLES[method]
        if dataset is not None:
            panels[f"{title}, training records"] = _predict_training_records(runs[0], dataset)
        panels[f"{title}, test records"] = runs[0].predictions
    return panels


def _predict_training_records(run: FinishedRun, dataset: WindowSet) -> pd.DataFrame:
    """Classify the records that the first fold did not test, or all if it tested every one."""
    test_records = run.predictions.query("fold == 1")["record"]
    all_rows = np.arange(len(dataset))
    training_rows = all_rows[~np.isin(dataset.record_numbers(all_rows), test_records)]
    rows = training_rows if len(training_rows) else all_rows
    chain = run.saved_model.chain
    return FoldTrainer(chain, dataset).predict(chain, rows)


def _plot_confusion(panels: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw the confusion matrices, with one row per method."""
    n_rows = len(_METHOD_TITLES)
    n_columns = len(panels) // n_rows
    figure, axes = new_figure(n_rows, n_columns, (4.3 * n_columns, 7.2), "Confusion matrices,")
    for panel, (title, predictions) in zip(axes.flat, panels.items(), strict=True):
        draw_confusion(panel, confusion_matrix(predictions))
        panel.set_title(title, fontsize=10)
    return figure
