"""Sweeps and searches: a parent MLflow run, a record of each job, and a ranking from those."""

import hashlib
import itertools
import json
import logging
import os
import re
import tempfile
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from quakesift.core.errors import ConfigError, QuakesiftError
from quakesift.core.files import write_csv, write_json
from quakesift.core.terminal import shell_command
from quakesift.evaluation.splits import protocol_cautions
from quakesift.reporting.text import text_table
from quakesift.training.app import HydraApp, start_job
from quakesift.training.build import check_config
from quakesift.training.config import chosen_dir, new_output_dir, plain
from quakesift.training.overrides import key_of, normalise, override
from quakesift.training.tracking import Run, start_run
from quakesift.training.trainer import train

logger = logging.getLogger(__name__)

_SCORES = ("balanced_accuracy", "accuracy", "macro_f1", "mcc")
_VALIDATION = "cv_balanced_accuracy"
_VALIDATION_FOLDS = 3
_HOLD_OUT_PROTOCOLS = ("by_time", "given", "ordered", "random")
_SPLIT_KEY = re.compile(r"seed|protocol\..*|data\.(?!window_s|sampling_rate|components).*")
# The sweepers for Optuna, Nevergrad and Ax minimise unless they are told.
_MAXIMISE = {
    "direction": "maximize",
    "optim.maximize": True,
    "ax_config.experiment.minimize": False,
}
_MOST_JOBS_CHECKED = 30


@dataclass(frozen=True)
class Ranking:
    """A finished sweep: one row per setting, best first, and the errors of failed jobs."""

    table: pd.DataFrame
    failures: list[str]
    output_dir: Path
    winner: str = ""

    def summary(self) -> str:
        """Lay the ranking out for a terminal, as mean ± standard deviation over seeds."""
        shown = self.table[["setting", "data", "runs"]].copy()
        for name in (_VALIDATION, _SCORES[0]) if self.winner else _SCORES:
            pairs = zip(self.table[f"{name}_mean"], self.table[f"{name}_std"], strict=True)
            shown[name] = [f"{m:.3f}" if pd.isna(s) else f"{m:.3f} ± {s:.3f}" for m, s in pairs]
        lines = [text_table(shown), "", *(f"Failed: {failure}" for failure in self.failures)]
        paired_tests = "Paired tests: " + shell_command("quakesift", "compare", self.output_dir)
        lines += [f"Runs and ranking: {self.output_dir}", self.winner or paired_tests]
        return "\n".join(lines)


def sweep(app: HydraApp, overrides: Sequence[str]) -> Ranking:
    """Run a sweep with the sweeper and launcher that `overrides` choose, and rank its jobs."""
    hydra_settings = app.hydra_settings(overrides)
    sweeper = hydra_settings.sweeper
    optimises = not sweeper._target_.endswith(".BasicSweeper")
    all_overrides, for_hydra = _with_declared_params(overrides, sweeper)
    swept = app.swept(all_overrides)
    tracking, folder, layout = _check_jobs(app, all_overrides, optimises)
    defaults = [
        override(f"hydra.sweeper.{key}", value)
        for key, value in _MAXIMISE.items()
        if OmegaConf.select(sweeper, key) is not None
    ]
    for_hydra = [*defaults, *layout, *for_hydra, override("hydra.sweep.dir", folder)]

    folder.mkdir(parents=True, exist_ok=True)
    name = f"{'search' if optimises else 'sweep'} {' '.join(swept)}"[:200]
    with start_run(tracking, name) as parent:
        typed = [text for text in all_overrides if not key_of(text).startswith("hydra")]
        parent.log_params({"overrides": " ".join(typed)})
        # Hydra's own sweeper would launch no further batch after a job that raises.
        raises = not sweeper.get("max_batch_size")
        with tempfile.TemporaryDirectory(prefix=".jobs-", dir=folder) as records_dir:
            job = _Job(Path(records_dir), parent.id, optimises, raises)
            records, failures = _launch(app, job, for_hydra)
        jobs = _jobs_table(records, set(map(key_of, swept)), folder, optimises)
        ranking = _rank(jobs, folder, failures)
        write_csv(folder / "jobs.csv", jobs)
        write_csv(folder / "ranking.csv", ranking.table)
        _log_sweep(parent, records, jobs, ranking)
    return ranking


