"""Finding onsets with ObsPy's classic STA/LTA, as Kim et al. 2021 do in their section 2.1."""

import numpy as np

from quakesift.datasets.windows.conditioning import fill_gaps, true_runs

LTA_PER_STA = 10
# The short window lies inside the long one, so the ratio cannot pass LTA_PER_STA.
DEFAULT_THRESHOLD = 3.0


def ground_motion(samples: np.ndarray, rate: float, sta_s: float) -> np.ndarray:
    """Return the size of the motion, of shape (samples,), from (components, samples) at `rate` Hz.

    Drift and swell slower than two short windows are filtered out. The scale is arbitrary.
    """
    from scipy.signal import butter, sosfilt

    filled = fill_gaps(np.asarray(samples, dtype=np.float64))
    corner_hz = min(0.5 / sta_s, rate / 8)
    filtered = sosfilt(
        butter(2, corner_hz, "highpass", fs=rate, output="sos"), filled - filled[:, :1]
    )
    motion = np.sqrt(np.square(filtered).sum(axis=0))
    return motion / (motion.max() or 1.0)


def find_onsets(
    samples: np.ndarray, rate: float, sta_s: float, threshold: float = DEFAULT_THRESHOLD
) -> np.ndarray:
    """Return the indices at which STA/LTA rises past `threshold`, in (components, samples)."""
    from obspy.signal.trigger import classic_sta_lta

    short = max(2, round(sta_s * rate))
    long = LTA_PER_STA * short
    if samples.shape[-1] <= long:
        return np.empty(0, dtype=int)
    with np.errstate(invalid="ignore"):
        ratio = classic_sta_lta(ground_motion(samples, rate, sta_s), short, long)
        still = (np.abs(np.diff(samples)) > 0).sum(axis=0) == 0
    # The end of a gap or of flat padding is no onset.
    for start, stop in true_runs(still):
        if stop - start >= short:
            ratio[start : stop + long] = 0
    return true_runs(ratio > threshold)[:, 0]


def strongest_onset(samples: np.ndarray, rate: float, sta_s: float, span_s: float) -> int | None:
    """Return the index of the onset with the most energy in the `span_s` seconds after it."""
    onsets = find_onsets(samples, rate, sta_s)
    if not len(onsets):
        return None
    span = round(span_s * rate)
    energy = np.cumsum(np.square(ground_motion(samples, rate, sta_s)))
    following = energy[np.minimum(onsets + span, len(energy) - 1)] - energy[onsets]
    best = onsets[following.argmax()]
    # The S wave may win; its P wave is the trigger shortly before it.
    return int(onsets[onsets >= best - span // 2][0])


def typical_onset(windows: np.ndarray, rate: float) -> float | None:
    """Return the median seconds to the onset, over the (records, components, samples) with one."""
    onsets = []
    for window in windows:
        energy = np.square(window, dtype=np.float64).sum(axis=0)
        energy = energy[: np.flatnonzero(energy)[-1] + 1]
        if energy.mean() > 4 * np.median(energy):
            # Before an onset, energy gathers more slowly than on average.
            rising = energy[: energy.argmax() + 1]
            onsets.append(np.cumsum(rising - energy.mean()).argmin() / rate)
    return float(np.median(onsets)) if onsets else None
