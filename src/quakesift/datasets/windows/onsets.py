"""Finding onsets, the times at which a signal rises out of the noise.

`find_onsets` uses ObsPy's classic STA/LTA trigger, as in section 2.1 of Kim et al. (2021). STA/LTA
is the ratio of a short-term average of the signal energy to a long-term average. It is near 1 in
steady noise, and rises when a wave arrives. `median_onset_s` uses a cumulative sum instead, which
needs no averaging lengths and works on short windows.
"""

import numpy as np

from quakesift.datasets.windows.conditioning import fill_gaps, true_runs

# The length of the long-term average, in multiples of the short-term average.
LTA_PER_STA = 10
# The short interval lies inside the long one, so the ratio can never exceed LTA_PER_STA.
DEFAULT_THRESHOLD = 3.0
# A window contains a clear signal if its mean energy is more than this many times its median.
_MIN_MEAN_TO_MEDIAN_ENERGY = 4


def find_onsets(
    samples: np.ndarray, rate: float, sta_s: float, threshold: float = DEFAULT_THRESHOLD
) -> np.ndarray:
    """Find the samples at which the STA/LTA ratio rises above a threshold.

    Args:
        samples: Of shape (components, samples). They may contain gaps as NaN.
        rate: The sampling rate in Hz.
        sta_s: The length of the short-term average in seconds.
        threshold: The ratio that triggers.

    Returns:
        Sample indices in increasing order. There are none if the samples are not longer than the
        long-term average.
    """
    from obspy.signal.trigger import classic_sta_lta

    n_sta = max(2, round(sta_s * rate))
    n_lta = LTA_PER_STA * n_sta
    if samples.shape[-1] <= n_lta:
        return np.empty(0, dtype=int)
    with np.errstate(invalid="ignore"):
        ratio = classic_sta_lta(ground_motion(samples, rate, sta_s), n_sta, n_lta)
        # True where no component changes. A comparison with NaN is False, so gaps count too.
        is_flat = (np.abs(np.diff(samples)) > 0).sum(axis=0) == 0
    # The end of a gap or of flat padding is not an onset. Ignore the ratio until the long-term
    # average contains only real data again.
    for start, stop in true_runs(is_flat):
        if stop - start >= n_sta:
            ratio[start : stop + n_lta] = 0
    return true_runs(ratio > threshold)[:, 0]


def ground_motion(samples: np.ndarray, rate: float, sta_s: float) -> np.ndarray:
    """Combine the components into the magnitude of the motion, which is the input of STA/LTA.

    Args:
        samples: Of shape (components, samples). Gaps are filled.
        rate: The sampling rate in Hz.
        sta_s: The length of the short-term average in seconds. A high-pass filter removes drift
            and swell with periods of more than twice this length.

    Returns:
        An array of shape (samples,), scaled to a peak of 1 unless it is all zeros.
    """
    from scipy.signal import butter, sosfilt

    filled = fill_gaps(np.asarray(samples, dtype=np.float64))
    corner_hz = min(0.5 / sta_s, rate / 8)
    highpass = butter(2, corner_hz, "highpass", fs=rate, output="sos")
    # Starting at zero keeps an offset from causing a transient in the filter.
    filtered = sosfilt(highpass, filled - filled[:, :1])
    magnitude = np.sqrt(np.square(filtered).sum(axis=0))
    return magnitude / (magnitude.max() or 1.0)


def strongest_onset(samples: np.ndarray, rate: float, sta_s: float, span_s: float) -> int | None:
    """Find the onset of the strongest event in a record.

    Args:
        samples: Of shape (components, samples).
        rate: The sampling rate in Hz.
        sta_s: The length of the short-term average in seconds.
        span_s: Onsets are compared by the energy in this many seconds after them.

    Returns:
        The index of the sample, or None if nothing triggers.
    """
    onsets = find_onsets(samples, rate, sta_s)
    if not len(onsets):
        return None
    n_span = round(span_s * rate)
    cumulative_energy = np.cumsum(np.square(ground_motion(samples, rate, sta_s)))
    span_ends = np.minimum(onsets + n_span, len(cumulative_energy) - 1)
    energy_after = cumulative_energy[span_ends] - cumulative_energy[onsets]
    strongest = onsets[energy_after.argmax()]
    # That may be the S wave. The P wave is then the first onset within half a span before it.
    return int(onsets[onsets >= strongest - n_span // 2][0])


def median_onset_s(windows: np.ndarray, rate: float) -> float | None:
    """Estimate the typical time from the start of a window to its onset.

    Args:
        windows: Of shape (records, components, samples). No window may be all zeros.
        rate: The sampling rate in Hz.

    Returns:
        The median in seconds over the windows with a clear signal, or None if there are none.
    """
    onsets_s = []
    for window in windows:
        energy = np.square(window, dtype=np.float64).sum(axis=0)
        energy = energy[: np.flatnonzero(energy)[-1] + 1]  # Drop the zero padding.
        if energy.mean() > _MIN_MEAN_TO_MEDIAN_ENERGY * np.median(energy):
            # The Hinkley criterion: before the onset the energy is below its mean, so the
            # cumulative sum of their difference has its minimum at the onset.
            energy_to_peak = energy[: energy.argmax() + 1]
            onsets_s.append(np.cumsum(energy_to_peak - energy.mean()).argmin() / rate)
    return float(np.median(onsets_s)) if onsets_s else None
