"""Which channels make one sensor. "K7:Z0N1E2" is a sensor with rows 0, 1 and 2 as Z, N and E."""

import zipfile

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from quakesift.core.errors import ConfigError
from quakesift.io import ReadOptions
from quakesift.io.index import traces as traces_module
from quakesift.io.index.file_index import index_archive
from tests.recorder_files import DATA, START, grouping, read, refusal, seg2, segy, stream, table

CODES = [
    ("EH0 EH1 EH2", "XX.K7..EH:102132"),
    ("DP2 DP3 DP4", "XX.K7..DP:102132"),
    ("DP4 DP2 DP3", "XX.K7..DP:112230"),
    ("CHZ CH1 CH2", "XX.K7..CH:Z0N1E2"),
    ("CH1 CH2 CHZ", "XX.K7..CH:Z2N0E1"),
    ("CH1 CH2 CH3", "XX.K7..CH:102132"),
    ("001 002 003", "XX.K7:102132"),
    ("HNZ HN2 HN3", "XX.K7..HN:Z02132"),
    ("GPV GPL GPT", "XX.K7..GP:Z0R1T2"),
    ("HHZ HHR HHT", "XX.K7..HH:Z0R1T2"),
    ("HHU HHV HHW", "XX.K7..HH:U0V1W2"),
    ("BHL BHQ BHT", "XX.K7..BH:L0Q1T2"),
    ("TRA VER LON", "XX.K7:Z1R2T0"),
    ("T V L", "XX.K7:Z1R2T0"),
    ("V H1 H2", "XX.K7:Z0N1E2"),
    ("Z01 N01 E01", "XX.K7..01:Z0N1E2"),
    ("X1 Y1 Z1 X2 Y2 Z2", "XX.K7..1:Z2N1E0 XX.K7..2:Z5N4E3"),
    ("EHZ EHN EHE HN0 HN1 HN2", "XX.K7..EH:Z0N1E2 XX.K7..HN:132435"),
    ("GP1 GP2 GP3 GP4", "XX.K7..GP1:Z0 XX.K7..GP2:Z1 XX.K7..GP3:Z2 XX.K7..GP4:Z3"),
    ("CH1 CH2", "XX.K7..CH1:Z0 XX.K7..CH2:Z1"),
]


def write_channels(folder, codes, packing):
    traces = stream(codes.split())
    if packing == "one file":
        traces.write(str(folder / "a.mseed"), "MSEED", reclen=512)
        return
    for index, trace in enumerate(traces):
        trace.write(str(folder / f"{index}.sac"), "SAC")
    if packing == "zip":
        with zipfile.ZipFile(folder / "a.zip", "w") as archive:
            for file in sorted(folder.glob("*.sac")):
                archive.write(file, file.name)
                file.unlink()


@pytest.mark.parametrize("packing", ["one file", "one file per channel", "zip"])
@pytest.mark.parametrize(("codes", "expected"), CODES)
def test_channel_codes(tmp_path, codes, expected, packing):
    write_channels(tmp_path, codes, packing)
    assert grouping(read(tmp_path)) == expected


@pytest.mark.parametrize("packing", ["one file", "one file per channel"])
@pytest.mark.parametrize(("codes", "expected"), CODES)
def test_continuous_records_are_grouped_alike(tmp_path, monkeypatch, codes, expected, packing):
    monkeypatch.setattr(traces_module, "_BLOCK_BYTES", 1024)
    write_channels(tmp_path, codes, packing)
    archive = index_archive(tmp_path)
    assert grouping(archive.recordings[0].read(START.timestamp, START.timestamp + 1)) == expected


@pytest.mark.parametrize("packing", ["one file", "one file per channel"])
@pytest.mark.parametrize(
    ("codes", "order", "expected"),
    [
        ("EH0 EH1 EH2", "ENZ", "XX.K7..EH:Z2N1E0"),
        ("CH1 CH2 CH3", "Z", "XX.K7..CH1:Z0 XX.K7..CH2:Z1 XX.K7..CH3:Z2"),
        ("CH1 CH2 CH3 CH4 CH5 CH6", "z,n,e", "XX.K7..CH.1:Z0N1E2 XX.K7..CH.2:Z3N4E5"),
        ("CH1 CH2 CH3 CH4", "XYZ_", "XX.K7..CH:Z2N1E0"),
        ("CH1 CH2 CH3 CH4", "ZZNE", "XX.K7..CH1:Z0 XX.K7..CH:Z1N2E3"),
        ("HHZ HH1 HH2", "ENZ", "XX.K7..HH:Z0N1E2"),
    ],
)
def test_the_option_applies_only_to_channels_without_a_direction(
    tmp_path, codes, order, expected, packing
):
    write_channels(tmp_path, codes, packing)
    records = read(tmp_path, components=order)
    assert grouping(records) == expected
    assert not any(record.guesses for record in records)
    archive = index_archive(tmp_path, ReadOptions(components=order))
    assert grouping(archive.recordings[0].read(START.timestamp, START.timestamp + 1)) == expected


