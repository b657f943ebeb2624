"""When an event reached each sensor, and when it died away."""

from collections.abc import Iterable

import numpy as np

from quakesift.io.continuous import sample_at
from quakesift.records import Record

# Standard scores of loudness: one that marks an arrival, and one that a coda stays above.
_ARRIVAL, _CODA = 3.0, 2.0
# Anything this loud is an arrival, wherever the template expects one.
_UNMISTAKABLE = 0.6


def loud_frames(
    loudness: np.ndarray, template: np.ndarray, start: int
) -> dict[int, tuple[int, int]]:
    """Map each sensor that felt an event to its first and last loud frame.

    Args:
        loudness: (sensors, frames), with two spans in view on either side of the event.
        template: (sensors, span), which matched at frame `start`.
    """
    span = template.shape[1]
    patch = np.nan_to_num(loudness[:, start : start + span], nan=-np.inf)
    expected = template > 0.1 * template.max(axis=1, keepdims=True)
    loud = (patch > _ARRIVAL) & (expected | (patch > _UNMISTAKABLE * patch.max()))
    if not loud.any():
        loud = patch == patch.max()
    found = {}
    for sensor in np.flatnonzero(loud.any(axis=1)):
        first, last = start + np.flatnonzero(loud[sensor])[[0, -1]]
        while first > start - span and loudness[sensor, first - 1] > _ARRIVAL:
            first -= 1
        while last < start + 3 * span and loudness[sensor, last + 1] > _CODA:
            last += 1
        found[int(sensor)] = int(first), int(last)
    return found


def refine_onset(records: Iterable[Record], earliest: float, latest: float) -> float | None:
    """Return the POSIX time between two others at which the variance steps up, if it does.

    This is Maeda's (1985) picker, which minimises Akaike's criterion, on the first of `records`
    that has the samples.
    """
    for record in records:
        start, rate = record.start_time or 0.0, record.sampling_rate
        first, last = np.maximum(sample_at(np.array([earliest, latest]), start, rate), 0)
        slope = np.diff(record.samples[:, first : last + 1].astype(float))
        energy = np.square(slope[np.isfinite(slope).all(axis=1)]).sum(axis=0)
        if len(energy) < 8 or not energy.any():
            continue
        gathered = np.cumsum(energy / energy.max() + 1e-12)
        split = np.arange(3, len(energy) - 1)
        before = gathered[split - 1] / split
        after = (gathered[-1] - gathered[split - 1]) / (len(energy) - split)
        criterion = split * np.log(before) + (len(energy) - split) * np.log(after)
        if (rises := after > before).any():
            return float(start + (first + split[rises][criterion[rises].argmin()] + 1) / rate)
    return None