def _with_declared_params(overrides: Sequence[str], sweeper: Any) -> tuple[list[str], list[str]]:
    """Return `overrides` after those of `hydra.sweeper.params`, and the ones to give Hydra."""
    params = plain(sweeper.get("params")).items()
    declared = [f"{key}={value}" for key, value in params if not isinstance(value, dict)]
    typed = set(map(key_of, overrides))
    kept = [text for text in declared if key_of(text) not in typed]
    combined = normalise([*kept, *overrides], sweeping=True)
    if combined == [*declared, *overrides]:
        return combined, list(overrides)
    return combined, [*combined, "++hydra.sweeper.params=null"]


def _check_jobs(
    app: HydraApp, overrides: Sequence[str], optimises: bool
) -> tuple[dict[str, Any], Path, list[str]]:
    """Stop if no job can work. Return the tracking settings, the folder and its layout."""
    errors: list[Exception] = []
    splits = []
    by_group = list(app.sample_jobs(overrides, groups_only=True))
    for job in reversed(by_group):
        with app.as_job(job) as config:
            tracking = plain(config.tracking)
            folder = Path(chosen_dir(config, "sweep") or new_output_dir("sweep")).absolute()
            numbered = ["hydra.sweep.subdir=${hydra.job.num}"] if config.output_dir else []
            splits.append([config.seed, plain(config.protocol), plain(config.data)])
    if optimises:
        _check_search(splits, app.swept(overrides))
    for job in [*by_group, *itertools.islice(app.sample_jobs(overrides), _MOST_JOBS_CHECKED)]:
        with app.as_job(job) as config:
            try:
                check_config(config)
                return tracking, folder, numbered
            except Exception as error:  # A user's module may fail in any way.
                errors.append(error)
    raise errors[0]


def _check_search(splits: list[list[Any]], swept: Sequence[str]) -> None:
    """Refuse a search in which one trial could choose on the test records of any."""
    moves_split = any(_SPLIT_KEY.fullmatch(key_of(text)) for text in swept)
    if moves_split or any(split != splits[0] for split in splits):
        raise ConfigError(
            "All trials of a search must share their records and their split, so it cannot vary "
            "the seed, the data or the protocol. Give each one value, and search once for each."
        )
    protocol = splits[0][1]
    if protocol["name"] not in _HOLD_OUT_PROTOCOLS or protocol_cautions(protocol):
        raise ConfigError(
            f"With these settings of protocol={protocol['name']}, a search would choose on test "
            "records. Use protocol=random, ordered or by_time, with protocol.grouped=true and "
            "protocol.select_on_test=false."
        )


@dataclass(frozen=True)
class _Job:
    """The task of a sweep. It reports through files, which every launcher can carry."""

    records_dir: Path
    parent_run_id: str | None
    optimises: bool
    raises: bool

    def __call__(self, config: DictConfig) -> float | None:
        """Train and score, and return the validation score if a sweeper is optimising it."""
        has_folder = self._claim_folder()
        self._record({"error": "it did not finish"}, has_folder)
        try:
            if not has_folder:
                raise ConfigError(
                    "Another job has the same folder. Put ${hydra.job.num}, or every swept value, "
                    "in hydra.sweep.subdir."
                )
            start_job(config)
            hydra_config = HydraConfig.get()
            logger.info(f"Job {hydra_config.job.num}: {' '.join(hydra_config.overrides.task)}")
            config.tracking.parent_run_id = self.parent_run_id
            if self.optimises:
                config.protocol.cv_folds = config.protocol.cv_folds or _VALIDATION_FOLDS
            result = train(config)
        except Exception as error:
            if isinstance(error, QuakesiftError):
                self._record({"error": str(error)}, has_folder)
            else:
                self._record({"error": repr(error), "traceback": traceback.format_exc()})
            if self.raises:
                raise JobFailedError(str(error)) from None
            return None
        scores = {key: result.metrics.get(key) for key in ("data", *_SCORES, _VALIDATION)}
        self._record({**scores, "mlflow_run_id": result.mlflow_run_id, "error": ""})
        return result.metrics[_VALIDATION] if self.optimises else None

    def _claim_folder(self) -> bool:
        """Take the job's folder, and return False if a job with other overrides already has."""
        hydra_config = HydraConfig.get()
        name = hashlib.sha256(os.fsencode(hydra_config.runtime.output_dir)).hexdigest()
        claim, overrides = self.records_dir / name, ascii(list(hydra_config.overrides.task))
        with suppress(FileExistsError), claim.open("x") as file:
            file.write(overrides)
        return claim.read_text() == overrides

    def _record(self, outcome: dict[str, Any], has_folder: bool = True) -> None:
        hydra_config = HydraConfig.get()
        number, folder = hydra_config.job.num, hydra_config.runtime.output_dir
        record = {"job": number, "overrides": list(hydra_config.overrides.task), **outcome}
        write_json(self.records_dir / f"{number}.json", record | {"folder": folder})
        if has_folder:
            write_json(Path(folder, "job.json"), record)


