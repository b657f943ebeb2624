"""`quakesift info`."""

import json

import numpy as np
import obspy

from quakesift.cli import main


def test_json_has_one_object_per_channel(tmp_path, capsys):
    stream = obspy.read()
    stream[1].data = stream[1].data[:2000]
    for trace in stream:
        trace.write(str(tmp_path / trace.stats.channel), "MSEED")
    assert main(["info", "--json", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out) == [
        {
            "file": str(tmp_path / trace.stats.channel),
            "sensor": "BW.RJOB..EH",
            "component": trace.stats.channel[-1],
            "sampling_rate": 100,
            "samples": len(trace),
            "start_time": "2009-08-24T00:20:03.000000Z",
            "min": trace.data.min(),
            "max": trace.data.max(),
        }
        for trace in stream
    ]


def test_faulty_samples_get_a_warning(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(size=500)
    samples_by_warning = {
        "is clipped": np.clip(np.sin(np.arange(500) / 9), -0.8, 0.8),
        "is flat": np.zeros(500),
        "has 1 gap": np.where(np.arange(500) // 50 == 3, np.nan, noise),
        "has a large offset": noise + 1e6,
        "holds only NaN": noise * np.nan,
        "ends with 100 flat": np.where(np.arange(500) < 400, noise, 0),
    }
    for warning, samples in samples_by_warning.items():
        np.save(tmp_path / "a.npy", samples)
        main(["info", str(tmp_path), "--rate", "100"])
        assert f"Warning: Z {warning}" in capsys.readouterr().out
    np.save(tmp_path / "a.npy", noise)
    main(["info", str(tmp_path), "--rate", "100"])
    assert "with warnings: 0" in capsys.readouterr().out


def test_a_file_without_a_rate_fails_and_the_rest_is_shown(tmp_path, capsys):
    np.save(tmp_path / "a.npy", np.ones(50))
    np.savez(tmp_path / "b.npz", data=np.full(50, np.nan), fs=10)
    assert main(["info", "--json", str(tmp_path)]) == 1
    out, err = capsys.readouterr()
    (channel,) = json.loads(out)
    assert (channel["samples"], channel["start_time"], channel["min"]) == (50, None, None)
    assert "a.npy" in err
    assert "--rate" in err


def test_a_folder_without_data_is_a_mistake(tmp_path):
    assert main(["info", str(tmp_path)]) == 2


def test_each_guess_is_marked_and_gives_way_to_its_option(tmp_path, capsys):
    samples = np.random.default_rng(0).normal(size=(3, 500))
    np.savez(tmp_path / "a.npz", data=samples, frequency=100, start="2024-03-15 14:05:09")
    options = {"--rate": "100", "--components": "ENZ", "--time-axis": "last", "--timezone": "UTC"}
    main(["info", str(tmp_path)])
    guesses = [line for line in capsys.readouterr().out.splitlines() if "Guess:" in line]
    assert [sum(flag in guess for guess in guesses) for flag in options] == [1, 1, 1, 1]
    main(["info", "--json", str(tmp_path)])
    assert capsys.readouterr().err.count("Guess:") == len(guesses) == 4
    main(["info", str(tmp_path), *(word for pair in options.items() for word in pair)])
    assert "Guess" not in capsys.readouterr().out


def test_a_data_sets_own_table_is_neither_a_waveform_nor_unreadable(site_folder, tmp_path, capsys):
    main(["import", str(site_folder), "--out", str(tmp_path / "set")])
    table, waveforms = tmp_path / "set/metadata.csv", tmp_path / "set/waveforms.hdf5"
    for paths in ([tmp_path / "set"], [table, waveforms], [table]):
        capsys.readouterr()
        assert main(["info", *map(str, paths), "--rate", "100"]) == 0
        assert "Records: 45, with warnings: 0. Unreadable: 0." in capsys.readouterr().out
