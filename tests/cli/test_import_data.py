import json

import numpy as np
import pandas as pd

from quakesift.cli import main
from quakesift.datasets.build import build_dataset

LABELS = ("<script>alert(1)</script>", "=cmd|../../x")


def test_from_a_folder_and_a_table_to_a_data_set_and_more_of_it(tmp_path, capsys):
    files, out, table = tmp_path / "files", tmp_path / "set", tmp_path / "labels.csv"
    files.mkdir()
    rng = np.random.default_rng(0)
    for at in range(21):
        np.savez(files / f"{at}.npz", data=rng.normal(size=(3, 200)), fs=100, sensor=f"S{at % 2}")
    rows = [f"{at}.npz;{LABELS[at % 2]}" for at in (*range(20), 99)]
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
