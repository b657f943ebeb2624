"""The amplitude spectrum, which does not depend on when in the window an event starts."""

import numpy as np
from scipy import fft

from quakesift.core.estimators import StatelessTransform


class FourierAmplitude(StatelessTransform):
    """(records, components, samples) becomes (records, components x (samples // 2 + 1)).

    Each component's amplitudes run from 0 Hz to the Nyquist frequency. They are divided by the
    square root of the window's length, which keeps them on the scale of the samples.
    """

    takes = ("waveform",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(batch.astype(np.float32, copy=False), norm="ortho")
        return np.abs(spectra).reshape(len(batch), -1)
