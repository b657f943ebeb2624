"""Converting a stage's entry in params.yaml into Hydra overrides, such as "model.epochs=100".

A *job* is an experiment or a study. Its stage has the job's name, with `_real` appended when it
runs on a real data set. An entry under `stages` in params.yaml has this form:

    kim2021_cnn_real:
      default:                     # A scale. A scale that is not listed uses `default`.
        model: {epochs: 300}       # Overrides.
        seeds: 2                   # How many runs an experiment gets. It is not an override.
        only:
          brady: {seeds: 3}        # Further settings, for one data set.
      quick: {model: {epochs: 2}}
"""

from collections.abc import Mapping
from typing import Any

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.pipeline.plan import REAL_SETS, RESULTS_DIR, SCALES, Params
from quakesift.training.config import compose, list_choices
from quakesift.training.overrides import flatten, format_override


def job_overrides(job: str, data: str, params: Params) -> list[list[str]]:
    """List the overrides for running a job on a data set.

    Returns:
        One list of overrides per run. The runs differ only in their seeds.

    Raises:
        ConfigError: If the stage's entry in params.yaml is missing or invalid.
    """
    common = _common_overrides(job, data, params)
    stage = f"{job}_real" if data in REAL_SETS else job
    stage_settings = _read_stage_settings(stage, params)

    settings_by_set = stage_settings.pop("only", {})
    unknown_sets = settings_by_set.keys() - {*REAL_SETS, data}
    if unknown_sets:
        what = f"data set under stages.{stage} in params.yaml:"
        raise unknown_choice_error(what, unknown_sets.pop(), REAL_SETS)
    set_settings = dict(settings_by_set.get(data, {}))

    n_stage_seeds = stage_settings.pop("seeds", 1)
    n_seeds = set_settings.pop("seeds", n_stage_seeds)
    if type(n_seeds) is not int or n_seeds < 1 or (n_seeds > 1 and is_study(job)):
        raise ConfigError(
            f"stages.{stage} in params.yaml has seeds: {n_seeds}. Give an experiment a whole "
            "number from 1 up, and a study none."
        )

    # A later override wins, so the most specific come last.
    specific = [*_to_overrides(stage_settings), *_to_overrides(set_settings)]
    return [[*common, f"seed={params['seed'] + offset}", *specific] for offset in range(n_seeds)]


def data_overrides(data: str, params: Params) -> list[str]:
    """List the overrides that select a data set. Every stage that uses the set gets the same."""
    return [f"data={data}", *_to_overrides(_read_stage_settings(f"data_{data}", params))]


def split_overrides(params: Params) -> list[str]:
    """List the overrides for the leaderboard's split, which all experiments use on real sets."""
    protocol = {"train_share": params["real_train_share"], "cv_folds": None}
    return ["protocol=by_time", *_to_overrides({"protocol": protocol})]


def is_study(job: str) -> bool:
    """Whether `job` is a study rather than an experiment."""
    return job in list_choices("study")


def _common_overrides(job: str, data: str, params: Params) -> list[str]:
    """List the overrides that do not come from the job's own entry in params.yaml."""
    config_group = "study" if is_study(job) else "experiment"
    overrides = [f"{config_group}={job}", *data_overrides(data, params)]
    if params["scale"] == "quick":
        # A trial run does not belong with real ones, and MLflow would take a third of its time.
        overrides.append("tracking.enabled=false")
    if is_study(job):
        # A study that compares finished runs reuses those of the experiments' stages.
        if "runs" in compose(overrides).study:
            overrides.append(format_override("study.runs", (RESULTS_DIR / data).as_posix()))
    elif data in REAL_SETS:
        overrides += split_overrides(params)
    return overrides


def _read_stage_settings(stage: str, params: Params) -> dict[str, Any]:
    """Return a copy of a stage's settings at the current scale."""
    if stage not in params["stages"]:
        raise ConfigError(f"params.yaml lacks this stage. Add `{stage}: {{}}` under `stages`.")
    settings_by_scale = params["stages"][stage] or {}
    unknown_scales = settings_by_scale.keys() - set(SCALES)
    if unknown_scales:
        what = f"scale under stages.{stage} in params.yaml:"
        raise unknown_choice_error(what, unknown_scales.pop(), SCALES)
    settings = settings_by_scale.get(params["scale"], settings_by_scale.get("default"))
    return dict(settings or {})


def _to_overrides(settings: Mapping[str, Any]) -> list[str]:
    """Convert nested settings, so that {"model": {"epochs": 2}} becomes ["model.epochs=2"]."""
    return [format_override(key, value) for key, value in flatten(settings).items()]
