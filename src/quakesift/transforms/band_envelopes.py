"""The envelope of each frequency band, relative to the background noise in that band."""

import numpy as np

from quakesift.core.estimators import StatelessTransform
from quakesift.transforms.bands import band_power, cosine_spectrum, divide_by_background


class BandEnvelopes(StatelessTransform):
    """Computes log power envelopes in bands about half an octave apart.

    The input has shape (records, components, samples) and the output (records, bands, frames).
    The power is summed over the components. The length of the window sets the number of bands
    (at most 22) and of frames (64, 128 or 256).

    Each band is divided by its own background level, so the background is 0 whatever the spectrum
    of the noise. A weak arrival in a quiet band therefore shows as clearly as a strong arrival in
    a noisy band.

    Examples:
        >>> import numpy as np
        >>> from quakesift.transforms import BandEnvelopes
        >>> windows = np.random.default_rng(0).normal(size=(4, 3, 1000))
        >>> BandEnvelopes().fit_transform(windows).shape
        (4, 14, 128)
    """

    takes = ("waveform",)
    gives = "waveform"  # Later steps treat the bands as components and the frames as samples.

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        power = band_power(cosine_spectrum(batch)).sum(axis=1)
        ratio, _ = divide_by_background(power, batch)
        # Adding 1 flattens the dips below the background, which are only random.
        return np.log((1 + ratio) / 2)
