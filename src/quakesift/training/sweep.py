"""Run many jobs with `quakesift run -m`, and rank their settings.

A job is one run, and a setting is its combination of swept values, apart from the seed. A plain
sweep runs every combination, and ranks the settings by their test score. In a search, an optimising
sweeper such as `hydra/sweeper=search` proposes the values. A search is ranked by cross-validation
within the training part, so that the test records have no influence on the winner.

Hydra's launcher may run the jobs in other processes or on other machines. Each job therefore
writes its outcome to a small JSON file, its report. The ranking is made from those reports. In
MLflow, the jobs appear under one parent run.
"""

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
from typing import Any, NamedTuple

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
from quakesift.training.config import chosen_output_dir, new_output_dir, to_plain_dict
from quakesift.training.overrides import format_override, normalise_overrides, parse_key
from quakesift.training.tracking import Run, start_run
from quakesift.training.trainer import train

logger = logging.getLogger(__name__)

_MAIN_TEST_SCORE = "balanced_accuracy"
_TEST_SCORES = (_MAIN_TEST_SCORE, "accuracy", "macro_f1", "mcc")
_VALIDATION_SCORE = "cv_balanced_accuracy"
_DEFAULT_VALIDATION_FOLDS = 3
# The protocols with a single test part, which a search can leave untouched.
_HOLD_OUT_PROTOCOLS = ("by_time", "given", "ordered", "random")
# The keys that can change which records are tested: `seed`, every `protocol.*`, and every `data.*`
# except the three that only shape the windows.
_SPLIT_KEY = re.compile(r"seed|protocol\..*|data\.(?!window_s|sampling_rate|components).*")
# The sweepers for Optuna, Nevergrad and Ax minimise by default. These settings make them maximise.
_MAXIMISE_SETTINGS = {
    "direction": "maximize",
    "optim.maximize": True,
    "ax_config.experiment.minimize": False,
}
_MAX_JOBS_CHECKED = 30
_MAX_RUN_NAME_LENGTH = 200


@dataclass(frozen=True)
class Ranking:
    """A finished sweep.

    Attributes:
        table: One row per setting and data set, best first. It has the number of `runs`, and
            `<score>_mean` and `<score>_std` over them.
        failures: One message per failed job, and one more if the sweep stopped early.
        output_dir: The folder with jobs.csv, ranking.csv and the folders of the jobs.
        winner_text: Names the winner of a search. Empty for a plain sweep, or if all jobs failed.
    """

    table: pd.DataFrame
    failures: list[str]
    output_dir: Path
    winner_text: str = ""

    def summary(self) -> str:
        """Format the ranking for a terminal, as mean ± standard deviation over the seeds."""
        shown_scores = (_VALIDATION_SCORE, _MAIN_TEST_SCORE) if self.winner_text else _TEST_SCORES
        shown = self.table[["setting", "data", "runs"]].copy()
        for name in shown_scores:
            pairs = zip(self.table[f"{name}_mean"], self.table[f"{name}_std"], strict=True)
            shown[name] = [_format_mean(mean, std) for mean, std in pairs]

        lines = [text_table(shown), ""]
        lines += [f"Failed: {failure}" for failure in self.failures]
        lines.append(f"Runs and ranking: {self.output_dir}")
        compare_hint = "Paired tests: " + shell_command("quakesift", "compare", self.output_dir)
        lines.append(self.winner_text or compare_hint)
        return "\n".join(lines)


def sweep(app: HydraApp, overrides: Sequence[str]) -> Ranking:
    """Run a sweep with the sweeper and launcher that `overrides` choose, and rank its jobs.

    A job that fails does not stop the others. It is listed in the ranking's `failures`.

    Args:
        app: The config files to compose from.
        overrides: The overrides from `app.prepare`, such as ["model=forest,svm", "seed=0,1"].

    Raises:
        ConfigError: If no job can work, or a search could choose its winner on test records.
    """
    sweeper = app.hydra_settings(overrides).sweeper
    is_search = not sweeper._target_.endswith(".BasicSweeper")
    all_overrides, launch_overrides = _merge_declared_params(overrides, sweeper)
    swept = app.swept_overrides(all_overrides)
    setup = _check_jobs(app, all_overrides, is_search)
    folder = setup.sweep_dir
    launch_overrides = [
        *_maximise_overrides(sweeper),
        *setup.subdir_overrides,
        *launch_overrides,
        format_override("hydra.sweep.dir", folder),
    ]

    folder.mkdir(parents=True, exist_ok=True)
    name = f"{'search' if is_search else 'sweep'} {' '.join(swept)}"
    with start_run(setup.tracking, name[:_MAX_RUN_NAME_LENGTH]) as parent_run:
        job_overrides = [text for text in all_overrides if not parse_key(text).startswith("hydra")]
        parent_run.log_params({"overrides": " ".join(job_overrides)})

        # Hydra's own sweeper would launch no further batch after a job that raises.
        raise_on_failure = not sweeper.get("max_batch_size")
        with tempfile.TemporaryDirectory(prefix=".jobs-", dir=folder) as reports_dir:
            task = _SweepTask(Path(reports_dir), parent_run.id, is_search, raise_on_failure)
            sweep_errors = _launch_jobs(app, task, launch_overrides)
            reports = _read_reports(task.reports_dir)
        _log_tracebacks(reports)

        jobs = _tabulate_jobs(reports, set(map(parse_key, swept)), folder, is_search)
        ranking = _rank_settings(jobs, folder, sweep_errors, is_search)
        write_csv(folder / "jobs.csv", jobs)
        write_csv(folder / "ranking.csv", ranking.table)
        _log_to_mlflow(parent_run, reports, jobs, ranking)
    return ranking


