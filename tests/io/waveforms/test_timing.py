"""The sampling rate and the start time, from headers and time columns in every format."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from quakesift.io import ReadOptions
from tests.recorder_files import DATA, START, clock, grouping, read, refusal, seg2, segy, table

DAY = "Date: 2024-03-15\n"
STEPS = np.arange(600)


def hdf5(path, contents):
    """Write data sets, and attributes under names such as "group@key"."""
    with h5py.File(path / "a.h5", "w") as file:
        for name, value in contents.items():
            node, _, key = name.partition("@")
            if key:
                (file[node] if node in file else file.require_group(node or "/")).attrs[key] = value
            else:
                file[name] = value
    return path


@pytest.mark.parametrize("delimiter", ["\t", ",", "  "])
def test_a_blast_monitors_export(tmp_path, delimiter):
    lines = [
        "Event Type : Full Waveform",
        "Event Time : 14:05:09",
        "Event Date : March 15, 2024",
        "Trigger : Vert",
        "Pre-trigger Length : -0.250 sec",
        "Record Time : 3.0 sec",
        "Sample Rate : 2048 sps",
        "Calibration Date : June 1, 2023",
        "Tran ZC Freq : 43 Hz",
    ]
    above = "".join(f'"{line}"\n' for line in lines) + f"\nTran{delimiter}Vert{delimiter}Long"
    (record,) = read(table(tmp_path / "a.txt", above, 3, delimiter))
    assert (grouping([record]), record.sampling_rate) == (":Z1R2T0", 2048)
    assert (clock(record), record.notes) == ("14:05:08.75", ())


@pytest.mark.parametrize(
    ("above", "expected"),
    [
        pytest.param(
            "EventDate,2024-03-15\nEventTime,14:05:09\nPreTriggerLength,-0.25 sec",
            "14:05:08.75",
            id="negative pretrigger",
        ),
        pytest.param(
            "Trigger time: 2024-03-15 14:05:09\nPretrigger: 250 ms",
            "14:05:08.75",
            id="pretrigger in ms",
        ),
        pytest.param(
            "Trigger time: 2024-03-15 14:05:09\nPre-trigger (ms): 250",
            "14:05:08.75",
            id="pretrigger unit in the key",
        ),
        pytest.param(
            "Trigger time: 2024-03-15 14:05:09\npre_trigger_samples=250",
            "14:05:08.75",
            id="pretrigger in samples",
        ),
        pytest.param(
            "Trigger time: 2024-03-15 14:05:09\nPretrigger: 10%",
            "14:05:08.94",
            id="pretrigger in per cent",
        ),
        pytest.param(
            "触发时间：2024-03-15 14:05:09\n预触发时间：0.25秒", "14:05:08.75", id="Chinese keys"
        ),
        pytest.param(DAY + "Time: 14:05:09\nDelay: -0.5 s", "14:05:08.5", id="negative delay"),
        pytest.param(
            DAY + "Time: 14:05:09\nRecording delay (ms): 20", "14:05:09.02", id="positive delay"
        ),
        pytest.param(
            DAY + "Start time: 14:05:09\nTrigger time: 14:05:10\nPretrigger: 1 s",
            "14:05:09",
            id="start beats trigger",
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nMilliseconds: 250", "14:05:09.25", id="milliseconds key"
        ),
        pytest.param(DAY + "Time: 14:05:09\nTime_us: 250000", "14:05:09.25", id="microseconds key"),
        pytest.param(
            DAY + "Time: 14:05:09\nmsec: 250\nusec: 125",
            "14:05:09.250125",
            id="milliseconds and microseconds",
        ),
        pytest.param(
            DAY + "Local time: 22:05:09\nUTC time: 14:05:09", "14:05:09", id="UTC time beats local"
        ),
        pytest.param(
            "Date: 2024-03-16\nTime: 01:05:09\nDate UTC: 2024-03-15\nTime UTC: 14:05:09",
            "14:05:09",
            id="UTC date beats local",
        ),
        pytest.param(
            "Start (UTC): 2024-03-15 14:05:09\nStart time: 2024-03-15 22:05:09",
            "14:05:09",
            id="UTC start beats local",
        ),
        pytest.param(DAY + "Time: 22:05:09\nUTC offset: +8", "14:05:09", id="UTC offset"),
        pytest.param(
            "Year=2024\nMonth=3\nDay=15\nHour=14\nMinute=5\nSecond=9.25",
            "14:05:09.25",
            id="one key per part",
        ),
        pytest.param("starttime=1710511509250000", "14:05:09.25", id="POSIX microseconds"),
        pytest.param("start=739326.58691261574", "14:05:09.25", id="MATLAB date number"),
        pytest.param(
            DAY + "Time: 14:05:09\nTime of first sample: -0.25 s",
            "14:05:08.75",
            id="relative first sample",
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nSamples before trigger: 250",
            "14:05:08.75",
            id="samples before trigger",
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nNumber of pretrigger samples: 250",
            "14:05:08.75",
            id="number of pretrigger samples",
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nTrigger position: 10%", "14:05:08.94", id="trigger position"
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nPre-record time: 250 ms", "14:05:08.75", id="pre-record time"
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nPreTrigMs=250", "14:05:08.75", id="unit joined to pretrigger key"
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nDelayMs=-250", "14:05:08.75", id="unit joined to delay key"
        ),
        pytest.param(DAY + "Time: 14:05:09\nSubseconds: 0.25", "14:05:09.25", id="subseconds key"),
        pytest.param(DAY + "Time: 22:05:09\nutc_offset_hours: 8", "14:05:09", id="offset in hours"),
        pytest.param(
            DAY + "Time: 19:35:09\nUTC offset (min): 330", "14:05:09", id="offset in minutes"
        ),
        pytest.param(
            DAY + "Time: 22:05:09\nTime zone: (UTC+08:00) Beijing, Chongqing",
            "14:05:09",
            id="offset among words",
        ),
        pytest.param(
            "Event time (UTC): 2024-03-15 14:05:00\nStart time: 2024-03-15 14:05:09Z",
            "14:05:09",
            id="start beats UTC event time",
        ),
        pytest.param(
            "Date/Time: Vert at 14:05:09 March 15, 2024", "14:05:09", id="time before date"
        ),
        pytest.param(
            "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS: 20240315_140509.250",
            "14:05:09.25",
            id="digits only",
        ),
        pytest.param("start_epoch=1710511509.25", "14:05:09.25", id="POSIX seconds"),
    ],
)
def test_starts_in_a_header(tmp_path, above, expected):
    (record,) = read(table(tmp_path / "a.csv", above + "\nZ,N,E", 3), rate=1000)
    assert (clock(record), record.notes) == (expected, ())


@pytest.mark.parametrize("pretrigger", ["", "Pretrigger: 0.25 s\n"])
def test_a_time_column_that_counts_from_the_trigger(tmp_path, pretrigger):
    above = f"Trigger time: 2024-03-15 14:05:09\n{pretrigger}time (ms),Z"
    (record,) = read(table(tmp_path / "a.csv", above, [STEPS - 250, DATA[0]]))
    assert clock(record) == "14:05:08.75"


@pytest.mark.parametrize(
    ("above", "named"),
    [
        pytest.param(
            DAY + "Time: 14:05:09\nPretrigger: 256",
            "Pretrigger: 256",
            id="pretrigger without a unit",
        ),
        pytest.param(
            DAY + "Time: 14:05:09\nFraction: 250", "Fraction: 250", id="fraction over one"
        ),
        pytest.param("Start time: 2024-03-15 14:05:09 CST", "14:05:09 CST", id="ambiguous zone"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, above, named):
    (record,) = read(table(tmp_path / "a.csv", above + "\nZ,N,E", 3), rate=1000)
    assert named in record.notes[0].message


MILLISECONDS = 9250 + 10 * STEPS
SECONDS = MILLISECONDS // 1000
STAMPS = [f"2024-03-15 14:05:{second:02}" for second in SECONDS]
CALENDAR = [np.full(600, part) for part in (2024, 3, 15, 14, 5)]


@pytest.mark.parametrize(
    ("above", "times"),
    [
        pytest.param("time,ms,Z", [STAMPS, MILLISECONDS % 1000], id="time and milliseconds"),
        pytest.param(
            "time,microseconds,Z", [STAMPS, MILLISECONDS % 1000 * 1000], id="time and microseconds"
        ),
        pytest.param("time,Z", [STAMPS], id="whole seconds only"),
        pytest.param(
            "Local time,UTC time,Z",
            [[stamp.replace(" 14", " 22") for stamp in STAMPS], STAMPS],
            id="local and UTC",
        ),
        pytest.param(
            "epoch,nsec,Z",
            [1710511500 + SECONDS, MILLISECONDS % 1000 * 10**6],
            id="POSIX seconds and nanoseconds",
        ),
        pytest.param(
            "elapsed,timestamp,Z",
            [STEPS / 100, 1710511500000 + MILLISECONDS],
            id="elapsed and POSIX",
        ),
        pytest.param(
            "year,month,day,hour,minute,second,Z",
            [*CALENDAR, MILLISECONDS / 1000],
            id="year to second",
        ),
        pytest.param(
            "date,hour,min,sec,ms,Z",
            [["2024-03-15"] * 600, *CALENDAR[3:], SECONDS, MILLISECONDS % 1000],
            id="date and clock parts",
        ),
        pytest.param("", [*CALENDAR, MILLISECONDS / 1000], id="year to second without headings"),
        pytest.param(
            DAY + "Trigger time: 14:05:10\ntime,Z",
            [[f"14:05:{ms / 1000:06.3f}" for ms in MILLISECONDS]],
            id="time of day with the date in the header",
        ),
    ],
)
def test_time_in_several_columns(tmp_path, above, times):
    (record,) = read(table(tmp_path / "a.csv", above, [*times, DATA[0]]))
    assert (grouping([record]), record.sampling_rate) == (":Z0", 100)
    assert (clock(record), record.notes) == ("14:05:09.25", ())


def test_written_times_in_the_last_column(tmp_path):
    (record, *_) = read(table(tmp_path / "a.csv", "Z,N,E,A,B,time", [*DATA[:5], STAMPS]))
    assert (record.sampling_rate, clock(record)) == (100, "14:05:09.25")


@pytest.mark.parametrize("day", [45_366, 739_326], ids=["spreadsheet", "MATLAB"])
def test_a_column_of_day_numbers(tmp_path, day):
    days = day + (22 * 3600 + 300 + MILLISECONDS / 1000) / 86_400
    (record,) = read(table(tmp_path / "a.csv", "time,Z", [days, DATA[0]]), timezone="+08:00")
    assert record.sampling_rate == 100
    assert record.start_time - START.timestamp == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("above", ["Time1,S1,Time2,S2", "Time (s),S1,Time (s),S2"])
def test_a_time_column_for_each_channel(tmp_path, above):
    table(tmp_path / "a.csv", above, [STEPS / 500, DATA[0], STEPS / 500, DATA[1]])
    assert grouping(read(tmp_path)) == "S1:Z0 S2:Z1"
    table(tmp_path / "a.csv", above, [STEPS / 500, DATA[0], STEPS / 1000, DATA[1]])
    assert "different rates" in refusal(tmp_path)


def test_a_delay_beside_a_start_is_shown_and_not_applied(tmp_path):
    above = DAY + "Start time: 14:05:09\nDelay: -0.5 s\nZ"
    (record,) = read(table(tmp_path / "a.csv", above, 1), rate=100, timezone="UTC")
    assert clock(record) == "14:05:09"
    assert "Delay: -0.5" in record.guesses[0]


def test_matlabs_date_vector(tmp_path):
    savemat(tmp_path / "a.mat", {"data": DATA[0], "fs": 100, "start": [2024, 3, 15, 14, 5, 9.25]})
    assert clock(read(tmp_path)[0]) == "14:05:09.25"


def test_a_column_like_a_time_that_does_not_fit_is_named(tmp_path):
    (record,) = read(table(tmp_path / "a.csv", "time (s),ms,Z", [STEPS / 100, STEPS % 7, DATA[0]]))
    assert "'ms'" in record.notes[0].message


@pytest.mark.parametrize(
    ("above", "rate"),
    [
        ("Sample rate: 10 MHz", 1e7),
        ("Sample rate: 2.5 MS/s", 2.5e6),
        ("Sample rate: 51.2 kSa/s", 51_200),
        ("Sample rate (mHz): 500", 0.5),
        ("Sample rate: 0.25 ms", 4000),
        ("fs_kHz=6", 6000),
        ("SampleRate=6\nSampleRateUnit=kHz", 6000),
        ("Sample interval: 100 ns", 1e7),
        ("Sampling period (µs): 125", 8000),
        ("Sample rate,2,kHz", 2000),
        ("Sample rate,1000,1000,1000", 1000),
        ("fs=500\nFrequency=14", 500),
        ("dt=0.002", 500),
        ("Sample rate: 1024/sec", 1024),
        ("Sample rate: 2 kSamples/sec", 2000),
        ("Sample rate (samples/ms): 2", 2000),
        ("Sample rate: 120 samples per minute", 2),
        ("Sample rate: 500 samples per second per channel", 500),
        ("Interval: 2 ms per sample", 500),
    ],
)
def test_rates_in_a_header_beat_the_option(tmp_path, above, rate):
    assert read(table(tmp_path / "a.csv", above + "\nZ,N,E", 3), rate=7)[0].sampling_rate == rate


def test_a_doubtful_key_is_a_guess_that_gives_way(tmp_path):
    table(tmp_path / "a.csv", "Frequency: 14 Hz\nZ,N,E", 3)
    (guessed,) = read(tmp_path)
    (with_option,) = read(tmp_path, rate=500)
    assert (guessed.sampling_rate, with_option.sampling_rate, with_option.guesses) == (14, 500, ())
    assert "Frequency: 14" in guessed.guesses[0]


@pytest.mark.parametrize("above", ["fs=500\nSample rate=1000", "Sample rate,500,500,1000"])
def test_two_rates_are_refused(tmp_path, above):
    assert "--rate" in refusal(table(tmp_path / "a.csv", above + "\nZ,N,E", 3))
    assert read(tmp_path, rate=500)[0].sampling_rate == 500


def test_times_beyond_any_date_give_no_start(tmp_path):
    table(tmp_path / "a.csv", "time (s),Z", [1e13 + STEPS, DATA[0]])
    assert read(tmp_path)[0].start_time is None


def test_labviews_text_files(tmp_path):
    above = (
        "LabVIEW Measurement\t\nDate\t2024/03/15\nTime\t14:00:00\n***End_of_Header***\n"
        "Channels\t3\t\t\nSamples\t600\t600\t600\nDate" + "\t2024/03/15" * 3 + "\n"
        "Time" + "\t14:05:09.25" * 3 + "\nX0\t0.0E+0\t0.0E+0\t0.0E+0\n"
        "Y_Unit_Label\tg\tg\tg\nX_Dimension\tTime\tTime\tTime\n"
        "Delta_X\t0.001\t0.001\t0.001\n***End_of_Header***\nX_Value\tX\tY\tZ\tComment"
    )
    (record,) = read(table(tmp_path / "a.lvm", above, [STEPS / 1000, *DATA[:3]], "\t"))
    assert (grouping([record]), record.sampling_rate) == (":Z2N1E0", 1000)
    assert clock(record) == "14:05:09.25"


@pytest.mark.parametrize(
    "facts",
    [
        pytest.param({"raw/data@fs": 400, "@SamplingRate": 2e8}, id="array attribute"),
        pytest.param({"raw@dt": 0.0025, "@SamplingRate": 2e8}, id="group attribute"),
        pytest.param({"raw/fs": 400, "other/SamplingRate": 2e8}, id="sibling variable"),
        pytest.param({"header/dt": 0.0025, "laser/rate": 2e8}, id="header group"),
        pytest.param(
            {"raw/meta/fs": 0.4, "raw/meta/fs@units": "kHz", "fs": 2e8},
            id="metadata group with a unit",
        ),
        pytest.param(
            {"raw@OutputDataRate": 400, "digitiser@SampleRate": 2e8},
            id="output rate beats digitiser",
        ),
    ],
)
def test_a_rate_belongs_to_the_array_beside_it(tmp_path, facts):
    (record,) = read(hdf5(tmp_path, {"raw/data": DATA[0]} | facts), rate=7)
    assert record.sampling_rate == 400


def test_a_rate_from_afar_is_a_guess_and_never_the_hardwares(tmp_path):
    contents = {"strain": DATA[0], "digitiser/SamplingRate": [2 * 10**8]}
    assert "--rate" in refusal(hdf5(tmp_path, contents))
    hdf5(tmp_path, contents | {"output/DataRate": [400]})
    assert read(tmp_path)[0].sampling_rate == 400
    assert "DataRate" in read(tmp_path)[0].guesses[0]
    assert read(tmp_path, rate=50)[0].sampling_rate == 50
    assert "400 Hz" in refusal(hdf5(tmp_path, contents | {"a/fs": 400, "b/fs": 100}))


def test_a_digitisers_clock_gives_way_wherever_it_stands(tmp_path):
    contents = {"raw/data": DATA[0], "@sample_rate": 4e8}
    assert read(hdf5(tmp_path, contents), rate=400)[0].sampling_rate == 400
    assert "--rate" in read(tmp_path)[0].guesses[0]
    assert read(hdf5(tmp_path, contents | {"raw/time": STEPS / 500}))[0].sampling_rate == 500
    assert "--rate" in refusal(hdf5(tmp_path, {"raw/data": DATA[0], "board/sample_rate": 4e8}))


def test_each_array_has_its_own_rate_and_start(tmp_path):
    first = {"data": DATA[0], "fs": 500, "start": "2024-03-15 14:05:09"}
    second = {"data": DATA[1, :300], "fs": 250, "start": "2024-03-15 14:05:10"}
    savemat(tmp_path / "a.mat", {"A": first, "B": second})
    timings = [(record.sampling_rate, clock(record)) for record in read(tmp_path)]
    assert timings == [(500, "14:05:09"), (250, "14:05:10")]


def test_asdf(tmp_path):
    contents = {"Waveforms/XX.K7/StationXML": np.ones(900, np.int8), "AuxiliaryData/data": DATA[9]}
    span = "2024-03-15T14:05:09__2024-03-15T14:05:09"
    for index, code in enumerate(["K7..GPZ", "K7..GPN", "K7..GPE", "K8.00.HHZ"]):
        for tag, samples in (
            ("filtered", DATA[9]),
            ("raw_recording", DATA[index, : 600 - index // 3]),
        ):
            name = f"Waveforms/XX.{code[:2]}/XX.{code}__{span}__{tag}"
            contents |= {name: samples, f"{name}@sampling_rate": 1000.0 / (1 + index // 3)}
            contents[f"{name}@starttime"] = START.ns + 250_000_000 * (index // 3)
    records = read(hdf5(tmp_path, contents))
    assert grouping(records) == "XX.K7..GP:Z0N1E2 XX.K8.00.HH:Z3"
    assert [(record.sampling_rate, clock(record)) for record in records] == [
        (1000, "14:05:09"),
        (500, "14:05:09.25"),
    ]


@pytest.mark.parametrize("shape", [(600, 4), (20, 300), (300, 300)], ids=["tall", "wide", "square"])
def test_prodml(tmp_path, shape):
    samples = np.random.default_rng(0).normal(size=shape)
    raw = "Acquisition/Raw[0]"
    contents = {
        f"{raw}/RawData": samples,
        f"{raw}/RawData@Dimensions": ["time", "locus"],
        f"{raw}/RawDataTime": START.ns // 1000 + 1000 * np.arange(shape[0]),
        f"{raw}@OutputDataRate": 1000.0,
        "Acquisition@PulseRate": 20_000.0,
        "Acquisition@MeasurementStartTime": "2024-03-01T00:00:00+00:00",
    }
    records = read(hdf5(tmp_path, contents))
    assert {(record.sampling_rate, clock(record)) for record in records} == {(1000, "14:05:09")}
    np.testing.assert_array_equal([record.samples[0] for record in records], samples.T)


def test_a_time_vector_with_netcdfs_units(tmp_path):
    contents = {
        "v": DATA[0],
        "time": STEPS * 2,
        "time@units": "milliseconds since 2024-03-15 14:05:09",
    }
    (record,) = read(hdf5(tmp_path, contents))
    assert (record.sampling_rate, clock(record)) == (500, "14:05:09")


LOCAL = {"ACQUISITION_DATE": "15/MAR/2024", "ACQUISITION_TIME": "14:05:09"}
UTC_KEYS = {
    "TIME_ZONE": "CET",
    "ACQUISITION_TIME_MICROSECONDS": "250000",
    "ACQUISITION_DATE_UTC": "15/MAR/2024",
    "ACQUISITION_TIME_UTC": "13:05:09",
    "ACQUISITION_TIME_MICROSECONDS_UTC": "250000",
}


@pytest.mark.parametrize(
    ("file_keys", "trace_keys", "zone", "expected"),
    [
        pytest.param(UTC_KEYS, {}, None, "13:05:09.25", id="UTC keys"),
        pytest.param(UTC_KEYS, {}, "+08:00", "13:05:09.25", id="UTC keys beat the option"),
        pytest.param({}, {"DELAY": "-0.500"}, None, "14:05:08.5", id="negative delay"),
        pytest.param({}, {"DELAY": "2"}, "+01:00", "13:05:11", id="delay and zone option"),
        pytest.param(
            {"ACQUISITION_TIME": "14:05:09.125"},
            {},
            None,
            "14:05:09.125",
            id="fraction in the time",
        ),
        pytest.param(
            {"ACQUISITION_SECOND_FRACTION": "0.125"}, {}, None, "14:05:09.125", id="fraction key"
        ),
        pytest.param({"ACQUISITION_DATE": "2024-03-15"}, {}, None, "14:05:09", id="ISO date"),
        pytest.param({"TIME_ZONE": "UTC+2"}, {}, None, "12:05:09", id="zone key"),
    ],
)
def test_seg2_starts(tmp_path, file_keys, trace_keys, zone, expected):
    (record,) = read(seg2(tmp_path / "a.seg2", LOCAL | file_keys, [trace_keys]), timezone=zone)
    assert clock(record) == expected


def test_seg2_stations_and_rounded_intervals(tmp_path):
    traces = [
        {"STATION_CODE": station, "REGISTRATION_DIRECTION": axis, "SAMPLE_INTERVAL": "0.000020833"}
        for axis in "XYZ"
        for station in ("K7", "K8")
    ]
    records = read(seg2(tmp_path / "a.seg2", LOCAL, traces))
    assert grouping(records) == "K7:Z4N2E0 K8:Z5N3E1"
    assert {record.sampling_rate for record in records} == {48_000}


def test_seg2_of_an_unclear_zone_is_read_with_a_warning(tmp_path):
    seg2(tmp_path / "a.seg2", LOCAL | {"TIME_ZONE": "CST"}, [{}])
    (guessed,) = read(tmp_path)
    (with_option,) = read(tmp_path, timezone="+08:00")
    assert (clock(guessed), clock(with_option), with_option.notes) == ("14:05:09", "06:05:09", ())
    assert "'CST'" in guessed.notes[0].message


@pytest.mark.parametrize("texts", [0, 1], ids=["obspy", "segyio"])
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({109: ("h", -250)}, "14:05:08.75"),
        ({109: ("h", -2505), 215: ("h", -10)}, "14:05:08.7495"),
        ({167: ("h", 1)}, "06:05:09"),
        ({167: ("h", 4)}, "14:05:09"),
        ({117: ("h", 0)}, "14:05:09"),
    ],
    ids=["delay", "scaled delay", "local", "utc", "no interval"],
)
def test_segy_timing(tmp_path, texts, fields, expected):
    (record,) = read(segy(tmp_path / "a.sgy", [fields], texts=texts), timezone="+08:00")
    assert (record.sampling_rate, clock(record)) == (1000, expected)


@pytest.mark.parametrize(("hours", "offset"), [(8, "+08:00"), (-3.5, "-03:30")])
def test_a_zone_given_as_a_number_of_hours(hours, offset):
    assert ReadOptions(timezone=hours) == ReadOptions(timezone=offset)
