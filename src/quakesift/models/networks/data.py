"""A network's training and validation sets, and the conversion of their records to tensors.

The validation set is a part of the training records that is held out to choose the best epoch. The
records may stay on disk, since everything here reads them in batches. Following torch's usage, a
record's class index is called its target.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
import torch

from quakesift.core.arrays import Rows, batch_slices, take_rows
from quakesift.core.errors import DataError


@dataclass(frozen=True)
class LabelledRecords:
    """Records with their classes.

    Attributes:
        inputs: Of shape (records, ...), in memory or on disk.
        targets: The class index of each record.
    """

    inputs: Rows
    targets: np.ndarray

    def __len__(self) -> int:
        return len(self.targets)

    def subset(self, rows: np.ndarray) -> LabelledRecords:
        """Select the records with the indices `rows`, without reading them from disk."""
        return LabelledRecords(take_rows(self.inputs, rows), self.targets[rows])


@dataclass(frozen=True)
class TrainingData:
    """The data for training one network, or for all trials of an architecture search.

    Attributes:
        classes: The labels that the targets refer to.
        training: The records that the weights are fitted to.
        validation: The records that choose the best epoch. There may be none.
        scale: The factor that gives the training inputs a root mean square of 1.
        digest: A hash of both sets, used to check that a checkpoint belongs to this data.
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
        """Compute the scale and the digest in one pass over both sets.

        Raises:
            DataError: If an input is NaN or infinite.
        """
        digest = hashlib.sha256(repr((classes.tolist(), training.inputs.shape)).encode())
        sum_of_squares = 0.0
        for records in (training, validation):
            digest.update(records.targets.tobytes())
            for rows in batch_slices(records.inputs):
                batch = np.ascontiguousarray(records.inputs[rows])
                if not np.isfinite(batch).all():
                    raise DataError("The network's inputs hold NaN or infinity. Fill or drop them.")
                digest.update(batch.data)
                if records is training:
                    sum_of_squares += float(np.square(batch, dtype=np.float64).sum())
        n_values = np.prod(training.inputs.shape)
        scale = (n_values / sum_of_squares) ** 0.5 if sum_of_squares else 1.0
        return cls(classes, training, validation, float(scale), digest.hexdigest())


def choose_validation_mask(
    targets: np.ndarray, groups: np.ndarray | None, share: float, seed: int
) -> np.ndarray:
    """Choose about `share` of each class for validation, in whole groups.

    Groups are visited in random order. A group is taken if its most common class still needs
    validation records. Every class keeps some records for training.

    Args:
        targets: The class index of each record.
        groups: The group of each record, such as its event. With None, each record is a group.
        share: The share to hold out, from 0 to under 1.
        seed: The seed for the order of the groups.

    Returns:
        A mask that is True for the validation records. It may mark none if groups are few.
    """
    group_indices = np.arange(len(targets)) if groups is None else np.unique_inverse(groups)[1]
    n_groups = group_indices.max() + 1
    counts_by_group = np.zeros((n_groups, targets.max() + 1), int)  # (groups, classes)
    np.add.at(counts_by_group, (group_indices, targets), 1)
    class_counts = counts_by_group.sum(axis=0)
    # Halfway between the share and the whole class, so that a large group cannot take nearly all
    # of a class away from training.
    max_held_out = class_counts * (1 + share) / 2

    n_held_out = np.zeros_like(class_counts)
    is_chosen = np.zeros(n_groups, bool)
    for group in np.random.default_rng(seed).permutation(n_groups):
        counts = counts_by_group[group]
        needs_more = n_held_out < share * class_counts
        if needs_more[counts.argmax()] and (n_held_out + counts <= max_held_out).all():
            n_held_out += counts
            is_chosen[group] = True
    return is_chosen[group_indices]


def as_tensor(batch: np.ndarray, scale: float) -> torch.Tensor:
    """Return `batch * scale` as a float32 tensor of the same shape."""
    return torch.from_numpy(np.multiply(batch, scale, dtype=np.float32, order="C"))


def as_images(batch: np.ndarray, scale: float) -> torch.Tensor:
    """Convert records to the input of our convolutional networks.

    Args:
        batch: Of shape (records, channels, height, width), or waveforms of shape (records,
            components, samples). A waveform becomes an image with a height of 1.
        scale: The factor to multiply the values by.

    Returns:
        A float32 tensor of shape (records, channels, height, width). In memory the channels come
        last, which is the layout that torch's fast convolutions need.
    """
    images = batch[:, :, None] if batch.ndim == 3 else batch
    return as_tensor(images.transpose(0, 2, 3, 1), scale).permute(0, 3, 1, 2)
