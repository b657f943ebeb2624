"""The LightningModule and the DataModule that train a network."""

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

_WARM_UP_SHARE = 0.15


class ClassifierModule(LightningModule):
    """Trains `network` on the class-weighted cross-entropy. `TorchModel` describes the settings."""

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
        self.register_buffer("class_weights", torch.tensor(class_weights), persistent=False)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.network(inputs)

    def training_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> Tensor:
        loss, accuracy = self._loss_and_accuracy(*batch)
        self.log("train_loss", loss, on_step=False, on_epoch=True, prog_bar=True, sync_dist=True)
        self.log("train_accuracy", accuracy, on_step=False, on_epoch=True, sync_dist=True)
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> None:
        loss, accuracy = self._loss_and_accuracy(*batch)
        self.log("val_loss", loss, prog_bar=True, sync_dist=True)
        self.log("val_accuracy", accuracy, prog_bar=True, sync_dist=True)

    def configure_optimizers(self) -> Any:
        # In mixed precision, Lightning cannot clip the gradients of a fused optimiser.
        fused = not self.trainer.gradient_clip_val
        optimizer = make_optimizer(self.network, self.optimizer_name, self.learning_rate, fused)
        if self.schedule == "one_cycle":
            return [optimizer], [self._one_cycle(optimizer)]
        if self.schedule == "plateau":
            return [optimizer], [self._warm_up(optimizer), self._halve_on_plateau(optimizer)]
        return optimizer

    def _loss_and_accuracy(self, inputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        logits = self(inputs).float()
        weights = self.class_weights.float()
        losses = functional.cross_entropy(logits, targets, weights, reduction="none")
        return losses.mean(), (logits.argmax(dim=1) == targets).float().mean()

    def _one_cycle(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < math.inf:
            raise ConfigError("model.schedule=one_cycle needs a limit on the epochs or steps.")

        def factor(step: int) -> float:
            done = (step + 0.5) / steps
            return max(0, min(done / _WARM_UP_SHARE, (1 - done) / (1 - _WARM_UP_SHARE)))

        return {"scheduler": LambdaLR(optimizer, factor), "interval": "step"}

    def _warm_up(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        batches = len(self.trainer.datamodule.train_dataloader())
        steps = math.ceil(batches / self.trainer.accumulate_grad_batches)
        scheduler = LinearLR(optimizer, start_factor=0.5 / steps, total_iters=steps)
        return {"scheduler": scheduler, "interval": "step"}

    def _halve_on_plateau(self, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        scheduler = ReduceLROnPlateau(
            optimizer, factor=0.5, patience=0, threshold=MIN_DELTA, threshold_mode="abs"
        )
        frequency = self.trainer.check_val_every_n_epoch or 1
        # Not strict, since there may be no validation set.
        settings = {"monitor": "val_loss", "frequency": frequency, "strict": False}
        return {"scheduler": scheduler, **settings}


def make_optimizer(
    network: nn.Module, name: str, learning_rate: float, fused: bool = True
) -> torch.optim.Optimizer:
    """Build `adam`, `adamw` or `sgd`. With `fused`, Adam updates all weights in one kernel."""
    parameters = list(network.parameters())
    if name == "sgd":
        # Never fused: that kernel keeps uninitialised momentum if its first step is skipped, as
        # happens while 16-mixed finds its loss scale.
        return torch.optim.SGD(parameters, learning_rate, momentum=0.9)
    adam = torch.optim.AdamW if name == "adamw" else torch.optim.Adam
    all_real = all(parameter.is_floating_point() for parameter in parameters)
    return adam(parameters, learning_rate, fused=fused and all_real)


class RecordDataModule(LightningDataModule):
    """Serves batches of (inputs, class indices), each read from disk when it is needed.

    Args:
        data: The training and validation sets.
        batch_size: Records per step, over all devices together.
        seed: With the epoch's number, it fixes the order of the training records.
        images: Give inputs in the layout of `data.as_images`, instead of their own shape.
    """

    def __init__(self, data: TrainingData, batch_size: int, seed: int, images: bool) -> None:
        super().__init__()
        self.data = data
        self.batch_size = batch_size
        self.seed = seed
        self.images = images

    def train_dataloader(self) -> DataLoader:
        records, devices = self.data.training, self.trainer.world_size
        per_device = max(math.ceil(self.batch_size / devices), min(self.batch_size, 2))
        rows: Any = range(len(records))
        sampler: Any = DistributedSampler(rows, devices, self.trainer.global_rank, seed=self.seed)
        return self.loader(records, EvenBatchSampler(sampler, per_device, drop_last=False))

    def val_dataloader(self) -> DataLoader:
        # Every process scores the whole set: equal shares would need some records twice.
        records = self.data.validation
        return self.loader(records, EvenBatchSampler(range(len(records)), self.batch_size, False))

    def loader(self, records: LabelledRecords, batches: BatchSampler) -> DataLoader:
        """Return a loader of the rows of `records` that `batches` lists."""
        dataset = _BatchDataset(records, self.data.scale, self.images)
        # With a generator of its own, starting a loader does not shift dropout's random numbers.
        return DataLoader(
            dataset, batch_sampler=batches, collate_fn=tuple, generator=torch.Generator()
        )


class EvenBatchSampler(BatchSampler):
    """Makes batches of nearly equal size. None is left with one record, which breaks batch norm."""

    def __len__(self) -> int:
        records = len(self.sampler)  # type: ignore[arg-type]
        batches = math.ceil(records / self.batch_size)
        return batches if self.batch_size == 1 or records < 2 else min(batches, records // 2)

    def __iter__(self) -> Iterator[list[int]]:
        for rows in np.array_split(list(self.sampler), len(self)):
            yield rows.tolist()


class _BatchDataset(torch.utils.data.Dataset):
    def __init__(self, records: LabelledRecords, scale: float, images: bool) -> None:
        self.records = records
        self.scale = scale
        self.convert = as_images if images else as_tensor

    def __len__(self) -> int:
        return len(self.records)

    def __getitems__(self, rows: list[int]) -> tuple[Tensor, Tensor]:
        inputs = self.convert(self.records.inputs[rows], self.scale)
        return inputs, torch.from_numpy(self.records.targets[rows])
