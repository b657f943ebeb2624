"""The two objects that PyTorch Lightning needs in order to train a network.

`ClassifierModule` defines the loss, the optimiser and the learning-rate schedule.
`RecordDataModule` supplies the batches, and reads each from disk only when it is needed.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule, LightningModule
from torch import Tensor, nn
from torch.nn import functional
from torch.optim.lr_scheduler import LambdaLR, LinearLR, ReduceLROnPlateau
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler

from quakesift.core.errors import ConfigError
from quakesift.models.networks.convergence import MIN_DELTA
from quakesift.models.networks.data import LabelledRecords, TrainingData, as_images, as_tensor

_ONE_CYCLE_WARM_UP_SHARE = 0.15  # Of all steps.
_SGD_MOMENTUM = 0.9


class ClassifierModule(LightningModule):
    """Trains a network to minimise the class-weighted cross-entropy.

    Args:
        network: Maps a batch of records to logits of shape (records, classes).
        class_weights: The weight of each class in the loss.
        optimizer: "adam", "adamw" or "sgd".
        learning_rate: The learning rate, or its peak under a schedule.
        schedule: "constant", "one_cycle" or "plateau".
    """

    def __init__(
        self,
        network: nn.Module,
        class_weights: Sequence[float],
        optimizer: str,
        learning_rate: float,
        schedule: str,
    ) -> None:
        super().__init__()
        self.network = network
        self.optimizer_name = optimizer
        self.learning_rate = learning_rate
        self.schedule = schedule
        # A buffer moves to the device with the module. It is kept out of the saved weights.
        self.register_buffer("class_weights", torch.tensor(class_weights), persistent=False)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.network(inputs)

    def training_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> Tensor:
        loss, accuracy = self._compute_loss_and_accuracy(*batch)
        self.log("train_loss", loss, on_step=False, on_epoch=True, prog_bar=True, sync_dist=True)
        self.log("train_accuracy", accuracy, on_step=False, on_epoch=True, sync_dist=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> None:
        loss, accuracy = self._compute_loss_and_accuracy(*batch)
        self.log("val_loss", loss, prog_bar=True, sync_dist=True)
        self.log("val_accuracy", accuracy, prog_bar=True, sync_dist=True)

    def configure_optimizers(self) -> Any:
        # In mixed precision, Lightning cannot clip the gradients of a fused optimiser.
        fused = not self.trainer.gradient_clip_val
        optimizer = make_optimizer(self.network, self.optimizer_name, self.learning_rate, fused)
        if self.schedule == "one_cycle":
            return [optimizer], [self._make_one_cycle(optimizer)]
        if self.schedule == "plateau":
            return [optimizer], [self._make_warm_up(optimizer), self._make_plateau(optimizer)]
        return optimizer

    def _compute_loss_and_accuracy(self, inputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        logits = self(inputs).float()
        weights = self.class_weights.float()
        # torch's own mean would divide by the batch's total weight, not by its number of records.
        losses = functional.cross_entropy(logits, targets, weights, reduction="none")
        is_correct = logits.argmax(dim=1) == targets
        return losses.mean(), is_correct.float().mean()

    def _make_one_cycle(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        """Schedule a linear rise from 0 to the learning rate, and then a linear fall to 0."""
        n_steps = self.trainer.estimated_stepping_batches
        if not 0 < n_steps < math.inf:
            raise ConfigError("model.schedule=one_cycle needs a limit on the epochs or steps.")

        def rate_factor(step: int) -> float:
            progress = (step + 0.5) / n_steps
            rising = progress / _ONE_CYCLE_WARM_UP_SHARE
            falling = (1 - progress) / (1 - _ONE_CYCLE_WARM_UP_SHARE)
            return max(0, min(rising, falling))

        return {"scheduler": LambdaLR(optimizer, rate_factor), "interval": "step"}

    def _make_warm_up(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        """Schedule a linear rise to the learning rate during the first epoch."""
        n_batches = len(self.trainer.datamodule.train_dataloader())
        n_steps = math.ceil(n_batches / self.trainer.accumulate_grad_batches)
        scheduler = LinearLR(optimizer, start_factor=0.5 / n_steps, total_iters=n_steps)
        return {"scheduler": scheduler, "interval": "step"}

    def _make_plateau(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        """Schedule a halving of the rate after each validation that does not lower the loss."""
        scheduler = ReduceLROnPlateau(
            optimizer, factor=0.5, patience=0, threshold=MIN_DELTA, threshold_mode="abs"
        )
        return {
            "scheduler": scheduler,
            "monitor": "val_loss",
            "frequency": self.trainer.check_val_every_n_epoch or 1,
            "strict": False,  # There may be no validation set.
        }


def make_optimizer(
    network: nn.Module, name: str, learning_rate: float, fused: bool = True
) -> torch.optim.Optimizer:
    """Build an optimiser for all parameters of a network.

    Args:
        network: The module to train.
        name: "adam", "adamw" or "sgd".
        learning_rate: The initial learning rate.
        fused: Whether Adam and AdamW may update all weights in one kernel, which is faster.
    """
    parameters = list(network.parameters())
    if name == "sgd":
        # SGD is never fused. That kernel leaves the momentum uninitialised if the first step is
        # skipped, which happens while 16-mixed precision searches for its loss scale.
        return torch.optim.SGD(parameters, learning_rate, momentum=_SGD_MOMENTUM)
    adam_class = torch.optim.AdamW if name == "adamw" else torch.optim.Adam
    can_fuse = all(parameter.is_floating_point() for parameter in parameters)  # Not if complex.
    return adam_class(parameters, learning_rate, fused=fused and can_fuse)


class RecordDataModule(LightningDataModule):
    """Supplies batches of (inputs, class indices).

    Args:
        data: The training and validation sets.
        batch_size: The number of records per step, over all devices together.
        seed: Together with the epoch's number, it fixes the order of the training records.
        images: Whether inputs have the layout of `data.as_images` instead of their own shape.
    """

    def __init__(self, data: TrainingData, batch_size: int, seed: int, images: bool) -> None:
        super().__init__()
        self.data = data
        self.batch_size = batch_size
        self.seed = seed
        self.images = images

    def train_dataloader(self) -> DataLoader:
        records = self.data.training
        n_devices = self.trainer.world_size
        # Batch norm needs two records per device, unless the user has asked for batches of one.
        min_size = min(self.batch_size, 2)
        size_per_device = max(math.ceil(self.batch_size / n_devices), min_size)
        # This sampler shuffles by seed and epoch, so it is used on a single device too.
        rows: Any = range(len(records))
        sampler: Any = DistributedSampler(rows, n_devices, self.trainer.global_rank, seed=self.seed)
        batches = EvenBatchSampler(sampler, size_per_device, drop_last=False)
        return self.make_loader(records, batches)

    def val_dataloader(self) -> DataLoader:
        # Every process scores the whole set. Dividing it equally would count some records twice.
        records = self.data.validation
        batches = EvenBatchSampler(range(len(records)), self.batch_size, drop_last=False)
        return self.make_loader(records, batches)

    def make_loader(self, records: LabelledRecords, batches: BatchSampler) -> DataLoader:
        """Return a loader of the rows of `records` that `batches` lists."""
        dataset = _BatchDataset(records, self.data.scale, self.images)
        # A loader draws a random number when it starts. With a generator of its own, that does not
        # change the random numbers of dropout.
        return DataLoader(
            dataset, batch_sampler=batches, collate_fn=tuple, generator=torch.Generator()
        )


class EvenBatchSampler(BatchSampler):
    """Makes batches of nearly equal size, instead of full batches and a small last one.

    It avoids leaving a record alone in a batch, which would break batch norm.
    """

    def __len__(self) -> int:
        n_records = len(self.sampler)  # type: ignore[arg-type]
        n_batches = math.ceil(n_records / self.batch_size)
        if self.batch_size == 1 or n_records < 2:
            return n_batches
        return min(n_batches, n_records // 2)

    def __iter__(self) -> Iterator[list[int]]:
        for rows in np.array_split(list(self.sampler), len(self)):
            yield rows.tolist()


class _BatchDataset(torch.utils.data.Dataset):
    """Reads and converts a whole batch at once, through torch's `__getitems__` protocol."""

    def __init__(self, records: LabelledRecords, scale: float, images: bool) -> None:
        self.records = records
        self.scale = scale
        self.convert = as_images if images else as_tensor

    def __len__(self) -> int:
        return len(self.records)

    def __getitems__(self, rows: list[int]) -> tuple[Tensor, Tensor]:
        inputs = self.convert(self.records.inputs[rows], self.scale)
        return inputs, torch.from_numpy(self.records.targets[rows])
