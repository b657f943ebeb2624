import numpy as np

from quakesift.transforms.fft import FourierAmplitude


def test_a_tone_lands_in_its_bin_whatever_its_phase():
    phase = 2 * np.pi * 25 * np.arange(400) / 400
    spectra = FourierAmplitude().transform(np.stack([np.sin(phase), np.cos(phase)])[:, None])
    expected = np.zeros(201)
    expected[25] = np.sqrt(400) / 2
    np.testing.assert_allclose(spectra, [expected, expected], atol=1e-4)


def test_components_lie_side_by_side():
    windows = np.random.default_rng(0).standard_normal((2, 3, 1001))
    expected = np.abs(np.fft.fft(windows))[..., :501].reshape(2, 1503) / np.sqrt(1001)
    np.testing.assert_allclose(FourierAmplitude().transform(windows), expected, atol=1e-5)
