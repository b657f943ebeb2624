import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.images import draw_with_matplotlib
from quakesift.core.errors import ConfigError, DataError
from quakesift.transforms.waveform_image import WaveformImage


def ringing(samples=10800):
    time = np.linspace(0, 1.8, samples)
    noise = np.random.default_rng(0).standard_normal(samples)
    trace = 0.02 * noise + (time > 0.3) * np.exp(-4 * time + 1.2) * np.sin(2 * np.pi * 160 * time)
    return trace.astype(np.float32)[None, None]


def test_looks_like_matplotlibs_drawing():
    actual = WaveformImage().transform(ringing())
    assert actual.shape == (1, 1, 300, 400) and actual.dtype == np.uint8
    expected = draw_with_matplotlib(ringing()[:, 0])
    assert np.corrcoef(actual.ravel(), expected.ravel())[0, 1] > 0.95


@given(st.integers(2, 200), st.integers(2, 40), st.integers(2, 30))
def test_ink_covers_the_lines_range_in_each_column(samples, width, height):
    trace = np.random.default_rng(samples).standard_normal(samples)
    ink = 1 - WaveformImage(width, height).transform(trace[None, None])[0, 0] / 255
    edges, positions = np.linspace(0, samples - 1, width + 1), np.arange(samples)
    for column in range(width):
        left, right = edges[column : column + 2]
        points = [left, right, *positions[(left < positions) & (positions < right)]]
        rows = (1 - np.interp(points, positions, trace) / np.abs(trace).max()) * (height - 1) / 2
        tops = np.arange(height)
        covered = np.minimum(rows.max(), tops) + 1 - np.maximum(rows.min(), tops)
        np.testing.assert_allclose(ink[:, column], covered.clip(0, 1), atol=1 / 255)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_amplitude_units_do_not_matter(unit):
    step = WaveformImage()
    difference = step.transform(ringing() * unit).astype(int) - step.transform(ringing())
    assert np.abs(difference).max() <= 1


def test_a_flat_trace_is_the_centre_line():
    image = WaveformImage(4, 5).transform(np.zeros((1, 1, 50)))[0, 0]
    assert image[:, 0].tolist() == [255, 255, 0, 255, 255]


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_missing_samples_are_refused(value):
    trace = ringing()
    trace[..., 5001] = value
    with pytest.raises(DataError, match="NaN or infinite"):
        WaveformImage().transform(trace)


def test_a_bad_size_is_named():
    with pytest.raises(ConfigError, match="height is 0"):
        WaveformImage(height=0).check()
