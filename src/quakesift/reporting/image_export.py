"""Exporting the waveform images that a model sees, as PNG files.

Some methods classify a picture of each waveform instead of its samples, as Wei et al. (2020) do.
The transform `WaveformImage` draws those pictures. This module saves them for people to look at.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from quakesift.core.arrays import Rows
from quakesift.core.estimators import Transform
from quakesift.core.files import atomic_path, write_csv
from quakesift.core.terminal import progress
from quakesift.datasets.windows.windowset import WindowSet


def export_images(dataset: WindowSet, drawing: Sequence[Transform], folder: Path) -> None:
    """Write one image per record, as `<label>/<row number>.png`.

    Args:
        dataset: The records to export.
        drawing: The fitted transforms that turn a window into images, in order.
        folder: The output folder. It also gets `images.csv`, which lists each image's source.
    """
    names = []
    for row, label in enumerate(progress(dataset.labels, "Exporting images")):
        label_folder = re.sub(r"[^\w-]", "_", label)
        name = f"{label_folder}/{row:06d}.png"
        with atomic_path(folder / name) as draft:
            [image] = render_images(dataset.windows[row : row + 1], drawing)
            Image.fromarray(image).save(draft)
        names.append(name)
    sources = dataset.table[["file", "sensor", "event_id", "label"]]
    write_csv(folder / "images.csv", sources.assign(image=names, data=dataset.title))


def render_images(windows: Rows, drawing: Sequence[Transform]) -> np.ndarray:
    """Turn windows into one image per record, with the components stacked from top to bottom.

    Args:
        windows: An array of shape (records, components, samples).
        drawing: Fitted transforms, which are applied in order. The last one must give images.

    Returns:
        A uint8 array of shape (records, components * height, width).
    """
    batch = windows
    for transform in drawing:
        batch = transform.transform(batch)
    return np.asarray(batch).reshape(len(batch), -1, batch.shape[-1])
