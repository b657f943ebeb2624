"""Kim's figures 11 and 12: do the random forest and the searched CNN tie?"""

import numpy as np
import pandas as pd
from omegaconf import DictConfig

from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import Claim, verdict_within
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import HEADLINE, confusion_matrix, score
from quakesift.papers.finished_runs import (
    FinishedRun,
    cautions_of,
    finished_runs,
    if_well_trained,
    lead,
    pooled,
    records_of,
)
from quakesift.papers.study import StudyResult
from quakesift.reporting.figures import draw_confusion, new_figure, probability_figure
from quakesift.training.folds import FoldTrainer

_NAMES = {"forest": "Forest", "cnn": "CNN"}


def run(config: DictConfig) -> StudyResult:
    """Compare the two methods on the same test records. The figures show the first seed."""
    cnn, forest = finished_runs(config, ["kim2021_cnn", "kim2021_forest"])
    methods, first = {"forest": forest, "cnn": cnn}, cnn[0]
    difference = lead(forest, cnn)

    metrics: dict[str, Estimate | float] = {"forest_minus_cnn": difference}
    rows = []
    for name, runs in methods.items():
        scores = score(pooled(runs))
        metrics |= {f"{name}_{key}": value for key, value in scores.items()}
        rows += [{"method": name, "score": key} | scores[key]._asdict() for key in HEADLINE]

    dataset, missing = records_of(first, config)
    panels = {}
    for name, runs in methods.items():
        if dataset is not None:
            panels[f"{_NAMES[name]}, training records"] = _trained_on(runs[0], dataset)
        panels[f"{_NAMES[name]}, test records"] = runs[0].predictions
    columns = len(panels) // len(methods)
    confusion, axes = new_figure(2, columns, (4.3 * columns, 7.2), "Confusion matrices,")
    for panel, (title, table) in zip(axes.flat, panels.items(), strict=True):
        draw_confusion(panel, confusion_matrix(table))
        panel.set_title(title, fontsize=10)
    label = first.saved.event_label or first.saved.labels[0]

    margin = config.study.margin
    claim = Claim(
        "Forest and CNN tie",
        verdict_within(difference, margin),
        f"The forest's balanced accuracy minus the CNN's is {difference} on "
        f"{len(first.predictions):,} test records; a tie is within {margin:g} either way.",
    )
    return StudyResult(
        first.metrics["data"],
        first.saved.simulated,
        {"scores": pd.DataFrame(rows), "searches": _searches(cnn)},
        {
            "confusion": confusion,
            "probabilities": probability_figure(panels, label, "Each record's probability,"),
        },
        metrics,
        [if_well_trained(claim, {"Forest": forest, "CNN": cnn})],
        cautions_of(methods) + missing,
    )


def _trained_on(run: FinishedRun, dataset: WindowSet) -> pd.DataFrame:
    """Predict the records that the first fold did not test."""
    tested = run.predictions.query("fold == 1")["record"]
    rows = np.arange(len(dataset))
    untested = rows[~np.isin(dataset.record_numbers(rows), tested)]
    chain = run.saved.chain
    return FoldTrainer(chain, dataset).predict(chain, untested if len(untested) else rows)


def _searches(runs: list[FinishedRun]) -> pd.DataFrame:
    """List every trial of each seed's search."""
    return pd.DataFrame(
        {"seed": run.settings["seed"], "trial": number, "state": trial["state"]}
        | {"val_loss": trial["val_loss"], **trial["settings"]}
        | {"blocks": str(trial["settings"]["blocks"])}
        for run in runs
        for number, trial in enumerate(getattr(run.saved.chain.model_, "trials_", ()), 1)
    )
