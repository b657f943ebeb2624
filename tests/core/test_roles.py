"""Class roles: how labels imply them, and their effect on training, `detect` and `watch`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from obspy.core.event.header import EventType

import quakesift
from quakesift.cli import main
from quakesift.core.errors import ConfigError
from quakesift.core.records import iso_time
from quakesift.core.roles import (
    assign_roles,
    default_role,
    main_event_class,
    means_false_detection,
    means_no_label,
)
from tests.array_records import array_record
from tests.prediction.test_model_file import rewritten
from tests.synthetic import START, class_folders, trace, waveform, write

LABELS_BY_ROLE = {
    "event": "event, Micro-seismic, VT, tremor, LP, a, 3, rock burst, RockBurst, non-blast, "
    "not noise, blast-induced event, post_blast, noisy event, "
    "微震, 岩爆, 非爆破, 지진, Erdbeben, séisme, sismo, terremoto, горный удар, carbonate, strain, "
    "normal fault, nonlinear, explore, Bergschlag, non-volcanic tremor, not felt earthquake, "
    "无感地震, background seismicity, 背景地震, 低信噪比微震, event with noise, other earthquake, "
    "geomechanical event, blast-triggered event, rock noise, non-induced earthquake",
    "other": "blast, Blasts, 2_blast, QuarryBlast, blast event, drilling, machinery, ore pass, "
    "electrical, other, pump, 爆破, 钻孔, 机械振动, 电磁干扰, 발파, Sprengung, "
    "tir de mine, Voladura, "
    "detonação, esplosione, взрыв, perforación, ＢＬＡＳＴ",
    "noise": "noise, Background, ambient, drilling noise, non-event, NonEvent, no_event, "
    "nonseismic, not an earthquake, false trigger, 噪声, 背景, 잡음, Rauschen, "
    "bruit de fond, ruido, Ruído, rumore, Шум, фон, 非地震, seismic noise, junk",
}
QUAKEML_ROCK_EVENTS = {
    *("earthquake", "induced or triggered event", "rock burst", "ice quake", "volcanic eruption"),
    *("collapse", "cavity collapse", "mine collapse", "slide", "landslide", "rockslide"),
    *("reservoir loading", "fluid injection", "fluid extraction", "not reported"),
}
QUICK_RUN = ["transform=vertical_fft", "model.trees=20", "tracking.enabled=false", "output_dir=out"]
ALARM_OPTIONS = ["--once", "--alert-rate", "5", "--files-per-event", "1", "--wait", "1"]


@pytest.fixture(autouse=True)
def work_in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("role", LABELS_BY_ROLE)
def test_default_roles(role):
    names = LABELS_BY_ROLE[role].split(", ")
    assert {name: default_role(name) for name in names} == dict.fromkeys(names, role)
    assert not [name for name in names if means_no_label(name) or means_false_detection(name)]


def test_every_event_type_of_quakeml():
    roles = assign_roles(EventType.keys())
    assert {name for name in roles if roles[name] == "event"} == QUAKEML_ROCK_EVENTS
    assert {name for name in roles if roles[name] == "noise"} == {"acoustic noise", "not existing"}
    assert list(filter(means_no_label, roles)) == ["not reported"]
    assert list(filter(means_false_detection, roles)) == ["not existing"]


def test_words_for_no_label():
    names = "Unlabeled, UNLABELLED, unknown, N/A, ?, not_reported, 未标注, 미분류, Unbekannt"
    assert all(map(means_no_label, [*names.split(", "), "sin clasificar", "не определен"]))
    assert not any(map(means_no_label, ["NA", "0", "-1", "-", "unknown blast", "nano"]))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        pytest.param(["noise", "Micro-seismic", "blast"], "Micro-seismic", id="one-event-class"),
        pytest.param(["event", "non-event"], "event", id="negated-label"),
        pytest.param(["爆破", "微震"], "微震", id="chinese"),
        pytest.param(["event", "mystery"], "event", id="only-one-recognised"),
        pytest.param(["VT", "tremor"], None, id="two-event-classes"),
        pytest.param(["background", "blast"], None, id="no-event-class"),
        pytest.param(["a", "b"], None, id="none-recognised"),
    ],
)
def test_the_main_event_class(labels, expected):
    assert main_event_class(assign_roles(labels)) == expected


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        pytest.param({"Pump": "noise"}, "Did you mean 'pump'", id="unknown-class"),
        pytest.param({"pump": "rock"}, "Allowed: event, noise, other", id="unknown-role"),
    ],
)
def test_a_mistaken_role_is_named(stated, message):
    with pytest.raises(ConfigError, match=message):
        assign_roles(["pump", "event"], stated)


def train(labels_by_kind, *overrides):
    """Train on one class folder per kind of waveform, and return the path of the model file."""
    class_folders(Path("train"), tuple(labels_by_kind), 12, tuple(labels_by_kind.values()))
    assert main(["run", "data=folder", "data.path=train", *QUICK_RUN, *overrides]) == 0
    return "out/model.qsm"


def watch_for_alerts(model, kind, *options, count=8, first=0):
    """Write one record per minute, run `watch` once, and return the alerts in its log."""
    for number in range(first, first + count):
        samples = waveform(kind, np.random.default_rng(100 + number))
        write(Path(f"in/{number}.mseed"), trace(samples, start=START + 50_000 + 60 * number))
    assert main(["watch", model, "in", *ALARM_OPTIONS, *options]) == 0
    return [line for line in Path("watch.log").read_text("utf-8").splitlines() if "above" in line]


@pytest.mark.parametrize("kind", ["noise", "blast"])
def test_neither_noise_nor_blasts_raise_the_alarm(kind, capsys):
    model = train({"noise": "background", "blast": "Sprengung"})
    assert watch_for_alerts(model, kind) == []
    assert "No class of this model is a rock event" in capsys.readouterr().err
    assert "No class of this model is a rock event" in Path("watch.html").read_text("utf-8")


def test_a_swarm_of_any_rock_class_raises_it_at_the_sixth_event(capsys):
    model = train({"event": "type A", "blast": "tremor", "noise": "noise"})
    [alert] = watch_for_alerts(model, "event")
    assert f"6 tremor or type A in the hour to {iso_time(START + 50_300)}" in alert
    assert "Roles: rock event: 'tremor', 'type A'; other source: no" in capsys.readouterr().err


def test_stated_roles_are_stored_and_a_watcher_can_replace_them():
    model = train({"event": "A", "blast": "B"}, "+roles.B=other")
    assert quakesift.load(model).roles == {"A": "event", "B": "other"}
    assert json.loads(Path("out/metrics.json").read_text())["roles"]["B"] == "other"
    assert watch_for_alerts(model, "blast", count=5) == []
    # The five before the restart count too.
    [alert] = watch_for_alerts(model, "blast", "--role", "B=event", count=1, first=5)
    assert "6 A or B in the hour" in alert


def test_an_older_model_that_took_noise_for_the_event_is_corrected():
    def as_release_0_2(text):
        manifest = json.loads(text)
        del manifest["roles"]
        return json.dumps(manifest | {"event_label": "background"})

    model = train({"noise": "background", "blast": "blast"})
    saved = quakesift.load(rewritten(model, "old.qsm", as_release_0_2)).saved
    assert (saved.event_label, saved.roles) == (None, {"background": "noise", "blast": "other"})


@pytest.mark.parametrize("jobs", [1, 2])
def test_detect_reports_no_class_whose_role_is_noise(jobs):
    model = train({"event": "event", "blast": "hum", "noise": "Rauschen"})
    write(Path("day/all.mseed"), *array_record(0, ["event", "blast"] * 2)[0])
    assert list(quakesift.detect(model, "day")["label"]) == ["event", "hum"] * 2
    command = ["detect", model, "day", "--role", "hum=noise", "--jobs", str(jobs), "--out", "a.csv"]
    assert main(command) == 0
    assert list(pd.read_csv("a.csv")["label"]) == ["event"] * 2


def test_rows_without_a_label_are_no_class_unless_they_get_a_role(capsys):
    class_folders(Path("records"), ("event", "noise", "blast"), 8)
    files = sorted(path.relative_to("records").as_posix() for path in Path("records").glob("*/*"))
    labels = [file.split("/")[0].replace("blast", "Unlabeled") for file in files]
    pd.DataFrame({"file": files, "label": labels}).to_csv("labels.csv", index=False)
    command = ["run", "data=labelled", "data.path=records", "data.labels=labels.csv", *QUICK_RUN]
    assert main(command) == 0
    assert "'Unlabeled' means no label, so its 8 records" in capsys.readouterr().err
    assert quakesift.load("out/model.qsm").labels == ["event", "noise"]
    assert len(pd.read_csv("out/left_out.csv")) == 8
    assert main([*command, "+roles.Unlabeled=other"]) == 0
    assert quakesift.load("out/model.qsm").labels == ["Unlabeled", "event", "noise"]


def write_catalog(labels_of_events):
    """Write a recording of 12 events, and a catalogue with 4 extra "not existing" rows."""
    stream, events = array_record(0, ["event"] * 12, strays=False)
    write(Path("day/all.mseed"), *stream)
    false_detections = pd.DataFrame({"time": events["time"][:4] + 5, "label": "not existing"})
    rows = pd.concat([events.assign(label=labels_of_events), false_detections])
    rows["time"] = rows["time"].map(iso_time)
    rows[["time", "label"]].to_csv("events.csv", index=False)


def test_false_detections_are_neither_a_class_nor_events_to_find(capsys):
    write_catalog("earthquake")
    fit = ["fit", "day", "--catalog", "events.csv", "--out", "site.qsm", "--budget", "5"]
    assert main([*fit, "--role", "earthquake=other", "--output-dir", "out"]) == 0
    printed = capsys.readouterr().err
    assert "'not existing' means a false detection, so 4 rows are left out" in printed
    assert "Roles: rock event: no class; other source: 'earthquake'; noise: 'noise'" in printed
    assert quakesift.load("site.qsm").roles == {"earthquake": "other", "noise": "noise"}
    assert json.loads(Path("out/metrics.json").read_text())["detector_test_events"] == 12
    assert main(["detect", "site.qsm", "day", "--catalog", "events.csv", "--out", "a.csv"]) == 0
    assert "one of 12 catalogued events" in capsys.readouterr().out
    assert main(["detect", "site.qsm", "day", "--role", "noise=event", "--out", "b.csv"]) == 0
    assert "trained to pass over 'noise'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("labels", "counts"),
    [
        pytest.param(["not reported"] * 12, {"event": 48}, id="all-unreported"),
        pytest.param(
            ["earthquake"] * 9 + ["not reported"] * 3, {"earthquake": 36}, id="some-unreported"
        ),
    ],
)
def test_catalogued_events_of_unreported_type(labels, counts):
    write_catalog(labels)
    dataset = quakesift.load_dataset("catalog", path="day", catalog="events.csv")
    label_counts = pd.Series(dataset.labels).value_counts().drop("noise")
    assert label_counts.to_dict() == counts


def test_roles_from_python_may_name_classes_in_any_script():
    class_folders(Path("train"), ("event", "noise"), 6, ("甲", "乙"))
    result = quakesift.run("data.path=train", *QUICK_RUN, data="folder", roles={"乙": "noise"})
    assert quakesift.load(result.model_path).roles == {"乙": "noise", "甲": "event"}
    shutil.move("out", "first")
    assert main(["run", "--config-path", "first", "output_dir=again"]) == 0
    assert quakesift.load("again/model.qsm").roles["乙"] == "noise"
