"""Reading text exports: delimiters, headers, encodings, missing values and errors."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quakesift.core.errors import DataError
from quakesift.core.records import iso_time
from quakesift.io import ReadOptions, join_channels
from quakesift.io.waveforms.channels import NotWaveformError
from quakesift.io.waveforms.text import read_text

# pandas 2 does not parse 17 digits exactly.
LAST_DIGITS = 1e-11
DATA = (np.random.default_rng(0).normal(size=(3, 60)) * 900).round(2)
START = "2024-03-15T14:05:09.250000Z"


def read(text, encoding="utf-8", **options):
    return list(join_channels(read_text(text.encode(encoding), ReadOptions(**options))))


def rows(delimiter=",", first=None, data=DATA):
    """Write one line per sample. `first` maps the row's index to the text of a leading cell."""
    lines = []
    for index, row in enumerate(data.T):
        leading = [] if first is None else [first(index)]
        lines.append(delimiter.join([*leading, *map(str, row)]) + "\n")
    return "".join(lines)


def seconds(index):
    return f"{index / 500:.3f}"


CLEAN = "time,Z,N,E\n" + rows(first=seconds)
HEADED = "SampleRate=500\nDate=2024-03-15\nTime=14:05:09.250\nSensor=S1\nZ,N,E\n" + rows()


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(CLEAN, id="commas"),
        pytest.param(CLEAN.replace(",", "\t"), id="tabs"),
        pytest.param(CLEAN.replace(",", "   "), id="spaces"),
        pytest.param(CLEAN.replace(",", " , "), id="padded commas"),
        pytest.param(CLEAN.replace(",", ";").replace(".", ","), id="semicolons and decimal commas"),
        pytest.param(CLEAN.replace(",", "\t").replace(".", ","), id="tabs and decimal commas"),
        pytest.param(CLEAN.replace(",", " ").replace(".", ","), id="spaces and decimal commas"),
        pytest.param(CLEAN.replace("\n", ",\n"), id="trailing delimiter"),
        pytest.param(CLEAN.replace("\n", "\r\n\r\n"), id="blank lines and CRLF"),
        pytest.param(CLEAN.replace("\n", "\r"), id="CR line ends"),
        pytest.param(CLEAN.replace("-", "\u2212"), id="Unicode minus"),
        pytest.param(CLEAN.replace("0.000", "０.０００"), id="full-width digits"),
        pytest.param(CLEAN.replace("time,Z,N,E", " TIME [s] , z , n , e "), id="padded headings"),
        pytest.param(CLEAN.replace("time,Z,N,E", "t,UD,NS,EW\ns,m/s,m/s,m/s"), id="row of units"),
        pytest.param(CLEAN.replace("time,Z,N,E", "# time,vz,vy,vx"), id="commented headings"),
        pytest.param(
            CLEAN.replace("time,Z,N,E", "时间,HHZ,HH1,HH2"), id="Chinese heading and SEED codes"
        ),
        pytest.param(
            "Shaft 3 export,,,\n2024-03-15\n,,,\n" + CLEAN + ",,,\nEnd of data\n",
            id="title and footer",
        ),
        pytest.param("sep=,\n" + CLEAN, id="Excel's sep line"),
        pytest.param(
            "".join(f"{line},ok\n" for line in CLEAN.splitlines()), id="column of remarks"
        ),
        pytest.param(
            "time_ms,Z,N,E\n" + rows(first=lambda index: str(2 * index)), id="time in milliseconds"
        ),
        pytest.param(
            "Time (µs),Z,N,E\n" + rows(first=lambda index: str(2000 * index)),
            id="time in microseconds",
        ),
        pytest.param(
            "fs = 0.5 kHz\nindex,Z,N,E\n" + rows(first=str), id="rate in kHz and row counter"
        ),
        pytest.param("# dt: 2 ms\nZ,N,E\n" + rows(), id="commented interval"),
        pytest.param("Sampling rate (Hz),500\nZ,N,E\n" + rows(), id="rate in two cells"),
        pytest.param(
            "Sample rate 500 Hz\nGeophone frequency: 14 Hz\nChannels: Z N E\n" + rows(" "),
            id="channel names in the header",
        ),
        pytest.param(
            "Sampling frequency: 500,0\nFrequency: 14\nZ;N;E\n" + rows(";").replace(".", ","),
            id="rate with a decimal comma",
        ),
        pytest.param(
            "rate=500\n" + pd.DataFrame(DATA.T, columns=list("ZNE")).to_csv(), id="pandas index"
        ),
        pytest.param(
            "rate=500\n"
            + pd.DataFrame(DATA.T, columns=list("ZNE")).to_csv(index=False, decimal=","),
            id="quoted decimal commas",
        ),
        pytest.param(
            "time,Z,N,E\n" + "".join(reversed(rows(first=seconds).splitlines(True))),
            id="newest row first",
        ),
    ],
)
def test_each_spelling_gives_the_clean_result(text):
    (record,) = read(text)
    assert (record.components, record.sampling_rate, record.notes) == (("Z", "N", "E"), 500, ())
    np.testing.assert_array_equal(record.samples, DATA)


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(HEADED, id="equals signs"),
        pytest.param(HEADED.replace("=", ": "), id="colons"),
        pytest.param(HEADED.replace("=", ","), id="commas"),
        pytest.param(HEADED.replace("=", "\t").replace(",", "\t"), id="tabs"),
        pytest.param(HEADED.replace("=", " "), id="spaces"),
        pytest.param(HEADED.replace("=", " = ").upper(), id="upper case"),
        pytest.param(
            HEADED.replace("\nDate", ", Date").replace("\nSensor", " Sensor"),
            id="several pairs per line",
        ),
        pytest.param(HEADED.replace("2024-03-15", "15/03/2024"), id="day first"),
        pytest.param(
            HEADED.replace("2024-03-15", "20240315").replace("14:05:09", "140509"), id="digits only"
        ),
        pytest.param(
            HEADED.replace("14:05:09.250", "22:05:09.250\nTime zone=UTC+8"), id="time zone"
        ),
        pytest.param(
            "采样率：500Hz\n开始时间：2024年3月15日 14:05:09.25\n传感器：S1\nZ,N,E\n" + rows(),
            id="Chinese keys",
        ),
        pytest.param(
            "sensor=S1\ntimestamp,Z,N,E\n"
            + rows(first=lambda index: f"2024-03-15T14:05:09.{250 + 2 * index}Z"),
            id="ISO time column",
        ),
        pytest.param(
            "sensor=S1\ndate time Z N E\n"
            + rows(" ", lambda index: f"15.03.2024 14:05:09.{250 + 2 * index}"),
            id="date and time columns",
        ),
        pytest.param(
            "sensor=S1\ndate=2024-03-15\ntime,Z,N,E\n"
            + rows(first=lambda index: f"14:05:09.{250 + 2 * index}"),
            id="time-of-day column",
        ),
        pytest.param(
            "sensor=S1\ntime,Z,N,E\n" + rows(first=lambda index: str(1710511509250 + 2 * index)),
            id="POSIX milliseconds column",
        ),
        pytest.param(
            "time,station,Z,N,E\n" + rows(first=lambda index: f"1710511509.{250 + 2 * index},S1"),
            id="station column",
        ),
    ],
)
def test_a_header_gives_rate_start_and_sensor(text):
    (record,) = read(text)
    assert (record.sensor, record.sampling_rate, iso_time(record.start_time)) == ("S1", 500, START)
    np.testing.assert_array_equal(record.samples, DATA)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "gbk"])
