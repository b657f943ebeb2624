"""An architecture search over 1-D CNNs, as in Kim et al. 2021, run with Optuna.

A trial trains one `cnn.CNN`, and the winner is the trial with the lowest validation loss. The first
two trials are fixed networks. Later ones are drawn at random, and then by Optuna's tree-structured
Parzen estimator (TPE). A trial is pruned (stopped early) if it does worse than the median.

Optuna's journal and each trial's weights are kept in a folder until the search ends, so that a
killed search can resume. Optuna is imported only for fitting.
"""

from __future__ import annotations

import logging
import math
import shutil
import tempfile
import time
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np
import safetensors.numpy
import yaml

from quakesift.core.arrays import Rows
from quakesift.core.errors import ConfigError, DataError, TrainingError
from quakesift.core.estimators import (
    TRAINER_SUPPLIED_PARAMS,
    FitContext,
    Tracker,
    is_count,
    is_positive,
)
from quakesift.core.files import atomic_path, write_text
from quakesift.core.registry import step_name
from quakesift.models.networks.cnn import CNN, HEADS
from quakesift.models.networks.convolutional import InputTooSmall
from quakesift.models.networks.data import TrainingData
from quakesift.models.networks.settings import NetworkSettings
from quakesift.models.networks.torch_model import OPTIMIZERS

logger = logging.getLogger(__name__)

WINNER_FILE = "model/winner.yaml"  # Relative to the fit's working folder.

_TRIALS_BEFORE_TPE = 5
_TRIALS_BEFORE_PRUNING = 2
_EPOCHS_BEFORE_PRUNING = 5

# The search space follows that of AutoKeras 3 for plain convolutional networks.
_MAX_BLOCKS = 3
_MAX_LAYERS_PER_BLOCK = 2
_FILTER_COUNTS = (16, 32, 64, 128, 256, 512)
_DROPOUT_RATES = (0.0, 0.25, 0.5)
_CHOICES: dict[str, tuple[Any, ...]] = {
    "kernel": (3, 5, 7),
    "separable": (False, True),
    "max_pool": (True, False),
    "dropout": _DROPOUT_RATES,
    "head": HEADS,
    "head_dropout": _DROPOUT_RATES,
    "optimizer": OPTIMIZERS,
    "learning_rate": (1e-1, 1e-2, 1e-3, 1e-4, 2e-5, 1e-5),
}


class _TrialResult(TypedDict):
    """The outcome of one trial. It is a plain dict, because Optuna's journal stores it as JSON."""

    settings: dict[str, Any]  # The CNN's arguments that the search chose.
    state: Literal["complete", "pruned", "failed"]
    error: NotRequired[str]  # Only a failed trial has this, and it has none of the keys below.
    val_loss: NotRequired[float]
    weights: NotRequired[str]  # The name of a file in the search's folder.
    history: NotRequired[dict[str, list[float]]]
    best_epoch: NotRequired[int]


