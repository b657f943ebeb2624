"""The stages that train and score: an experiment or a study, on each of its data sets.

DVC empties a stage's outputs before it runs. So runs are made in a folder of their own, where a
stage that was interrupted finds its finished runs and checkpoints again, and are moved at the end.
"""

import hashlib
import math
import shutil
from collections.abc import Sequence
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
    LEFT_OUT,
    RESULTS,
    WITHHELD,
    Params,
    data_stamp,
    metrics_file,
    read_json,
    result_dir,
)
from quakesift.pipeline.settings import is_study, job_overrides
from quakesift.training.config import compose
from quakesift.training.run_folders import read_runs

_SCORES = ["accuracy", "balanced_accuracy", "macro_f1", "mcc"]
_UNFINISHED = RESULTS / ".unfinished"
_PACKAGE = Path(__file__).parents[1]
_MAKES_A_RUN = ("evaluation", "models", "training", "transforms", "core")


def run_job(job: str, data_sets: Sequence[str], params: Params) -> None:
    """Run `job` on each of `data_sets` and each seed, side by side where there are cores."""
    stamps = {data: read_json(data_stamp(data)) for data in data_sets}
    # The largest sets go first, so that the workers end together.
    present = sorted(
        (data for data, stamp in stamps.items() if "left_out" not in stamp),
        key=lambda data: -math.prod(stamps[data]["shape"]),
    )
    configs = {data: list(map(compose, job_overrides(job, data, params))) for data in present}
    work = _work_dir(job, data_sets[0], [stamps, configs, params["scale"]])

    runs = []
    for data, (first, *further) in configs.items():
        first.output_dir = (work / data).as_posix()
        for config in further:
            config.output_dir = (work / data / f"seed{config.seed}").as_posix()
        runs += [first, *further]
    waiting = [config for config in runs if not _done_mark(config).exists()]
    if len(waiting) < len(runs):
        print(f"Going on with {len(waiting)} of {len(runs)} runs.", flush=True)
    on_gpu = any(config.trainer.accelerator != "cpu" for config in waiting)
    quick = params["scale"] == "quick"  # Its runs take less time than a worker needs to start.
    workers = 1 if on_gpu or quick else max(1, min(thread_count(), len(waiting)))
    with parallel_config("loky", inner_max_num_threads=thread_count() // workers):
        Parallel(workers, batch_size=1)(delayed(_run)(job, config, quick) for config in waiting)

    for data in data_sets:
        shutil.rmtree(result_dir(data, job), ignore_errors=True)
        if data in present:
            # Copied, so that an interruption here still loses nothing.
            shutil.copytree(work / data, result_dir(data, job), ignore=shutil.ignore_patterns(".*"))
            _write_metrics(data, job, params)
        else:
            write_json(result_dir(data, job) / "metrics.json", LEFT_OUT)
            write_json(metrics_file(data, job), {})
    shutil.rmtree(work, ignore_errors=True)


def mean_scores(data: str, experiment: str) -> dict[str, Any]:
    """Give the title of the set `data`, and `experiment`'s mean scores on it over the seeds."""
    runs = read_runs([result_dir(data, experiment)])
    scores = scores_by_seed(pool_runs({run.seed: run.predictions for run in runs}))
    return {"data": runs[0].data} | scores[_SCORES].mean().round(4).to_dict()


def _write_metrics(data: str, job: str, params: Params) -> None:
    if is_study(job):
        found = read_json(result_dir(data, job) / "metrics.json")
        scores = {key: value for key, value in found.items() if type(value) in (int, float)}
    else:
        scores = mean_scores(data, job)
    # An experiment inherits the files of the stages that it does not run. This tells them apart.
    settings = f"scale={params['scale']} seed={params['seed']}"
    # DVC's cache goes by content: with no name, this file could stand in for another job's.
    write_json(metrics_file(data, job), {"job": job, "ran_with": settings} | scores)


def _work_dir(job: str, first_set: str, facts: object) -> Path:
    """Give the stage's folder for these settings and this code, and remove any for others."""
    digest = hashlib.sha256(repr(facts).encode())
    for code in (*(_PACKAGE / part for part in _MAKES_A_RUN), *_own_code(job)):
        for path in sorted(code.rglob("*.py")) if code.is_dir() else [code]:
            digest.update(path.read_bytes())
    work = _UNFINISHED / f"{job}-{first_set}" / digest.hexdigest()[:12]
    for stale in set(work.parent.glob("*")) - {work}:
        shutil.rmtree(stale)
    return work


def _own_code(job: str) -> list[Path]:
    """Give the file or folder that dvc.yaml names beside a researcher's method."""
    stage = yaml.safe_load(Path("dvc.yaml").read_text("utf-8"))["stages"].get(f"{job}_real", {})
    listed = stage.get("foreach")
    return [Path(listed[job])] if isinstance(listed, dict) and job in listed else []


def _done_mark(config: DictConfig) -> Path:
    return Path(config.output_dir) / ".done"


def _run(job: str, config: DictConfig, quick: bool) -> None:
    log_to_stderr()  # Here, since a worker starts with no logging.
    folder = Path(config.output_dir)
    folder.mkdir(parents=True, exist_ok=True)
    # A worker may outlive a stage that was killed, and still be making this run.
    with FileLock(folder / ".lock"):
        if _done_mark(config).exists():
            return
        if is_study(job):
            from quakesift.papers.runner import run_study

            run_study(job, config, WITHHELD if quick else "")
        else:
            from quakesift.evaluation.metrics import roc_table
            from quakesift.training.trainer import train

            result = train(config)
            print(result.summary(), flush=True)
            curves = roc_table(result.predictions).assign(data=result.metrics["data"])
            write_csv(folder / "roc.csv", curves)
        _done_mark(config).touch()
