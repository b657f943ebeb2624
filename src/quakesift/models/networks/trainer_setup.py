"""Building PyTorch Lightning's Trainer from our defaults and the user's `trainer` arguments.

`make_trainer` is the entry point. The user's arguments override our defaults, and a user's
`EarlyStopping` or `ModelCheckpoint` takes over from our own choice of when to stop and which epoch
to keep. docs/networks.md lists these rules.

Two of Lightning's parts are replaced here. `AtomicCheckpointIO` writes checkpoints that survive a
killed process. `LocalDDPStrategy` runs distributed data-parallel (DDP) training, in which one
process per device trains on a share of each batch.
"""

import logging
import os
import sys
import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer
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
from pytorch_lightning.utilities.warnings import PossibleUserWarning

from quakesift.core.errors import ConfigError, unknown_choice_error
from quakesift.core.files import atomic_path
from quakesift.core.user_code import (
    TARGET,
    build_recipe,
    check_targets,
    get_parameters,
    resolve_targets,
    running_user_code,
)
from quakesift.models.networks.callbacks import (
    BestCheckpoint,
    History,
    ResumeCheckpoint,
    SeedEachEpoch,
    UpdateBatchNorm,
)
from quakesift.models.networks.convergence import MIN_DELTA
from quakesift.models.networks.hardware import has_bfloat16

BEST_CHECKPOINT = "best.ckpt"  # The weights of the best epoch so far.
LAST_CHECKPOINT = "last.ckpt"  # Everything that is needed to resume after the last epoch.


@dataclass(frozen=True)
class TrainingConfig:
    """The settings of one training.

    Attributes:
        epochs: The maximum number of epochs.
        patience: Stop after this many epochs without a lower validation loss, or never if None.
        seed: The seed of the random numbers during training.
        trainer_arguments: The user's arguments for Lightning's Trainer.
        is_built_in: Whether the network is one of ours. Those are known to work in bfloat16, and to
            use every parameter in each step.
        checkpoint_folder: A folder for this training alone, from which a later call can resume.
            With None, a temporary folder is used.
    """

    epochs: int
    patience: int | None
    seed: int
    trainer_arguments: Mapping[str, Any]
    is_built_in: bool
    checkpoint_folder: Path | None


def check_trainer_arguments(arguments: Mapping[str, Any]) -> None:
    """Raise `ConfigError` for Trainer arguments that are wrong whatever the machine."""
    known = get_parameters(Trainer)
    for key, value in arguments.items():
        if key not in known and key != TARGET:
            raise unknown_choice_error("trainer key", key, known)
        # In a config, `callbacks` is a top-level key and not a key under `trainer`.
        config_key = key if key == "callbacks" else f"trainer.{key}"
        check_targets(config_key, value)
    if arguments.get("precision") == "16-mixed" and arguments.get("accelerator", "cpu") == "cpu":
        raise ConfigError("trainer.precision=16-mixed needs a GPU. Use auto or bf16-mixed.")


