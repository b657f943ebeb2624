"""Signal conditioning on plain arrays: filling gaps, resampling, detrending and scaling.

Training, prediction and detection all use these functions. Time is always the last axis. A gap is
a run of samples that are NaN or infinite.
"""

import math
from fractions import Fraction

import numpy as np

# Rates within this relative difference count as equal. Recorders write 999.9995 Hz for 1 kHz, and
# over one window that amounts to much less than a sample.
RATE_TOLERANCE = 2e-5
# After detrending, values below this fraction of the original peak are only rounding errors.
_RELATIVE_ROUNDING_ERROR = 1e-12
# The samples examined on each side of a gap, even a short one, if that many exist.
_MIN_CONTEXT_SAMPLES = 16
# Fewer samples than this do not show the noise level.
_MIN_NOISE_SAMPLES = 8


def fill_gaps(samples: np.ndarray) -> np.ndarray:
    """Fill each gap with a mirror image of the samples on its quieter side.

    Zeros would create a step in the level, and a straight line would create a step in the energy.
    Both would look like an onset. The mirror image is tilted so that it meets the other side.

    Args:
        samples: Of shape (components, samples). They are not modified.

    Returns:
        Finite values of the same shape, or `samples` itself if it has no gap. A component without
        any data becomes zeros.
    """
    is_missing = ~np.isfinite(samples)
    if not is_missing.any():
        return samples
    filled = np.where(is_missing, 0.0, samples)
    for channel, channel_is_missing in zip(filled, is_missing, strict=True):
        _fill_channel(channel, true_runs(channel_is_missing))
    return filled


def _fill_channel(channel: np.ndarray, gaps: np.ndarray) -> None:
    """Fill the gaps of one channel in place, from left to right. `gaps` has (start, stop) rows."""
    next_gap_starts = np.append(gaps[1:, 0], len(channel))
    for (start, stop), next_gap_start in zip(gaps, next_gap_starts, strict=False):
        gap_length = stop - start
        n_context = max(gap_length + 2, _MIN_CONTEXT_SAMPLES)
        # Earlier gaps are filled already, but the context must end before the next gap.
        before = channel[max(0, start - n_context) : start]
        after = channel[stop : min(next_gap_start, stop + n_context)]
        if _noise_level(before) <= _noise_level(after):
            channel[start:stop] = _extend_by_reflection(before, gap_length, after[:1])
        else:
            channel[start:stop] = _extend_by_reflection(after[::-1], gap_length, before[-1:])[::-1]


def _noise_level(context: np.ndarray) -> float:
    """Return the standard deviation of one side of a gap. The side with the lower value is used.

    A side that is too short to judge gets a huge value, and is preferred only to an empty side.
    """
    if not len(context):
        return np.inf
    if len(context) < _MIN_NOISE_SAMPLES:
        return np.finfo(float).max
    return float(context.std())


def _extend_by_reflection(context: np.ndarray, n_samples: int, target: np.ndarray) -> np.ndarray:
    """Return `n_samples` values that continue `context` as its mirror image.

    `target` contains the first sample beyond the gap, or is empty at the end of a record. A linear
    ramp is added so that the continuation would reach the target with its next value.
    """
    if not len(context):
        return np.zeros(n_samples)
    reflection = np.pad(context, (0, n_samples + 1), mode="reflect")[len(context) :]
    if len(target):
        ramp = np.linspace(0, target[0] - reflection[-1], n_samples + 2)[1:]
        reflection = reflection + ramp
    return reflection[:n_samples]


def true_runs(mask: np.ndarray) -> np.ndarray:
    """Find the runs of True in a 1-D mask. Return one (start, exclusive stop) row per run.

    Examples:
        >>> true_runs(np.array([True, True, False, True])).tolist()
        [[0, 2], [3, 4]]
    """
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def resample(samples: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    """Resample along the last axis, with a polyphase anti-alias filter.

    Args:
        samples: Finite values of shape (..., samples).
        rate: Their sampling rate in Hz.
        new_rate: The required sampling rate in Hz.

    Returns:
        The resampled values. If the rates are equal within `RATE_TOLERANCE`, or there are fewer
        than two samples, `samples` itself is returned.
    """
    if _is_same_rate(rate, new_rate) or samples.shape[-1] < 2:
        return samples
    from scipy.signal import resample_poly

    ratio = _approximate_ratio(rate, new_rate)
    # Remove the offset first. The ripple of the filter would turn a large offset into a tone.
    offset = samples.mean(axis=-1, keepdims=True, dtype=np.float64)
    resampled = resample_poly(
        samples - offset,
        ratio.numerator,
        ratio.denominator,
        axis=-1,
        window=("kaiser", 8.0),
        padtype="reflect",
    )
    return resampled + offset


def _approximate_ratio(rate: float, new_rate: float) -> Fraction:
    """Write `new_rate / rate` as a fraction. A small denominator keeps the filter short."""
    for max_denominator in (100, 2_000, max(50_000, math.ceil(2 * rate / new_rate))):
        ratio = Fraction(new_rate / rate).limit_denominator(max_denominator)
        if ratio and _is_same_rate(rate * ratio, new_rate):
            break
    return ratio


def _is_same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz / second_hz - 1) <= RATE_TOLERANCE


def normalise(samples: np.ndarray) -> np.ndarray:
    """Remove the linear trend of each channel, and scale it to a peak amplitude of 1.

    Args:
        samples: Finite values of shape (..., samples). They are not modified.

    Returns:
        A float32 array of the same shape. A channel that is only an offset and a trend becomes
        exactly zero.
    """
    values = np.array(samples, dtype=np.float64)
    rounding_floor = _RELATIVE_ROUNDING_ERROR * np.abs(values).max(axis=-1, keepdims=True)

    # A least-squares line. With a centred time axis, its offset and slope are independent.
    n_samples = values.shape[-1]
    centred_time = np.arange(n_samples) - (n_samples - 1) / 2
    values -= values.mean(axis=-1, keepdims=True)
    if n_samples > 1:
        projection = np.einsum("...t,t->...", values, centred_time)[..., None]
        values -= projection * (centred_time / np.sum(centred_time**2))

    peak = np.abs(values).max(axis=-1, keepdims=True)
    values /= np.where(peak > rounding_floor, peak, np.inf)  # Dividing by infinity gives zeros.
    return values.astype(np.float32)
