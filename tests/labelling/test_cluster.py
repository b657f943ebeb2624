"""`quakesift cluster`: clustering a folder, and spreading the labels of its medoids."""

import shutil

import numpy as np
import pandas as pd
import pytest

from quakesift.cli import main
from quakesift.core.records import Record
from quakesift.datasets.sources.labelled import labelled_source
from tests.synthetic import class_folders, trace, waveform, write


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def true_labels(table):
    return table["file"].str.partition("/")[0]


def cluster(*options):
    return main(["cluster", "records", *options])


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("first")
    class_folders(root / "records", ("event", "blast", "noise"), count=4)
    assert main(["cluster", str(root / "records"), "-k", "3", "--out", str(root / "clusters")]) == 0
    return root


@pytest.fixture
def medoids(first_run, tmp_path, monkeypatch):
    """Move into a copy of the first run, and return its medoid table with the right labels."""
    monkeypatch.chdir(shutil.copytree(first_run, tmp_path / "copy"))
    table = read("clusters/medoids.csv")
    return table.assign(label=true_labels(table))


def save(table, **csv_options):
    table.to_csv("clusters/medoids.csv", index=False, **csv_options)


def test_the_first_run_writes_a_page_and_a_table_to_fill_in(first_run):
    table = read(first_run / "clusters/medoids.csv")
    assert list(table) == ["id", "records", "file", "sensor", "label"]
    assert (list(table["records"]), set(table["label"])) == (["4"] * 3, {""})
    page = (first_run / "clusters/clusters.html").read_text("utf-8")
    assert page.count('aria-label="Spectrogram"') == 3
    assert all(file in page for file in table["file"])
    assert not (first_run / "clusters/labels.csv").exists()


def test_clusters_of_the_papers_spectrum_still_spread_without_naming_it(medoids):
    assert cluster("-k", "3", "--features", "fft") == 0
    table = read("clusters/medoids.csv")
    save(table.assign(label=true_labels(table)))
    assert cluster() == 0
    labels = read("clusters/labels.csv")
    assert list(labels["label"]) == list(true_labels(labels))


def test_labels_spread_to_old_and_new_files_and_can_be_trained_on(medoids, tmp_path):
    save(medoids)
    typed = (tmp_path / "copy/clusters/medoids.csv").read_bytes()
    late = trace(waveform("blast", np.random.default_rng(5)), station="01")
    write(tmp_path / "copy/records/blast/late.mseed", late)
    assert cluster() == 0
    labels = read("clusters/labels.csv")
    assert list(labels) == ["file", "sensor", "label"] and len(labels) == 13
    assert list(labels["label"]) == list(true_labels(labels))
    assert (tmp_path / "copy/clusters/medoids.csv").read_bytes() == typed
    records = list(labelled_source("records", "clusters/labels.csv").records())
    assert all(isinstance(record, Record) and record.label in record.file for record in records)


@pytest.mark.parametrize("saved_as", ["semicolons", "utf-16", "xlsx"])
def test_the_table_may_come_back_from_a_spreadsheet(medoids, saved_as):
    names = {"event": "微震", "blast": "=blast", "noise": "NA"}
    table = medoids.assign(label=medoids["label"].map(names), sensor=1)[::-1]
    if saved_as == "xlsx":
        table.replace("=blast", "'=blast").to_excel("clusters/medoids.xlsx", index=False)
    elif saved_as == "utf-16":
        save(table, sep="\t", encoding="utf-16")
    else:
        save(table, sep=";", encoding="utf-8-sig", lineterminator="\r\n")
    assert cluster() == 0
    labels = read("clusters/labels.csv")
    assert list(labels["label"]) == list(true_labels(labels).map(names | {"blast": "'=blast"}))


def test_labels_can_be_finished_later_but_edits_are_never_overwritten(medoids, capsys):
    save(medoids.assign(label=["", *medoids["label"][1:]]))
    assert cluster() == 0
    assert "4 of 12 rows have no label" in capsys.readouterr().err
    save(medoids)
    assert cluster() == 0
    edited = read("clusters/labels.csv")
    assert all(edited["label"])
    edited.loc[0, "label"] = "drilling"
    edited.to_csv("clusters/labels.csv", index=False)
    assert cluster() == 2
    assert "has been edited" in capsys.readouterr().err
    assert read("clusters/labels.csv").equals(edited)


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        pytest.param(lambda table: table, ["-k", "2"], "another --clusters", id="changed setting"),
        pytest.param(
            lambda table: table.rename(columns={"label": "mine"}),
            [],
            "needs the columns",
            id="renamed column",
        ),
        pytest.param(
            lambda table: table.assign(id=[1, 2, 9]),
            [],
            "line 4: '9' is no cluster's id",
            id="unknown id",
        ),
        pytest.param(
            lambda table: table.assign(id=[3, 2, 1]), [], "sorted alone", id="ids reordered"
        ),
        pytest.param(
            lambda table: table.assign(id=1, file=""),
            [],
            "Keep one",
            id="two labels for one cluster",
        ),
    ],
)
def test_a_doubtful_table_stops_the_command_and_is_kept(medoids, capsys, spoil, options, cause):
    save(spoil(medoids))
    typed = read("clusters/medoids.csv")
    assert cluster(*options) == 2
    assert cause in capsys.readouterr().err
    assert read("clusters/medoids.csv").equals(typed)


def test_labels_do_not_spread_to_another_folder_or_without_their_clusters(medoids, capsys):
    save(medoids)
    assert main(["cluster", "records/noise"]) == 2
    assert "made from other files" in capsys.readouterr().err
    shutil.move("clusters/clusters.json", "elsewhere.json")
    assert cluster() == 2
    assert "clusters.json" in capsys.readouterr().err


def test_unusable_records_get_a_status_and_the_rest_go_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    verticals = {"a": waveform("event", rng), "dead": np.zeros(400)}
    for name, samples in verticals.items():
        others = [trace(waveform("noise", rng), channel=channel) for channel in ("HHN", "HHE")]
        write(tmp_path / f"{name}.mseed", trace(samples), *others)
    write(tmp_path / "flat.mseed", *(trace(np.ones(400), channel=f"HH{c}") for c in "ZNE"))
    write(tmp_path / "nan.mseed", trace(np.full(400, np.nan)))
    for _ in range(2):  # The second run finds the first's files among the records.
        assert main(["cluster", ".", "-k", "1", "--features", "samples"]) == 1
    status = read("clusters/members.csv").set_index("file")["status"]
    assert len(status) == 4 and status["a.mseed"] == "ok"
    assert "component Z is flat" in status["dead.mseed"]
    assert "flat" in status["flat.mseed"] and "NaN" in status["nan.mseed"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        pytest.param(
            ["records", "-k", "13"],
            "k is 13, but there are only 12 records",
            id="too many clusters",
        ),
        pytest.param(["records", "-k", "0"], "k is 0", id="no clusters"),
        pytest.param(["records", "--window", "-1"], "above 0", id="negative window"),
        pytest.param(["nowhere"], "not a folder", id="missing folder"),
    ],
)
def test_mistakes_are_named(medoids, capsys, arguments, cause):
    assert main(["cluster", *arguments]) == 2
    assert cause in capsys.readouterr().err
