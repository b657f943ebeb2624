"""`RunResult`, the content of metrics.json, and the provenance of a run.

metrics.json has each score at its top level, and the 95% confidence intervals under `intervals`.
Provenance is the record of where a result came from: the data, the Git commit and the versions of
the libraries.
"""

import platform
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import PackageNotFoundError, version
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from quakesift.core.diagnostics import Diagnostic
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.metrics import confusion_matrix, list_classes
from quakesift.prediction.model_file import SavedModel
from quakesift.reporting.text import SCORE_NAMES, format_miss_limit, text_table
from quakesift.version import __version__

_RECORDED_LIBRARIES = (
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


@dataclass(frozen=True)
class RunResult:
    """A finished run, as `run`, `fit` and `evaluate` return it. Each argument is an attribute.

    Args:
        name: The method and the data, such as `"forest on brady"`.
        output_dir: The folder with the run's files.
        metrics: The content of metrics.json. Scores such as `"balanced_accuracy"` are at the top
            level, and their 95% confidence intervals are under `"intervals"`. Read `"cautions"`
            before you trust them.
        predictions: The content of predictions.csv, with one row per tested record. `label` is the
            true class, `predicted` the model's class, and `p_<class>` a probability.
        mlflow_run_id: The id of the MLflow run, or None if tracking was off or unreachable.

    Examples:
        >>> import contextlib, tempfile
        >>> import quakesift
        >>> quick = ["data.max_records=40", "model.trees=10", "tracking.enabled=false"]
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     result = quakesift.run(*quick, data="geothermal")
        ...     model = quakesift.load(result.model_path)
        >>> low, high = result.metrics["intervals"]["accuracy"]
        >>> low <= result.metrics["accuracy"] <= high
        True
        >>> mistakes = result.predictions.query("predicted != label")
        >>> print(result.summary())
        forest on geothermal (simulated): 8 test records in 4 groups
        ...
    """

    name: str
    output_dir: Path
    metrics: dict[str, Any]
    predictions: pd.DataFrame
    mlflow_run_id: str | None

    @property
    def model_path(self) -> Path:
        """The model file, for `quakesift.load`. If none could be written, a caution states why."""
        return self.output_dir / "model.qsm"

    @property
    def report_path(self) -> Path:
        """The report, a single HTML file to open in a browser."""
        return self.output_dir / "report.html"

    def summary(self) -> str:
        """Format the main scores for a terminal.

        Returns:
            A heading, a table of the scores with their 95% intervals and, where the run has them,
            its figures on misses and on the share to review.
        """
        titles = SCORE_NAMES | {
            "by_event_accuracy": "Accuracy by event",
            "cv_accuracy": "Accuracy in CV",
        }
        intervals = self.metrics["intervals"]
        rows = []
        for key, title in titles.items():
            if key in intervals:
                low, high = intervals[key]
                rows.append((title, self.metrics[key], f"{low:.3f} to {high:.3f}"))

        n_records = self.metrics["test_records"]
        n_groups = self.metrics["test_groups"]
        paragraphs = [
            f"{self.name}: {n_records:,} test records in {n_groups:,} groups",
            text_table(pd.DataFrame(rows, columns=["", "Score", "95% interval"])),
            format_miss_limit(self.metrics),
        ]
        return "\n\n".join(paragraph for paragraph in paragraphs if paragraph) + "\n"


def build_metrics_document(values: Mapping[str, Any]) -> dict[str, Any]:
    """Arrange named values as metrics.json stores them.

    Returns:
        A copy of `values` in which each `Estimate` is replaced by its number. The new entry
        `intervals` maps the names of those estimates to [low, high].
    """
    document = dict(values)
    intervals = {}
    for key, value in values.items():
        if isinstance(value, Estimate):
            document[key] = value.value
            intervals[key] = [value.low, value.high]
    return document | {"intervals": intervals}


def common_metrics(
    dataset: WindowSet, test_predictions: pd.DataFrame, saved: SavedModel
) -> dict[str, Any]:
    """Return the entries of metrics.json that describe the data, the test and the classes."""
    return {
        "test_records": int(test_predictions["record"].nunique()),
        "test_groups": int(test_predictions["group"].nunique()),
        "data": dataset.title,
        "combined_by": saved.pool.rule if saved.pool else "vote",
        "data_hash": dataset.digest,
        "simulated": dataset.simulated,
        "classes": list_classes(test_predictions),
        "roles": saved.roles,
        "confusion_matrix": confusion_matrix(test_predictions).to_numpy().tolist(),
    }


def caution_fields(cautions: Sequence[Diagnostic]) -> dict[str, Any]:
    """Return two entries for metrics.json: `cautions` as text, and `diagnostics` for programs."""
    return {"cautions": list(map(str, cautions)), "diagnostics": list(map(asdict, cautions))}


def flatten_metrics(metrics: Mapping[str, Any]) -> dict[str, float]:
    """Extract the numbers from the content of metrics.json, in the flat form that MLflow takes.

    The ends of the main scores' intervals are added as `<score>_low` and `<score>_high`.
    """
    numbers = {
        key: float(value)
        for key, value in metrics.items()
        if isinstance(value, Real) and not isinstance(value, bool)
    }
    for key in SCORE_NAMES.keys() & metrics["intervals"].keys():
        numbers[f"{key}_low"], numbers[f"{key}_high"] = metrics["intervals"][key]
    return numbers


def collect_provenance(dataset: WindowSet) -> dict[str, Any]:
    """Describe the data set and the code that is running."""
    versions = {"quakesift": __version__, "python": platform.python_version()}
    for library in _RECORDED_LIBRARIES:
        with suppress(PackageNotFoundError):  # `make demo` installs only some of them.
            versions[library] = version(library)
    return {
        "data": dataset.title,
        "simulated": dataset.simulated,
        "data_hash": dataset.digest,
        "credit": dataset.credit,
        "caveat": dataset.caveat,
        "git_commit": git_commit(),
        "versions": versions,
    }


def git_commit() -> str:
    """Return the working folder's commit, with "-dirty" after edits, or "" outside a repository."""
    # `--exclude=*` ignores all tags, so that the result is always the full hash.
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    except OSError:  # Git is not installed.
        return ""
