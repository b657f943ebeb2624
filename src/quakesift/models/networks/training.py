"""Running one training with PyTorch Lightning, from the start or from a checkpoint.

`fit_module` is the entry point. It gets its Trainer from `trainer_setup`, resumes an interrupted
training if the checkpoint folder holds one, and returns the weights of the best epoch.
"""

import json
import logging
import pickle
import re
import shutil
import signal
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.model_helpers import is_overridden
from pytorch_lightning.utilities.seed import isolate_rng
from torch.multiprocessing.spawn import ProcessRaisedException

from quakesift.core.errors import ConfigError, TrainingError
from quakesift.core.user_code import running_user_code
from quakesift.models.networks.callbacks import EpochListener, History
from quakesift.models.networks.lightning_module import RecordDataModule
from quakesift.models.networks.trainer_setup import (
    BEST_CHECKPOINT,
    LAST_CHECKPOINT,
    LocalDDPStrategy,
    TrainingConfig,
    make_trainer,
    silence_lightning_advice,
)

logger = logging.getLogger(__name__)

_HISTORY_FILE = "history.json"


class TrainingResult(NamedTuple):
    """The outcome of a training.

    Attributes:
        state_dict: The weights of the best epoch, or of the last if no best one was saved.
        best_epoch: The epoch of those weights, counted from 1.
        epoch_metrics: The logged metrics of every epoch.
    """

    state_dict: dict[str, torch.Tensor]
    best_epoch: int
    epoch_metrics: list[dict[str, float]]


def fit_module(
    module: LightningModule,
    datamodule: RecordDataModule,
    config: TrainingConfig,
    listener: EpochListener,
) -> TrainingResult:
    """Train `module`. Its checkpoints are removed on success, and kept after an interruption.

    The caller's random state and warning filters are left unchanged.

    Args:
        module: The network with its loss and optimiser.
        datamodule: The training and validation batches.
        config: The settings of the training.
        listener: Called once per epoch, in order. With several processes (DDP), all calls come
            after the last epoch, so the listener cannot end the training.

    Raises:
        ConfigError: If Lightning refuses the settings.
        TrainingError: If the loss becomes NaN or infinite.
    """
    with (
        tempfile.TemporaryDirectory() as scratch,
        isolate_rng(include_cuda=False),
        warnings.catch_warnings(),
    ):
        silence_lightning_advice()
        folder = config.checkpoint_folder or Path(scratch, "resume")
        has_validation_records = len(datamodule.data.validation) > 0
        validates = has_validation_records and is_overridden("validation_step", module)
        history = History(folder / _HISTORY_FILE, listener)
        trainer = make_trainer(config, folder, Path(scratch), history, validates)
        is_distributed = isinstance(trainer.strategy, LocalDDPStrategy)
        if is_distributed:
            history.listener = None  # The listener cannot be sent to the child processes.

        resume_from = _find_checkpoint_to_resume(folder)
        has_user_code = not config.is_built_in or config.trainer_arguments.get("callbacks")
        user_code_context = running_user_code() if has_user_code else nullcontext()
        with user_code_context, _translating_errors(trainer):
            trainer.fit(module, datamodule=datamodule, ckpt_path=resume_from, weights_only=True)

        result = _read_result(module, folder)
        if is_distributed:
            for epoch, metrics in enumerate(result.epoch_metrics, 1):
                listener(epoch, metrics)
        # This file goes first, so that a half-deleted folder is never resumed.
        (folder / LAST_CHECKPOINT).unlink(missing_ok=True)
        shutil.rmtree(folder)
    return result


def _find_checkpoint_to_resume(folder: Path) -> Path | None:
    """Return the last checkpoint in `folder`. If it is missing or unreadable, delete the folder."""
    best_path, last_path = folder / BEST_CHECKPOINT, folder / LAST_CHECKPOINT
    if not last_path.exists():
        shutil.rmtree(folder, ignore_errors=True)
        return None
    try:
        if best_path.exists():
            _count_epochs(_load_checkpoint(best_path))  # Only to check that it is readable.
        n_finished_epochs = _count_epochs(_load_checkpoint(last_path))
    except (RuntimeError, OSError, EOFError, KeyError, pickle.UnpicklingError):
        logger.warning("The checkpoints in %s cannot be read, so training starts afresh.", folder)
        shutil.rmtree(folder)
        return None
    logger.info("Resuming after epoch %d.", n_finished_epochs)
    return last_path


def _read_result(module: LightningModule, folder: Path) -> TrainingResult:
    epoch_metrics = json.loads((folder / _HISTORY_FILE).read_text("utf-8"))
    if not (folder / BEST_CHECKPOINT).exists():
        return TrainingResult(module.state_dict(), len(epoch_metrics), epoch_metrics)
    best = _load_checkpoint(folder / BEST_CHECKPOINT)
    return TrainingResult(best["state_dict"], _count_epochs(best), epoch_metrics)


def _load_checkpoint(path: Path) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True)


def _count_epochs(checkpoint: dict[str, Any]) -> int:
    return checkpoint["epoch"] + 1  # Lightning counts from 0.


@contextmanager
def _translating_errors(trainer: Trainer) -> Iterator[None]:
    """Give signals their usual effect, and turn Lightning's errors into ours.

    Our errors are shown to the user as a message, without a traceback.
    """
    interrupt_handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        # Lightning turns SIGTERM into exit code 0, and Ctrl-C into exit code 1.
        if trainer.received_sigterm:
            raise SystemExit(128 + signal.SIGTERM) from None
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, interrupt_handler)
        raise KeyboardInterrupt from None
    except MisconfigurationException as error:
        raise ConfigError(f"Lightning refuses the trainer settings: {error}") from None
    except ProcessRaisedException as error:
        # An error in a child process arrives as the text of its traceback, which ends in a line
        # such as "quakesift.core.errors.TrainingError: The loss turned NaN ...".
        match = re.search(r"(?:Training|Config)Error: (.*)", str(error))
        if match:
            raise TrainingError(match[1]) from None
        raise
