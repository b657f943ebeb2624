"""Loading and comparing the training runs that a study needs.

Networks take long to train, so the studies that compare them reuse finished runs.
`load_or_train_runs` reads these from the folder `study.runs`, and trains only those that are
missing. The other functions pool a method's runs over their seeds, compare two methods, and check
that the training was good enough for a verdict.
"""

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
from quakesift.evaluation.claims import Claim, describe_constant_methods, describe_methods_at_chance
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.leaderboard import distinct_cautions
from quakesift.evaluation.metrics import pool_runs
from quakesift.evaluation.paired import paired_difference
from quakesift.models.networks.convergence import has_converged
from quakesift.papers.study import read_number
from quakesift.prediction.model_file import SavedModel, load_model
from quakesift.training.config import compose, resolve_output_dir, to_plain_dict
from quakesift.training.run_folders import read_cautions, read_predictions
from quakesift.training.trainer import train

_RUN_FILES = ("model.qsm", "predictions.csv", "metrics.json")
# The settings that every run takes from the study, in place of its experiment's.
_SHARED_KEYS = ("data", "protocol", "trainer", "refit", "tracking")


@dataclass(frozen=True)
class FinishedRun:
    """The contents of one run's output folder.

    Attributes:
        folder: The folder.
        saved_model: The contents of model.qsm.
        predictions: The predictions for the test records, from predictions.csv.
        metrics: The contents of metrics.json.
    """

    folder: Path
    saved_model: SavedModel
    predictions: pd.DataFrame
    metrics: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        """The configuration that the run was trained with."""
        return self.saved_model.provenance["config"]

    @property
    def seed(self) -> int:
        """The run's random seed."""
        return self.settings["seed"]

    @property
    def event_label(self) -> str:
        """The class of rock events, or the first class if the model has none."""
        return self.saved_model.event_label or self.saved_model.labels[0]

    @property
    def history(self) -> dict[str, list[float]]:
        """A network's losses and scores per epoch. It is empty for any other model."""
        return getattr(self.saved_model.chain.model_, "history_", {})

    @property
    def is_converged(self) -> bool:
        """Whether a network's validation loss had stopped falling. True for any other model."""
        return not self.history or has_converged(self.history.get("val_loss", []))


Runs = list[FinishedRun]  # The runs of one method, one per seed.


def load_or_train_runs(config: DictConfig, experiments: Sequence[str]) -> list[Runs]:
    """Load the runs of several experiments, after training any that are missing.

    An experiment's first run is the folder `<study.runs>/<experiment>`. Further runs lie in its
    subfolders `seed<n>`. Runs are trained until there are `study.seeds` of them. They use the
    study's data, protocol and trainer, and any model settings that the user has overridden.

    Args:
        config: The study's configuration.
        experiments: Names of files in `conf/experiment`. The first must be the one that the study's
            configuration is based on, since overrides are recognised by comparing the two.

    Returns:
        The runs of each experiment, in the order of `experiments`.

    Raises:
        ConfigError: If `study.margin` or `study.seeds` is invalid, or the runs were not all trained
            on the same records of the study's data set.
    """
    read_number(config, "study.margin", below=1)  # Checked now, to fail before a long training.
    n_seeds = read_number(config, "study.seeds", integer=True)
    root = Path(config.study.runs or resolve_output_dir(config) / "runs")
    default_model = compose([f"experiment={experiments[0]}"]).model
    model_overrides = {
        key: value
        for key, value in to_plain_dict(config.model).items()
        if value != default_model.get(key)
    }

    runs_per_experiment: list[Runs] = []
    for experiment in experiments:
        runs = _load_or_train(experiment, root / experiment, n_seeds, config, model_overrides)
        runs_per_experiment.append(runs)
        first_run = runs_per_experiment[0][0]
        for run in runs:
            _require_same_data(run, first_run, config.data.name)
    return runs_per_experiment


def rebuild_dataset(
    run: FinishedRun, config: DictConfig
) -> tuple[WindowSet | None, list[Diagnostic]]:
    """Rebuild the data set that a run was trained and tested on.

    Args:
        run: The run.
        config: The study's configuration.

    Returns:
        The data set and an empty list. If it cannot be built, for example because its files have
        been deleted since, None and a caution with the reason.
    """
    data = run.settings["data"]
    try:
        # These settings come from a model file, which must not be able to choose code to run.
        if has_target(data) and data != to_plain_dict(config.data):
            raise ConfigError("the run names a data function that the study was not given.")
        return build_dataset(data), []
    except QuakesiftError as error:
        message = f"The figures leave out the training records: {error}"
        return None, [Diagnostic("no_training_records", message)]


def pool_predictions(runs: Runs) -> pd.DataFrame:
    """Concatenate the test predictions of a method's runs, with a `seed` column."""
    return pool_runs({run.seed: run.predictions for run in runs})


