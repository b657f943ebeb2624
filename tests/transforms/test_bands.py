import numpy as np
import pytest
from scipy.signal import hilbert

from quakesift.transforms.band_envelopes import BandEnvelopes
from quakesift.transforms.bands import band_centres, band_power, cosine_spectrum


@pytest.mark.parametrize("samples", [500, 2000, 30_000])
def test_a_tone_burst_has_its_hilbert_envelope_in_its_own_band(samples):
    time = np.arange(samples) / samples
    centres = band_centres(samples)
    band = len(centres) - 3
    burst = np.exp(-(((time - 0.3) / 0.08) ** 2)) * np.sin(2 * np.pi * centres[band] * time)
    power = band_power(cosine_spectrum(burst[None, None]))[0, 0]
    assert power[band].sum() > 0.95 * power.sum()
    frames = power.shape[1]
    expected = np.interp((np.arange(frames) + 0.5) / frames, time, np.abs(hilbert(burst)) ** 2)
    np.testing.assert_allclose(power[band] / power[band].max(), expected, atol=0.09)


def test_neither_drift_nor_padding_looks_like_an_onset():
    noise = np.random.default_rng(0).normal(size=2000)
    drifting = noise + 300 * np.cos(np.linspace(0, np.pi, 2000))
    padded = np.where(np.arange(2000) > 1400, noise, 0)
    arrival = noise * np.where(np.arange(2000) > 1400, 30, 1)
    envelopes = BandEnvelopes().transform(np.stack([drifting, padded, arrival])[:, None])
    strongest = envelopes[:, 8:].max(axis=(1, 2))
    assert strongest[:2].max() < 3
    assert strongest[2] > 5
