import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kymatio.scattering1d import filter_bank
from kymatio.scattering1d.frontend.numpy_frontend import ScatteringNumPy1D

from quakesift.core.errors import ConfigError, DataError
from quakesift.transforms.scattering import Scattering

pytestmark = pytest.mark.filterwarnings("ignore:Signal support is too small")


def records(count, samples, components=1):
    """Noise with a decaying burst in it."""
    rng = np.random.default_rng(samples)
    after = np.maximum(np.arange(samples) - samples // 3, 0)
    burst = 5 * np.sin(0.4 * after) * np.exp(-20 * after / samples)
    return (rng.normal(size=(count, components, samples)) + burst).astype(np.float32)


def worst_path_error(actual, expected):
    """The largest error of any one path (frames, paths), relative to that path's own size."""
    assert actual.shape == expected.shape
    return (np.abs(actual - expected).max(axis=-2) / np.abs(expected).max(axis=-2)).max()


def plain_scattering(signal, scale, factors):
    """One path at a time, in float64, with whole filters and complex FFTs."""
    octaves = int(np.log2(scale))
    layout = ScatteringNumPy1D(octaves, len(signal), T=scale)
    padded = np.pad(signal.astype(float), (layout.pad_left, layout.pad_right), mode="reflect")

    def convolve(values, whole_filter, level):
        folded = whole_filter.reshape(-1, len(values)).mean(axis=0)
        return np.fft.ifft(np.fft.fft(values) * folded)[:: 2**level * len(values) // len(padded)]

    layers = [[(padded, -1)]]
    for quality in factors:
        shapes = filter_bank.compute_params_filterbank(0.1 / 2**octaves, quality, 5.0)
        bank = [
            (filter_bank.morlet_1d(len(padded), centre, width), level)
            for centre, width, level in zip(*shapes, strict=True)
        ]
        layers.append(
            [
                (np.abs(convolve(envelope, wavelet, level)), level)
                for envelope, input_level in layers[-1]
                for wavelet, level in bank
                if level > input_level
            ]
        )
    low_pass = filter_bank.gauss_1d(len(padded), 0.1 / scale)
    frames = [convolve(values, low_pass, octaves).real for layer in layers for values, _ in layer]
    return np.transpose(frames)[layout.ind_start[octaves] : layout.ind_end[octaves]]


@pytest.mark.parametrize(
    ("samples", "invariance_s", "factors", "octaves", "scale"),
    [
        pytest.param(7000, 6.0, (3, 2), 10, 1500, id="long invariance"),
        pytest.param(7000, None, (2, 1), 10, 1500, id="default invariance"),
        pytest.param(2001, 1.024, (8, 1), 8, 256, id="eight wavelets per octave"),
        pytest.param(1001, 1.001, (1,), 7, 250, id="first order over the whole window"),
        pytest.param(3000, 0.064, (2, 1), 4, 16, id="so many frames that FFTs average"),
    ],
)
def test_orders_up_to_two_match_kymatio(samples, invariance_s, factors, octaves, scale):
    batch = records(2, samples)
    kymatio = ScatteringNumPy1D(octaves, samples, factors, scale, max_order=len(factors))
    expected = kymatio(batch[:, 0].astype(float)).transpose(0, 2, 1)
    for backend in ("native", "kymatio"):
        step = Scattering(invariance_s, factors, backend=backend, sampling_rate=1000)
        assert worst_path_error(step.transform(batch), expected) < 1e-4


@pytest.mark.parametrize("order", [3, 4, 5])
def test_higher_orders_match_a_plain_cascade(order):
    batch, factors = records(1, 700), tuple(range(order, 0, -1))
    step = Scattering(quality_factors=factors)
    assert len(step.filters(700).orders[-1].paths) > 100
    expected = plain_scattering(batch[0, 0], 150, factors)
    # The faintest deep paths are a billionth of the signal, where float32 rounding shows.
    rounding = 1e-10 * np.abs(batch).max() * step.filters(700).gains
    error = np.abs(step.transform(batch)[0] - expected)
    assert (error < 1e-4 * np.abs(expected).max(axis=0) + rounding).all()


@given(st.integers(40, 600), st.lists(st.integers(1, 4), min_size=1, max_size=3))
def test_any_length_and_factors_match_a_plain_cascade(samples, factors):
    batch, step = records(1, samples), Scattering(quality_factors=factors)
    expected = plain_scattering(batch[0, 0], step.scale(samples), factors)
    assert worst_path_error(step.transform(batch)[0], expected) < 1e-4


def test_components_lie_side_by_side_and_records_do_not_affect_each_other():
    batch = records(30, 500, components=3)
    together = Scattering().transform(batch)
    apart = [Scattering().transform(batch[7:8, [component]]) for component in range(3)]
    assert together.dtype == np.float32
    assert worst_path_error(together[7:8], np.concatenate(apart, axis=2)) < 1e-5


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_amplitude_only_scales_the_coefficients(unit):
    batch, log = records(2, 500), Scattering(log=True)
    plain = Scattering().transform(batch)
    assert worst_path_error(Scattering().transform(batch * unit) / unit, plain) < 1e-4
    assert np.allclose(log.transform(batch * unit) - np.log(unit), log.transform(batch), atol=1e-3)


def test_log_is_the_logarithm_and_stays_finite_on_a_dead_component():
    batch = records(2, 500, components=2)
    batch[1, 0] = 0
    logs, plain = Scattering(log=True).transform(batch), Scattering().transform(batch)
    assert np.isfinite(logs).all()
    assert np.median(np.abs(logs[0] - np.log(np.abs(plain[0])))) < 0.01


def test_working_memory_does_not_grow_with_the_records():
    step, extra = Scattering(quality_factors=(1,)), []
    step.transform(records(1, 4096))
    for count in (1024, 3072):
        batch = np.broadcast_to(records(1, 4096), (count, 1, 4096))
        tracemalloc.start()
        size = step.transform(batch).nbytes
        extra.append(tracemalloc.get_traced_memory()[1] - size)
        tracemalloc.stop()
    assert extra[1] < 1.1 * extra[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        pytest.param(
            {"invariance_s": 6}, "6 s, is longer than the 2 s window", id="invariance too long"
        ),
        pytest.param({"invariance_s": 0.004}, "covers 4 samples", id="invariance too short"),
        pytest.param({"invariance_s": -1}, "seconds above 0", id="negative invariance"),
        pytest.param({"invariance_s": "long"}, "seconds above 0", id="invariance as text"),
        pytest.param(
            {"invariance_s": 1, "sampling_rate": None}, "needs sampling_rate", id="no rate"
        ),
        pytest.param({"quality_factors": []}, "one whole number", id="no factors"),
        pytest.param({"quality_factors": 3}, "one whole number", id="factors not a list"),
        pytest.param({"quality_factors": [2, 0]}, "one whole number", id="zero factor"),
        pytest.param({"quality_factors": [1.5]}, "one whole number", id="fractional factor"),
        pytest.param({"quality_factors": [16] * 5}, "too many to hold", id="too many paths"),
        pytest.param({"log": "no"}, "true or false", id="log as text"),
        pytest.param({"backend": "kymato"}, "Did you mean 'kymatio'", id="misspelt backend"),
        pytest.param({"backend": "kymatio"}, "stops at order 2", id="third order in kymatio"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(ConfigError, match=message):
        Scattering(**{"sampling_rate": 1000} | settings).transform(records(1, 2000))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_missing_samples_are_refused(value):
    batch = records(2, 500)
    batch[1, 0, 9] = value
    with pytest.raises(DataError, match="NaN or infinite"):
        Scattering().transform(batch)


def test_importing_scattering_leaves_torch_alone():
    code = "import sys, quakesift.transforms.scattering; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
