"""What a run hands back, and the layout of metrics.json.

Where a result came from: the data, the commit and the libraries.
"""

import platform
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import classes_of, confusion_matrix
from quakesift.prediction.model_file import SavedModel
from quakesift.reporting.text import SCORE_NAMES, limit_text, text_table
from quakesift.version import __version__


@dataclass(frozen=True)
class RunResult:
    """A finished run.

    Attributes:
        name: The method and the data.
        metrics: The content of metrics.json.
        predictions: The content of predictions.csv: a row a tested record.
        mlflow_run_id: None where tracking was off or down.
    """

    name: str
    output_dir: Path
    metrics: dict[str, Any]
    predictions: pd.DataFrame
    mlflow_run_id: str | None

    @property
    def model_path(self) -> Path:
        """The model file. Where none could be written, a caution says why."""
        return self.output_dir / "model.qsm"

    @property
    def report_path(self) -> Path:
        """The page to open."""
        return self.output_dir / "report.html"

    def summary(self) -> str:
        """Lay out the headline scores for a terminal."""
        names = SCORE_NAMES | {
            "by_event_accuracy": "Accuracy by event",
            "cv_accuracy": "Accuracy in CV",
        }
        intervals = self.metrics["intervals"]
        rows = [
            (name, self.metrics[key], "{:.3f} to {:.3f}".format(*intervals[key]))
            for key, name in names.items()
            if key in intervals
        ]
        table = text_table(pd.DataFrame(rows, columns=["", "Score", "95% interval"]))
        tested = "{test_records:,} test records in {test_groups:,} groups".format(**self.metrics)
        parts = f"{self.name}: {tested}", table, limit_text(self.metrics)
        return "\n\n".join(filter(None, parts)) + "\n"


def metrics_document(values: Mapping[str, Any]) -> dict[str, Any]:
    """Lay values out for metrics.json: each at the top level, with any interval in `intervals`."""
    estimates = {key: value for key, value in values.items() if isinstance(value, Estimate)}
    intervals = {key: [estimate.low, estimate.high] for key, estimate in estimates.items()}
    return {**values, **{key: e.value for key, e in estimates.items()}, "intervals": intervals}


def common_metrics(dataset: WindowSet, tested: pd.DataFrame, saved: SavedModel) -> dict[str, Any]:
    """Give the entries of metrics.json that describe the data, the test and the classes."""
    return {
        "test_records": int(tested["record"].nunique()),
        "test_groups": int(tested["group"].nunique()),
        "data": dataset.title,
        "combined_by": saved.pool.rule if saved.pool else "vote",
        "data_hash": dataset.digest,
        "simulated": dataset.simulated,
        "classes": classes_of(tested),
        "roles": saved.roles,
        "confusion_matrix": confusion_matrix(tested).to_numpy().tolist(),
    }


def caution_fields(cautions: Sequence[Diagnostic]) -> dict[str, Any]:
    """Lay cautions out for metrics.json: as text to read, and as fields to decide by."""
    return {"cautions": list(map(str, cautions)), "diagnostics": list(map(asdict, cautions))}


def flat_numbers(metrics: Mapping[str, Any]) -> dict[str, float]:
    """Pick the numbers out of a metrics document, with the headline scores' interval ends."""
    numbers = {
        key: float(value)
        for key, value in metrics.items()
        if isinstance(value, Real) and not isinstance(value, bool)
    }
    for key in SCORE_NAMES.keys() & metrics["intervals"].keys():
        numbers[f"{key}_low"], numbers[f"{key}_high"] = metrics["intervals"][key]
    return numbers


_LIBRARIES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "obspy",
    "kymatio",
    "torch",
    "pytorch-lightning",
    "hydra-core",
    "mlflow",
)


def provenance_of(dataset: WindowSet) -> dict[str, Any]:
    """Describe the data, and the code that is running."""
    return {
        "data": dataset.title,
        "simulated": dataset.simulated,
        "data_hash": dataset.digest,
        "credit": dataset.credit,
        "caveat": dataset.caveat,
        "git_commit": git_commit(),
        "versions": {"quakesift": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }


def git_commit() -> str:
    """Return the working folder's commit, with "-dirty" after edits, or "" outside a repository."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    except OSError:
        return ""