@dataclass(kw_only=True, eq=False, repr=False)
class SearchedCNN(NetworkSettings):
    """Trains many 1-D CNNs, and keeps the one with the lowest validation loss (Kim et al. 2021).

    It takes waveforms of shape (records, components, samples). The search uses Optuna, and varies
    the number of blocks and layers, the filters, the kernel, pooling, dropout, the head, the
    optimiser and the learning rate. Trials that do badly are pruned, which means stopped early.
    All arguments are keyword-only.

    Args:
        trials: The number of networks to try.
        seconds: A time limit, after which the search stops at the end of the current epoch. The
            result then depends on the machine's speed. `None` is no limit.
        max_filters: The maximum number of filters in a layer, at least 16. The values tried are
            the powers of two from 16 to 512. Wide layers take by far the most time.
        epochs: The maximum number of passes over the training records, per trial.
        batch_size: The number of records per step, over all devices together.
        patience: Stop a trial after this many epochs without a lower validation loss. `None`
            leaves only pruning to stop it early.
        validation_share: The share of each class that is held out, in whole groups, to choose the
            best epoch and the best trial. It must be above 0.
        class_weight: The weight of each class in the loss. `"balanced"` is inversely proportional
            to the class's number of records, and `None` gives every class a weight of 1. A mapping
            gives weights by label, with 1 for the labels that it omits.
        wanted_recall: A share above 0 and up to 1. If it is given, `event_label` is predicted from
            a probability threshold that finds this share of its validation records. `None`
            predicts the likeliest class.
        event_label: The class that `wanted_recall` applies to. A run fills this in.
        random_state: The seed for the search, the validation split and each training.
            `None` means 0.
        trainer: Arguments for PyTorch Lightning's `Trainer`, including `callbacks`. An object may
            be given as a mapping with `_target_`. `precision` may also be `"auto"`, the default,
            which uses bfloat16 where the hardware supports it.

    Attributes:
        winner_: The best network, as a fitted `CNN`.
        history_: For each of the winner's metrics, its value in every epoch.
        trials_: One dict per trial, with its `settings`, its `val_loss`, and its `state`, which is
            `"complete"`, `"pruned"` or `"failed"`.

    Examples:
        >>> import numpy as np
        >>> from quakesift.models import SearchedCNN
        >>> X = np.random.default_rng(0).normal(size=(20, 1, 64))
        >>> y = ["event", "noise"] * 10
        >>> model = SearchedCNN(trials=2, epochs=1, max_filters=16).fit(X, y)
        >>> [trial["settings"]["blocks"] for trial in model.trials_]
        [[[16, 16]], [[16], [16], [16]]]
    """

    takes = ("waveform",)

    trials: int = 20
    seconds: float | None = None
    max_filters: int = 512

    def check(self) -> None:
        super().check()
        self._require_counts("trials")
        self._require("seconds", self.seconds is None or is_positive(self.seconds), "above 0")
        min_filters = _FILTER_COUNTS[0]
        is_wide_enough = is_count(self.max_filters) and self.max_filters >= min_filters
        self._require("max_filters", is_wide_enough, f"{min_filters} or more")
        self._require("validation_share", self.validation_share > 0, "above 0 to compare trials")

    def winner_config(self) -> str:
        """Write the winner's settings as a model config.

        Returns:
            The YAML text of a file for `conf/model/`, which trains that network without a search.
        """
        settings = {
            field.name: getattr(self.winner_, field.name)
            for field in fields(self.winner_)
            if field.name not in TRAINER_SUPPLIED_PARAMS
        }
        config = {"name": step_name(self.winner_)} | settings
        return yaml.safe_dump(config, sort_keys=False, default_flow_style=None)

    def decide(self, probabilities: np.ndarray) -> np.ndarray:
        return self.winner_.decide(probabilities)

    def _probabilities(self, X: Rows) -> np.ndarray:
        return self.winner_.predict_proba(X)

    def _fit(
        self, X: Rows, class_indices: np.ndarray, groups: np.ndarray, context: FitContext
    ) -> None:
        self.check_hardware()
        data = self._split_for_validation(X, class_indices, groups, context)
        if not len(data.validation):
            raise DataError(
                "There are too few separate events to hold some out and compare trials on them. "
                "Add records, or train one network with model=cnn."
            )
        # A killed search may be resumed with another number of trials or another time limit.
        fingerprint = self._compute_fingerprint(data, ignored=("trials", "seconds"))
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(context.work_dir or scratch, f"search-{fingerprint}")
            results = self._run_search(data, folder, context.tracker)
            self.winner_ = self._load_winner(results, data, folder)
            shutil.rmtree(folder)

        stored_keys = ("settings", "state", "val_loss")
        self.trials_ = [{key: result.get(key) for key in stored_keys} for result in results]
        self.history_ = self.winner_.history_
        self.cautions_ = self.winner_.cautions_
        if context.work_dir is not None:
            write_text(context.work_dir / WINNER_FILE, self.winner_config())

    def _run_search(self, data: TrainingData, folder: Path, tracker: Tracker) -> list[_TrialResult]:
        """Run the trials that the study in `folder` still lacks, and return the results of all."""
        from optuna.samplers import TPESampler

        deadline = time.monotonic() + (self.seconds or math.inf)
        study = _open_study(folder)
        results = [trial.user_attrs["result"] for trial in study.trials if trial.user_attrs]
        if results:
            logger.info("Resuming the search after trial %d.", len(results))
        fixed_trials = _list_fixed_trials(self.max_filters)
        for index in range(len(results), self.trials):
            if index < len(fixed_trials):
                study.enqueue_trial(fixed_trials[index])
            # Each trial gets its own sampler, so that a resumed search draws the same networks as
            # an uninterrupted one.
            seed = int(np.random.SeedSequence([self.seed, index]).generate_state(1)[0])
            study.sampler = TPESampler(n_startup_trials=_TRIALS_BEFORE_TPE, seed=seed)
            trial = study.ask()
            settings = _suggest_settings(trial, self.max_filters)
            with tracker.child(f"trial {index + 1}", settings) as trial_tracker:
                result = self._run_trial(trial, settings, data, folder, trial_tracker, deadline)
            _record_result(study, trial, result)
            results.append(result)

            outcome = result.get("error") or f"validation loss {result['val_loss']:.3f}"
            logger.info("Trial %d of %d %s: %s", index + 1, self.trials, result["state"], outcome)
            if time.monotonic() > deadline:
                break
        return results

    def _run_trial(
        self,
        trial: Any,
        settings: dict[str, Any],
        data: TrainingData,
        folder: Path,
        tracker: Tracker,
        deadline: float,
    ) -> _TrialResult:
        """Train the network of an Optuna trial, and save its weights in `folder`.

        Training ends early if the trial is pruned, or once `time.monotonic()` passes `deadline`.
        """
        is_pruned = False

        def should_stop(epoch: int, metrics: dict[str, float]) -> bool:
            nonlocal is_pruned
            if "val_loss" in metrics:
                trial.report(metrics["val_loss"], epoch)
            if trial.should_prune():
                is_pruned = True
            return is_pruned or time.monotonic() > deadline

        network = self._make_cnn(settings)
        try:
            network.train_on(data, FitContext(folder, tracker), should_stop)
        except (TrainingError, InputTooSmall) as error:
            return _TrialResult(settings=settings, state="failed", error=str(error))
        if "val_loss" not in network.history_:
            raise ConfigError("The trainer settings leave no validation to compare trials on.")

        val_loss = float(np.nanmin(network.history_["val_loss"]))
        tracker.log_metrics({"val_loss": val_loss})
        weights_file = f"weights-{trial.number}.safetensors"
        with atomic_path(folder / weights_file) as draft:
            safetensors.numpy.save_file(network.weights_, draft)
        return _TrialResult(
            settings=settings,
            state="pruned" if is_pruned else "complete",
            val_loss=val_loss,
            weights=weights_file,
            history=network.history_,
            best_epoch=network.best_epoch_,
        )

    def _load_winner(self, results: list[_TrialResult], data: TrainingData, folder: Path) -> CNN:
        trained = [result for result in results if "val_loss" in result]
        if not trained:
            raise TrainingError(f"Every trial failed. The last said: {results[-1]['error']}")
        best = min(trained, key=lambda result: result["val_loss"])
        winner = self._make_cnn(best["settings"])
        weights = safetensors.numpy.load_file(folder / best["weights"])
        winner.set_weights(data, weights, best["history"], best["best_epoch"])
        return winner

    def _make_cnn(self, settings: dict[str, Any]) -> CNN:
        """Return an unfitted CNN with a trial's settings and this model's training settings."""
        shared = {field.name: getattr(self, field.name) for field in fields(NetworkSettings)}
        return CNN(**shared, **settings)


