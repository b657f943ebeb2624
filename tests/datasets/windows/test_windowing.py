"""Converting a record to a window: conditioning, cutting, components and warnings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from quakesift.core.errors import DataError
from quakesift.core.records import Record, WindowSpec
from quakesift.datasets.windows.conditioning import fill_gaps, normalise, resample
from quakesift.datasets.windows.onsets import find_onsets
from quakesift.datasets.windows.windowing import to_window
from tests.synthetic import waveform

SPEC = WindowSpec(200.0, 400, ("Z",), lead_s=0.4, sta_s=0.1, shortest_s=2.0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def make_record(*rows, rate=200.0, components=("Z",)):
    return Record(np.array(rows, dtype=float), rate, components, start_time=0.0)


def test_normalise_is_scipys_detrend_over_the_peak(rng):
    rows = rng.standard_normal((4, 3, 500)) + np.linspace(5, 50, 500)
    expected = signal.detrend(rows)
    expected /= np.abs(expected).max(axis=-1, keepdims=True)
    np.testing.assert_allclose(normalise(rows), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("scale", "offset"),
    [
        pytest.param(1e-9, 0, id="tiny-unit"),
        pytest.param(1e6, 0, id="huge-unit"),
        pytest.param(1, 2e9, id="huge-offset"),
    ],
)
def test_units_and_offset_do_not_matter(rng, scale, offset):
    samples = waveform("event", rng, rate=500)
    original = to_window(make_record(samples, rate=500), SPEC)
    rescaled = to_window(make_record(samples * scale + offset, rate=500), SPEC)
    np.testing.assert_allclose(rescaled.samples, original.samples, atol=1e-5)


@pytest.mark.parametrize("rate", [441.0, 1000.0, 333.333, 6000.0])
def test_resampling_keeps_the_band_without_aliasing(rate):
    times = np.arange(round(4 * rate)) / rate
    result = resample(np.sin(2 * np.pi * 20 * times) + np.sin(2 * np.pi * 150 * times), rate, 200.0)
    expected = np.sin(2 * np.pi * 20 * np.arange(len(result)) / 200)
    np.testing.assert_allclose(result[50:-50], expected[50:-50], atol=0.01)


def test_a_rate_off_in_the_sixth_digit_is_the_same_rate(rng):
    samples = waveform("event", rng)
    exact, nearly = (to_window(make_record(samples, rate=rate), SPEC) for rate in (200.0, 199.9996))
    np.testing.assert_array_equal(exact.samples, nearly.samples)


def test_a_long_record_is_cut_at_its_strongest_onset(rng):
    samples = (
        waveform("event", rng, seconds=60, onset_s=40)
        + waveform("event", rng, seconds=60, onset_s=9) / 2
    )
    assert to_window(make_record(samples), SPEC).start_time == pytest.approx(
        40 - SPEC.lead_s, abs=0.03
    )
    assert to_window(make_record(samples), replace(SPEC, from_start_up_to_s=60)).start_time == 0


def test_a_short_record_is_padded_with_zeros_and_gets_a_warning(rng):
    window = to_window(make_record(waveform("event", rng, seconds=1) + 1000), SPEC)
    assert window.duration_s == 1
    assert not window.samples[0, 200:].any()
    assert "padded" in window.warnings[0].message


def test_a_filled_gap_makes_no_step_in_level_or_energy(rng):
    samples = rng.standard_normal((1, 6000)) + 1e5
    samples[0, 2000:3500] = np.nan
    filled = fill_gaps(samples)
    assert np.abs(filled - 1e5).max() < 6
    assert filled[0, 2000:3500].std() == pytest.approx(1, rel=0.3)
    assert len(find_onsets(filled, 200.0, 0.2)) == 0


def test_a_gap_after_an_event_does_not_repeat_it(rng):
    samples = waveform("event", rng, seconds=4)[None]
    samples[0, 130:330] = np.nan
    assert fill_gaps(samples)[0, 200:330].std() < 3


def test_the_end_of_flat_padding_is_no_onset(rng):
    samples = np.append(np.zeros(900), rng.standard_normal(900))[None]
    assert len(find_onsets(samples, 200.0, 0.2)) == 0


def test_components_are_ordered_and_a_missing_one_is_reported(rng):
    east, vertical = waveform("blast", rng), waveform("event", rng)
    window = to_window(
        make_record(east, vertical, components=("E", "Z")), replace(SPEC, components=tuple("ZNE"))
    )
    np.testing.assert_allclose(
        window.samples, [normalise(vertical), np.zeros(400), normalise(east)]
    )
    assert "component N" in window.warnings[0].message


def test_clipping_is_reported_but_coarse_counts_are_not(rng):
    (warning,) = to_window(make_record(waveform("blast", rng).clip(-6, 6)), SPEC).warnings
    assert warning.code == "clipped"
    assert to_window(make_record(rng.integers(-1, 2, 400)), SPEC).warnings == ()


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        pytest.param(np.full(400, 7.0), "flat", id="constant"),
        pytest.param(np.zeros(400), "flat", id="zeros"),
        pytest.param(np.full(400, np.nan), "NaN", id="only-nan"),
        pytest.param(
            np.where(np.arange(400) % 390 < 10, np.arange(400) % 7, np.nan),
            "gaps",
            id="data-only-at-the-ends",
        ),
        pytest.param(np.ones(3), "only 3 samples", id="too-short"),
    ],
)
def test_unusable_records_name_the_cause(samples, message):
    with pytest.raises(DataError, match=message):
        to_window(make_record(samples), SPEC)


@pytest.mark.parametrize(
    ("rate", "time_scale"),
    [
        pytest.param(1e7, "0.41 ms at 10 MHz", id="far-too-fast"),
        pytest.param(0.5, "at 0.5 Hz", id="far-too-slow"),
    ],
)
def test_a_record_on_another_scale_of_time_is_not_called_flat(rng, rate, time_scale):
    with pytest.raises(DataError, match=f"{time_scale}.*does not suit the model.*2 s at 200 Hz"):
        to_window(make_record(rng.standard_normal(4096), rate=rate), SPEC)


@pytest.mark.parametrize(
    ("present", "wanted", "rows"),
    [
        pytest.param("ZRT", "ZNE", [0, 1, 2], id="ZRT-as-ZNE"),
        pytest.param("Z23", "ZNE", [0, 1, 2], id="Z23-as-ZNE"),
        pytest.param("ZRT", "LTV", [1, 2, 0], id="ZRT-as-LTV"),
    ],
)
def test_horizontals_under_other_names_are_substituted_with_a_warning(rng, present, wanted, rows):
    samples = rng.standard_normal((3, 400))
    window = to_window(
        make_record(*samples, components=tuple(present)), replace(SPEC, components=tuple(wanted))
    )
    np.testing.assert_array_equal(window.samples, normalise(samples[rows]))
    assert "used as" in window.warnings[0].message