def test_encodings(encoding):
    (record,) = read("采样率=500\n传感器=一号\nZ,N,E\n" + rows(), encoding)
    assert (record.sensor, record.sampling_rate) == ("一号", 500)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        pytest.param("X,Y,Z", [("", "ZNE")], id="XYZ"),
        pytest.param("ch1,ch2,ch3", [("", "123")], id="numbered channels"),
        pytest.param("S1,S2,S3", [("S1", "Z"), ("S2", "Z"), ("S3", "Z")], id="three sensors"),
        pytest.param("A_Z,A_N,B_Z", [("A", "ZN"), ("B", "Z")], id="sensor and direction"),
        pytest.param("Z,Z,Z", [("Z 1", "Z"), ("Z 2", "Z"), ("Z 3", "Z")], id="repeated direction"),
        pytest.param("Z,R,T", [("", "ZRT")], id="ZRT"),
    ],
)
def test_columns_are_sensors_or_components(names, expected):
    records = read(f"{names}\n" + rows(), rate=500)
    assert [(record.sensor, "".join(record.components)) for record in records] == expected


@pytest.mark.parametrize(
    ("rate", "digits"), [(6000, 4), (6000, 3), (100, 0), (6000, 6), (750, 3), (256, 3), (44100, 6)]
)
def test_rounded_times_give_the_true_rate_and_no_gaps(rate, digits):
    data = np.random.default_rng(1).integers(-99, 99, (1, 3000))
    (record,) = read("time,v\n" + rows(first=lambda index: f"{index / rate:.{digits}f}", data=data))
    assert record.sampling_rate == rate
    np.testing.assert_array_equal(record.samples, data)


