import numpy as np
import pytest
from scipy import signal

from quakesift.transforms import Whiten


def red_noise(records=20, samples=4000):
    white = np.random.default_rng(0).normal(size=(records, 1, samples))
    return signal.lfilter([1], [1, -0.95], white)


def test_a_red_background_comes_out_flat_by_scipys_spectrum():
    def spread_db(windows):
        return np.ptp(10 * np.log10(signal.welch(windows, nperseg=64)[1].mean(axis=(0, 1))[2:-1]))

    assert spread_db(red_noise()) > 18
    assert spread_db(Whiten().transform(red_noise())) < 1.5


def test_a_weak_arrival_in_a_quiet_band_stands_out_where_it_was():
    windows = red_noise()
    windows[..., 2000:2060] += 2.5 * np.hanning(60) * np.sin(2.6 * np.arange(60))
    assert np.mean(np.abs(np.abs(windows).argmax(axis=-1) - 2030) < 30) < 0.3
    assert np.mean(np.abs(np.abs(Whiten().transform(windows)).argmax(axis=-1) - 2030) < 30) > 0.8


@pytest.mark.parametrize("samples", [1, 8, 33, 601])
def test_amplitude_does_not_matter_and_dead_components_stay_dead(samples):
    windows = red_noise(4, samples).reshape(2, 2, samples)
    windows[0, 1] = 0
    whitened = Whiten().transform(windows)
    assert whitened.shape == windows.shape and not whitened[0, 1].any()
    np.testing.assert_allclose(Whiten().transform(1e-9 * windows), whitened, atol=0.01, rtol=0.01)


def test_padding_is_not_taken_for_the_background():
    padded = red_noise()
    padded[..., 1500:] = 0
    level = Whiten().transform(padded)[..., :1200].std()
    assert level == pytest.approx(Whiten().transform(red_noise()).std(), rel=0.3)
