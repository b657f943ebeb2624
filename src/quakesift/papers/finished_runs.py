"""The runs that a study compares: read from `study.runs`, and trained first where missing."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import DictConfig

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import ConfigError, QuakesiftError
from quakesift.core.user_code import has_target
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.claims import Claim, at_chance, constant_runs
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.leaderboard import distinct_cautions
from quakesift.evaluation.metrics import pool_runs
from quakesift.evaluation.paired import paired_difference
from quakesift.models.networks.convergence import has_converged
from quakesift.papers.study import number
from quakesift.prediction.model_file import SavedModel, load_model
from quakesift.training.config import compose, resolve_output_dir, to_plain_dict
from quakesift.training.run_folders import read_cautions, read_predictions
from quakesift.training.trainer import train

_FILES = ("model.qsm", "predictions.csv", "metrics.json")
_SHARED_KEYS = ("data", "protocol", "trainer", "refit", "tracking")


@dataclass(frozen=True)
class FinishedRun:
    """The files of one run."""

    folder: Path
    saved: SavedModel
    predictions: pd.DataFrame
    metrics: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        """The configuration it was trained with."""
        return self.saved.provenance["config"]

    @property
    def history(self) -> dict[str, list[float]]:
        """A network's scores epoch by epoch; empty for any other model."""
        return getattr(self.saved.chain.model_, "history_", {})

    @property
    def converged(self) -> bool:
        """Whether it is no network, or one whose validation loss had stopped falling."""
        return not self.history or has_converged(self.history.get("val_loss", []))


Runs = list[FinishedRun]  # Of one method, a seed each.


def finished_runs(config: DictConfig, experiments: Sequence[str]) -> list[Runs]:
    """Return the runs of each of `experiments`, the first of which is the study's own.

    An experiment's first run is `<study.runs>/<experiment>`, and any further ones lie in `seed<n>`
    within that. Those missing of `study.seeds` are trained with the study's data, protocol and
    trainer, and with the settings that the study has changed from the first experiment's model.
    """
    number(config, "study.margin", below=1)
    seeds = number(config, "study.seeds", whole=True)
    root = Path(config.study.runs or resolve_output_dir(config) / "runs")
    usual = compose([f"experiment={experiments[0]}"]).model
    changed = {
        key: value for key, value in to_plain_dict(config.model).items() if value != usual.get(key)
    }
    found: list[Runs] = []
    for experiment in experiments:
        home = root / experiment
        if not _is_finished(home):
            train(_config_for(experiment, config, changed, config.seed, home))
        folders = (home, *sorted(filter(_is_finished, home.glob("seed*"))))
        by_seed: dict[int, FinishedRun] = {}
        for run in map(_read, folders):
            by_seed.setdefault(run.settings["seed"], run)
        unused = (seed for seed in itertools.count(config.seed) if seed not in by_seed)
        while len(by_seed) < seeds:
            folder = home / f"seed{(seed := next(unused))}"
            train(_config_for(experiment, config, changed, seed, folder))
            by_seed[seed] = _read(folder)
        found.append(list(by_seed.values()))
        for run in found[-1]:
            _require_same_data(run, found[0][0], config.data.name)
    return found


def records_of(run: FinishedRun, study: DictConfig) -> tuple[WindowSet | None, list[Diagnostic]]:
    """Give a run's data set; or none and a caution, since a run may outlive its files."""
    data = run.settings["data"]
    try:
        # These settings come from a model file, which must not choose code to run.
        if has_target(data) and data != to_plain_dict(study.data):
            raise ConfigError("the run names a data function that the study was not given.")
        return build_dataset(data), []
    except QuakesiftError as error:
        message = f"The figures leave out the training records: {error}"
        return None, [Diagnostic("no_training_records", message)]


def pooled(runs: Runs) -> pd.DataFrame:
    """Join a method's predictions over its seeds."""
    return pool_runs({run.settings["seed"]: run.predictions for run in runs})


def lead(first: Runs, second: Runs) -> Estimate:
    """Give the first method's balanced accuracy minus the second's, on the seeds both have."""
    ours, theirs = pooled(first), pooled(second)
    if shared := set(ours["seed"]) & set(theirs["seed"]):
        ours, theirs = (table[table["seed"].isin(shared)] for table in (ours, theirs))
    return paired_difference(ours, theirs).estimate


def if_well_trained(claim: Claim, methods: Mapping[str, Runs]) -> Claim:
    """Withdraw a verdict that rests on a failed method, one seed, or an unfinished training."""
    networks = {name: runs for name, runs in methods.items() if runs[0].history}
    shortfalls = {
        "Not converged": [name for name, runs in networks.items() if not _all_converged(runs)],
        "One seed only": [name for name, runs in networks.items() if len(runs) < 2],
    }
    sentences = [f"{what}: {', '.join(names)}." for what, names in shortfalls.items() if names]
    tables = {name: pooled(runs) for name, runs in methods.items()}
    claim = claim.unless(constant_runs(tables) or at_chance(tables))
    return claim.unless(sentences, "not tested at this budget")


def cautions_of(methods: Mapping[str, Runs]) -> list[Diagnostic]:
    """Give what the runs warned of, each caution once."""
    return distinct_cautions(
        (name, read_cautions(run.metrics)) for name, runs in methods.items() for run in runs
    )


def _all_converged(runs: Runs) -> bool:
    return all(run.converged for run in runs)


def _is_finished(folder: Path) -> bool:
    return all((folder / name).is_file() for name in _FILES)


def _read(folder: Path) -> FinishedRun:
    return FinishedRun(
        folder,
        load_model(folder / "model.qsm"),
        read_predictions(folder / "predictions.csv"),
        json.loads((folder / "metrics.json").read_text("utf-8")),
    )


def _config_for(
    experiment: str, study: DictConfig, changed: dict[str, Any], seed: int, folder: Path
) -> DictConfig:
    config = compose([f"experiment={experiment}", f"seed={seed}"])
    for key in _SHARED_KEYS:
        config[key] = study[key]
    for key in changed.keys() & config.model.keys() - {"name"}:
        config.model[key] = changed[key]
    if config.transform.keys() == study.transform.keys():
        config.transform = study.transform
    config.output_dir = str(folder)
    return config


def _require_same_data(run: FinishedRun, first: FinishedRun, wanted: str) -> None:
    if (found := run.settings["data"]["name"]) != wanted:
        raise ConfigError(
            f"{run.folder} was trained on {found}, and the study is on {wanted}. Add data={found}, "
            "or give another study.runs."
        )
    if run.saved.provenance["data_hash"] != first.saved.provenance["data_hash"]:
        raise ConfigError(
            f"{run.folder} and {first.folder} were trained on different records. Remove one, and "
            "give the study the other's data settings."
        )
