"""The set-up that the `components` and `contribution` studies of Wei et al. 2020 share.

The paper's method draws each waveform as a grey image, scales the pixels to between 0 and 1,
reduces them by principal component analysis (PCA), and classifies the result with a linear SVM. The
paper calls each of its four train/test splits a *test*.

These two studies look at the intermediate results, so they run the steps one by one instead of as
a chain.
"""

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
    """A data set and its splits, with the unfitted steps of the method.

    Attributes:
        dataset: The records.
        splits: One split per test.
        drawing_steps: The transforms that turn a window into an image.
        pca: The PCA of the scaled images.
        model: The classifier of the principal components.
    """

    dataset: WindowSet
    splits: list[Split]
    drawing_steps: list[Transform]
    pca: ContributionPCA
    model: Model

    @classmethod
    def from_config(cls, config: DictConfig) -> "ImageTests":
        """Build the data set, the splits and the steps of a study's configuration.

        Raises:
            ConfigError: If the transforms do not end in those of the paper's method.
        """
        if list(config.transform)[-3:] != ["waveform_image", "min_max", "pca"]:
            raise ConfigError(
                "This study needs a transform that ends in waveform_image, min_max and pca, "
                "such as transform=image_pca."
            )
        dataset = build_dataset(to_plain_dict(config.data))
        chain = build_chain(config, dataset)
        *drawing_steps, _min_max, pca = chain.transforms
        assert isinstance(pca, ContributionPCA)
        splits = make_splits(dataset.table, to_plain_dict(config.protocol), config.seed)
        return cls(dataset, splits, drawing_steps, pca, chain.model)

    def draw_training_images(self, rows: np.ndarray) -> tuple[list[Transform], ScaledImages]:
        """Fit copies of the drawing steps on the records at `rows`, and draw those records.

        Returns:
            The fitted steps, and the images with their pixels scaled to between 0 and 1.
        """
        steps = [clone(step) for step in self.drawing_steps]
        inputs = take_rows(self.dataset.windows, rows)
        for step in steps:
            inputs = step.fit_transform(inputs, self.dataset.labels[rows])
        return steps, MinMax().fit_transform(inputs)
