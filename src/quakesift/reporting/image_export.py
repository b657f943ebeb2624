"""Waveform images as PNG files."""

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


def draw(windows: Rows, drawing: Sequence[Transform]) -> np.ndarray:
    """Run windows through fitted steps that end in images; stack components downwards.

    Returns:
        uint8 (records, components x height, width).
    """
    for step in drawing:
        windows = step.transform(windows)
    return np.asarray(windows).reshape(len(windows), -1, windows.shape[-1])


def export_images(dataset: WindowSet, drawing: Sequence[Transform], folder: Path) -> None:
    """Write each record as `<label>/<record>.png`, and list their sources in `images.csv`."""
    names = []
    for row, label in enumerate(progress(dataset.labels, "Exporting images")):
        safe_label = re.sub(r"[^\w-]", "_", label)
        names.append(f"{safe_label}/{row:06d}.png")
        with atomic_path(folder / names[-1]) as draft:
            Image.fromarray(draw(dataset.windows[row : row + 1], drawing)[0]).save(draft)
    index = dataset.table[["file", "sensor", "event_id", "label"]]
    write_csv(folder / "images.csv", index.assign(image=names, data=dataset.title))
