import numpy as np
import pytest
from obspy.signal.trigger import aic_simple
from scipy.signal import butter, sosfreqz

from quakesift.transforms.preparation import Preparation, highpass, pick_onsets
from tests.synthetic import waveform

RATE = 200.0


def events(onsets_s, seconds=10.0):
    rng = np.random.default_rng(0)
    records = [waveform("event", rng, RATE, seconds, onset_s) for onset_s in onsets_s]
    return np.array(records, np.float32)[:, None]


def test_the_filter_has_the_gain_of_a_butterworth_high_pass():
    impulse = np.full((1, 1, 4001), 1e-9, np.float32)
    impulse[..., 2000] = 1
    gain = np.abs(np.fft.rfft(highpass(impulse, 2 / RATE)[0, 0]))
    hz = np.fft.rfftfreq(4001, 1 / RATE)
    expected = np.abs(sosfreqz(butter(4, 2, "highpass", fs=RATE, output="sos"), hz, fs=RATE)[1])
    np.testing.assert_allclose(gain / gain[-1], expected, atol=0.005)


def test_drift_no_longer_sets_the_scale_and_padding_stays_zero():
    clean = events([3.0])
    drifting = clean + 300 * np.sin(np.linspace(0, 2, 2000), dtype=np.float32)
    padded = np.pad(np.concatenate([drifting, 0 * clean], axis=1), ((0, 0), (0, 0), (0, 500)))
    [[prepared, dead]] = Preparation(RATE, highpass_hz=2).transform(padded)
    assert np.corrcoef(prepared[:2000], clean[0, 0])[0, 1] > 0.97
    assert np.abs(prepared).max() == 1
    assert not prepared[2000:].any()
    assert not dead.any()


def test_onsets_are_those_of_obspy():
    windows = events([1.0, 4.0, 7.5])
    ends = np.abs(windows[:, 0]).argmax(axis=1) + 10
    expected = [
        aic_simple(w[0, :end])[5:-3].argmin() + 5 for w, end in zip(windows, ends, strict=True)
    ]
    np.testing.assert_allclose(pick_onsets(windows), expected, atol=2)
    np.testing.assert_allclose(pick_onsets(windows) / RATE, [1.0, 4.0, 7.5], atol=0.02)


def test_records_are_aligned_on_their_onsets_with_zeros_beyond_their_ends():
    preparation = Preparation(RATE, span_s=2, start_s=-0.5, on_onset=True)
    prepared = preparation.transform(events([0.25, 4.0, 9.0]))
    assert prepared.shape == (3, 1, 400)
    np.testing.assert_allclose((np.abs(prepared[:, 0]) > 0.5).argmax(axis=1), 101, atol=2)
    assert not prepared[0, 0, :45].any()
    assert not prepared[2, 0, 305:].any()
    assert (
        preparation.describe()
        == "2 s of each record from 0.5 s before its onset, with no high-pass"
    )


@pytest.mark.filterwarnings("error")
def test_a_flat_record_stays_flat():
    flat = np.zeros((1, 3, 300), np.float32)
    assert not Preparation(RATE, 5, 1, -0.1, True).transform(flat).any()
