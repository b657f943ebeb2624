"""The output of stateless transforms, cached on disk for every fold and job to share."""

import hashlib
import inspect
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from quakesift.core.arrays import DiskArray, Rows, batch_slices, write_rows
from quakesift.core.cache import cache_entry
from quakesift.core.estimators import StatelessTransform
from quakesift.core.files import atomic_path
from quakesift.core.progress import progress
from quakesift.core.project import cache_dir
from quakesift.core.registry import step_name
from quakesift.datasets.windows.windowset import WindowSet


def cached_features(dataset: WindowSet, steps: Sequence[StatelessTransform]) -> Rows:
    """Return the windows of `dataset` after `steps`, of shape (records, ...)."""
    if not steps:
        return dataset.windows
    path = cache_dir("features") / f"{_key(dataset, steps)}.npy"
    with cache_entry(path) as missing:
        if missing:
            with atomic_path(path) as draft:
                write_rows(draft, _transformed(dataset.windows, steps))
    return DiskArray(path)


def _transformed(windows: Rows, steps: Sequence[StatelessTransform]) -> Iterator[np.ndarray]:
    for rows in progress(list(batch_slices(windows)), "Transforming"):
        batch = windows[rows]
        for step in steps:
            batch = step.transform(batch)
        yield batch


def _key(dataset: WindowSet, steps: Sequence[StatelessTransform]) -> str:
    digest = hashlib.sha256()
    # The data set's own digest is of rounded samples, which is too coarse for a cache.
    for rows in batch_slices(dataset.windows):
        digest.update(np.ascontiguousarray(dataset.windows[rows]).data)
    described = [(step_name(step), step.version, step.get_params()) for step in steps]
    facts = json.dumps([dataset.windows.shape, described], sort_keys=True, default=repr)
    digest.update(facts.encode())
    # The code counts too, so that an edit to a transform never meets its old output.
    for folder in sorted({Path(inspect.getfile(type(step))).parent for step in steps}):
        for module in sorted(folder.glob("*.py")):
            digest.update(module.read_bytes())
    return digest.hexdigest()[:24]