def make_trainer(
    config: TrainingConfig, folder: Path, scratch: Path, history: History, validates: bool
) -> Trainer:
    """Build the Trainer for one training.

    Args:
        config: The settings of the training.
        folder: The folder for our own checkpoints. Logs and the user's checkpoints go into its
            parent, where they outlast the training.
        scratch: A temporary folder, for the file through which DDP's processes find each other.
        history: The callback that collects the metrics.
        validates: Whether there are validation records and a `validation_step` to score them.

    Raises:
        ConfigError: If Lightning refuses the arguments, or they ask for an unsupported strategy.
    """
    user_arguments = _instantiate_user_arguments(config.trainer_arguments)
    user_callbacks = _as_list(user_arguments.pop("callbacks", None))
    _prepare_user_callbacks(user_callbacks, folder.parent)

    arguments = _make_default_arguments(config, user_callbacks, folder.parent)
    if user_arguments.get("barebones"):  # Lightning refuses these features in that mode.
        arguments |= {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    arguments |= user_arguments
    if not validates:
        arguments["limit_val_batches"] = 0
    callbacks = _assemble_callbacks(config, arguments, user_callbacks, folder, validates)
    arguments["callbacks"] = [*callbacks, history]
    arguments["plugins"] = _add_default_plugins(_as_list(arguments.get("plugins")), folder)

    try:
        arguments |= _resolve_hardware_arguments(arguments, config.is_built_in, scratch)
        trainer = Trainer(**arguments)
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise ConfigError(f"Lightning refuses the trainer settings: {error}") from None
    if not isinstance(trainer.strategy, SingleDeviceStrategy | LocalDDPStrategy):
        raise ConfigError(
            "This trainer.strategy would run the whole command again in each process. Use ddp."
        )
    return trainer


def _instantiate_user_arguments(trainer_arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the user's arguments, and build the objects that they describe with `_target_`."""
    settings = {key: value for key, value in trainer_arguments.items() if key != TARGET}
    with running_user_code():
        # Without a copy, one fit would start from the state that another left in a callback.
        arguments = build_recipe(resolve_targets(deepcopy(settings)))
    if isinstance(arguments.get("logger"), Mapping):
        arguments["logger"] = _as_list(arguments["logger"])
    return arguments


def _as_list(value: Any) -> list[Any]:
    """Turn one object, a list of them, or a mapping of names to them into a list without None."""
    if isinstance(value, Mapping):
        value = list(value.values())
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if item is not None]


def _prepare_user_callbacks(callbacks: list[Any], output_folder: Path) -> None:
    """Check that they are callbacks, and give a folder to each `ModelCheckpoint` that has none."""
    for callback in callbacks:
        if not isinstance(callback, Callback):
            raise ConfigError("Each of `callbacks` must be a pytorch_lightning.Callback.")
        # Lightning's default folder would change when the training is resumed.
        if isinstance(callback, ModelCheckpoint) and not callback.dirpath:
            callback.dirpath = str(output_folder / "checkpoints")


def _make_default_arguments(
    config: TrainingConfig, user_callbacks: list[Callback], output_folder: Path
) -> dict[str, Any]:
    # A user's code may need a logger. LearningRateMonitor, for one, refuses to run without it.
    needs_logger = bool(user_callbacks) or not config.is_built_in
    return {
        "accelerator": "cpu",
        "devices": 1,
        "strategy": "auto",
        "precision": "auto",
        "max_epochs": config.epochs,
        "default_root_dir": output_folder,
        "logger": CSVLogger(output_folder) if needs_logger else False,
        "enable_checkpointing": True,
        "enable_progress_bar": _has_instance(user_callbacks, ProgressBar) or sys.stdout.isatty(),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,  # `RecordDataModule` has its own.
    }


def _assemble_callbacks(
    config: TrainingConfig,
    arguments: Mapping[str, Any],
    user_callbacks: list[Callback],
    folder: Path,
    validates: bool,
) -> list[Callback]:
    """Return our callbacks and the user's, in the order that the Trainer gets them."""
    # Stochastic weight averaging sets the final weights at the very end. So the training must not
    # stop early, and no earlier epoch may be kept.
    averages_weights = _has_instance(user_callbacks, StochasticWeightAveraging)
    saves_checkpoints = arguments["enable_checkpointing"]
    # With `max_steps`, Lightning would end a resumed training one epoch short.
    can_resume = saves_checkpoints and arguments.get("max_steps", -1) == -1
    stops_early = validates and config.patience is not None and not averages_weights

    callbacks: list[Callback] = [SeedEachEpoch(config.seed)]
    if config.is_built_in:
        callbacks.append(UpdateBatchNorm())
    if saves_checkpoints and not averages_weights:
        callbacks += _make_best_checkpoint(user_callbacks, folder, validates)
    callbacks += user_callbacks
    if can_resume:
        callbacks.append(ResumeCheckpoint(folder / LAST_CHECKPOINT))
    if stops_early and not _has_instance(user_callbacks, EarlyStopping):
        early_stopping = EarlyStopping(
            "val_loss", MIN_DELTA, config.patience, strict=False, check_on_train_epoch_end=False
        )
        callbacks.append(early_stopping)
    return callbacks


def _make_best_checkpoint(
    user_callbacks: list[Any], folder: Path, validates: bool
) -> list[Callback]:
    """Return the callback that saves the best epoch, or none if there is no metric to choose by.

    The metric is the one that the user's callbacks monitor, and otherwise the validation loss.
    """
    path = folder / BEST_CHECKPOINT
    for callback_class in (ModelCheckpoint, EarlyStopping):
        for callback in user_callbacks:
            if isinstance(callback, callback_class) and callback.monitor is not None:
                return [BestCheckpoint(path, callback.monitor, callback.mode)]
    return [BestCheckpoint(path, "val_loss", "min")] if validates else []


def _add_default_plugins(plugins: list[Any], folder: Path) -> list[Any]:
    if not _has_instance(plugins, ClusterEnvironment):
        # Otherwise Lightning would mistake one Slurm job of a sweep for one rank of a larger job.
        plugins.append(LightningEnvironment())
    if not _has_instance(plugins, CheckpointIO):
        plugins.append(AtomicCheckpointIO(folder))
    return plugins


def _has_instance(items: list[Any], item_class: type) -> bool:
    return any(isinstance(item, item_class) for item in items)


def _resolve_hardware_arguments(
    arguments: Mapping[str, Any], is_built_in: bool, scratch: Path
) -> dict[str, Any]:
    """Return the values that replace `precision="auto"` and any kind of DDP in `arguments`."""
    # A minimal Trainer shows which devices Lightning selects for these arguments.
    probe = Trainer(
        accelerator=arguments["accelerator"],
        devices=arguments["devices"],
        plugins=[LightningEnvironment()],
        barebones=True,
    )
    resolved: dict[str, Any] = {}
    if arguments["precision"] == "auto":
        use_bfloat16 = is_built_in and has_bfloat16(probe.strategy.root_device)
        resolved["precision"] = "bf16-mixed" if use_bfloat16 else None

    strategy = str(arguments["strategy"])
    if strategy.startswith("ddp") or (strategy == "auto" and probe.num_devices > 1):
        if arguments.get("num_nodes", 1) > 1:
            raise ConfigError("DDP uses one machine, so num_nodes must be 1. Sweep across nodes.")
        # A name such as "ddp_find_unused_parameters_true" states this option. Otherwise it is on
        # for a user's network, which may leave some parameters unused.
        if strategy.endswith(("_true", "_false")):
            find_unused_parameters = strategy.endswith("_true")
        else:
            find_unused_parameters = not is_built_in
        resolved["strategy"] = LocalDDPStrategy(scratch / "rendezvous", find_unused_parameters)
    return resolved


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes each checkpoint atomically, so that a killed process cannot leave a damaged one.

    Our two checkpoints in `folder` are also reduced to data that `torch.load` accepts with
    `weights_only`, which runs no code from the file. The user's own checkpoints are not changed.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder.resolve()

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, **options: Any) -> None:
        resolved_path = Path(path).resolve()
        if resolved_path == self.folder / BEST_CHECKPOINT:
            checkpoint = {key: checkpoint[key] for key in ("epoch", "state_dict")}
        elif resolved_path == self.folder / LAST_CHECKPOINT:
            # The hyperparameters may be any objects. They are not needed, since the module is
            # built again from its arguments.
            checkpoint = _replace_numpy_scalars(checkpoint | {"hyper_parameters": {}})
        with atomic_path(path) as draft, draft.open("wb") as file:
            torch.save(checkpoint, file)


