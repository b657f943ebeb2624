"""Write the files of a finished run to its folder, and copy them to MLflow.

Training and `evaluate` both end in `write_run`, so their folders have the same layout.
docs/running.md describes each file, and `run_folders` reads them back.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from quakesift.core.files import write_csv, write_json, write_text
from quakesift.core.roles import Role, describe_roles
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix
from quakesift.reporting.figures import confusion_figure, save_figure
from quakesift.reporting.run_report import TrainingSummary, write_run_report
from quakesift.training.result import RunResult, flatten_metrics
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


def write_run(
    result: RunResult,
    run: Run,
    dataset: WindowSet,
    test_predictions: pd.DataFrame,
    scores: Mapping[str, Estimate],
    provenance_rows: Mapping[str, str],
    config_yaml: str,
    training: TrainingSummary | None = None,
) -> None:
    """Write a run's files beside its model file, and log the files and the scores to MLflow.

    Args:
        result: The finished run. Its model file, if it has one, must already be written.
        run: Its MLflow run.
        dataset: Its data.
        test_predictions: Its predictions, with a `record` column that indexes `dataset`. In
            `result.predictions` that column may index the user's arrays instead.
        scores: Its scores, with their intervals.
        provenance_rows: The result of `format_provenance`.
        config_yaml: Its settings.
        training: What it fitted, or None if it only scored a saved model.
    """
    write_text(result.output_dir / "config.yaml", config_yaml)
    _write_tables(result, dataset)
    write_run_report(
        result.report_path,
        title=result.name,
        dataset=dataset,
        tested=test_predictions,
        training=training,
        scores=scores,
        metrics=result.metrics,
        provenance=provenance_rows,
        config=config_yaml,
    )
    _log_to_mlflow(result, run)


def format_provenance(
    provenance: Mapping[str, Any], protocol: str, model_origin: str, roles: Mapping[str, Role]
) -> dict[str, str]:
    """Return the heading and the text of each row of the report's last table.

    Args:
        provenance: The result of `collect_provenance`.
        protocol: How the test records were chosen, in words.
        model_origin: What the saved model was fitted on, in words.
        roles: The role of each class.
    """
    versions = [f"{library} {version}" for library, version in provenance["versions"].items()]
    return {
        "Data": provenance["data"],
        "Credit": provenance["credit"],
        "Data hash": provenance["data_hash"],
        "Roles": describe_roles(roles),
        "Protocol": protocol,
        "Saved model": model_origin,
        "Git commit": provenance["git_commit"],
        "Versions": ", ".join(versions),
    }


def _write_tables(result: RunResult, dataset: WindowSet) -> None:
    """Write the scores, the predictions, the confusion matrix and the list of unused records."""
    folder = result.output_dir
    write_json(folder / "metrics.json", result.metrics)
    write_csv(folder / "predictions.csv", result.predictions)

    counts = confusion_matrix(result.predictions).rename_axis(index="label", columns="predicted")
    one_row_per_cell = counts.stack().rename("records").reset_index()
    write_csv(folder / "confusion_matrix.csv", one_row_per_cell.assign(data=dataset.title))
    save_figure(confusion_figure(result.predictions, result.name), folder / "confusion_matrix.png")

    left_out = pd.DataFrame(map(asdict, dataset.problems), columns=["file", "sensor", "reason"])
    write_csv(folder / "left_out.csv", left_out)


def _log_to_mlflow(result: RunResult, run: Run) -> None:
    run.log_metrics(flatten_metrics(result.metrics))
    paths = [result.output_dir / name for name in _RUN_FILES]
    run.log_files(*(path for path in paths if path.exists()))
    if result.model_path.exists():
        run.log_model(result.model_path)
