"""The outline of a waveform: its largest amplitude in each of many equal time bins."""

import numpy as np

from quakesift.core.estimators import StatelessTransform

# The number of time bins at each resolution. Each resolution is computed from the one before.
_BIN_COUNTS = (256, 64, 16)
_AMPLITUDE_FLOOR = 1e-4  # As a share of the peak. It keeps the logarithm finite.


class Outline(StatelessTransform):
    """Measures the largest amplitude, over all components, in 256, 64 and 16 equal time bins.

    These features keep the time at which things happen. They suit recorders that store a fixed
    time before the trigger.

    The input has shape (records, components, samples) and the output (records, 417). The
    amplitudes are divided by the peak of the record, and the features are:

    - 336 log amplitudes, one per bin, minus the median of the 256 finest ones;
    - 80 amplitudes without the logarithm, for the 64 and the 16 bins;
    - that median log amplitude.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import Outline
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> Outline().fit_transform(windows).shape
        (4, 417)
    """

    takes = ("waveform",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        amplitudes = np.abs(batch).max(axis=1).astype(np.float32, copy=False)
        outlines = []
        for n_bins in _BIN_COUNTS:
            bin_starts = np.arange(n_bins) * amplitudes.shape[1] // n_bins
            amplitudes = np.maximum.reduceat(amplitudes, bin_starts, axis=1)
            outlines.append(amplitudes)

        peak = amplitudes.max(axis=1, keepdims=True)
        relative = np.concatenate(outlines, axis=1) / np.where(peak > 0, peak, 1)
        log_amplitudes = np.log(relative + _AMPLITUDE_FLOOR)

        n_finest = _BIN_COUNTS[0]
        median = np.median(log_amplitudes[:, :n_finest], axis=1, keepdims=True)
        coarse_amplitudes = np.exp(log_amplitudes[:, n_finest:])
        return np.concatenate([log_amplitudes - median, coarse_amplitudes, median], axis=1)