def test_the_option_serves_every_format(tmp_path):
    np.save(tmp_path / "a.npy", DATA[:3])
    table(tmp_path / "b.csv", "geo_a,geo_b,geo_c", 3)
    wavfile.write(tmp_path / "c.wav", 1000, DATA[:3].T)
    segy(tmp_path / "d.sgy", [{}] * 3)
    seg2(tmp_path / "e.seg2", {}, [{}] * 3)
    assert grouping(read(tmp_path, rate=1000, components="TVL")) == " ".join([":Z1R2T0"] * 5)


def test_an_order_that_does_not_fit_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", DATA[:4])
    assert "4 channels" in refusal(tmp_path, rate=100, components="ZNE")
    for order in ("up", "", "Z//N", "__"):
        with pytest.raises(ConfigError, match="order of components"):
            ReadOptions(components=order)


@pytest.mark.parametrize(
    ("heading_rows", "expected"),
    [
        ("Tran,Vert,Long", ":Z1R2T0"),
        ("V,L,T", ":Z0R1T2"),
        ("V,L", ":Z0R1"),
        ("T,V,R", ":Z1R2T0"),
        ("Radial (mm/s),Transverse (mm/s),Vertical (mm/s)", ":Z2R0T1"),
        ("Tran,Vert,Long,MicL", ":Z1R2T0"),
        ("Tran1,Vert1,Long1,Tran2,Vert2,Long2", "1:Z1R2T0 2:Z4R5T3"),
        ("水平径向,水平切向,垂向", ":Z2R0T1"),
        ("X方向,Y方向,Z方向", ":Z2N1E0"),
        ("X-axis,Y-axis,Z-axis", ":Z2N1E0"),
        ("AccelX,AccelY,AccelZ", ":Z2N1E0"),
        ("accx,accy,accz,Temp", ":Z2N1E0"),
        ("vel_x_mm_s,vel_y_mm_s,vel_z_mm_s", ":Z2N1E0"),
        ("Vertical velocity,North velocity,East velocity", ":Z0N1E2"),
        ("N-S,E-W,U-D", ":Z2N0E1"),
        ("North,East,Down", ":Z2N0E1"),
        ("Up,H1,H2", ":Z0N1E2"),
        ("Vertical,Inline,Crossline", ":Z0N1E2"),
        ("U,V,W", ":U0V1W2"),
        ("Z_S1,N_S1,E_S1,Z_S2,N_S2,E_S2", "S1:Z0N1E2 S2:Z3N4E5"),
        ("X1,X2,Y1,Y2,Z1,Z2", "1:Z4N2E0 2:Z5N3E1"),
        ("S1 X vel,S1 Y vel,S1 Z vel,S2 Z", "S1 vel:Z2N1E0 S2:Z3"),
        ("K7.HHZ,K7.HH1,K7.HH2", "K7:Z0N1E2"),
        ("HHZ,HHN,HHE,HNZ,HNN,HNE", "HH:Z0N1E2 HN:Z3N4E5"),
        ("HHZ,HHR,HHT", ":Z0R1T2"),
        ("K7.EH0,K7.EH1,K7.EH2", "K7:102132"),
        ("DP4,DP2,DP3", ":112230"),
        ("Level 1,Level 2,Level 3,Level V", "Level 1:Z0 Level 2:Z1 Level 3:Z2 Level:Z3"),
        ("CHZ,CH1,CH2", ":Z0N1E2"),
        ("CH1_X,CH2_Y,CH3_Z", ":Z2N1E0"),
        ("Ch1 (Z),Ch2 (N),Ch3 (E)", ":Z0N1E2"),
        ("Ch1 (V),Ch2 (V),Ch3 (V)", ":102132"),
        ("S1_ch1,S1_ch2,S1_ch3", "S1:102132"),
        ("X,Y,Z,X,Y,Z", "1:Z2N1E0 2:Z5N4E3"),
        ("North Shaft,East Shaft", "North Shaft:Z0 East Shaft:Z1"),
        ("S1,S2,S3", "S1:Z0 S2:Z1 S3:Z2"),
        ("Z,N,E\nin/s,in/s,in/s", ":Z0N1E2"),
        ("Z,N,E\nvelocity,velocity,velocity", ":Z0N1E2"),
        ("ch1,ch2,ch3\nE,N,Z\nV,V,V", ":Z2N1E0"),
        ("E,N,Z\nch1,ch2,ch3", ":Z2N1E0"),
        ("S1,,,S2,,\nX,Y,Z,X,Y,Z", "S1:Z2N1E0 S2:Z5N4E3"),
        ("X,Y,Z,X,Y,Z\nA,A,A,B,B,B\ng,g,g,g,g,g", "A:Z2N1E0 B:Z5N4E3"),
        ("Station,K7,K7,K7\nComponent,E,N,Z\nUnit,g,g,g", "K7:Z2N1E0"),
        ("Channel 1: Long\nChannel 2: Tran\nChannel 3: Vert", ":Z2R0T1"),
        ("Orientation: E, N, Z\nch1,ch2,ch3", ":Z2N1E0"),
        ("X (North),Y (East),Z (Down)", ":Z2N0E1"),
        ("S1 X (East),S1 Y (North),S1 Z (Up)", "S1:Z2N1E0"),
        ("Ch1 (East) [mm/s],Ch2 (North) [mm/s],Ch3 (Vertical) [mm/s]", ":Z2N1E0"),
        ("Accel (X axis),Accel (Y axis),Accel (Z axis)", ":Z2N1E0"),
        ("Z (S1),Z (S2),N (S1),N (S2),E (S1),E (S2)", "S1:Z0N2E4 S2:Z1N3E5"),
        ("Ch1 (T),Ch2 (V),Ch3 (L)", ":Z1R2T0"),
        ("1-V,2-L,3-T", ":Z0R1T2"),
        ("EW(gal),NS(gal),UD(gal)", ":Z2N1E0"),
        ("Horizontal 1,Horizontal 2,Vertical", ":Z2N0E1"),
        ("vert,hor_ew,hor_ns", ":Z0N2E1"),
        ("Längs,Quer,Vertikal", ":Z2R0T1"),
        ("Axis 1,Axis 2,Axis 3", ":102132"),
        ("N1_Z,E1_Z,Z1_Z", "N1:Z0 E1:Z1 Z1:Z2"),
    ],
)
def test_headings(tmp_path, heading_rows, expected):
    if heading_rows.endswith(("MicL", "Temp")):  # The fourth column is expected to be left out.
        n_columns = 4
    else:
        sensors = [word for word in expected.split(" ") if ":" in word]
        n_columns = sum(len(sensor.split(":")[1]) // 2 for sensor in sensors)
    assert grouping(read(table(tmp_path / "a.csv", heading_rows, n_columns), rate=100)) == expected


def test_names_with_blanks_over_columns_separated_by_blanks(tmp_path):
    heading_rows = "Geo X (mm/s)   Geo Y (mm/s)   Geo Z (mm/s)"
    assert (
        grouping(read(table(tmp_path / "a.txt", heading_rows, 3, "  "), rate=100)) == "Geo:Z2N1E0"
    )


def test_a_column_of_remarks_under_two_heading_rows(tmp_path):
    heading_rows = "S1,,,S2,,,\nX,Y,Z,X,Y,Z,Note"
    table(tmp_path / "a.csv", heading_rows, [*DATA[:6], ["ok"] * 600])
    assert grouping(read(tmp_path, rate=100)) == "S1:Z2N1E0 S2:Z5N4E3"
    table(tmp_path / "a.csv", "Z,N", [DATA[0], [f"{value} mm/s" for value in DATA[1]]])
    assert "unit in the heading" in refusal(tmp_path, rate=100)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        pytest.param("Mic Pressure", DATA[9], id="microphone"),
        pytest.param("MicL2", DATA[9], id="numbered microphone"),
        pytest.param("sensor_id", [7] * 600, id="constant id"),
        pytest.param("Sample", range(1, 601), id="row numbers"),
        pytest.param("seconds_elapsed", np.arange(600) / 500, id="second time column"),
    ],
)
def test_columns_that_are_not_sensors(tmp_path, heading, values):
    table(tmp_path / "a.csv", f"time,{heading},Z,N,E", [np.arange(600) / 500, values, *DATA[:3]])
    assert grouping(read(tmp_path)) == ":Z0N1E2"