def test_long_lines_of_prose_and_json_are_passed_over():
    assert read(("a b " * 300 + "\n") * 300 + CLEAN)[0].sampling_rate == 500
    with pytest.raises(NotWaveformError):
        read('{"a": [\n1,\n2,\n3]}', rate=1)


@pytest.mark.parametrize(
    "missing",
    [
        pytest.param([20], id="one row"),
        pytest.param([20, 21, 22], id="three adjacent rows"),
        pytest.param([10, 30, 31, 45], id="three gaps"),
    ],
)
def test_missing_rows_become_a_gap(missing):
    lines = [line for index, line in enumerate(CLEAN.splitlines(), -1) if index not in missing]
    (record,) = read("\n".join(lines))
    expected = DATA.copy()
    expected[:, missing] = np.nan
    assert record.sampling_rate == 500
    np.testing.assert_array_equal(record.samples, expected)


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "#N/A", "inf"])
def test_a_missing_value_is_nan_in_its_place(blank):
    (record,) = read(CLEAN.replace(str(DATA[1, 5]), blank))
    assert np.argwhere(np.isnan(record.samples)).tolist() == [[1, 5]]


def test_one_column_keeps_its_missing_samples():
    values = pd.Series([1.5, np.nan, 2.5, -1.0], name="amplitude")
    (record,) = read(values.to_csv(index=False), rate=100)
    np.testing.assert_array_equal(record.samples[0], values)


def test_a_first_row_with_only_its_time_is_a_missing_sample():
    text = "time,v\n2024-03-15 14:05:09.25,\n2024-03-15 14:05:09.26,1\n2024-03-15 14:05:09.27,2\n"
    np.testing.assert_array_equal(read(text)[0].samples, [[np.nan, 1, 2]])


def test_one_row_per_channel():
    file = io.StringIO()
    np.savetxt(file, DATA, delimiter=",")
    np.testing.assert_allclose(read(file.getvalue(), rate=500)[0].samples, DATA, rtol=LAST_DIGITS)


def test_the_files_own_rate_beats_the_option():
    assert read(CLEAN, rate=100)[0].sampling_rate == read(HEADED, rate=100)[0].sampling_rate == 500


