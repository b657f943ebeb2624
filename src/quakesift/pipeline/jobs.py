"""The `dvc repro` stages that run a *job*, an experiment or a study, on one or more data sets.

A stage makes one run per data set and seed, in parallel where it can. It can also be resumed. DVC
deletes a stage's outputs before it starts, so the runs are made in a separate work folder:

    results/.unfinished/<job>-<first data set>/<hash of the settings and code>/<data>/

An interrupted stage finds its finished runs and its checkpoints there again. When all runs have
finished, they are copied to the stage's outputs, and the work folder is deleted.
"""

import hashlib
import math
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock
from joblib import Parallel, delayed, parallel_config
from omegaconf import DictConfig

from quakesift.core.files import write_csv, write_json
from quakesift.core.project import thread_count
from quakesift.core.terminal import log_to_stderr
from quakesift.evaluation.metrics import pool_runs, scores_by_seed
from quakesift.pipeline.plan import (
    LEFT_OUT_MARKER,
    RESULTS_DIR,
    WITHHELD_REASON,
    Params,
    is_left_out,
    metrics_file,
    read_json,
    result_dir,
    stamp_file,
)
from quakesift.pipeline.settings import is_study, job_overrides
from quakesift.training.config import compose
from quakesift.training.run_folders import read_runs

_HEADLINE_SCORES = ["accuracy", "balanced_accuracy", "macro_f1", "mcc"]
_UNFINISHED_DIR = RESULTS_DIR / ".unfinished"
_PACKAGE_DIR = Path(__file__).parents[1]
# A change to the code in these packages makes the runs of an interrupted stage obsolete.
_TRAINING_PACKAGES = ("evaluation", "models", "training", "transforms", "core")


def run_job(job: str, data_sets: Sequence[str], params: Params) -> None:
    """Run a job on each data set and seed, and write its results and metrics files.

    Args:
        job: The name of a file in `conf/experiment` or `conf/study`.
        data_sets: The data sets, whose stages must have run. One that is switched off gets
            placeholder files, since DVC expects every output to exist.
        params: The contents of params.yaml.
    """
    stamps = {data: read_json(stamp_file(data)) for data in data_sets}
    available = [data for data, stamp in stamps.items() if not is_left_out(stamp)]
    # The largest sets go first, so that the workers finish at about the same time.
    available.sort(key=lambda data: -math.prod(stamps[data]["shape"]))
    configs_by_set = {
        data: [compose(overrides) for overrides in job_overrides(job, data, params)]
        for data in available
    }
    work_dir = _prepare_work_dir(job, data_sets[0], [stamps, configs_by_set, params["scale"]])

    configs = _assign_output_dirs(configs_by_set, work_dir)
    _run_pending(job, configs, is_quick=params["scale"] == "quick")

    for data in data_sets:
        output_dir = result_dir(data, job)
        shutil.rmtree(output_dir, ignore_errors=True)
        if data in available:
            # The runs are copied and not moved, so that an interruption here still loses nothing.
            shutil.copytree(work_dir / data, output_dir, ignore=shutil.ignore_patterns(".*"))
            _write_metrics(data, job, params)
        else:
            write_json(output_dir / "metrics.json", LEFT_OUT_MARKER)
            write_json(metrics_file(data, job), {})
    shutil.rmtree(work_dir, ignore_errors=True)


def read_mean_scores(data: str, experiment: str) -> dict[str, Any]:
    """Average a finished experiment's main scores over its seeds.

    Returns:
        The data set's title under the key `data`, and the scores, rounded to four decimals.
    """
    runs = read_runs([result_dir(data, experiment)])
    scores = scores_by_seed(pool_runs({run.seed: run.predictions for run in runs}))
    return {"data": runs[0].data} | scores[_HEADLINE_SCORES].mean().round(4).to_dict()


