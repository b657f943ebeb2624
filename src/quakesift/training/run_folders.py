"""Finding finished runs on disk, and naming their methods for a leaderboard."""

import json
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from quakesift.compat.cautions import with_codes
from quakesift.core.diagnostics import Diagnostic, Level
from quakesift.core.errors import DataError
from quakesift.core.files import unescape_cell
from quakesift.evaluation.leaderboard import RunEntry
from quakesift.prediction.model_file import stored_provenance
from quakesift.training.overrides import leaves_of

logger = logging.getLogger(__name__)

_FILES = ("predictions.csv", "metrics.json", "config.yaml")
_TEXT_COLUMNS = ["file", "sensor", "start_time", "event_id", "kind", "label", "predicted"]
_NEEDED_COLUMNS = ["record", "group", "label", "predicted"]
# Settings that make no other method. The data's own are told by its hash.
_BESIDE_THE_METHOD = ("seed", "output_dir", "tracking.", "study", "name", "refit", "data.path")


@dataclass(frozen=True)
class _Run:
    entry: RunEntry
    settings: dict[str, str]


def read_predictions(path: Path) -> pd.DataFrame:
    """Read a run's predictions.csv back, with labels such as "01" or "NA" as text."""
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False)
    return table.assign(
        **{name: table[name].map(unescape_cell) for name in _TEXT_COLUMNS if name in table}
    )


def read_cautions(metrics: Mapping[str, Any]) -> list[Diagnostic]:
    """Read the cautions back from the content of a run's or a study's metrics.json."""
    if "diagnostics" not in metrics:
        return with_codes(metrics["cautions"])
    return [
        Diagnostic(each["code"], each["message"], Level(each["level"]), each["subject"])
        for each in metrics["diagnostics"]
    ]


def read_runs(folders: Sequence[Path]) -> list[RunEntry]:
    """Read every run at or under `folders`. Runs that differ only in their seed share a method."""
    found: dict[Path, Path] = {}
    for folder in folders:
        own = _run_folders(folder)
        if not own:
            raise DataError(
                f"{folder} holds no finished run. Give the output_dir of a run or a sweep, "
                f"where {', '.join(_FILES)} lie."
            )
        found |= {path.resolve(): path for path in own}

    namesakes: dict[tuple[str, str], list[_Run]] = defaultdict(list)
    for run in map(_read, found.values()):
        namesakes[run.entry.data, run.entry.method].append(run)
    return [entry for runs in namesakes.values() for entry in _told_apart(runs)]


def _run_folders(root: Path) -> list[Path]:
    # MLflow's store holds a copy of every run.
    files = (
        file for file in root.rglob(_FILES[0]) if ".quakesift" not in file.relative_to(root).parts
    )
    folders = [file.parent for file in files if all((file.parent / n).is_file() for n in _FILES)]
    return sorted(filter(_is_current, folders), key=lambda path: (len(str(path)), path))


def _is_current(folder: Path) -> bool:
    """A sweep into a used folder leaves an earlier one's files, where it has no job that worked."""
    listing = folder.parent / "jobs.csv"
    if not (folder.name.isdigit() and listing.is_file()):
        return True
    try:
        jobs = pd.read_csv(listing, dtype=str)
        finished = jobs.get("folder", jobs["job"])[jobs["error"].isna()]
    except (ValueError, KeyError):
        return True
    if folder.name in set(finished):
        return True
    logger.warning(f"{folder} is left out: {listing} does not list it as finished.")
    return False


def _read(folder: Path) -> _Run:
    try:
        metrics = json.loads((folder / "metrics.json").read_text("utf-8"))
        config: dict[str, Any] = yaml.safe_load((folder / "config.yaml").read_text("utf-8"))
        predictions = read_predictions(folder / "predictions.csv")
        if missing := [column for column in _NEEDED_COLUMNS if column not in predictions]:
            raise KeyError(missing[0])
        if len(predictions) < metrics["test_records"]:
            raise ValueError("predictions.csv has lost rows")
        entry = RunEntry(
            metrics["data"],
            config["name"],
            predictions,
            metrics["predict_seconds_per_record"],
            str(folder),
            # The first release kept it only in the model file.
            metrics.get("data_hash")
            or stored_provenance(folder / "model.qsm").get("data_hash", ""),
            read_cautions(metrics),
            config["seed"],
        )
        steps = ">".join(config["transform"]) or "raw"
        settings = dict(leaves_of(config)) | {"transform.steps": steps}
    except (ValueError, LookupError, TypeError, yaml.YAMLError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise DataError(
            f"The run in {folder} is not as it was written ({cause}). Run it again."
        ) from error
    own = {k: str(v) for k, v in settings.items() if not k.startswith(_BESIDE_THE_METHOD)}
    return _Run(entry, own)


def _told_apart(runs: list[_Run]) -> list[RunEntry]:
    """Add to each name the settings in which it differs, and then, if need be, its folder."""
    keys = dict.fromkeys(key for run in runs for key in run.settings)
    varied = [key for key in keys if len({run.settings.get(key) for run in runs}) > 1]
    names = [
        " ".join(
            [run.entry.method, *(f"{k}={run.settings[k]}" for k in varied if k in run.settings)]
        )
        for run in runs
    ]
    # The same settings and seed twice: the user's code, which no config shows, may have changed.
    seeds = [(name, run.entry.seed) for name, run in zip(names, runs, strict=True)]
    repeated = {name for name, seed in seeds if seeds.count((name, seed)) > 1}
    return [
        replace(run.entry, method=f"{name} ({_home(run)})" if name in repeated else name)
        for name, run in zip(names, runs, strict=True)
    ]


def _home(run: _Run) -> str:
    """Give a run's folder, or its sweep's, so that the seeds of one sweep stay one method."""
    folder = Path(run.entry.source)
    return str(folder.parent if (folder / "job.json").is_file() else folder)
