"""What Wei's two studies share: the data, its tests, and the steps that draw its images."""

from dataclasses import dataclass

import numpy as np
from omegaconf import DictConfig
from sklearn.base import clone

from quakesift.core.arrays import take_rows
from quakesift.core.errors import ConfigError
from quakesift.core.estimators import Model, Transform
from quakesift.datasets.build import build_dataset
from quakesift.datasets.windows.windowset import WindowSet
from quakesift.evaluation.splits import Split, make_splits
from quakesift.training.build import build_chain
from quakesift.training.config import to_plain_dict
from quakesift.transforms.min_max import MinMax, ScaledImages
from quakesift.transforms.pca import ContributionPCA


@dataclass(frozen=True)
class ImageTests:
    """The data and its splits, and the unfitted steps of the method."""

    dataset: WindowSet
    splits: list[Split]
    drawing: list[Transform]
    pca: ContributionPCA
    model: Model

    @classmethod
    def of(cls, config: DictConfig) -> "ImageTests":
        """Build what `config` describes."""
        if list(config.transform)[-3:] != ["waveform_image", "min_max", "pca"]:
            raise ConfigError(
                "This study needs a transform that ends in waveform_image, min_max and pca, "
                "such as transform=image_pca."
            )
        dataset = build_dataset(to_plain_dict(config.data))
        chain = build_chain(config, dataset)
        *drawing, _, pca = chain.transforms
        assert isinstance(pca, ContributionPCA)
        splits = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)
        return cls(dataset, splits, drawing, pca, chain.model)

    def draw_training(self, rows: np.ndarray) -> tuple[list[Transform], ScaledImages]:
        """Fit the drawing steps on `rows`; return them, and those rows' scaled images."""
        steps = [clone(step) for step in self.drawing]
        inputs = take_rows(self.dataset.windows, rows)
        for step in steps:
            inputs = step.fit_transform(inputs, self.dataset.labels[rows])
        return steps, MinMax().fit_transform(inputs)
