"""The files that a run leaves in its folder."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quakesift.core.errors import UnstorableError
from quakesift.core.files import write_csv, write_json, write_text
from quakesift.core.roles import Role, describe_roles
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix
from quakesift.prediction.model_file import SavedModel, save_model
from quakesift.reporting.figures import confusion_figure, save_figure
from quakesift.reporting.run_report import TrainingSummary, write_run_report
from quakesift.training.result import RunResult, flat_numbers
from quakesift.training.tracking import Run

_RUN_FILES = (
    "metrics.json",
    "predictions.csv",
    "confusion_matrix.csv",
    "confusion_matrix.png",
    "config.yaml",
    "model.qsm",
    "report.html",
    "left_out.csv",
)


def store_model(model: SavedModel, path: Path, trial: np.ndarray) -> tuple[list[str], str]:
    """Write the model file if that can be. Return the modules to trust, and why there is none."""
    try:
        return save_model(model, path, trial), ""
    except UnstorableError as error:
        path.unlink(missing_ok=True)  # An earlier run's would pass for this one's.
        return [], f"There is no model file, because {error}. The scores stand."


def write_run(
    result: RunResult,
    run: Run,
    dataset: WindowSet,
    tested: pd.DataFrame,
    scores: Mapping[str, Estimate],
    provenance: Mapping[str, str],
    config: str,
    training: TrainingSummary | None = None,
) -> None:
    """Write a run's files beside its model, and log them and its numbers to MLflow.

    Args:
        result: The finished run.
        run: Its MLflow run.
        dataset: Its data.
        tested: Its predictions, whose `record` is a row of `dataset`.
        scores: Its scores, with their intervals.
        provenance: The rows of the report's last table.
        config: Its settings, as YAML.
        training: What it fitted, or None for a saved model.
    """
    write_text(result.output_dir / "config.yaml", config)
    _write_tables(result, dataset)
    write_run_report(
        result.report_path,
        title=result.name,
        dataset=dataset,
        tested=tested,
        training=training,
        scores=scores,
        metrics=result.metrics,
        provenance=provenance,
        config=config,
    )
    run.log_metrics(flat_numbers(result.metrics))
    run.log_files(*(path for name in _RUN_FILES if (path := result.output_dir / name).exists()))
    if result.model_path.exists():
        run.log_model(result.model_path)


def _write_tables(result: RunResult, dataset: WindowSet) -> None:
    """Write the scores, predictions, confusion matrix and the list of what was left out."""
    folder = result.output_dir
    write_json(folder / "metrics.json", result.metrics)
    write_csv(folder / "predictions.csv", result.predictions)
    counts = confusion_matrix(result.predictions).rename_axis(index="label", columns="predicted")
    cells = counts.stack().rename("records").reset_index()
    write_csv(folder / "confusion_matrix.csv", cells.assign(data=dataset.title))
    save_figure(confusion_figure(result.predictions, result.name), folder / "confusion_matrix.png")
    left_out = pd.DataFrame(map(asdict, dataset.problems), columns=["file", "sensor", "reason"])
    write_csv(folder / "left_out.csv", left_out)


def readable_provenance(
    provenance: Mapping[str, Any], protocol: str, saved_model: str, roles: Mapping[str, Role]
) -> dict[str, str]:
    """Give the rows of the report's last table."""
    return {
        "Data": provenance["data"],
        "Credit": provenance["credit"],
        "Data hash": provenance["data_hash"],
        "Roles": describe_roles(roles),
        "Protocol": protocol,
        "Saved model": saved_model,
        "Git commit": provenance["git_commit"],
        "Versions": ", ".join(
            f"{name} {number}" for name, number in provenance["versions"].items()
        ),
    }
