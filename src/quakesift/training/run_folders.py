"""Read finished runs back from their folders, for leaderboards and paper reports.

A leaderboard pools the runs that have the same method name, and treats them as seeds of one
method. `read_runs` therefore extends the names of runs that share a name but differ in a setting:
two runs called "forest" may become "forest model.trees=50" and "forest model.trees=500".
"""

import json
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from quakesift.compat.cautions import parse_old_cautions
from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.errors import DataError
from quakesift.core.files import unescape_cell
from quakesift.evaluation.leaderboard import RunEntry
from quakesift.prediction.model_file import read_provenance
from quakesift.training.overrides import iter_settings

logger = logging.getLogger(__name__)

_REQUIRED_FILES = ("predictions.csv", "metrics.json", "config.yaml")
_REQUIRED_COLUMNS = ["record", "group", "label", "predicted"]
_TEXT_COLUMNS = ["file", "sensor", "start_time", "event_id", "kind", "label", "predicted"]
# The settings that start with these do not change the method. `data.path` is among them because
# the data is identified by its hash.
_NON_METHOD_KEYS = ("seed", "output_dir", "tracking.", "study", "name", "refit", "data.path")


@dataclass(frozen=True)
class _StoredRun:
    """A leaderboard entry, with the settings that define its method under dotted keys."""

    entry: RunEntry
    method_settings: dict[str, str]


def read_runs(folders: Sequence[Path]) -> list[RunEntry]:
    """Read every finished run in `folders` and their subfolders.

    Returns:
        One entry per run. Runs that differ only in their seed have the same `method`.

    Raises:
        DataError: If one of `folders` contains no run, or the files of a run are damaged.
    """
    # Keyed by the resolved path, so that a run that is reached twice counts once.
    run_folders: dict[Path, Path] = {}
    for folder in folders:
        paths = _find_run_folders(folder)
        if not paths:
            raise DataError(
                f"{folder} holds no finished run. Give the output_dir of a run or a sweep, "
                f"where {', '.join(_REQUIRED_FILES)} lie."
            )
        run_folders |= {path.resolve(): path for path in paths}

    runs_by_name: dict[tuple[str, str], list[_StoredRun]] = defaultdict(list)
    for folder in run_folders.values():
        run = _read_run(folder)
        runs_by_name[run.entry.data, run.entry.method].append(run)
    return [entry for runs in runs_by_name.values() for entry in _disambiguate_methods(runs)]


def read_predictions(path: Path) -> pd.DataFrame:
    """Read a run's predictions.csv. Labels such as "01" or "NA" stay text."""
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False)
    # Text that a spreadsheet would run as a formula was escaped when the file was written.
    unescaped = {name: table[name].map(unescape_cell) for name in _TEXT_COLUMNS if name in table}
    return table.assign(**unescaped)


def read_cautions(metrics: Mapping[str, Any]) -> list[Diagnostic]:
    """Read the cautions from the content of a run's or a study's metrics.json."""
    if "diagnostics" not in metrics:  # Older releases stored only the text.
        return parse_old_cautions(metrics["cautions"])
    return [
        Diagnostic(fields["code"], fields["message"], Level(fields["level"]), fields["subject"])
        for fields in metrics["diagnostics"]
    ]


def _find_run_folders(root: Path) -> list[Path]:
    """List the run folders under `root`. Short paths come first, so job 2 precedes job 10."""
    folders = []
    for file in root.rglob("predictions.csv"):
        folder = file.parent
        is_mlflow_copy = ".quakesift" in file.relative_to(root).parts
        if is_mlflow_copy or not all((folder / name).is_file() for name in _REQUIRED_FILES):
            continue
        if not _is_stale_job(folder):
            folders.append(folder)
    return sorted(folders, key=lambda path: (len(str(path)), path))


def _is_stale_job(folder: Path) -> bool:
    """Whether `folder` is left over from an earlier sweep. If so, log a warning.

    A sweep into a used folder overwrites only the subfolders of its own successful jobs. Its
    jobs.csv lists those.
    """
    jobs_file = folder.parent / "jobs.csv"
    if not (folder.name.isdigit() and jobs_file.is_file()):
        return False
    try:
        jobs = pd.read_csv(jobs_file, dtype=str)
        job_folders = jobs.get("folder", jobs["job"])
        finished_folders = set(job_folders[jobs["error"].isna()])
    except (ValueError, KeyError):
        return False
    if folder.name in finished_folders:
        return False
    logger.warning(f"{folder} is left out: {jobs_file} does not list it as finished.")
    return True


def _read_run(folder: Path) -> _StoredRun:
    try:
        metrics = json.loads((folder / "metrics.json").read_text("utf-8"))
        config: dict[str, Any] = yaml.safe_load((folder / "config.yaml").read_text("utf-8"))
        predictions = read_predictions(folder / "predictions.csv")
        for column in _REQUIRED_COLUMNS:
            if column not in predictions:
                raise KeyError(column)
        if len(predictions) < metrics["test_records"]:
            raise ValueError("predictions.csv has lost rows")
        entry = RunEntry(
            metrics["data"],
            config["name"],
            predictions,
            metrics["predict_seconds_per_record"],
            str(folder),
            _read_data_hash(folder, metrics),
            read_cautions(metrics),
            config["seed"],
        )
        # The order of the transforms matters, and the dotted keys do not show it.
        transform_order = ">".join(config["transform"]) or "raw"
        settings = dict(iter_settings(config)) | {"transform.steps": transform_order}
    except (ValueError, LookupError, TypeError, yaml.YAMLError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise DataError(
            f"The run in {folder} is not as it was written ({cause}). Run it again."
        ) from error
    method_settings = {
        key: str(value) for key, value in settings.items() if not key.startswith(_NON_METHOD_KEYS)
    }
    return _StoredRun(entry, method_settings)


def _read_data_hash(folder: Path, metrics: Mapping[str, Any]) -> str:
    # The first release stored the hash only in the model file.
    return metrics.get("data_hash") or read_provenance(folder / "model.qsm").get("data_hash", "")


def _disambiguate_methods(runs: list[_StoredRun]) -> list[RunEntry]:
    """Extend the names of runs that share one by the settings that differ, or by their folders."""
    all_keys = dict.fromkeys(key for run in runs for key in run.method_settings)
    varied_keys = [
        key for key in all_keys if len({run.method_settings.get(key) for run in runs}) > 1
    ]
    names = [_name_with_settings(run, varied_keys) for run in runs]

    # If the same settings and seed occur twice, the user's code may have changed between the
    # runs. No config shows that, so only the folder can distinguish them.
    names_and_seeds = [(name, run.entry.seed) for name, run in zip(names, runs, strict=True)]
    ambiguous = {name for name, seed in names_and_seeds if names_and_seeds.count((name, seed)) > 1}

    entries = []
    for name, run in zip(names, runs, strict=True):
        method = f"{name} ({_run_or_sweep_folder(run)})" if name in ambiguous else name
        entries.append(replace(run.entry, method=method))
    return entries


def _name_with_settings(run: _StoredRun, keys: Sequence[str]) -> str:
    settings = [f"{key}={run.method_settings[key]}" for key in keys if key in run.method_settings]
    return " ".join([run.entry.method, *settings])


def _run_or_sweep_folder(run: _StoredRun) -> Path:
    """Return the sweep's folder for a job, so that the seeds of one sweep stay one method."""
    folder = Path(run.entry.source)
    is_sweep_job = (folder / "job.json").is_file()
    return folder.parent if is_sweep_job else folder