def test_rows_of_numbered_channels_are_not_one_waveform(tmp_path):
    columns = [np.repeat(np.arange(600) / 500, 3), [1, 2, 3] * 600, DATA[:3].T.ravel()]
    assert "mix several of 'channel'" in refusal(
        table(tmp_path / "a.csv", "time,channel,value", columns)
    )


def test_three_traces_of_one_station_at_three_places_are_three_sensors(tmp_path):
    seg2(tmp_path / "a.seg2", {"STATION_CODE": "K7"}, [{"RECEIVER_LOCATION": x} for x in (0, 5, 9)])
    assert grouping(read(tmp_path)) == "K7.1:Z0 K7.2:Z1 K7.3:Z2"


def test_a_data_loggers_four_heading_rows(tmp_path):
    heading_rows = (
        '"TOA5","Site","CR6","1234","Std.11","CPU:geo.cr6","55","Fast"\n'
        '"TIMESTAMP","RECORD","Geo_X","Geo_Y","Geo_Z"\n"TS","RN","mV","mV","mV"\n'
        '"","","Smp","Smp","Smp"'
    )
    stamps = [f'"2024-03-15 14:05:{9 + index / 100:05.2f}"' for index in range(600)]
    (record,) = read(
        table(tmp_path / "a.dat", heading_rows, [stamps, range(7000, 7600), *DATA[:3]])
    )
    assert (grouping([record]), record.sampling_rate) == ("Geo:Z2N1E0", 100)


