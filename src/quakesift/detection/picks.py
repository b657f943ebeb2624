"""Pick the onset of a wave to the sample, with the AIC picker (Maeda 1985).

The picker splits a trace into noise and signal, each with a constant variance. The onset is the
split that minimises Akaike's information criterion (AIC).
"""

from collections.abc import Iterable

import numpy as np

from quakesift.core.records import Record
from quakesift.io.index.sample_sources import find_nearest_sample

_MIN_NOISE_SAMPLES = 4


def refine_onset(records: Iterable[Record], earliest: float, latest: float) -> float | None:
    """Pick an onset that is known to lie between two POSIX times.

    Args:
        records: The records of one sensor. The first that yields a pick is used.
        earliest: The start of the interval to search.
        latest: The end of the interval to search.

    Returns:
        The onset in POSIX seconds, or None if the energy rises in no record.
    """
    for record in records:
        start_time = record.start_time or 0.0
        rate = record.sampling_rate
        first, last = np.maximum(
            find_nearest_sample(np.array([earliest, latest]), start_time, rate), 0
        )
        # Differencing removes the offset. It also shifts indices by one, which is added back below.
        differences = np.diff(record.samples[:, first : last + 1].astype(float))
        is_gap_free = np.isfinite(differences).all(axis=1)
        onset = pick_aic(np.square(differences[is_gap_free]).sum(axis=0))
        if onset is not None:
            return float(start_time + (first + onset + 1) / rate)
    return None


def pick_aic(energy: np.ndarray, min_rise: float = 1.0) -> int | None:
    """Return the index at which the energy steps up.

    Args:
        energy: Squared samples, of shape (samples,).
        min_rise: The mean energy after the onset must exceed this multiple of that before it.

    Returns:
        The index of the signal's first sample. None if there is no such step, or if the trace is
        too short or all zero.

    Examples:
        >>> pick_aic(np.array([1.0] * 6 + [50.0] * 4))
        6
    """
    n_samples = len(energy)
    if n_samples < 2 * _MIN_NOISE_SAMPLES or not energy.any():
        return None
    cumulative = np.cumsum(energy / energy.max() + 1e-12)  # The offset avoids log(0).
    splits = np.arange(_MIN_NOISE_SAMPLES, n_samples - 1)
    mean_before = cumulative[splits - 1] / splits
    mean_after = (cumulative[-1] - cumulative[splits - 1]) / (n_samples - splits)
    aic = splits * np.log(mean_before) + (n_samples - splits) * np.log(mean_after)
    best = np.where(mean_after > mean_before, aic, np.inf).argmin()
    if mean_after[best] > min_rise * mean_before[best]:
        return int(splits[best])
    return None
