"""`quakesift.fit`: its plan for the time budget, its sources, and its early checks."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import quakesift
from quakesift.core.errors import QuakesiftError
from quakesift.core.records import iso_time
from quakesift.fitting import fit, plan_scoring
from tests.synthetic import START, event_table, trace, waveform, write


@pytest.mark.parametrize(
    ("events", "seconds", "protocol", "fits"),
    [
        pytest.param(50, 120, "kfold", 6, id="five-folds"),
        pytest.param(50, 16, "kfold", 4, id="three-folds-when-time-is-short"),
        pytest.param(30_000, 120, "random", 2, id="one-split-for-many-events"),
    ],
)
def test_plan_fits_within_the_seconds(events, seconds, protocol, fits):
    table = event_table(events, sensors=1)
    dataset = type("Set", (SimpleNamespace,), {"__len__": lambda _: events})(
        table=table, labels=table["label"].to_numpy(), windows=np.empty((0, 1, 1000))
    )
    plan = plan_scoring(dataset, seconds)
    assert (plan["protocol"], plan.get("protocol.folds", 1) + 1) == (protocol, fits)
    assert 0.4 * seconds < fits * plan["model.budget_s"] < seconds
    assert plan["refit"]


def test_labels_that_mean_nothing_are_reported_as_chance(tmp_path):
    rng = np.random.default_rng(0)
    files = [
        write(tmp_path / "in" / f"{n}.mseed", trace(waveform("noise", rng), start=START + 99 * n))
        for n in range(40)
    ]
    table = tmp_path / "in" / "labels.csv"
    pd.DataFrame({"file": [f.name for f in files], "label": ["a", "b"] * 20}).to_csv(table)
    result = fit(files, tmp_path / "m.qsm", labels=table, budget=1, output_dir=tmp_path / "run")
    assert result.metrics["test_records"] == 40
    assert any("no better than chance" in caution for caution in result.metrics["cautions"])


def test_a_catalogue_longer_than_the_records_gives_a_classifier_and_a_detector(tmp_path):
    rng = np.random.default_rng(0)
    origins = 10 + 12 * np.arange(24) + rng.uniform(0, 3, 24)
    files = []
    for station in "AB":
        samples = rng.standard_normal(200 * 305)
        for first in (origins * 200).astype(int):
            samples[first : first + 400] = waveform("event", rng)
        files.append(write(tmp_path / station / "day.mseed", trace(samples, station=station)))
    times = START + np.concatenate([[-5000], origins, [9000]])
    pd.DataFrame({"time": map(iso_time, times)}).to_csv(tmp_path / "events.csv", index=False)
    out = tmp_path / "m.qsm"
    result = fit(files, out, catalog=tmp_path / "events.csv", budget=1, output_dir=tmp_path / "run")
    assert result.metrics["balanced_accuracy"] > 0.9
    assert result.metrics["detector_f1"] > 0.8
    assert quakesift.load(out).saved.detector is not None


def test_mistakes_are_caught_before_any_work(site_folder, tmp_path):
    table = tmp_path / "labels.csv"
    table.write_text("file,label\n")
    out = tmp_path / "m.qsm"
    for message, source, settings in [
        ("no such file", tmp_path / "missing", {}),
        ("no such file", site_folder, {"catalog": tmp_path / "missing.csv"}),
        ("not both", site_folder, {"labels": table, "catalog": table}),
        ("budget", site_folder, {"budget": float("nan")}),
        ("seed", site_folder, {"seed": -1}),
        ("is a folder", site_folder, {"out": tmp_path}),
        ("is no model", site_folder, {"out": table}),
        ("cannot be written", site_folder, {"out": table / "m.qsm"}),
        ("whole of one folder", [site_folder / "event", site_folder / "noise"], {}),
    ]:
        with pytest.raises(QuakesiftError, match=message):
            fit(source, **{"out": out, **settings})
    assert list(tmp_path.iterdir()) == [table]
    assert table.read_text() == "file,label\n"