def _prepare_work_dir(job: str, first_set: str, settings: object) -> Path:
    """Return the stage's work folder for these settings and this code, and delete its others."""
    digest = hashlib.sha256(repr(settings).encode())
    code_paths = [_PACKAGE_DIR / package for package in _TRAINING_PACKAGES] + _find_user_code(job)
    for code_path in code_paths:
        files = sorted(code_path.rglob("*.py")) if code_path.is_dir() else [code_path]
        for file in files:
            digest.update(file.read_bytes())
    work_dir = _UNFINISHED_DIR / f"{job}-{first_set}" / digest.hexdigest()[:12]
    for stale_dir in set(work_dir.parent.glob("*")) - {work_dir}:
        shutil.rmtree(stale_dir)
    return work_dir


def _find_user_code(job: str) -> list[Path]:
    """List the further file or folder that dvc.yaml names for a job, if there is one.

    Users add their own method as `<job>_real: {foreach: {<job>: <path of its code>}, ...}`.
    """
    stages = yaml.safe_load(Path("dvc.yaml").read_text("utf-8"))["stages"]
    foreach = stages.get(f"{job}_real", {}).get("foreach")
    if isinstance(foreach, dict) and job in foreach:
        return [Path(foreach[job])]
    return []


def _assign_output_dirs(
    configs_by_set: Mapping[str, list[DictConfig]], work_dir: Path
) -> list[DictConfig]:
    """Set each run's `output_dir`, and list all runs. Later seeds go in the first's folder."""
    all_configs = []
    for data, configs in configs_by_set.items():
        configs[0].output_dir = (work_dir / data).as_posix()
        for config in configs[1:]:
            config.output_dir = (work_dir / data / f"seed{config.seed}").as_posix()
        all_configs += configs
    return all_configs


def _run_pending(job: str, configs: Sequence[DictConfig], is_quick: bool) -> None:
    """Make the runs that have not finished yet, sharing the CPU cores between them."""
    pending = [config for config in configs if not _done_marker(config).exists()]
    if len(pending) < len(configs):
        print(f"Going on with {len(pending)} of {len(configs)} runs.", flush=True)
    uses_gpu = any(config.trainer.accelerator != "cpu" for config in pending)
    # A quick run takes less time than a worker process needs to start.
    n_workers = 1 if uses_gpu or is_quick else max(1, min(thread_count(), len(pending)))
    with parallel_config("loky", inner_max_num_threads=thread_count() // n_workers):
        tasks = (delayed(_run_once)(job, config, is_quick) for config in pending)
        Parallel(n_workers, batch_size=1)(tasks)


def _run_once(job: str, config: DictConfig, is_quick: bool) -> None:
    """Make one run, possibly in a worker process, and mark it as done."""
    log_to_stderr()  # A worker process starts without any logging.
    folder = Path(config.output_dir)
    folder.mkdir(parents=True, exist_ok=True)
    # A worker may outlive a stage that was killed, and still be making this run.
    with FileLock(folder / ".lock"):
        if _done_marker(config).exists():
            return
        if is_study(job):
            from quakesift.papers.runner import run_study

            run_study(job, config, WITHHELD_REASON if is_quick else "")
        else:
            _run_experiment(config, folder)
        _done_marker(config).touch()


def _run_experiment(config: DictConfig, folder: Path) -> None:
    """Train and score a model, and add its ROC curves for `dvc plots`."""
    from quakesift.evaluation.metrics import roc_table
    from quakesift.training.trainer import train

    result = train(config)
    print(result.summary(), flush=True)
    curves = roc_table(result.predictions).assign(data=result.metrics["data"])
    write_csv(folder / "roc.csv", curves)


def _done_marker(config: DictConfig) -> Path:
    return Path(config.output_dir) / ".done"


def _write_metrics(data: str, job: str, params: Params) -> None:
    """Write the scores that `dvc exp show` lists: a study's numbers, or an experiment's means."""
    if is_study(job):
        metrics = read_json(result_dir(data, job) / "metrics.json")
        scores = {key: value for key, value in metrics.items() if type(value) in (int, float)}
    else:
        scores = read_mean_scores(data, job)
    identity = {
        # DVC's cache is keyed on content. Without a name, this file could pass for another job's.
        "job": job,
        # A DVC experiment inherits the files of stages that it does not run. This tells them apart.
        "ran_with": f"scale={params['scale']} seed={params['seed']}",
    }
    write_json(metrics_file(data, job), identity | scores)
