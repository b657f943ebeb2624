"""`quakesift fit`."""

import io

import numpy as np
import pandas as pd

from quakesift.cli import main
from tests.synthetic import trace, waveform, write


def test_fit_then_predict(site_folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", str(site_folder), "--out", "my site/model.qsm", "--budget", "1"]) == 0
    printed = capsys.readouterr()
    assert "kept" in printed.out
    assert "Balanced accuracy" in printed.out
    assert "Too few records" in printed.err
    assert len(list(tmp_path.glob("outputs/*/report.html"))) == 1

    write(tmp_path / "new" / "a.mseed", trace(waveform("blast", np.random.default_rng(5))))
    write(tmp_path / "new" / "b.mseed", trace(np.sin(0.9 * np.arange(400)), station="B"))
    assert main(["predict", "my site/model.qsm", "new"]) == 0
    rows = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert (rows["label"][0], rows["status"][0]) == ("blast", "ok")
    assert rows["status"][1].startswith("review: unlike anything")