def test_the_rate_option_settles_a_time_column_without_a_unit():
    (record,) = read("time,Z,N,E\n" + rows(first=lambda index: str(2 * index)), rate=500)
    np.testing.assert_array_equal(record.samples, DATA)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param(rows(), "--rate", id="no rate"),
        pytest.param(
            "time,Z,N,E\n" + rows(first=lambda index: str(2 * index)),
            "--rate",
            id="time steps of 2 without a unit",
        ),
        pytest.param(
            "time,Z,N,E\n" + rows(first=str), "--rate", id="time steps of 1 without a unit"
        ),
        pytest.param("dt=2\n" + rows(), "--rate", id="interval without a unit"),
        pytest.param(
            "rate=1.000\n" + rows(data=DATA.astype(int)), "--rate", id="rate of 1 or 1000"
        ),
        pytest.param(
            "rate=1000\n" + CLEAN,
            "header says 1000 Hz, but its time column says 500",
            id="header contradicts time column",
        ),
        pytest.param(
            HEADED.replace("2024-03-15", "01/02/2024"), "--date-order", id="ambiguous date"
        ),
        pytest.param("rate=500\n12,5\n7,25\n9,75\n", "decimal comma", id="one column or two"),
        pytest.param(
            "rate=500\n" + "1,234\t512\n876\t2,345\n" * 9,
            "decimals or thousands",
            id="decimals or thousands",
        ),
        pytest.param(
            CLEAN.replace(str(DATA[1, 5]), "oops"), "Line 7: 'oops'", id="word in a middle row"
        ),
        pytest.param(
            CLEAN.replace(str(DATA[1, 0]), "#VALUE!"), "Line 2", id="Excel error in the first row"
        ),
        pytest.param(CLEAN.replace("0.000,", "about 0,"), "Line 2", id="word in the first time"),
        pytest.param(CLEAN.replace(str(DATA[1, -1]), "oops"), "Line 61", id="word in the last row"),
        pytest.param(
            CLEAN.replace(",", " ").replace(str(DATA[1, 5]), ""), "Line 7 has fewer", id="short row"
        ),
        pytest.param(CLEAN.replace(str(DATA[1, 5]), "1,2"), "Line 7 has 5", id="long row"),
        pytest.param(
            "time,Z,N,E\n" + rows(first=lambda index: str(index**2 / 1e4)),
            "not evenly spaced",
            id="uneven times",
        ),
        pytest.param(
            "time,station,Z,N,E\n" + rows(first=lambda index: f"{index // 2 / 500},S{index % 2}"),
            "mix",
            id="mixed stations",
        ),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("Shift notes\nDrilled at 14:00\n", id="notes"),
        pytest.param("file,label\na.sac,blast\n", id="label table"),
        pytest.param("id,mag\n1,0.5\n2,0.7\n", id="catalogue"),
    ],
)
def test_notes_and_tables_are_no_waveforms(text):
    with pytest.raises(NotWaveformError):
        read(text, rate=100)


@given(
    seed=st.integers(0, 2**32 - 1),
    sensors=st.integers(1, 5),
    length=st.integers(16, 300),
    scale=st.sampled_from([1e-9, 1.0, 1e9]),
    rate=st.sampled_from([100, 250, 1000, 6000, 10_000]),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    clock=st.sampled_from(["header", "time (s)", "time_ms"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_round_trip(seed, sensors, length, scale, rate, style, clock, encoding, ending):
    data = np.random.default_rng(seed).normal(size=(length, sensors)) * scale
    table = pd.DataFrame(data, columns=[f"geo{index}" for index in range(sensors)])
    header = f"Sampling rate: {rate} Hz{ending}" if clock == "header" else ""
    if clock != "header":
        table.insert(0, clock, np.arange(length) / rate * (1000 if clock == "time_ms" else 1))
    text = table.to_csv(sep=style[0], decimal=style[1], index=False, lineterminator=ending)
    records = read(header + text, encoding)
    assert {record.sampling_rate for record in records} == {rate}
    samples = np.concatenate([record.samples for record in records])
    np.testing.assert_allclose(samples, data.T, rtol=LAST_DIGITS)
