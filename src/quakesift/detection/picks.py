"""The sample at which a wave arrives."""

from collections.abc import Iterable

import numpy as np

from quakesift.core.records import Record
from quakesift.io.index.sample_sources import sample_at

_FEWEST_SAMPLES = 4


def refine_onset(records: Iterable[Record], earliest: float, latest: float) -> float | None:
    """Return the POSIX time between two others at which the first record to show one rises."""
    for record in records:
        start, rate = record.start_time or 0.0, record.sampling_rate
        first, last = np.maximum(sample_at(np.array([earliest, latest]), start, rate), 0)
        slope = np.diff(record.samples[:, first : last + 1].astype(float))
        step = energy_step(np.square(slope[np.isfinite(slope).all(axis=1)]).sum(axis=0))
        if step is not None:
            return float(start + (first + step + 1) / rate)
    return None


def energy_step(energy: np.ndarray, least_rise: float = 1.0) -> int | None:
    """Return the index at which squared samples step up, if they do by `least_rise` times.

    This is Maeda's (1985) picker, which minimises Akaike's information criterion.
    """
    if len(energy) < 2 * _FEWEST_SAMPLES or not energy.any():
        return None
    gathered = np.cumsum(energy / energy.max() + 1e-12)
    split = np.arange(_FEWEST_SAMPLES, len(energy) - 1)
    before = gathered[split - 1] / split
    after = (gathered[-1] - gathered[split - 1]) / (len(energy) - split)
    criterion = split * np.log(before) + (len(energy) - split) * np.log(after)
    best = np.where(after > before, criterion, np.inf).argmin()
    return int(split[best]) if after[best] > least_rise * before[best] else None
