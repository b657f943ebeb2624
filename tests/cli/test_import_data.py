"""`quakesift import`."""

import json

import numpy as np
import pandas as pd

from quakesift.cli import main
from quakesift.datasets.build import build_dataset
from tests.recorder_files import DATA, grouping, read, stream

LABELS = ("<script>alert(1)</script>", "=cmd|../../x")


def test_a_folder_and_a_table_are_imported_and_then_appended_to(tmp_path, capsys):
    files = tmp_path / "files"
    out = tmp_path / "set"
    table = tmp_path / "labels.csv"
    files.mkdir()
    rng = np.random.default_rng(0)
    for index in range(21):
        np.savez(
            files / f"{index}.npz", data=rng.normal(size=(3, 200)), fs=100, sensor=f"S{index % 2}"
        )
    rows = [f"{index}.npz;{LABELS[index % 2]}" for index in (*range(20), 99)]
    table.write_text("\n".join(["Datei;Klasse", *rows]), "utf-16")
    command = ["import", str(files), "--labels", str(table), "--out", str(out)]

    assert main(command) == 0
    messages = capsys.readouterr().err
    for expected in ("20.npz", "99.npz", "told from the sensor"):
        assert expected in messages
    assert len(pd.read_csv(out / "left_out.csv")) == 2
    page = (out / "report.html").read_text("utf-8")
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert {path.name for path in tmp_path.iterdir()} == {"files", "set", "labels.csv"}

    assert main(command) == 2
    table.write_text("\n".join(["file;label", *rows, f"20.npz;{LABELS[0]}"]), "utf-8")
    assert main([*command, "--append"]) == 0
    assert "Added 1 " in capsys.readouterr().out
    dataset = build_dataset({"name": "seisbench", "path": str(out)})
    assert dataset.table["label"].value_counts().to_dict() == {LABELS[0]: 11, LABELS[1]: 10}
    assert main(["info", "--json", str(out)]) == 0
    assert len(json.loads(capsys.readouterr().out)) == 63


def test_nothing_is_written_when_nothing_can_be_read(tmp_path, capsys):
    (tmp_path / "in/noise").mkdir(parents=True)
    np.save(tmp_path / "in/noise/a.npy", np.ones(50))
    assert main(["import", str(tmp_path / "in"), "--out", str(tmp_path / "out")]) == 2
    assert "--rate" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


CODE_COLUMNS = ["station_network_code", "station_code", "station_location_code", "trace_channel"]


def read_codes(folder):
    return pd.read_csv(folder / "metadata.csv", dtype=str, keep_default_na=False)[CODE_COLUMNS]


def test_codes_stay_in_their_own_columns(tmp_path):
    (tmp_path / "in/event").mkdir(parents=True)
    traces = stream(["GPZ", "HHZ", "CH4"], station="S12", network="")
    traces[1].stats.update({"network": "NA", "location": "00"})
    traces.write(str(tmp_path / "in/event/a.mseed"), "MSEED")
    np.savez(tmp_path / "in/event/b.npz", data=DATA[5], fs=100, sensor="Shaft 3.East")
    expected = [
        ["", "S12", "", "GP"],
        ["NA", "S12", "00", "HH"],
        ["", "S12", "", "CH4"],
        ["", "Shaft 3.East", "", ""],
    ]
    for source, out in (("in", "set"), ("set", "again")):
        assert main(["import", str(tmp_path / source), "--out", str(tmp_path / out)]) == 0
        assert read_codes(tmp_path / out).to_numpy().tolist() == expected


def test_an_import_without_the_channel_column_is_read_and_added_to(tmp_path):
    (tmp_path / "in/event").mkdir(parents=True)
    command = ["import", str(tmp_path / "in"), "--out", str(tmp_path / "set")]
    first, second = stream(["GPZ", "GPZ"], station="S12", network="")
    first.write(str(tmp_path / "in/event/a.mseed"), "MSEED")
    main(command)
    rows = pd.read_csv(tmp_path / "set/metadata.csv").drop(columns="trace_channel")
    rows[CODE_COLUMNS[:3]] = ["S12", "", "GP"]
    rows.to_csv(tmp_path / "set/metadata.csv", index=False)
    second.write(str(tmp_path / "in/event/b.mseed"), "MSEED")
    assert main([*command, "--append"]) == 0
    records = read(tmp_path / "set/waveforms.hdf5")
    assert [(record.sensor, record.codes) for record in records] == [
        ("S12..GP", ("", "S12", "", "GPZ"))
    ] * 2


def test_the_order_of_components_reaches_the_data_set(tmp_path):
    (tmp_path / "in/event").mkdir(parents=True)
    np.save(tmp_path / "in/event/a.npy", DATA[:3])
    main(["import", str(tmp_path / "in"), "--out", str(tmp_path / "numbered"), "--rate", "100"])
    for source in ("in", "numbered"):
        out = tmp_path / f"from {source}"
        main(["import", str(tmp_path / source), f"--out={out}", "--rate=100", "--components=ENZ"])
        assert grouping(read(out / "waveforms.hdf5")) == ":Z2N1E0"
