"""What a class stands for, from its name to the alarm of `watch`."""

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

NAMES = {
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
METHOD = ["transform=vertical_fft", "model.trees=20", "tracking.enabled=false", "output_dir=out"]
ALARM = ["--once", "--alert-rate", "5", "--files-per-event", "1", "--wait", "1"]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("role", NAMES)
def test_default_roles(role):
    names = NAMES[role].split(", ")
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
        (["noise", "Micro-seismic", "blast"], "Micro-seismic"),
        (["event", "non-event"], "event"),
        (["爆破", "微震"], "微震"),
        (["event", "mystery"], "event"),
        (["VT", "tremor"], None),
        (["background", "blast"], None),
        (["a", "b"], None),
    ],
)
def test_the_main_event_class(labels, expected):
    assert main_event_class(assign_roles(labels)) == expected


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"Pump": "noise"}, "Did you mean 'pump'"),
        ({"pump": "rock"}, "Allowed: event, noise, other"),
    ],
)
def test_a_mistaken_role_is_named(stated, message):
    with pytest.raises(ConfigError, match=message):
        assign_roles(["pump", "event"], stated)


def train(names, *overrides):
    """Train on class folders, given as {kind of waveform: name}."""
    class_folders(Path("train"), tuple(names), 12, tuple(names.values()))
    assert main(["run", "data=folder", "data.path=train", *METHOD, *overrides]) == 0
    return "out/model.qsm"


def alerts(model, kind, *options, count=8, first=0):
    for number in range(first, first + count):
        samples = waveform(kind, np.random.default_rng(100 + number))
        write(Path(f"in/{number}.mseed"), trace(samples, start=START + 50_000 + 60 * number))
    assert main(["watch", model, "in", *ALARM, *options]) == 0
    return [line for line in Path("watch.log").read_text("utf-8").splitlines() if "above" in line]


@pytest.mark.parametrize("kind", ["noise", "blast"])
def test_neither_noise_nor_blasts_raise_the_alarm(kind, capsys):
    model = train({"noise": "background", "blast": "Sprengung"})
    assert alerts(model, kind) == []
    assert "No class of this model is a rock event" in capsys.readouterr().err
    assert "No class of this model is a rock event" in Path("watch.html").read_text("utf-8")


def test_a_swarm_of_any_rock_class_raises_it_at_the_sixth_event(capsys):
    model = train({"event": "type A", "blast": "tremor", "noise": "noise"})
    [alert] = alerts(model, "event")
    assert f"6 tremor or type A in the hour to {iso_time(START + 50_300)}" in alert
    assert "Roles: rock event: 'tremor', 'type A'; other source: no" in capsys.readouterr().err


def test_stated_roles_are_stored_and_a_watcher_can_replace_them():
    model = train({"event": "A", "blast": "B"}, "+roles.B=other")
    assert quakesift.load(model).roles == {"A": "event", "B": "other"}
    assert json.loads(Path("out/metrics.json").read_text())["roles"]["B"] == "other"
    assert alerts(model, "blast", count=5) == []
    # The five before the restart count too.
    [alert] = alerts(model, "blast", "--role", "B=event", count=1, first=5)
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
def test_detect_reports_no_class_that_is_said_to_be_noise(jobs):
    model = train({"event": "event", "blast": "hum", "noise": "Rauschen"})
    write(Path("day/all.mseed"), *array_record(0, ["event", "blast"] * 2)[0])
    assert list(quakesift.detect(model, "day")["label"]) == ["event", "hum"] * 2
    given = ["detect", model, "day", "--role", "hum=noise", "--jobs", str(jobs), "--out", "a.csv"]
    assert main(given) == 0
    assert list(pd.read_csv("a.csv")["label"]) == ["event"] * 2


def test_rows_without_a_label_are_no_class_unless_they_get_a_role(capsys):
    class_folders(Path("records"), ("event", "noise", "blast"), 8)
    files = sorted(path.relative_to("records").as_posix() for path in Path("records").glob("*/*"))
    labels = [file.split("/")[0].replace("blast", "Unlabeled") for file in files]
    pd.DataFrame({"file": files, "label": labels}).to_csv("labels.csv", index=False)
    command = ["run", "data=labelled", "data.path=records", "data.labels=labels.csv", *METHOD]
    assert main(command) == 0
    assert "'Unlabeled' means no label, so its 8 records" in capsys.readouterr().err
    assert quakesift.load("out/model.qsm").labels == ["event", "noise"]
    assert len(pd.read_csv("out/left_out.csv")) == 8
    assert main([*command, "+roles.Unlabeled=other"]) == 0
    assert quakesift.load("out/model.qsm").labels == ["Unlabeled", "event", "noise"]


def write_catalog(labels_of_events):
    """Twelve events, and a row of 'not existing' in the quiet after each of the first four."""
    stream, events = array_record(0, ["event"] * 12, strays=False)
    write(Path("day/all.mseed"), *stream)
    false = pd.DataFrame({"time": events["time"][:4] + 5, "label": "not existing"})
    rows = pd.concat([events.assign(label=labels_of_events), false])
    rows.assign(time=rows["time"].map(iso_time))[["time", "label"]].to_csv(
        "events.csv", index=False
    )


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
        (["not reported"] * 12, {"event": 48}),
        (["earthquake"] * 9 + ["not reported"] * 3, {"earthquake": 36}),
    ],
    ids=["all", "some"],
)
def test_catalogued_events_of_unreported_type(labels, counts):
    write_catalog(labels)
    dataset = quakesift.load_dataset("catalog", path="day", catalog="events.csv")
    found = pd.Series(dataset.labels).value_counts().drop("noise")
    assert found.to_dict() == counts


def test_roles_from_python_may_name_classes_in_any_script():
    class_folders(Path("train"), ("event", "noise"), 6, ("甲", "乙"))
    result = quakesift.run("data.path=train", *METHOD, data="folder", roles={"乙": "noise"})
    assert quakesift.load(result.model_path).roles == {"乙": "noise", "甲": "event"}
    shutil.move("out", "first")
    assert main(["run", "--config-path", "first", "output_dir=again"]) == 0
    assert quakesift.load("again/model.qsm").roles["乙"] == "noise"