def _replace_numpy_scalars(value: Any) -> Any:
    """Replace NumPy's scalars at any depth, such as a learning rate from `np.cos`, by Python's."""
    if type(value) is dict:
        return {key: _replace_numpy_scalars(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_replace_numpy_scalars, value))
    return value.item() if isinstance(value, np.generic) else value


class LocalDDPStrategy(DDPStrategy):
    """DDP on one machine, in spawned processes that find each other through a file.

    Lightning's usual DDP would run the whole command again in each process, reports included. It
    would also listen on every network interface.

    Args:
        rendezvous: The path of that file, which does not exist yet.
        find_unused_parameters: Whether to allow parameters that get no gradient in a step.
    """

    def __init__(self, rendezvous: Path, find_unused_parameters: bool) -> None:
        super().__init__(start_method="spawn", find_unused_parameters=find_unused_parameters)
        self.rendezvous = rendezvous

    def setup_distributed(self) -> None:
        silence_lightning_advice()  # This runs in a new process, which has default filters.
        if sys.platform == "linux":
            # Gloo and NCCL, torch's communication backends, use loopback only if it is requested.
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


def silence_lightning_advice() -> None:
    """Hide Lightning's banners, and its warnings about choices that are deliberate here."""
    for package in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(f"{package}.utilities.rank_zero").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", category=PossibleUserWarning)
    warnings.filterwarnings("ignore", category=FutureWarning, module="pytorch_lightning")
    for message_start in (
        r"`ModelCheckpoint\(monitor='val_loss'\)` could not find",
        "Checkpoint directory",
        "ReduceLROnPlateau cond",
        "You passed in a `val_data",
    ):
        warnings.filterwarnings("ignore", message_start)