def _open_study(folder: Path) -> Any:
    """Create the Optuna study in `folder`, or load the one that a killed search left there."""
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
    # A trial that is still marked as running was killed. It has no result, so it is run again.
    for killed in study.get_trials(states=[optuna.trial.TrialState.RUNNING]):
        study.tell(killed.number, state=optuna.trial.TrialState.FAIL)
    return study


def _record_result(study: Any, trial: Any, result: _TrialResult) -> None:
    """Store `result` in the study's journal, and end the trial."""
    from optuna.trial import TrialState

    trial.set_user_attr("result", result)
    if result["state"] == "complete":
        study.tell(trial, result["val_loss"], TrialState.COMPLETE)
    elif result["state"] == "pruned":
        study.tell(trial, state=TrialState.PRUNED)
    else:
        study.tell(trial, state=TrialState.FAIL)


def _suggest_settings(trial: Any, max_filters: int) -> dict[str, Any]:
    """Draw the arguments of a `CNN` from an Optuna trial."""
    filter_counts = [count for count in _FILTER_COUNTS if count <= max_filters]
    n_blocks = trial.suggest_int("block_count", 1, _MAX_BLOCKS)
    n_layers = trial.suggest_int("layer_count", 1, _MAX_LAYERS_PER_BLOCK)
    blocks = []
    for block in range(n_blocks):
        names = [f"filters_{block}_{layer}" for layer in range(n_layers)]
        blocks.append([trial.suggest_categorical(name, filter_counts) for name in names])
    others = {name: trial.suggest_categorical(name, choices) for name, choices in _CHOICES.items()}
    return {"blocks": blocks} | others


def _list_fixed_trials(max_filters: int) -> list[dict[str, Any]]:
    """Return the Optuna parameters of the first two trials, named as in `_suggest_settings`."""
    widest = max(count for count in _FILTER_COUNTS if count <= max_filters)
    narrow, wide = min(32, widest), min(64, widest)
    cnn_defaults = {name: getattr(CNN, name) for name in _CHOICES}
    autokeras_first_trial = {
        "block_count": 1,
        "layer_count": 2,
        "filters_0_0": narrow,
        "filters_0_1": wide,
    }
    # With global max pooling, this network does not depend on when the onset comes.
    deeper_trial = {
        "block_count": 3,
        "layer_count": 1,
        "filters_0_0": _FILTER_COUNTS[0],
        "filters_1_0": narrow,
        "filters_2_0": wide,
        "kernel": 7,
        "dropout": 0.0,
        "head": "global_max",
        "head_dropout": 0.25,
    }
    return [cnn_defaults | autokeras_first_trial, cnn_defaults | deeper_trial]