# Before the launch.


class _JobSetup(NamedTuple):
    """What the sweep needs to know from the configuration of one job."""

    tracking: dict[str, Any]
    sweep_dir: Path
    # If the user set `output_dir`, this names the jobs' folders 0, 1, 2, ...
    subdir_overrides: list[str]
    # These three decide which records are tested.
    seed: int
    protocol: dict[str, Any]
    data: dict[str, Any]


def _merge_declared_params(overrides: Sequence[str], sweeper: Any) -> tuple[list[str], list[str]]:
    """Add the swept values that a config declares under `hydra.sweeper.params`.

    Returns:
        All overrides (the declared ones, then the typed ones), and the overrides to give to Hydra.
    """
    params = to_plain_dict(sweeper.get("params"))
    declared = [f"{key}={value}" for key, value in params.items() if not isinstance(value, dict)]
    typed_keys = set(map(parse_key, overrides))
    not_retyped = [text for text in declared if parse_key(text) not in typed_keys]
    merged = normalise_overrides([*not_retyped, *overrides], is_sweep=True)
    if merged == [*declared, *overrides]:
        return merged, list(overrides)  # The sweeper can read its `params` as they are.
    return merged, [*merged, "++hydra.sweeper.params=null"]


def _maximise_overrides(sweeper: Any) -> list[str]:
    return [
        format_override(f"hydra.sweeper.{key}", value)
        for key, value in _MAXIMISE_SETTINGS.items()
        if OmegaConf.select(sweeper, key) is not None
    ]


def _check_jobs(app: HydraApp, overrides: Sequence[str], is_search: bool) -> _JobSetup:
    """Raise if the sweep cannot work, and otherwise return the setup of its first job."""
    # Every combination of config groups must compose. This catches a misspelt choice.
    group_jobs = list(app.sample_jobs(overrides, groups_only=True))
    setups = [_read_job_setup(app, job) for job in reversed(group_jobs)]
    if is_search:
        _check_search(setups, app.swept_overrides(overrides))
    first_jobs = itertools.islice(app.sample_jobs(overrides), _MAX_JOBS_CHECKED)
    _require_a_valid_job(app, [*group_jobs, *first_jobs])
    return setups[-1]


def _read_job_setup(app: HydraApp, job_overrides: Sequence[str]) -> _JobSetup:
    with app.job_config(job_overrides) as config:
        tracking = to_plain_dict(config.tracking)
        sweep_dir = chosen_output_dir(config, "sweep") or new_output_dir("sweep")
        return _JobSetup(
            tracking=tracking,
            sweep_dir=Path(sweep_dir).absolute(),
            subdir_overrides=["hydra.sweep.subdir=${hydra.job.num}"] if config.output_dir else [],
            seed=config.seed,
            protocol=to_plain_dict(config.protocol),
            data=to_plain_dict(config.data),
        )


def _check_search(setups: Sequence[_JobSetup], swept: Sequence[str]) -> None:
    """Refuse a search in which the test records of any trial could influence the choice."""
    splits = [(setup.seed, setup.protocol, setup.data) for setup in setups]
    sweeps_a_split_key = any(_SPLIT_KEY.fullmatch(parse_key(text)) for text in swept)
    if sweeps_a_split_key or any(split != splits[0] for split in splits):
        raise ConfigError(
            "All trials of a search must share their records and their split, so it cannot vary "
            "the seed, the data or the protocol. Give each one value, and search once for each."
        )
    protocol = setups[0].protocol
    if protocol["name"] not in _HOLD_OUT_PROTOCOLS or protocol_cautions(protocol):
        raise ConfigError(
            f"With these settings of protocol={protocol['name']}, a search would choose on test "
            "records. Use protocol=random, ordered or by_time, with protocol.grouped=true and "
            "protocol.select_on_test=false."
        )


