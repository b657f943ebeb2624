"""Kim's CNN: the winner of an architecture search with Optuna, which only `fit` loads."""

from __future__ import annotations

import logging
import math
import shutil
import tempfile
import time
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
import yaml

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError, DataError, TrainingError
from quakesift.core.estimators import FILLED_IN, FitContext, Tracker, is_count, is_positive
from quakesift.core.files import atomic_path, write_text
from quakesift.core.registry import step_name
from quakesift.models.networks.cnn import CNN, HEADS
from quakesift.models.networks.convolutional import InputTooSmall
from quakesift.models.networks.data import TrainingData
from quakesift.models.networks.settings import NetworkSettings
from quakesift.models.networks.torch_model import OPTIMIZERS

logger = logging.getLogger(__name__)

WINNER_FILE = "model/winner.yaml"
_RANDOM_TRIALS, _TRIALS_BEFORE_PRUNING, _EPOCHS_BEFORE_PRUNING = 5, 2, 5

# The search space, after AutoKeras 3's for plain convolutions.
_FILTERS = (16, 32, 64, 128, 256, 512)
_DROPOUTS = (0.0, 0.25, 0.5)
_CHOICES: dict[str, tuple[Any, ...]] = {
    "kernel": (3, 5, 7),
    "separable": (False, True),
    "max_pool": (True, False),
    "dropout": _DROPOUTS,
    "head": HEADS,
    "head_dropout": _DROPOUTS,
    "optimizer": OPTIMIZERS,
    "learning_rate": (1e-1, 1e-2, 1e-3, 1e-4, 2e-5, 1e-5),
}


@dataclass(kw_only=True, eq=False, repr=False)
class SearchedCNN(NetworkSettings):
    """Trains `cnn.CNN`s from the space above, and keeps the one with the lowest validation loss.

    The fitted `winner_` is that network, and `trials_` describes every trial.

    Args:
        trials: How many networks to try.
        seconds: Also stop, at the end of an epoch, once the search has taken this long.
        max_filters: The widest layer to try.
    """

    takes = ("waveform",)

    trials: int = 20
    seconds: float | None = None
    max_filters: int = 512

    def check(self) -> None:
        super().check()
        self._require_counts("trials")
        self._require("seconds", self.seconds is None or is_positive(self.seconds), "above 0")
        wide_enough = is_count(self.max_filters) and self.max_filters >= _FILTERS[0]
        self._require("max_filters", wide_enough, f"{_FILTERS[0]} or more")
        self._require("validation_share", self.validation_share > 0, "above 0 to compare trials")

    def _fit(self, X: Rows, codes: np.ndarray, groups: np.ndarray, context: FitContext) -> None:
        self.check_hardware()
        data = self._training_data(X, codes, groups, context)
        if not len(data.validation):
            raise DataError(
                "There are too few separate events to hold some out and compare trials on them. "
                "Add records, or train one network with model=cnn."
            )
        # A killed search may go on under another budget.
        name = f"search-{self._fingerprint(data, ignored=('trials', 'seconds'))}"
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(context.work_dir or scratch, name)
            trials = self._search(data, folder, context.tracker)
            self.winner_ = self._load_winner(trials, data, folder)
            shutil.rmtree(folder)
        kept = ("settings", "state", "val_loss")
        self.trials_ = [{key: trial.get(key) for key in kept} for trial in trials]
        self.history_ = self.winner_.history_
        self.cautions_ = self.winner_.cautions_
        if context.work_dir is not None:
            write_text(context.work_dir / WINNER_FILE, self.winner_config())

    def _search(self, data: TrainingData, folder: Path, tracker: Tracker) -> list[dict[str, Any]]:
        """Run the trials that the study in `folder` still lacks, and describe all of them."""
        from optuna.samplers import TPESampler
        from optuna.trial import TrialState

        states = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED}
        deadline = time.monotonic() + (self.seconds or math.inf)
        study = _open_study(folder)
        finished = [trial.user_attrs["result"] for trial in study.trials if trial.user_attrs]
        if finished:
            logger.info("Resuming the search after trial %d.", len(finished))
        opening = _opening_trials(self.max_filters)
        for number in range(len(finished), self.trials):
            if number < len(opening):
                study.enqueue_trial(opening[number])
            # A sampler per trial, so that a resumed search draws what an unbroken one would.
            seed = int(np.random.SeedSequence([self.seed, number]).generate_state(1)[0])
            study.sampler = TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=seed)
            trial = study.ask()
            settings = _suggest_network(trial, self.max_filters)
            with tracker.child(f"trial {number + 1}", settings) as child:
                result = self._run_trial(trial, settings, data, FitContext(folder, child), deadline)
            trial.set_user_attr("result", result)
            loss = result["val_loss"] if result["state"] == "complete" else None
            study.tell(trial, loss, states.get(result["state"], TrialState.FAIL))
            finished.append(result)

            outcome = result.get("error") or f"validation loss {result['val_loss']:.3f}"
            logger.info("Trial %d of %d %s: %s", number + 1, self.trials, result["state"], outcome)
            if time.monotonic() > deadline:
                break
        return finished

    def _run_trial(
        self, trial: Any, settings: dict, data: TrainingData, context: FitContext, deadline: float
    ) -> dict[str, Any]:
        """Train one network, save its weights in the context's folder, and describe the result."""
        result: dict[str, Any] = {"settings": settings, "state": "complete"}

        def should_stop(epoch: int, metrics: dict[str, float]) -> bool:
            if "val_loss" in metrics:
                trial.report(metrics["val_loss"], epoch)
            if trial.should_prune():
                result["state"] = "pruned"
            return result["state"] == "pruned" or time.monotonic() > deadline

        network = self._network(settings)
        try:
            network.train_on(data, context, should_stop)
        except (TrainingError, InputTooSmall) as error:
            return result | {"state": "failed", "error": str(error)}
        if "val_loss" not in network.history_:
            raise ConfigError("The trainer settings leave no validation to compare trials on.")
        result["val_loss"] = float(np.nanmin(network.history_["val_loss"]))
        context.tracker.log_metrics({"val_loss": result["val_loss"]})
        result["weights"] = f"weights-{trial.number}.safetensors"
        with atomic_path(context.work_dir / result["weights"]) as draft:
            safetensors.numpy.save_file(network.weights_, draft)
        return result | {"history": network.history_, "best_epoch": network.best_epoch_}

    def _load_winner(self, trials: list[dict[str, Any]], data: TrainingData, folder: Path) -> CNN:
        if not (trained := [trial for trial in trials if "val_loss" in trial]):
            raise TrainingError(f"Every trial failed. The last said: {trials[-1]['error']}")
        best = min(trained, key=lambda trial: trial["val_loss"])
        winner = self._network(best["settings"])
        weights = safetensors.numpy.load_file(folder / best["weights"])
        winner.set_weights(data, weights, best["history"], best["best_epoch"])
        return winner

    def _network(self, settings: dict[str, Any]) -> CNN:
        shared = {field.name: getattr(self, field.name) for field in fields(NetworkSettings)}
        return CNN(**shared, **settings)

    def winner_config(self) -> str:
        """Return the winner as the text of a `conf/model` file, to train without searching."""
        settings = {
            field.name: getattr(self.winner_, field.name)
            for field in fields(self.winner_)
            if field.name not in FILLED_IN
        }
        config = {"name": step_name(self.winner_)} | settings
        return yaml.safe_dump(config, sort_keys=False, default_flow_style=None)

    def _probabilities(self, X: Rows) -> np.ndarray:
        return self.winner_.predict_proba(X)

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        return self.winner_.decide(probabilities)


