"""Operations on samples that every path shares: fill gaps, resample, detrend and scale."""

import math
from fractions import Fraction

import numpy as np

# Recorders write 999.9995 Hz for 1 kHz. Over a window, that is far less than a sample.
RATE_TOLERANCE = 2e-5
_ROUNDING_NOISE = 1e-12


def true_runs(mask: np.ndarray) -> np.ndarray:
    """Return (start, stop) indices, of shape (runs, 2), of each run of True in a 1-D mask."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def fill_gaps(samples: np.ndarray) -> np.ndarray:
    """Replace what is not finite in (components, samples). A row with no data becomes zeros.

    Zeros would make a step in level, and a straight line a step in energy, and both look like an
    onset. So a gap gets the mirror image of its quieter side, tilted to meet the other side.
    """
    missing = ~np.isfinite(samples)
    if not missing.any():
        return samples
    filled = np.where(missing, 0.0, samples)
    for row, gaps in zip(filled, map(true_runs, missing), strict=True):
        next_starts = np.append(gaps[1:, 0], len(row))
        for (start, stop), next_start in zip(gaps, next_starts, strict=False):
            reach = max(stop - start + 2, 16)
            before = row[max(0, start - reach) : start]
            after = row[stop : min(next_start, stop + reach)]
            if _liveliness(before) <= _liveliness(after):
                row[start:stop] = _mirror(before, stop - start, after[:1])
            else:
                row[start:stop] = _mirror(after[::-1], stop - start, before[-1:])[::-1]
    return filled


def _liveliness(side: np.ndarray) -> float:
    """Rank a gap's side. One too short to show the noise is the last choice."""
    if len(side) < 8:
        return np.finfo(float).max if len(side) else np.inf
    return float(side.std())


def _mirror(side: np.ndarray, count: int, landing: np.ndarray) -> np.ndarray:
    """Continue `side` by `count` samples, arriving at `landing` if there is one."""
    if not len(side):
        return np.zeros(count)
    image = np.pad(side, (0, count + 1), mode="reflect")[len(side) :]
    if len(landing):
        image = image + np.linspace(0, landing[0] - image[-1], count + 2)[1:]
    return image[:count]


def same_rate(first: float, second: float) -> bool:
    """Tell whether two rates in Hz differ only by rounding."""
    return abs(first / second - 1) <= RATE_TOLERANCE


def resample(samples: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    """Resample the last axis from `rate` to `new_rate` Hz, behind an anti-alias filter."""
    if same_rate(rate, new_rate) or samples.shape[-1] < 2:
        return samples
    from scipy.signal import resample_poly

    # The filter grows with the denominator, so take the first that is close enough.
    for largest in (100, 2_000, max(50_000, math.ceil(2 * rate / new_rate))):
        ratio = Fraction(new_rate / rate).limit_denominator(largest)
        if ratio and same_rate(rate * ratio, new_rate):
            break
    # The filter's ripple would turn a large offset into a tone.
    offset = samples.mean(axis=-1, keepdims=True, dtype=np.float64)
    centred = resample_poly(
        samples - offset,
        ratio.numerator,
        ratio.denominator,
        axis=-1,
        window=("kaiser", 8.0),
        padtype="reflect",
    )
    return centred + offset


def normalise(samples: np.ndarray) -> np.ndarray:
    """Remove the linear trend along the last axis and scale to a peak of 1, as float32.

    A row that is only an offset and a trend comes out as zeros.
    """
    values = np.array(samples, dtype=np.float64)
    floor = _ROUNDING_NOISE * np.abs(values).max(axis=-1, keepdims=True)
    ramp = np.arange(values.shape[-1]) - (values.shape[-1] - 1) / 2
    values -= values.mean(axis=-1, keepdims=True)
    if len(ramp) > 1:
        values -= np.einsum("...t,t->...", values, ramp)[..., None] * (ramp / np.sum(ramp**2))
    peak = np.abs(values).max(axis=-1, keepdims=True)
    values /= np.where(peak > floor, peak, np.inf)
    return values.astype(np.float32)