def _require_a_valid_job(app: HydraApp, jobs: Sequence[Sequence[str]]) -> None:
    """Raise the error of the first job, unless at least one job passes `check_config`."""
    errors: list[Exception] = []
    for job_overrides in jobs:
        with app.job_config(job_overrides) as config:
            try:
                check_config(config)
                return
            except Exception as error:  # A user's module may fail in any way.
                errors.append(error)
    raise errors[0]


# Running the jobs.


class JobFailedError(QuakesiftError):
    """Signals to Hydra that a job failed. The original error might not be picklable."""


@dataclass(frozen=True)
class _SweepTask:
    """The work of each job. It reports through files, which works with every launcher.

    Attributes:
        reports_dir: A temporary folder that all jobs share.
        parent_run_id: The MLflow run of the whole sweep.
        is_search: Whether to cross-validate, and return that score to the sweeper.
        raise_on_failure: Whether a failed job raises `JobFailedError`, or returns None.
    """

    reports_dir: Path
    parent_run_id: str | None
    is_search: bool
    raise_on_failure: bool

    def __call__(self, config: DictConfig) -> float | None:
        """Train and score. In a search, return the validation score."""
        has_folder = self._claim_folder()
        # This report remains if the process is killed.
        self._write_report({"error": "it did not finish"}, has_folder)
        try:
            if not has_folder:
                raise ConfigError(
                    "Another job has the same folder. Put ${hydra.job.num}, or every swept value, "
                    "in hydra.sweep.subdir."
                )
            self._prepare(config)
            result = train(config)
        except Exception as error:
            if isinstance(error, QuakesiftError):
                outcome = {"error": str(error)}
            else:
                outcome = {"error": repr(error), "traceback": traceback.format_exc()}
            self._write_report(outcome, has_folder)
            if self.raise_on_failure:
                raise JobFailedError(str(error)) from None
            return None

        reported_keys = ("data", *_TEST_SCORES, _VALIDATION_SCORE)
        metrics = {key: result.metrics.get(key) for key in reported_keys}
        self._write_report(
            metrics | {"mlflow_run_id": result.mlflow_run_id, "error": ""}, has_folder
        )
        return result.metrics[_VALIDATION_SCORE] if self.is_search else None

    def _prepare(self, config: DictConfig) -> None:
        start_job(config)
        hydra_config = HydraConfig.get()
        logger.info(f"Job {hydra_config.job.num}: {' '.join(hydra_config.overrides.task)}")
        config.tracking.parent_run_id = self.parent_run_id
        if self.is_search:
            config.protocol.cv_folds = config.protocol.cv_folds or _DEFAULT_VALIDATION_FOLDS

    def _claim_folder(self) -> bool:
        """Reserve the job's output folder. Return False if a job with other overrides has it."""
        hydra_config = HydraConfig.get()
        folder_hash = hashlib.sha256(os.fsencode(hydra_config.runtime.output_dir)).hexdigest()
        claim_file = self.reports_dir / folder_hash
        overrides = ascii(list(hydra_config.overrides.task))
        # Mode "x" lets only the first job create the file.
        with suppress(FileExistsError), claim_file.open("x") as file:
            file.write(overrides)
        return claim_file.read_text() == overrides

    def _write_report(self, outcome: dict[str, Any], has_folder: bool) -> None:
        """Write the job's report for the sweep, and a copy as job.json in the job's own folder."""
        hydra_config = HydraConfig.get()
        number = hydra_config.job.num
        folder = hydra_config.runtime.output_dir
        report = {"job": number, "overrides": list(hydra_config.overrides.task), **outcome}
        write_json(self.reports_dir / f"{number}.json", report | {"folder": folder})
        if has_folder:
            write_json(Path(folder, "job.json"), report)


def _launch_jobs(app: HydraApp, task: _SweepTask, overrides: list[str]) -> list[str]:
    """Run all jobs. Return a list that is empty, or holds the reason why the sweep ended early."""
    try:
        app.launch(task, overrides, ["--multirun"])
    except JobFailedError:
        pass  # The job's report has the cause.
    except Exception as error:  # Such as a worker that was killed. The finished jobs still count.
        if not any(task.reports_dir.iterdir()):
            raise ConfigError(f"The sweep started no job: {error}") from error
        return [f"the sweep stopped early: {error}"]
    return []


# After the jobs.


