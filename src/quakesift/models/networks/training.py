"""Setting up Lightning's Trainer, and fitting with it from the start or from a checkpoint."""

import json
import logging
import os
import pickle
import re
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import (
    EarlyStopping,
    ModelCheckpoint,
    ProgressBar,
    StochasticWeightAveraging,
)
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.plugins import CheckpointIO, TorchCheckpointIO
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy, SingleDeviceStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from pytorch_lightning.utilities.model_helpers import is_overridden
from pytorch_lightning.utilities.seed import isolate_rng
from pytorch_lightning.utilities.warnings import PossibleUserWarning
from torch.multiprocessing.spawn import ProcessRaisedException

from quakesift.core.errors import ConfigError, TrainingError, unknown_choice
from quakesift.core.files import atomic_path
from quakesift.core.user_code import (
    TARGET,
    built,
    check_targets,
    located,
    parameters_of,
    running_user_code,
)
from quakesift.models.networks.callbacks import (
    BestCheckpoint,
    EpochListener,
    History,
    ResumeCheckpoint,
    SeedEachEpoch,
    UpdateBatchNorm,
)
from quakesift.models.networks.convergence import MIN_DELTA
from quakesift.models.networks.hardware import has_bfloat16
from quakesift.models.networks.lightning_module import RecordDataModule

logger = logging.getLogger(__name__)

_BEST, _LAST, _HISTORY = "best.ckpt", "last.ckpt", "history.json"


@dataclass(frozen=True)
class TrainingConfig:
    """The settings of a training. `torch_model.NetworkSettings` describes the first four.

    Attributes:
        built_in: Whether the network is one of ours, which are known to work in bfloat16 and
            to use every weight.
        checkpoints: A folder for this training alone. A later call resumes from what is in it.
    """

    epochs: int
    patience: int | None
    seed: int
    trainer: Mapping[str, Any]
    built_in: bool
    checkpoints: Path | None


class TrainingResult(NamedTuple):
    """The weights that are kept, their epoch (from 1), and the metrics of every epoch."""

    state_dict: dict[str, torch.Tensor]
    best_epoch: int
    epochs: list[dict[str, float]]


def check_trainer_arguments(arguments: Mapping[str, Any]) -> None:
    """Raise `ConfigError` for arguments that Lightning's Trainer takes on no machine."""
    known = parameters_of(Trainer)
    for key, value in arguments.items():
        if key not in known and key != TARGET:
            raise unknown_choice("trainer key", key, known)
        check_targets(key if key == "callbacks" else f"trainer.{key}", value)
    if arguments.get("precision") == "16-mixed" and arguments.get("accelerator", "cpu") == "cpu":
        raise ConfigError("trainer.precision=16-mixed needs a GPU. Use auto or bf16-mixed.")


def fit_module(
    module: LightningModule,
    datamodule: RecordDataModule,
    config: TrainingConfig,
    listener: EpochListener,
) -> TrainingResult:
    """Train `module`, and remove its checkpoints at the end.

    `listener` is called once per epoch, in order. Under DDP that is after the last epoch, so it
    cannot end the training.
    """
    with tempfile.TemporaryDirectory() as scratch, isolate_rng(False), warnings.catch_warnings():
        _silence_advice()
        folder = config.checkpoints or Path(scratch, "resume")
        validates = len(datamodule.data.validation) and is_overridden("validation_step", module)
        history = History(folder / _HISTORY, listener)
        trainer = _make_trainer(config, folder, Path(scratch), history, bool(validates))
        if is_distributed := isinstance(trainer.strategy, LocalDDPStrategy):
            history.listener = None

        resume_from = _checkpoint_to_resume(folder)
        runs_user_code = not config.built_in or config.trainer.get("callbacks")
        with running_user_code() if runs_user_code else nullcontext(), _plain_errors(trainer):
            trainer.fit(module, datamodule=datamodule, ckpt_path=resume_from, weights_only=True)

        result = _read_result(module, folder)
        if is_distributed:
            for number, metrics in enumerate(result.epochs, 1):
                listener(number, metrics)
        (folder / _LAST).unlink(missing_ok=True)  # First, so that half a folder is never resumed.
        shutil.rmtree(folder)
    return result