@pytest.mark.parametrize(
    "names", ["a_V a_L a_T", "a.Vert a.Long a.Tran", "ev1Z ev1N ev1E", "up_z_1 up_y_1 up_x_1"]
)
def test_directions_in_the_names_of_files(tmp_path, names):
    for row, name in zip(DATA, names.split(), strict=False):
        np.savetxt(tmp_path / f"{name}.txt", row)
    (record,) = read(tmp_path, rate=100)
    np.testing.assert_array_equal(record.samples, DATA[:3])
    assert "names" in record.guesses[0]


@pytest.mark.parametrize(
    ("axes", "expected"),
    [
        ("ZZENZEN", "1:Z0 2:Z1N3E2 3:Z4N6E5"),
        ("ZENZZEN", "1:Z0N2E1 2:Z3 3:Z4N6E5"),
        ("ZENZENZ", "1:Z0N2E1 2:Z3N5E4 3:Z6"),
        ("ENZZENZ", "1:Z2N1E0 2:Z3 3:Z6N5E4"),
        ("ZZEENN", "1:Z0N4E2 2:Z1N5E3"),
        ("ZZEN", "1:Z0 2:Z1N3E2"),
        ("ZZZEN", "1:Z0 2:Z1 3:Z2N4E3"),
        ("?ZEN?", "1:Z0 2:Z1N3E2 3:Z4"),
        ("???", "1:Z0 2:Z1 3:Z2"),
    ],
)
def test_a_gather_of_different_kinds_of_sensors(tmp_path, axes, expected):
    codes = {"?": 1, "Z": 12, "E": 13, "N": 14}
    segy(tmp_path / "a.sgy", [{29: ("h", codes[axis])} for axis in axes])
    seg2(tmp_path / "b.seg2", {}, [{"REGISTRATION_DIRECTION": axis} for axis in axes])
    assert grouping(read(tmp_path / "a.sgy")) == grouping(read(tmp_path / "b.seg2")) == expected


def test_receiver_positions_take_precedence_over_trace_order(tmp_path):
    codes_and_positions = zip((12, 13, 14, 12), (10, 20, 20, 20), strict=True)
    segy(tmp_path / "a.sgy", [{29: ("h", code), 81: ("i", x)} for code, x in codes_and_positions])
    records = read(tmp_path)
    assert grouping(records) == "1:Z0 2:Z3N2E1"
    assert not any(record.guesses for record in records)


def test_an_ambiguous_gather_follows_the_usual_order_or_the_option_or_warns(tmp_path):
    segy(tmp_path / "a.sgy", [{29: ("h", code)} for code in (12, 13, 14, 12)])
    assert grouping(read(tmp_path)) == "1:Z0N2E1 2:Z3"
    assert grouping(read(tmp_path, components="Z/ENZ")) == "1:Z0 2:Z3N2E1"
    segy(tmp_path / "a.sgy", [{29: ("h", code)} for code in (14, 13, 12, 14)])
    assert "--components" in read(tmp_path)[0].notes[0].message


