"""The Lightning callbacks that quakesift adds to a training.

- `History` records the metrics of each epoch, and stops at a loss that is not finite.
- `SeedEachEpoch` and `ResumeCheckpoint` make a resumed training equal an uninterrupted one.
- `UpdateBatchNorm` keeps the statistics of batch normalisation in step with the weights.
- `BestCheckpoint` saves the weights of the best epoch.

Lightning stores a callback's state in a checkpoint under the name of its class.
"""

import logging
import math
import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from torch.optim.swa_utils import update_bn

from quakesift.core.errors import ConfigError, TrainingError
from quakesift.core.files import write_json
from quakesift.models.networks.lightning_module import EvenBatchSampler

logger = logging.getLogger(__name__)

# Takes an epoch's number (from 1) and its metrics. It returns True to end the training there.
EpochListener = Callable[[int, dict[str, float]], bool]

_BATCH_NORM_RECORDS = 256
_PROGRESS_INTERVAL_S = 10.0


class History(Callback):
    """Collects the logged metrics of each epoch, and raises `TrainingError` at a non-finite loss.

    Args:
        path: The JSON file that gets the metrics when training ends. Multi-process training runs in
            child processes, so a file is needed to return them to the parent.
        listener: Called once per epoch. On resuming, it is first called for the finished epochs.
    """

    def __init__(self, path: Path, listener: EpochListener | None) -> None:
        self.path = path
        self.listener = listener
        self.epoch_metrics: list[dict[str, float]] = []
        self._validated_this_epoch = False
        self._last_message_s = time.monotonic()

    def state_dict(self) -> dict[str, Any]:
        return {"epochs": self.epoch_metrics}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch_metrics = state_dict["epochs"]
        if self.listener is not None:
            for epoch, metrics in enumerate(self.epoch_metrics, 1):
                self.listener(epoch, metrics)

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, *batch: Any) -> None:
        self._require_finite((outputs or {}).get("loss"))

    def on_validation_end(self, trainer: Trainer, _: Any) -> None:
        self._validated_this_epoch = not trainer.sanity_checking
        self._require_finite(trainer.callback_metrics.get("val_loss"))

    def on_train_epoch_end(self, trainer: Trainer, _: Any) -> None:
        metrics = {}
        for name, value in sorted(trainer.callback_metrics.items()):
            # In an epoch without validation, Lightning still holds the previous validation metrics.
            is_stale = name.startswith("val") and not self._validated_this_epoch
            if not is_stale:
                metrics[name.removeprefix("train_")] = float(value)
        self.epoch_metrics.append(metrics)
        self._validated_this_epoch = False
        if self.listener is not None and self.listener(len(self.epoch_metrics), metrics):
            trainer.should_stop = True
        self._log_progress(trainer, metrics)

    def on_fit_end(self, trainer: Trainer, _: Any) -> None:
        if trainer.is_global_zero:
            write_json(self.path, self.epoch_metrics)

    def _log_progress(self, trainer: Trainer, metrics: dict[str, float]) -> None:
        """Log the metrics from time to time, unless a progress bar shows them."""
        is_due = time.monotonic() - self._last_message_s > _PROGRESS_INTERVAL_S
        if is_due and trainer.progress_bar_callback is None:
            self._last_message_s = time.monotonic()
            summary = ", ".join(f"{name} {value:.3f}" for name, value in metrics.items())
            logger.info("Epoch %d of %d: %s", len(self.epoch_metrics), trainer.max_epochs, summary)

    def _require_finite(self, loss: torch.Tensor | None) -> None:
        if loss is not None and not math.isfinite(loss):
            raise TrainingError(
                f"The loss turned NaN or infinite in epoch {len(self.epoch_metrics) + 1}. Lower "
                "model.learning_rate, or set trainer.precision=32-true."
            )


class SeedEachEpoch(Callback):
    """Seeds the global random generators from `seed`, the epoch and the process's rank.

    A resumed training then draws the same random numbers as an uninterrupted one.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        entropy = [self.seed, trainer.current_epoch, trainer.global_rank]
        epoch_seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        torch.manual_seed(epoch_seed)
        np.random.seed(epoch_seed)  # noqa: NPY002 (a user's augmentation may draw from it)
        random.seed(epoch_seed)


class UpdateBatchNorm(Callback):
    """Recomputes the statistics of batch norm from a fixed sample of the training records.

    Batch norm's running averages lag behind the weights. So this runs before each validation, and
    at the end of an epoch without validation.
    """

    def __init__(self) -> None:
        self._updated_at_step = 0

    def on_validation_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._update(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._update(trainer, module)

    def _update(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.global_step == self._updated_at_step:  # The weights have not changed.
            return
        self._updated_at_step = trainer.global_step
        datamodule = trainer.datamodule
        records = datamodule.data.training
        rows = np.random.default_rng(datamodule.seed).permutation(len(records))
        batches = EvenBatchSampler(
            rows[:_BATCH_NORM_RECORDS], datamodule.batch_size, drop_last=False
        )
        # This pass is outside Lightning's loops, so the precision must be applied by hand.
        precision = trainer.precision_plugin
        loader = map(precision.convert_input, datamodule.make_loader(records, batches))
        with precision.forward_context():
            update_bn(loader, module, module.device)


class BestCheckpoint(ModelCheckpoint):
    """Saves the epoch with the best value of a metric.

    Args:
        path: The checkpoint file, which is overwritten by each better epoch.
        monitor: The name of the logged metric.
        mode: "min" if lower values are better, and otherwise "max".
    """

    def __init__(self, path: Path, monitor: str, mode: str) -> None:
        super().__init__(path.parent, path.stem, monitor, mode=mode, enable_version_counter=False)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        logged = trainer.callback_metrics
        if self.monitor == "val_loss" and self.monitor not in logged:
            raise ConfigError(
                f"The module logs {', '.join(logged) or 'nothing'}, and no val_loss. Log that in "
                "validation_step, or add an EarlyStopping or ModelCheckpoint with your monitor."
            )
        super().on_validation_end(trainer, module)


class ResumeCheckpoint(ModelCheckpoint):
    """Saves the training's state to `path` after each epoch, so that it can be resumed.

    It restores two things that Lightning's checkpoints lack: a decision to stop early, and the step
    that a plateau scheduler takes after the checkpoint has been written.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(
            path.parent, path.stem, save_on_train_epoch_end=True, enable_version_counter=False
        )
        self._saved_metrics: dict[str, torch.Tensor] = {}

    def on_save_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["should_stop"] = trainer.should_stop
        checkpoint["callback_metrics"] = dict(trainer.callback_metrics)

    def on_load_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        trainer.should_stop = checkpoint["should_stop"]
        self._saved_metrics = checkpoint["callback_metrics"]

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        """After resuming, repeat the plateau schedulers' step with the saved metrics."""
        super().on_train_start(trainer, module)
        for config in trainer.lr_scheduler_configs:
            metric = self._saved_metrics.get(config.monitor)
            is_due = config.interval == "epoch" and trainer.current_epoch % config.frequency == 0
            if config.reduce_on_plateau and is_due and metric is not None:
                module.lr_scheduler_step(config.scheduler, metric)