def compare_methods(first: Runs, second: Runs) -> Estimate:
    """Estimate the first method's balanced accuracy minus the second's.

    If the methods have seeds in common, only the runs with those seeds are used.
    """
    first_predictions = pool_predictions(first)
    second_predictions = pool_predictions(second)
    shared_seeds = set(first_predictions["seed"]) & set(second_predictions["seed"])
    if shared_seeds:
        first_predictions = first_predictions[first_predictions["seed"].isin(shared_seeds)]
        second_predictions = second_predictions[second_predictions["seed"].isin(shared_seeds)]
    return paired_difference(first_predictions, second_predictions).estimate


def withdraw_if_undertrained(claim: Claim, runs_by_method: Mapping[str, Runs]) -> Claim:
    """Withdraw the verdict on a claim unless all the methods that it rests on are well trained.

    The verdict becomes "not tested" if a method predicts one class or is no better than chance. It
    becomes "not tested at this budget" if a network has not converged or has only one seed.
    """
    networks = {name: runs for name, runs in runs_by_method.items() if runs[0].history}
    not_converged = [
        name for name, runs in networks.items() if not all(run.is_converged for run in runs)
    ]
    single_seed = [name for name, runs in networks.items() if len(runs) < 2]
    budget_reasons = []
    if not_converged:
        budget_reasons.append(f"Not converged: {', '.join(not_converged)}.")
    if single_seed:
        budget_reasons.append(f"One seed only: {', '.join(single_seed)}.")

    predictions = {name: pool_predictions(runs) for name, runs in runs_by_method.items()}
    failures = describe_constant_methods(predictions) or describe_methods_at_chance(predictions)
    return claim.withdraw_if(failures).withdraw_if(budget_reasons, "not tested at this budget")


def collect_cautions(runs_by_method: Mapping[str, Runs]) -> list[Diagnostic]:
    """List the cautions that were stored with the runs, each once."""
    return distinct_cautions(
        (name, read_cautions(run.metrics)) for name, runs in runs_by_method.items() for run in runs
    )


def _load_or_train(
    experiment: str, folder: Path, n_seeds: int, config: DictConfig, model_overrides: dict[str, Any]
) -> Runs:
    """Load all runs of one experiment from `folder`, and train more until there are `n_seeds`."""
    if not _is_finished(folder):
        train(_compose_run(experiment, config, model_overrides, config.seed, folder))
    seed_folders = sorted(path for path in folder.glob("seed*") if _is_finished(path))
    run_by_seed: dict[int, FinishedRun] = {}
    for run_folder in (folder, *seed_folders):
        run = _read_run(run_folder)
        run_by_seed.setdefault(run.seed, run)

    unused_seeds = (seed for seed in itertools.count(config.seed) if seed not in run_by_seed)
    while len(run_by_seed) < n_seeds:
        seed = next(unused_seeds)
        run_folder = folder / f"seed{seed}"
        train(_compose_run(experiment, config, model_overrides, seed, run_folder))
        run_by_seed[seed] = _read_run(run_folder)
    return list(run_by_seed.values())


def _is_finished(folder: Path) -> bool:
    return all((folder / name).is_file() for name in _RUN_FILES)


def _read_run(folder: Path) -> FinishedRun:
    return FinishedRun(
        folder,
        load_model(folder / "model.qsm"),
        read_predictions(folder / "predictions.csv"),
        json.loads((folder / "metrics.json").read_text("utf-8")),
    )


def _compose_run(
    experiment: str,
    study_config: DictConfig,
    model_overrides: dict[str, Any],
    seed: int,
    folder: Path,
) -> DictConfig:
    """Configure one run of an experiment, with those of the study's settings that apply to it."""
    config = compose([f"experiment={experiment}", f"seed={seed}"])
    for key in _SHARED_KEYS:
        config[key] = study_config[key]
    overridable_keys = config.model.keys() - {"name"}
    for key in model_overrides.keys() & overridable_keys:
        config.model[key] = model_overrides[key]
    if config.transform.keys() == study_config.transform.keys():
        config.transform = study_config.transform
    config.output_dir = str(folder)
    return config


def _require_same_data(run: FinishedRun, first_run: FinishedRun, study_data: str) -> None:
    run_data = run.settings["data"]["name"]
    if run_data != study_data:
        raise ConfigError(
            f"{run.folder} was trained on {run_data}, and the study is on {study_data}. "
            f"Add data={run_data}, or give another study.runs."
        )
    if run.saved_model.provenance["data_hash"] != first_run.saved_model.provenance["data_hash"]:
        raise ConfigError(
            f"{run.folder} and {first_run.folder} were trained on different records. "
            "Remove one, and give the study the other's data settings."
        )