class JobFailedError(QuakesiftError):
    """Tells Hydra that a job failed. The original error might not pickle."""


def _launch(
    app: HydraApp, job: _Job, overrides: list[str]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the record of each job that started, and why the sweep ended early, if it did."""
    stopped: list[str] = []
    try:
        app.launch(job, overrides, ["--multirun"])
    except JobFailedError:
        pass  # Its record has the cause.
    except Exception as error:  # Such as a worker that was killed. The finished jobs still count.
        if not any(job.records_dir.iterdir()):
            raise ConfigError(f"The sweep started no job: {error}") from error
        stopped.append(f"the sweep stopped early: {error}")
    records = [json.loads(path.read_text("utf-8")) for path in job.records_dir.glob("[!.]*.json")]
    records.sort(key=lambda record: record["job"])

    first_job_by_traceback = {each.get("traceback"): each["job"] for each in reversed(records)}
    for text, number in first_job_by_traceback.items():
        if text:
            logger.error(f"Job {number} failed:\n{text}")
    return records, stopped


def _jobs_table(
    records: list[dict[str, Any]], swept_keys: set[str], folder: Path, optimises: bool
) -> pd.DataFrame:
    """Give one row per job. Its setting is the overrides that set it apart, other than the seed."""
    shared = set.intersection(*(set(record["overrides"]) for record in records))
    rows = []
    for record in records:
        varied = [t for t in record["overrides"] if t not in shared or key_of(t) in swept_keys]
        setting = " ".join(text for text in varied if key_of(text) != "seed")
        seed = "".join(text.partition("=")[2] for text in varied if key_of(text) == "seed")
        row = record | {"setting": setting or "as given", "seed": seed}
        rows.append(row | {"folder": Path(os.path.relpath(record["folder"], folder)).as_posix()})
    columns = ["job", "setting", "seed", "data", *_SCORES, "error", "folder"]
    return pd.DataFrame(rows, columns=[*columns, _VALIDATION] if optimises else columns)


def _rank(jobs: pd.DataFrame, folder: Path, stopped: list[str]) -> Ranking:
    """Rank the settings on their validation score, or without one on their test score."""
    is_search = _VALIDATION in jobs
    scores = [*_SCORES, _VALIDATION] if is_search else list(_SCORES)
    finished = jobs[jobs["error"] == ""].astype(dict.fromkeys(scores, float))
    columns = {f"{name}_{how}": (name, how) for name in scores for how in ("mean", "std")}
    by_setting = finished.groupby(["setting", "data"], sort=False)
    table = by_setting.agg(runs=("job", "size"), **columns).reset_index()
    # A stable sort, so that a tie goes to the earlier job.
    criterion = f"{_VALIDATION if is_search else _SCORES[0]}_mean"
    table = table.sort_values(criterion, ascending=False, kind="stable", ignore_index=True)

    failed = jobs[jobs["error"] != ""].itertuples()
    failures = [*(f"job {job.job}, {job.setting}: {job.error}" for job in failed), *stopped]
    if not is_search or table.empty:
        return Ranking(table, failures, folder)
    best = table.iloc[0]
    job = finished[finished["setting"] == best["setting"]].iloc[0]
    winner = (
        f"Winner, chosen on validation: {best['setting']}\n"
        f"Its balanced accuracy on the test set is {best['balanced_accuracy_mean']:.3f}. "
        f"Its files are in {folder / job['folder']}"
    )
    return Ranking(table, failures, folder, winner)


def _log_sweep(
    parent: Run, records: list[dict[str, Any]], jobs: pd.DataFrame, ranking: Ranking
) -> None:
    winner = ranking.table["setting"][0] if ranking.winner else None
    for record, setting in zip(records, jobs["setting"], strict=True):
        if run_id := record.get("mlflow_run_id"):
            parent.store.call(methodcaller("set_tag", run_id, "setting", setting), "a job's tag")
            if setting == winner:
                parent.store.call(methodcaller("set_tag", run_id, "winner", "true"), "a job's tag")
    parent.log_params({"jobs": len(jobs)} | ({"winner": winner} if winner else {}))
    parent.log_files(ranking.output_dir / "jobs.csv", ranking.output_dir / "ranking.csv")
    parent.log_metrics({"failed_jobs": int((jobs["error"] != "").sum())})
    parent.failed = ranking.table.empty
