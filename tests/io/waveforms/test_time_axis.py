"""Which way time runs: by the file header, by the user's option, or by a reported guess."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from tests.recorder_files import DATA, read, refusal

RNG = np.random.default_rng(1)
SMOOTH = np.sin(np.arange(603) / 9) * np.linspace(1, 2, 603)


def stack_rows(records):
    return np.concatenate([record.samples for record in records])


def write_wrapped(path, above, samples, width, form="{:15.6E}"):
    lines = (
        "".join(map(form.format, samples[start : start + width]))
        for start in range(0, len(samples), width)
    )
    path.write_text("\n".join([above, *lines]) + "\n")
    return path


@pytest.mark.parametrize("axes", list(permutations(range(3))), ids=str)
def test_sensors_components_and_samples_in_any_order(tmp_path, axes):
    savemat(tmp_path / "a.mat", {"data": DATA[:24].reshape(8, 3, 600).transpose(axes), "fs": 1000})
    records = read(tmp_path)
    assert [record.samples.shape for record in records] == [(3, 600)] * 8
    np.testing.assert_array_equal(stack_rows(records), DATA[:24])
    assert "--time-axis" in records[0].guesses[0]


def test_a_stack_of_more_records_than_samples(tmp_path):
    stack = RNG.normal(size=(300, 3, 200))
    np.save(tmp_path / "a.npy", stack)
    assert "--time-axis" in refusal(tmp_path, rate=100)
    assert len(read(tmp_path, rate=100, time_axis="last")) == 300
    np.save(tmp_path / "a.npy", stack.cumsum(axis=-1))
    assert len(read(tmp_path, rate=100)) == 300


@pytest.mark.parametrize("shape", [(300, 3, 200), (100, 120)], ids=["stack", "nearly square"])
def test_waveforms_that_are_rough_but_not_white_need_no_option(tmp_path, shape):
    noise = RNG.normal(size=shape)
    samples = noise - np.roll(noise, 2, axis=-1)  # A band about half the Nyquist frequency.
    np.save(tmp_path / "a.npy", samples)
    np.testing.assert_array_equal(
        stack_rows(read(tmp_path, rate=100)), samples.reshape(-1, shape[-1])
    )


@pytest.mark.parametrize(
    "facts",
    [
        pytest.param({"npts": 50}, id="sample count"),
        pytest.param({"nchannels": 400}, id="channel count"),
        pytest.param({"dims": ["channel", "time"]}, id="dimension names"),
        pytest.param({"dimension_order": "CW"}, id="dimension letters"),
        pytest.param(
            {"time": np.arange(50) / 100, "distance": np.arange(400) * 2.0}, id="coordinate vectors"
        ),
    ],
)
def test_what_is_declared_beats_the_shape_and_the_option(tmp_path, facts):
    samples = RNG.normal(size=(400, 50))
    np.savez(tmp_path / "a.npz", das=samples, fs=100, **facts)
    records = read(tmp_path, time_axis="first")
    np.testing.assert_array_equal(stack_rows(records), samples)
    assert not any("--time-axis" in guess for guess in records[0].guesses)


@pytest.mark.parametrize(
    "samples",
    [RNG.normal(size=(100, 120)), RNG.normal(size=(900, 200)).cumsum(axis=1)],
    ids=["nearly square", "smooth along the shorter axis"],
)
@pytest.mark.parametrize("name", ["a.npy", "a.csv"])
def test_two_readings_are_refused(tmp_path, samples, name):
    if name == "a.npy":
        np.save(tmp_path / name, samples)
    else:
        np.savetxt(tmp_path / name, samples, "%.4f", ",")
    assert "--time-axis" in refusal(tmp_path, rate=100)
    for axis, expected in (("first", samples.T), ("last", samples)):
        rows = stack_rows(read(tmp_path, rate=100, time_axis=axis))
        np.testing.assert_allclose(rows, expected, atol=1e-4)


@pytest.mark.parametrize("count", [1, 8, 31, 40])
@pytest.mark.parametrize("transposed", [False, True])
def test_text_with_a_trace_in_each_row_or_column(tmp_path, count, transposed):
    # One strong arrival on all traces makes them more alike than a trace's own samples are.
    traces = DATA[:count] + 50 * DATA[-1, ::-1]
    np.savetxt(
        tmp_path / "a.csv", traces.T if transposed else traces, "%.1f", ",", header="fs=1000"
    )
    np.testing.assert_array_equal(stack_rows(read(tmp_path)), traces)


@pytest.mark.parametrize("index", [True, False])
def test_rows_that_pandas_has_numbered(tmp_path, index):
    pd.DataFrame(DATA).to_csv(tmp_path / "a.csv", index=index)
    np.testing.assert_array_equal(stack_rows(read(tmp_path, rate=100)), DATA)


def test_rows_that_start_with_their_names(tmp_path):
    frame = pd.DataFrame([np.arange(600) / 500, *DATA[2::-1]], ["time", "E", "N", "Z"])
    frame.to_csv(tmp_path / "a.csv", header=False)
    (record,) = read(tmp_path)
    assert (record.components, record.sampling_rate) == (("Z", "N", "E"), 500)
    np.testing.assert_array_equal(record.samples, DATA[:3])


@pytest.mark.parametrize(("count", "width"), [(600, 5), (598, 5), (600, 8), (599, 3), (600, 40)])
@pytest.mark.parametrize("form", ["{:15.6E}", "{:13.6E}"], ids=["spaced", "run together"])
def test_one_channel_wrapped_over_the_lines(tmp_path, count, width, form):
    above = f"Velocity\nNPTS=  {count}, DT=  .0020 SEC"
    (record,) = read(write_wrapped(tmp_path / "a.txt", above, DATA[0, :count], width, form))
    assert (record.sampling_rate, record.notes) == (500, ())
    np.testing.assert_array_equal(record.samples, DATA[:1, :count])


@pytest.mark.parametrize(
    ("above", "samples", "width"),
    [
        pytest.param("npts=600", DATA[0], 3, id="three per line with a total count"),
        pytest.param("", SMOOTH, 5, id="smooth across lines"),
    ],
)
def test_lines_that_may_be_wrapped_are_refused(tmp_path, above, samples, width):
    assert "--time-axis wrapped" in refusal(
        write_wrapped(tmp_path / "a.txt", above, samples, width), rate=9
    )
    np.testing.assert_allclose(
        stack_rows(read(tmp_path, rate=9, time_axis="wrapped")), [samples], 1e-6
    )
    assert len(stack_rows(read(tmp_path, rate=9, time_axis="first"))) == width


def test_channels_that_resemble_each_other_are_not_wrapped(tmp_path):
    np.savetxt(
        tmp_path / "a.txt", np.column_stack([SMOOTH * gain for gain in (1, 1.001, 1.002, 1)])
    )
    assert len(read(tmp_path, rate=100)) == 4
