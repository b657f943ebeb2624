"""The amplitude spectrum, which does not depend on when in the window an event starts."""

import numpy as np
from scipy import fft

from quakesift.core.estimators import StatelessTransform


class FourierAmplitude(StatelessTransform):
    """Computes the Fourier amplitude spectrum of each component.

    The input has shape (records, components, samples) and the output (records, features). Each
    component has `samples // 2 + 1` amplitudes, from 0 Hz to the Nyquist frequency. The spectra of
    the components follow one another in a row.

    The amplitudes are divided by the square root of the number of samples, which keeps them on the
    same scale as the samples.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import FourierAmplitude
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> FourierAmplitude().fit_transform(windows).shape  # 3 components of 501 frequencies
        (4, 1503)
    """

    takes = ("waveform",)
    gives = "features"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(batch.astype(np.float32, copy=False), norm="ortho")
        return np.abs(spectra).reshape(len(batch), -1)
