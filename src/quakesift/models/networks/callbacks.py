"""The Lightning callbacks that every training uses."""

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

# Takes an epoch's number (from 1) and metrics, and returns True to end the training there.
EpochListener = Callable[[int, dict[str, float]], bool]

_BATCH_NORM_RECORDS = 256
_SECONDS_BETWEEN_MESSAGES = 10.0


class History(Callback):
    """Collects the logged metrics of each epoch, and stops at a loss that is not finite.

    Args:
        path: Gets the epochs as JSON at the end. That is how they leave a DDP process.
        listener: Called once per epoch, also for those that a resumed training had finished.
    """

    def __init__(self, path: Path, listener: EpochListener | None) -> None:
        self.path = path
        self.listener = listener
        self.epochs: list[dict[str, float]] = []
        self._validated = False
        self._last_message = time.monotonic()

    def state_dict(self) -> dict[str, Any]:
        return {"epochs": self.epochs}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epochs = state_dict["epochs"]
        if self.listener is not None:
            for number, metrics in enumerate(self.epochs, 1):
                self.listener(number, metrics)

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, *batch: Any) -> None:
        self._require_finite((outputs or {}).get("loss"))

    def on_validation_end(self, trainer: Trainer, _: Any) -> None:
        self._validated = not trainer.sanity_checking
        self._require_finite(trainer.callback_metrics.get("val_loss"))

    def on_train_epoch_end(self, trainer: Trainer, _: Any) -> None:
        metrics = {}
        for name, value in sorted(trainer.callback_metrics.items()):
            is_stale = name.startswith("val") and not self._validated
            if not is_stale:
                metrics[name.removeprefix("train_")] = float(value)
        self.epochs.append(metrics)
        self._validated = False
        if self.listener is not None and self.listener(len(self.epochs), metrics):
            trainer.should_stop = True

        is_due = time.monotonic() - self._last_message > _SECONDS_BETWEEN_MESSAGES
        if is_due and trainer.progress_bar_callback is None:
            self._last_message = time.monotonic()
            shown = ", ".join(f"{name} {value:.3f}" for name, value in metrics.items())
            logger.info("Epoch %d of %d: %s", len(self.epochs), trainer.max_epochs, shown)

    def on_fit_end(self, trainer: Trainer, _: Any) -> None:
        if trainer.is_global_zero:
            write_json(self.path, self.epochs)

    def _require_finite(self, loss: torch.Tensor | None) -> None:
        if loss is not None and not math.isfinite(loss):
            raise TrainingError(
                f"The loss turned NaN or infinite in epoch {len(self.epochs) + 1}. Lower "
                "model.learning_rate, or set trainer.precision=32-true."
            )


class SeedEachEpoch(Callback):
    """Makes random numbers depend only on `seed` and the epoch, so a resumed run repeats them."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        entropy = [self.seed, trainer.current_epoch, trainer.global_rank]
        seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        torch.manual_seed(seed)
        np.random.seed(seed)  # noqa: NPY002 (a user's augmentation may draw from it)
        random.seed(seed)


class UpdateBatchNorm(Callback):
    """Recomputes batch norm's statistics before validation. Its running averages lag behind."""

    def __init__(self) -> None:
        self._updated_at_step = 0

    def on_validation_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.global_step == self._updated_at_step:
            return
        self._updated_at_step = trainer.global_step
        datamodule, precision = trainer.datamodule, trainer.precision_plugin
        records = datamodule.data.training
        rows = np.random.default_rng(datamodule.seed).permutation(len(records))
        batches = EvenBatchSampler(rows[:_BATCH_NORM_RECORDS], datamodule.batch_size, False)
        loader = map(precision.convert_input, datamodule.loader(records, batches))
        with precision.forward_context():
            update_bn(loader, module, module.device)

    # For an epoch without validation.
    on_train_epoch_end = on_validation_start


class BestCheckpoint(ModelCheckpoint):
    """Saves the epoch with the best `monitor` to `path`. `mode` is "min" or "max"."""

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
    """Saves each epoch to `path`, and restores two things that Lightning's checkpoints lack."""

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
        """Take the plateau schedulers' step that followed the saving of the checkpoint."""
        super().on_train_start(trainer, module)
        for config in trainer.lr_scheduler_configs:
            metric = self._saved_metrics.get(config.monitor)
            is_due = config.interval == "epoch" and trainer.current_epoch % config.frequency == 0
            if config.reduce_on_plateau and is_due and metric is not None:
                module.lr_scheduler_step(config.scheduler, metric)
