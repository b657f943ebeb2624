import numpy as np
import pytest
from scipy import signal

from quakesift.core.errors import ConfigError
from quakesift.transforms.stft import ShortTimeFourier


def waves(*shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def test_the_papers_record_gives_the_papers_picture():
    records = waves(2, 1, 30_000)
    pictures = ShortTimeFourier().transform(records)
    expected = signal.stft(records[:, 0], window="hamming", nperseg=256)[2]
    assert pictures.shape == (2, 2, 129, 236)
    assert pictures.dtype == np.float32
    np.testing.assert_allclose(pictures[:, 0] + 1j * pictures[:, 1], expected, atol=1e-6)


@pytest.mark.parametrize("samples", [64, 1000, 1001, 1024])
@pytest.mark.parametrize("size", [4, 31, 33, 64])
def test_any_window_matches_scipy_for_each_component(samples, size):
    records = waves(2, 3, samples)
    pictures = ShortTimeFourier(size / 500, sampling_rate=500).transform(records)
    expected = signal.stft(records, window="hamming", nperseg=size)[2]
    np.testing.assert_allclose(pictures[:, 0::2] + 1j * pictures[:, 1::2], expected, atol=1e-6)


def test_magnitude_and_phase_hold_the_same_spectrum():
    records = waves(1, 1, 2001)
    real, imaginary = ShortTimeFourier().transform(records)[0]
    magnitude, phase = ShortTimeFourier(parts="magnitude_phase").transform(records)[0]
    np.testing.assert_allclose(magnitude * np.exp(1j * phase), real + 1j * imaginary, atol=1e-6)


@pytest.mark.parametrize("samples", [64, 100, 256, 500, 1001, 2001, 7000])
def test_the_default_window_leaves_room_for_six_pooling_layers(samples):
    assert ShortTimeFourier().transform(waves(1, 1, samples)).shape[-1] > 2**5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        pytest.param({"window_s": 5.0}, "500 samples does not suit records of 200", id="too long"),
        pytest.param({"window_s": 0.01}, "window_s", id="too short"),
        pytest.param({"window_s": "long"}, "window_s", id="length as text"),
        pytest.param({"parts": "magnitude"}, "magnitude_phase", id="unknown parts"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ConfigError, match=message):
        ShortTimeFourier(sampling_rate=100, **settings).transform(waves(1, 1, 200))