def _make_trainer(
    config: TrainingConfig, folder: Path, scratch: Path, history: History, validates: bool
) -> Trainer:
    settings = {key: value for key, value in config.trainer.items() if key != TARGET}
    with running_user_code():
        # Copied, or one fit would start from the state that another left in a callback.
        given = built(located(deepcopy(settings)))
    if isinstance(given.get("logger"), Mapping):
        given["logger"] = _as_list(given["logger"])
    callbacks = _as_list(given.pop("callbacks", None))
    for callback in callbacks:
        if not isinstance(callback, Callback):
            raise ConfigError("Each of `callbacks` must be a pytorch_lightning.Callback.")
        if isinstance(callback, ModelCheckpoint):  # By default its folder changes on resuming.
            callback.dirpath = callback.dirpath or str(folder.parent / "checkpoints")
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    is_customised = bool(callbacks) or not config.built_in
    arguments = {
        "accelerator": "cpu",
        "devices": 1,
        "strategy": "auto",
        "precision": "auto",
        "max_epochs": config.epochs,
        "default_root_dir": folder.parent,
        # Callbacks such as LearningRateMonitor refuse to run without a logger.
        "logger": is_customised and CSVLogger(folder.parent),
        "enable_checkpointing": True,
        "enable_progress_bar": has_bar or sys.stdout.isatty(),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    if given.get("barebones"):
        arguments |= {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    arguments |= given if validates else given | {"limit_val_batches": 0}

    # Stochastic weight averaging sets the weights at the end, so no earlier epoch may be kept.
    averages = any(isinstance(callback, StochasticWeightAveraging) for callback in callbacks)
    checkpoints: list[Callback] = []
    if arguments["enable_checkpointing"]:
        checkpoints += [] if averages else _best_checkpoint(callbacks, folder, validates)
        if arguments.get("max_steps", -1) == -1:  # With it, Lightning resumes one epoch short.
            callbacks.append(ResumeCheckpoint(folder / _LAST))
    if validates and not averages:
        callbacks += _early_stopping(callbacks, config.patience)
    first = [SeedEachEpoch(config.seed), *([UpdateBatchNorm()] if config.built_in else [])]
    arguments["callbacks"] = [*first, *checkpoints, *callbacks, history]
    arguments["plugins"] = _with_default_plugins(_as_list(arguments.get("plugins")), folder)
    try:
        trainer = Trainer(**arguments | _hardware_arguments(arguments, config.built_in, scratch))
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise ConfigError(f"Lightning refuses the trainer settings: {error}") from None
    if not isinstance(trainer.strategy, SingleDeviceStrategy | LocalDDPStrategy):
        raise ConfigError(
            "This trainer.strategy would run the whole command again in each process. Use ddp."
        )
    return trainer


def _as_list(value: Any) -> list[Any]:
    """Take one object, a list of them, or a mapping of names to them. None drops an entry."""
    if isinstance(value, Mapping):
        value = list(value.values())
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if item is not None]


def _early_stopping(user_callbacks: list[Callback], patience: int | None) -> list[Callback]:
    if patience is None or any(isinstance(each, EarlyStopping) for each in user_callbacks):
        return []
    options = {"strict": False, "check_on_train_epoch_end": False}
    return [EarlyStopping("val_loss", MIN_DELTA, patience, **options)]


def _best_checkpoint(user_callbacks: list[Any], folder: Path, validates: bool) -> list[Callback]:
    """Keep the best epoch by the metric that the user's callbacks monitor, or else by val_loss."""
    for kind in (ModelCheckpoint, EarlyStopping):
        for callback in user_callbacks:
            if isinstance(callback, kind) and callback.monitor is not None:
                return [BestCheckpoint(folder / _BEST, callback.monitor, callback.mode)]
    return [BestCheckpoint(folder / _BEST, "val_loss", "min")] if validates else []


def _with_default_plugins(plugins: list[Any], folder: Path) -> list[Any]:
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        # Left to itself, Lightning would take one Slurm job of a sweep for one rank of many.
        plugins.append(LightningEnvironment())
    if not any(isinstance(plugin, CheckpointIO) for plugin in plugins):
        plugins.append(AtomicCheckpointIO(folder))
    return plugins


def _hardware_arguments(
    arguments: Mapping[str, Any], built_in: bool, scratch: Path
) -> dict[str, Any]:
    """Settle `precision=auto` and the kind of DDP, for the devices that Lightning selects."""
    selection = {key: arguments[key] for key in ("accelerator", "devices")}
    probe = Trainer(**selection, plugins=[LightningEnvironment()], barebones=True)
    settled: dict[str, Any] = {}
    if arguments["precision"] == "auto":
        use_bfloat16 = built_in and has_bfloat16(probe.strategy.root_device)
        settled["precision"] = "bf16-mixed" if use_bfloat16 else None
    strategy = str(arguments["strategy"])
    if strategy.startswith("ddp") or (strategy == "auto" and probe.num_devices > 1):
        if arguments.get("num_nodes", 1) > 1:
            raise ConfigError("DDP uses one machine, so num_nodes must be 1. Sweep across nodes.")
        find_unused = strategy.endswith("_true") or not (built_in or strategy.endswith("_false"))
        settled["strategy"] = LocalDDPStrategy(scratch / "rendezvous", find_unused)
    return settled


def _checkpoint_to_resume(folder: Path) -> Path | None:
    if not (folder / _LAST).exists():
        shutil.rmtree(folder, ignore_errors=True)
        return None
    try:
        epochs = [_load(path)["epoch"] + 1 for path in (*folder.glob(_BEST), folder / _LAST)]
    except (RuntimeError, OSError, EOFError, KeyError, pickle.UnpicklingError):
        logger.warning("The checkpoints in %s cannot be read, so training starts afresh.", folder)
        shutil.rmtree(folder)
        return None
    logger.info("Resuming after epoch %d.", epochs[-1])
    return folder / _LAST


def _read_result(module: LightningModule, folder: Path) -> TrainingResult:
    epochs = json.loads((folder / _HISTORY).read_text("utf-8"))
    if not (folder / _BEST).exists():
        return TrainingResult(module.state_dict(), len(epochs), epochs)
    best = _load(folder / _BEST)
    return TrainingResult(best["state_dict"], best["epoch"] + 1, epochs)


def _load(path: str | Path) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True)


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes checkpoints that a kill cannot damage. Those in `folder` load with `weights_only`."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder.resolve()

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, **options: Any) -> None:
        if Path(path).resolve() == self.folder / _BEST:
            checkpoint = {key: checkpoint[key] for key in ("epoch", "state_dict")}
        elif Path(path).resolve() == self.folder / _LAST:
            # The module is built anew from its arguments, which may be any objects.
            checkpoint = _without_numpy(checkpoint | {"hyper_parameters": {}})
        with atomic_path(path) as draft, draft.open("wb") as file:
            torch.save(checkpoint, file)