def _read_reports(reports_dir: Path) -> list[dict[str, Any]]:
    """Read the report of each job that started, in the order of the job numbers."""
    # A name that starts with a dot is a half-written file.
    reports = [json.loads(path.read_text("utf-8")) for path in reports_dir.glob("[!.]*.json")]
    return sorted(reports, key=lambda report: report["job"])


def _log_tracebacks(reports: list[dict[str, Any]]) -> None:
    """Log each distinct traceback once, under the first job that had it."""
    first_job_by_traceback = {
        report.get("traceback"): report["job"] for report in reversed(reports)
    }
    for text, number in first_job_by_traceback.items():
        if text:
            logger.error(f"Job {number} failed:\n{text}")


def _tabulate_jobs(
    reports: list[dict[str, Any]], swept_keys: set[str], sweep_dir: Path, is_search: bool
) -> pd.DataFrame:
    """Return the content of jobs.csv, with one row per job."""
    shared_overrides = set.intersection(*(set(report["overrides"]) for report in reports))
    rows = []
    for report in reports:
        varied = [
            text
            for text in report["overrides"]
            if text not in shared_overrides or parse_key(text) in swept_keys
        ]
        setting = " ".join(text for text in varied if parse_key(text) != "seed")
        seed = "".join(text.partition("=")[2] for text in varied if parse_key(text) == "seed")
        folder = Path(os.path.relpath(report["folder"], sweep_dir)).as_posix()
        rows.append(report | {"setting": setting or "as given", "seed": seed, "folder": folder})

    columns = ["job", "setting", "seed", "data", *_TEST_SCORES, "error", "folder"]
    if is_search:
        columns.append(_VALIDATION_SCORE)
    return pd.DataFrame(rows, columns=columns)


def _rank_settings(
    jobs: pd.DataFrame, sweep_dir: Path, sweep_errors: list[str], is_search: bool
) -> Ranking:
    """Rank the settings by their mean score: on validation in a search, and else on the test."""
    scores = [*_TEST_SCORES, _VALIDATION_SCORE] if is_search else list(_TEST_SCORES)
    finished = jobs[jobs["error"] == ""].astype(dict.fromkeys(scores, float))
    aggregations = {
        f"{name}_{statistic}": (name, statistic) for name in scores for statistic in ("mean", "std")
    }
    by_setting = finished.groupby(["setting", "data"], sort=False)
    table = by_setting.agg(runs=("job", "size"), **aggregations).reset_index()
    criterion = _VALIDATION_SCORE if is_search else _MAIN_TEST_SCORE
    # The sort is stable, so that a tie goes to the earlier job.
    table = table.sort_values(
        f"{criterion}_mean", ascending=False, kind="stable", ignore_index=True
    )

    failed = jobs[jobs["error"] != ""]
    failures = [f"job {job.job}, {job.setting}: {job.error}" for job in failed.itertuples()]
    failures += sweep_errors
    if not is_search or table.empty:
        return Ranking(table, failures, sweep_dir)

    best = table.iloc[0]
    best_job = finished[finished["setting"] == best["setting"]].iloc[0]
    winner_text = (
        f"Winner, chosen on validation: {best['setting']}\n"
        f"Its balanced accuracy on the test set is {best['balanced_accuracy_mean']:.3f}. "
        f"Its files are in {sweep_dir / best_job['folder']}"
    )
    return Ranking(table, failures, sweep_dir, winner_text)


def _log_to_mlflow(
    parent_run: Run, reports: list[dict[str, Any]], jobs: pd.DataFrame, ranking: Ranking
) -> None:
    """Tag each job's run with its setting, and log the sweep's tables to the parent run."""
    winning_setting = ranking.table["setting"][0] if ranking.winner_text else None
    store = parent_run.store
    for report, setting in zip(reports, jobs["setting"], strict=True):
        run_id = report.get("mlflow_run_id")
        if not run_id:
            continue
        store.call(methodcaller("set_tag", run_id, "setting", setting), "a job's tag")
        if setting == winning_setting:
            store.call(methodcaller("set_tag", run_id, "winner", "true"), "a job's tag")

    params: dict[str, Any] = {"jobs": len(jobs)}
    if winning_setting:
        params["winner"] = winning_setting
    parent_run.log_params(params)
    parent_run.log_files(ranking.output_dir / "jobs.csv", ranking.output_dir / "ranking.csv")
    parent_run.log_metrics({"failed_jobs": int((jobs["error"] != "").sum())})
    parent_run.failed = ranking.table.empty


def _format_mean(mean: float, std: float) -> str:
    # A single run has no standard deviation.
    return f"{mean:.3f}" if pd.isna(std) else f"{mean:.3f} ± {std:.3f}"