def _open_study(folder: Path) -> Any:
    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock, JournalStorage

    folder.mkdir(parents=True, exist_ok=True)
    path = str(folder / "journal.log")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(
        storage=JournalStorage(JournalFileBackend(path, JournalFileOpenLock(path))),
        pruner=optuna.pruners.MedianPruner(_TRIALS_BEFORE_PRUNING, _EPOCHS_BEFORE_PRUNING),
        study_name="search",
        load_if_exists=True,
    )
    for killed in study.get_trials(states=[optuna.trial.TrialState.RUNNING]):
        study.tell(killed.number, state=optuna.trial.TrialState.FAIL)
    return study


def _suggest_network(trial: Any, max_filters: int) -> dict[str, Any]:
    """Ask an Optuna trial for the settings of a `cnn.CNN`."""
    widths = [filters for filters in _FILTERS if filters <= max_filters]
    block_count = trial.suggest_int("block_count", 1, 3)
    layer_count = trial.suggest_int("layer_count", 1, 2)
    blocks = []
    for block in range(block_count):
        names = [f"filters_{block}_{layer}" for layer in range(layer_count)]
        blocks.append([trial.suggest_categorical(name, widths) for name in names])
    rest = {name: trial.suggest_categorical(name, choices) for name, choices in _CHOICES.items()}
    return {"blocks": blocks} | rest


def _opening_trials(max_filters: int) -> list[dict[str, Any]]:
    """Return the first trials: AutoKeras's own, then a deeper one that ignores the onset time."""
    widest = max(filters for filters in _FILTERS if filters <= max_filters)
    narrow, wide = min(32, widest), min(64, widest)
    defaults = {key: getattr(CNN, key) for key in _CHOICES}
    first = {"block_count": 1, "layer_count": 2, "filters_0_0": narrow, "filters_0_1": wide}
    deeper: dict[str, Any] = {"block_count": 3, "layer_count": 1}
    deeper |= {"filters_0_0": _FILTERS[0], "filters_1_0": narrow, "filters_2_0": wide}
    deeper |= {"kernel": 7, "dropout": 0.0, "head": "global_max", "head_dropout": 0.25}
    return [defaults | first, defaults | deeper]