@pytest.mark.parametrize(
    ("names", "sensor"),
    [("WellX WellY WellZ", "Well "), ("x y z", ""), ("E_acc N_acc Z_acc", "acc ")],
)
def test_a_matrix_for_each_component(tmp_path, names, sensor):
    matrices = {name: DATA[index:9:3].T for index, name in enumerate(names.split())}
    savemat(tmp_path / "a.mat", matrices)
    expected = f"{sensor}1:Z2N1E0 {sensor}2:Z5N4E3 {sensor}3:Z8N7E6"
    assert grouping(read(tmp_path, rate=2000)) == expected


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        pytest.param(
            {"S1": DATA[:3], "S2": DATA[3:6], "channels": "ENZ"},
            "S1:Z2N1E0 S2:Z5N4E3",
            id="one array per sensor",
        ),
        pytest.param(
            {"data": DATA[:3], "stations": ["A", "B", "C"]}, "A:Z0 B:Z1 C:Z2", id="station names"
        ),
        pytest.param(
            {"data": DATA[:6], "station": list("AAABBB"), "component": list("ZNEZNE")},
            "A:Z0N1E2 B:Z3N4E5",
            id="stations and components",
        ),
        pytest.param({"data": DATA[:3], "chan_names": list("ENZ")}, ":Z2N1E0", id="channel names"),
        pytest.param(
            {"seis": DATA[:8], "x": DATA[9, :8], "y": DATA[10, :8]},
            " ".join(f"{index + 1}:Z{index}" for index in range(8)),
            id="coordinates beside a gather",
        ),
        pytest.param(
            {"a/data": DATA[:3], "b/data": DATA[3:6], "station": "K7", "channels": "ZNE"},
            "a.data K7:Z0N1E2 b.data K7:Z3N4E5",
            id="one group per sensor",
        ),
        pytest.param(
            {"V": DATA[0], "L": DATA[1], "T": DATA[2]}, ":Z0R1T2", id="one vector per component"
        ),
        pytest.param({"data": DATA[0], "channels": 1}, ":Z0", id="a channel count"),
        pytest.param(
            {"data": DATA[:4].reshape(2, 2, 600)},
            "1.1:Z0 1.2:Z1 2.1:Z2 2.2:Z3",
            id="three dimensions",
        ),
        pytest.param(
            {"geo/v": DATA[0], "aux/data": DATA[1, :50]}, ":Z0", id="a short auxiliary array"
        ),
    ],
)
def test_names_beside_an_array(tmp_path, variables, expected):
    np.savez(tmp_path / "a.npz", **variables)
    assert grouping(read(tmp_path, rate=100)) == expected


def test_a_struct_for_each_channel(tmp_path):
    structs = np.empty(3, [(name, object) for name in ("data", "fs", "station", "channel")])
    structs[:] = [(DATA[index], 500.0, "K7", "HH" + axis) for index, axis in enumerate("ENZ")]
    savemat(tmp_path / "a.mat", {"st": structs})
    assert grouping(read(tmp_path)) == "K7:Z2N1E0"


@pytest.mark.parametrize("layout", [(0, 1, 2), (1, 2)], ids=["with times", "without"])
def test_a_column_of_header_values_is_not_a_sensor(tmp_path, layout):
    header = np.zeros(600)
    header[[0, 6, 79]] = 0.0005, 0.3, 600
    header[70:76] = 2024, 75, 14, 5, 9, 250
    for row, axis in zip(DATA, "ZNE", strict=False):
        columns = np.column_stack([np.arange(1, 601) / 2000, row, header])
        savemat(tmp_path / f"E4.K7.GH{axis}.mat", {"waveform": columns[:, layout]})
    (record,) = read(tmp_path, rate=2000)
    assert (grouping([record]), record.start_time) == (":Z0N1E2", START.timestamp + 0.25)


def test_sac_files_that_give_only_angles(tmp_path):
    east_north_up = [(90, 90), (90, 0), (0, 0)]
    for index, (trace, angles) in enumerate(zip(stream([""] * 3), east_north_up, strict=True)):
        trace.stats.sac = dict(zip(("cmpinc", "cmpaz"), angles, strict=True))
        trace.write(str(tmp_path / f"{index}.sac"), "SAC")
    assert grouping(read(tmp_path)) == "XX.K7:Z2N1E0"


def test_sensors_without_a_station_stay_apart(tmp_path):
    traces = stream(["HHZ", "HHN", "HHZ", "HHN"], station="", network="")
    traces[2].stats.location = traces[3].stats.location = "10"
    traces.write(str(tmp_path / "a.mseed"), "MSEED")
    assert grouping(read(tmp_path)) == "HH:Z0N1 10.HH:Z2N3"
