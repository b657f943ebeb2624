"""`quakesift predict`, and the behaviour that all commands share."""

import io
import os
import subprocess
import sys

import numpy as np
import obspy
import pandas as pd
import pytest

import quakesift
from quakesift.cli import COMMANDS, main
from tests.synthetic import START, trace, waveform, write


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def predict(site_run, capsys):
    def call(*arguments):
        code = main(["predict", str(site_run.model_path), *map(str, arguments)])
        return code, pd.read_csv(io.StringIO(capsys.readouterr().out), keep_default_na=False)

    return call


def test_other_rates_lengths_and_units_are_classified(predict, tmp_path, rng):
    write(tmp_path / "a.mseed", trace(waveform("blast", rng, rate=333) * 1e-9, rate=333))
    write(tmp_path / "b.mseed", trace(waveform("blast", rng, seconds=90, onset_s=50), station="B"))
    code, table = predict(tmp_path)
    assert (
        ",".join(table) == "file,sensor,start_time,label,probability,p_blast,p_event,p_noise,status"
    )
    assert (code, list(table["label"]), list(table["status"])) == (0, ["blast"] * 2, ["ok"] * 2)
    assert list(table["probability"]) == list(table["p_blast"])


def test_bad_files_get_a_row_and_the_rest_go_on(predict, tmp_path, rng):
    (tmp_path / "broken.mseed").write_bytes(bytes(range(256)) * 9)
    paths = [
        tmp_path / "broken.mseed",
        tmp_path / "gone.mseed",
        write(tmp_path / "flat.mseed", trace(np.zeros(400), station="B")),
        write(tmp_path / "good.mseed", trace(waveform("event", rng))),
    ]
    code, table = predict(*paths)
    status = dict(zip(table["file"], table["status"], strict=True))
    assert code == 1
    assert [status[str(path)].split(":")[0] for path in paths] == ["error"] * 3 + ["ok"]
    assert "flat" in status[str(paths[2])]


def test_sensors_vote_across_files_and_dead_ones_do_not(predict, tmp_path, rng):
    for sensor, kind in enumerate(["event", "event", "noise", "noise", None, None]):
        samples = waveform(kind, rng) if kind else np.zeros(400)
        write(tmp_path / f"first{sensor}.mseed", trace(samples, station=f"S{sensor}"))
    later = [trace(waveform("noise", rng), station=f"S{n}", start=START + 60) for n in range(3)]
    write(tmp_path / "second.mseed", *later)
    code, table = predict(tmp_path, "--by-event")
    assert code == 0
    assert table[["label", "votes", "sensors"]].values.tolist() == [
        ["event", 2, 4],
        ["noise", 3, 3],
    ]
    assert "no vote from" in table["status"][0]


def test_paths_streams_and_training_agree(site_run, tmp_path):
    model = quakesift.load(site_run.model_path)
    expected = site_run.predictions.iloc[0]
    for inputs in (expected["file"], obspy.read(expected["file"]), obspy.read(expected["file"])[0]):
        assert list(model.predict(inputs)["p_event"]) == [expected["p_event"]]
    assert (
        main(["predict", str(site_run.model_path), expected["file"], "--out", f"{tmp_path}/o.csv"])
        == 0
    )
    assert list(pd.read_csv(tmp_path / "o.csv")["label"]) == [expected["predicted"]]


def test_a_mistake_gets_a_message_and_no_traceback(capsys):
    assert main(["predict", "nowhere.qsm", "a.mseed"]) == 2
    assert capsys.readouterr().err.startswith("quakesift predict: nowhere.qsm is not a file")


def imported_by(*arguments):
    """Return the modules that a command imports, from a fresh process."""
    command = [sys.executable, "-X", "importtime", "-m", "quakesift", *map(str, arguments)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_heavy_libraries_load_only_where_they_are_used(site_run, site_folder):
    assert not imported_by("--help") & {"numpy", "pandas", "hydra"}
    loaded = imported_by("predict", site_run.model_path, site_folder / "event")
    assert "sklearn" in loaded
    assert not loaded & {"torch", "mlflow", "pytorch_lightning", "hydra"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: quakesift {command}" in capsys.readouterr().out


def test_output_is_utf8_whatever_the_consoles_code_page(site_run, tmp_path, rng):
    path = write(tmp_path / "微震.mseed", trace(waveform("event", rng)))
    command = [sys.executable, "-m", "quakesift", "predict", site_run.model_path, path]
    process = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert "微震.mseed" in process.stdout.decode("utf-8")
