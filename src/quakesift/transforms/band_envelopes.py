"""How far each frequency band stands above its own background, over time."""

import numpy as np

from quakesift.core.estimators import StatelessTransform
from quakesift.transforms.bands import band_power, cosine_spectrum, over_background


class BandEnvelopes(StatelessTransform):
    """Maps (components, samples) to log envelopes (bands, frames), summed over components.

    A band at its background level is 0 whatever the noise's colour, so a weak arrival in a quiet
    band shows as clearly as a strong one in a loud band.
    """

    takes = ("waveform",)
    gives = "waveform"

    def transform_batch(self, batch: np.ndarray) -> np.ndarray:
        power = band_power(cosine_spectrum(batch)).sum(axis=1)
        ratio, _ = over_background(power, batch)
        # The added 1 flattens the dips below the background, which are only chance.
        return np.log((1 + ratio) / 2)
