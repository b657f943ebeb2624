"""Modules and callbacks such as a user would write. DDP's child processes import them too."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule
from torch import nn
from torch.nn import functional


class WrongClassModule(LightningModule):
    """Learns the wrong class on purpose, so that only its own loss can explain its answers."""

    def __init__(self, input_shape, classes, optimizer=partial(torch.optim.RMSprop, lr=0.02)):  # noqa: B008
        super().__init__()
        self.save_hyperparameters()
        self.output = nn.Linear(1, classes)

    def forward(self, windows):
        return self.output(4 * windows.flatten(1).std(dim=1, keepdim=True) - 4)

    def training_step(self, batch, batch_idx):
        inputs, targets = batch
        loss = functional.cross_entropy(self(inputs * np.random.uniform(0.9, 1.1)), 1 - targets)  # noqa: NPY002
        self.log("train_loss", loss, on_step=False, on_epoch=True)
        return loss

    def configure_optimizers(self):
        return self.hparams.optimizer(self.parameters())


class RisingValLoss(WrongClassModule):
    """Its `val_loss` never falls, so its scheduler acts after every epoch but the first."""

    metric = "val_loss"

    def validation_step(self, batch, batch_idx):
        self.log(self.metric, 1.0 + self.current_epoch)

    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.5, patience=0)
        return [optimizer], [{"scheduler": scheduler, "monitor": self.metric}]


class NumpySchedule(WrongClassModule):
    """Its learning rate is a NumPy scalar, which a `weights_only` checkpoint cannot hold."""

    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        return [optimizer], [torch.optim.lr_scheduler.LambdaLR(optimizer, lambda n: np.cos(n / 9))]


class OtherMetricName(RisingValLoss):
    """Logs its validation loss under another name than `val_loss`."""

    metric = "val/loss"


class BatchNormNet(nn.Sequential):
    """Has a batch norm after global pooling, which fails on a batch of one record."""

    def __init__(self, input_shape, classes):
        pooling = nn.AdaptiveMaxPool1d(1), nn.Flatten()
        head = nn.BatchNorm1d(8), nn.Linear(8, classes)
        super().__init__(nn.Conv1d(input_shape[0], 8, 9), *pooling, *head)


class CrashAtEpoch(Callback):
    """Raises at the start of epoch $CRASH_AT (counted from 1), or after training if it is "end"."""

    def on_train_epoch_start(self, trainer, module):
        if os.environ.get("CRASH_AT") == str(trainer.current_epoch + 1):
            raise RuntimeError("crash")

    def on_train_end(self, trainer, module):
        if os.environ.get("CRASH_AT") == "end":
            raise RuntimeError("crash")


class StepRecorder(Callback):
    """Writes one line per batch: the learning rate, the batch size and Adam's count of steps."""

    def __init__(self, path):
        self.path = path

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.rate = optimizer.param_groups[0]["lr"]

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        state = next(iter(trainer.optimizers[0].state.values()), {})
        if trainer.is_global_zero:
            with Path(self.path).open("a") as file:
                print(getattr(self, "rate", 0), len(batch[1]), int(state.get("step", 0)), file=file)
