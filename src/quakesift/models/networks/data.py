"""A network's training and validation sets, and their conversion to tensors."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
import torch

from quakesift.core.arrays import Rows, batch_slices, take
from quakesift.core.errors import DataError


@dataclass(frozen=True)
class LabelledRecords:
    """Inputs (records, ...), in memory or on disk, and the class index of each."""

    inputs: Rows
    targets: np.ndarray

    def __len__(self) -> int:
        return len(self.targets)

    def subset(self, rows: np.ndarray) -> LabelledRecords:
        return LabelledRecords(take(self.inputs, rows), self.targets[rows])


@dataclass(frozen=True)
class TrainingData:
    """The data of one training, or of every trial of a search.

    Attributes:
        validation: Chooses the best epoch. May be empty.
        scale: Brings the training inputs to a root mean square of 1.
        digest: A hash of both sets, which tells whether a checkpoint belongs to them.
    """

    classes: np.ndarray
    training: LabelledRecords
    validation: LabelledRecords
    scale: float
    digest: str

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one record."""
        return self.training.inputs.shape[1:]

    @classmethod
    def from_sets(
        cls, classes: np.ndarray, training: LabelledRecords, validation: LabelledRecords
    ) -> TrainingData:
        """Measure the scale and hash both sets, reading them once in batches."""
        digest = hashlib.sha256(repr((classes.tolist(), training.inputs.shape)).encode())
        energy = 0.0
        for part in (training, validation):
            digest.update(part.targets.tobytes())
            for rows in batch_slices(part.inputs):
                batch = np.ascontiguousarray(part.inputs[rows])
                if not np.isfinite(batch).all():
                    raise DataError("The network's inputs hold NaN or infinity. Fill or drop them.")
                digest.update(batch.data)
                if part is training:
                    energy += float(np.square(batch, dtype=np.float64).sum())
        scale = (np.prod(training.inputs.shape) / energy) ** 0.5 if energy else 1.0
        return cls(classes, training, validation, float(scale), digest.hexdigest())


def validation_mask(
    targets: np.ndarray, groups: np.ndarray | None, share: float, seed: int
) -> np.ndarray:
    """Mark about `share` of each class, keeping groups whole and every class in training."""
    members = np.arange(len(targets)) if groups is None else np.unique_inverse(groups)[1]
    counts = np.zeros((members.max() + 1, targets.max() + 1), int)
    np.add.at(counts, (members, targets), 1)
    totals = counts.sum(axis=0)
    most = totals * (1 + share) / 2  # No large group may take most of a class from training.
    held, chosen = np.zeros_like(totals), np.zeros(len(counts), bool)
    for group in np.random.default_rng(seed).permutation(len(counts)):
        wanted = held < share * totals
        if wanted[counts[group].argmax()] and (held + counts[group] <= most).all():
            held += counts[group]
            chosen[group] = True
    return chosen[members]


def as_tensor(batch: np.ndarray, scale: float) -> torch.Tensor:
    """Scale records to float32, keeping their shape."""
    return torch.from_numpy(np.multiply(batch, scale, dtype=np.float32, order="C"))


def as_images(batch: np.ndarray, scale: float) -> torch.Tensor:
    """Scale records to float32 (records, channels, height, width), laid out channels last."""
    images = batch[:, :, None] if batch.ndim == 3 else batch
    return as_tensor(images.transpose(0, 2, 3, 1), scale).permute(0, 3, 1, 2)
