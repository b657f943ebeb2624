"""A stage's Hydra overrides, from params.yaml."""

from collections.abc import Mapping
from typing import Any

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.pipeline.plan import REAL_SETS, RESULTS, SCALES, Params
from quakesift.training.config import compose, list_choices
from quakesift.training.overrides import flatten, format_override


def is_study(job: str) -> bool:
    """Whether `job` is a study, and no experiment."""
    return job in list_choices("study")


def data_overrides(data: str, params: Params) -> list[str]:
    """Give the overrides that choose a data set, the same for every stage that uses it."""
    return [f"data={data}", *_overrides(_at_scale(f"data_{data}", params))]


def split_overrides(params: Params) -> list[str]:
    """Give the leaderboard's split, which experiments take on real sets."""
    protocol = {"train_share": params["real_train_share"], "cv_folds": None}
    return ["protocol=by_time", *_overrides({"protocol": protocol})]


def job_overrides(job: str, data: str, params: Params) -> list[list[str]]:
    """Give the overrides of each run of `job` on `data`, a run a seed."""
    overrides = [f"{'study' if is_study(job) else 'experiment'}={job}"]
    overrides += data_overrides(data, params)
    # A trial run has no place among the real ones, and MLflow would take a third of its time.
    overrides += ["tracking.enabled=false"] if params["scale"] == "quick" else []
    if not is_study(job):
        overrides += split_overrides(params) if data in REAL_SETS else []
    elif "runs" in compose(overrides).study:
        overrides.append(format_override("study.runs", (RESULTS / data).as_posix()))

    stage = f"{job}_real" if data in REAL_SETS else job
    own = _at_scale(stage, params)
    by_set = own.pop("only", {})
    for name in by_set.keys() - {*REAL_SETS, data}:
        raise unknown_choice_error(
            f"data set under stages.{stage} in params.yaml:", name, REAL_SETS
        )
    for_this_set = dict(by_set.get(data, {}))
    seeds = for_this_set.pop("seeds", own.pop("seeds", 1))
    if type(seeds) is not int or seeds < 1 or (seeds > 1 and is_study(job)):
        raise ConfigError(
            f"stages.{stage} in params.yaml has seeds: {seeds}. Give an experiment a whole number "
            "from 1 up, and a study none."
        )
    settings = [*_overrides(own), *_overrides(for_this_set)]
    return [[*overrides, f"seed={params['seed'] + more}", *settings] for more in range(seeds)]


def _at_scale(stage: str, params: Params) -> dict[str, Any]:
    if stage not in params["stages"]:
        raise ConfigError(f"params.yaml lacks this stage. Add `{stage}: {{}}` under `stages`.")
    by_scale = params["stages"][stage] or {}
    for scale in by_scale.keys() - set(SCALES):
        raise unknown_choice_error(f"scale under stages.{stage} in params.yaml:", scale, SCALES)
    return dict(by_scale.get(params["scale"], by_scale.get("default")) or {})


def _overrides(settings: Mapping[str, Any]) -> list[str]:
    return [format_override(key, value) for key, value in flatten(settings).items()]