def _without_numpy(value: Any) -> Any:
    """Replace NumPy's scalars, such as a learning rate from `np.cos`, by Python's."""
    if type(value) is dict:
        return {key: _without_numpy(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_without_numpy, value))
    return value.item() if isinstance(value, np.generic) else value


class LocalDDPStrategy(DDPStrategy):
    """DDP in spawned processes that find each other through the file `rendezvous`.

    Lightning's usual DDP would run the whole command again in each process, reports included,
    and would listen on every network interface.
    """

    def __init__(self, rendezvous: Path, find_unused_parameters: bool) -> None:
        super().__init__(start_method="spawn", find_unused_parameters=find_unused_parameters)
        self.rendezvous = rendezvous

    def setup_distributed(self) -> None:
        _silence_advice()
        if sys.platform == "linux":  # Both libraries avoid loopback unless they are told.
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
            os.environ.setdefault("NCCL_SOCKET_IFNAME", "lo")
        use_nccl = self.root_device.type == "cuda" and torch.distributed.is_nccl_available()
        torch.distributed.init_process_group(
            "nccl" if use_nccl else "gloo",
            init_method=self.rendezvous.as_uri(),
            rank=self.local_rank,
            world_size=self.num_processes,
        )
        super().setup_distributed()


@contextmanager
def _plain_errors(trainer: Trainer) -> Iterator[None]:
    """Give signals their usual effect, and report mistakes in the settings without a traceback."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        # Lightning turns Ctrl-C into exit code 1, and SIGTERM into 0.
        if trainer.received_sigterm:
            raise SystemExit(128 + signal.SIGTERM) from None
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
    except MisconfigurationException as error:
        raise ConfigError(f"Lightning refuses the trainer settings: {error}") from None
    except ProcessRaisedException as error:
        if found := re.search(r"(?:Training|Config)Error: (.*)", str(error)):
            raise TrainingError(found[1]) from None
        raise


def _silence_advice() -> None:
    """Drop Lightning's banners, and its warnings about choices that are made on purpose here."""
    for package in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(f"{package}.utilities.rank_zero").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", category=PossibleUserWarning)
    warnings.filterwarnings("ignore", category=FutureWarning, module="pytorch_lightning")
    warnings.filterwarnings("ignore", r"`ModelCheckpoint\(monitor='val_loss'\)` could not find")
    for start in ("Checkpoint directory", "ReduceLROnPlateau cond", "You passed in a `val_data"):
        warnings.filterwarnings("ignore", start)
