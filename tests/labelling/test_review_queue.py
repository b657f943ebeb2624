"""`quakesift.review` from Python: the order of the questions, and what the answers become."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn.linear_model import Ridge

import quakesift
from quakesift.cli import main
from quakesift.evaluation.intervals import exact_interval
from quakesift.labelling.review import listing, reader
from quakesift.labelling.review.learner import QuickModel
from tests.reviewing import answer_questions, find_item, labels_by_name, records_for_fit, true_label
from tests.synthetic import START, trace, waveform, write


def read_table():
    return pd.read_csv("labels.csv", dtype=str, keep_default_na=False)


def test_every_event_is_asked_once_and_fit_reads_the_answers(triggers):
    with quakesift.review("triggers", labels="labels.csv") as queue:
        items = answer_questions(queue)
        assert queue.counts() == {"event": 4, "blast": 2, "noise": 14}
    assert labels_by_name() == {file.name: file.name[:5] for file in triggers.iterdir()}
    assert items[0].guess is None and items[-1].guess == "noise"
    assert list(read_table()) == ["file", "label", "labelled_at", "chosen_by"]
    assert list(read_table()["chosen_by"][:6]) == ["typical"] * 4 + ["random", "learning"]
    assert set(read_table()["chosen_by"][4::5]) == {"random"}
    ages = pd.Timestamp.now("UTC") - pd.to_datetime(read_table()["labelled_at"])
    assert ages.dt.total_seconds().between(-1, 600).all()
    with quakesift.review("triggers", labels="labels.csv") as queue:
        assert queue.next() is None


def test_rare_classes_are_found_early(triggers):
    rng = np.random.default_rng(1)
    for index in range(20, 200):
        noise = trace(waveform("noise", rng), start=START + 60 * index)
        write(triggers / f"noise_{index}.mseed", noise)
    with quakesift.review(triggers, "labels.csv") as queue:
        counts = Counter(map(true_label, answer_questions(queue, 20)))
    assert (counts["event"], counts["blast"]) == (4, 2)


def test_a_guess_is_never_written_and_skipped_events_come_last(triggers):
    with quakesift.review(triggers, "labels.csv") as queue:
        answer_questions(queue, 6)
        skipped = queue.next()
        assert skipped.guess and len(read_table()) == 6
        assert answer_questions(queue)[-1].files == skipped.files


def test_a_queue_that_is_only_skipped_ends(triggers):
    with quakesift.review(triggers, "labels.csv") as queue:
        assert len(list(iter(queue.next, None))) == 20
    assert read_table().empty


def test_undo_gives_back_the_table_and_the_event(triggers):
    with quakesift.review(triggers, "labels.csv") as queue:
        answer_questions(queue, 2)
        before, item = Path("labels.csv").read_bytes(), queue.next()
        queue.label(item, "drill")
        queue.label(item, "pump")
        queue.undo()
        assert list(read_table()["label"])[2:] == ["drill"]
        queue.undo()
        assert Path("labels.csv").read_bytes() == before
        assert queue.next().files == item.files
    with quakesift.review(triggers, "labels.csv") as queue:
        assert sum(queue.counts().values()) == 2
        with pytest.raises(quakesift.QuakesiftError, match="no answer to undo"):
            queue.undo()


def test_the_accuracy_comes_from_the_random_questions_alone(triggers):
    with quakesift.review(triggers, "labels.csv") as queue:
        answer_questions(queue, 4)
        assert queue.accuracy() is None
        drawn = [item for item in answer_questions(queue) if item.chosen_by == "random"]
        assert (queue.accuracy().value, queue.accuracy().questions) == (1, 4)
        # The model must not be scored on a label that it has learned.
        queue.label(drawn[0], "unheard of")
        score = queue.accuracy()
    interval = binomtest(3, 4).proportion_ci()
    assert (score.value, score.low, score.high) == pytest.approx((0.75, *interval))


@pytest.mark.parametrize("hits", [0, 7, 12])
def test_the_exact_interval_is_scipys(hits):
    assert exact_interval(hits, 12)[1:] == pytest.approx(binomtest(hits, 12).proportion_ci())


def test_leave_one_out_scores_are_those_of_ridge_without_that_event():
    rng = np.random.default_rng(0)
    directions, y = rng.standard_normal((12, 30)) / 5, np.array([0] * 8 + [1] * 3 + [2])
    model = QuickModel(directions, list(map(str, y)), penalty=2.0)
    with_intercept, weights = np.c_[directions, np.full(12, 10**0.5)], 4 / np.bincount(y)[y]
    for index in range(12):
        rest = np.arange(12) != index
        ridge = Ridge(2.0, fit_intercept=False)
        ridge.fit(with_intercept[rest], np.eye(3)[y[rest]] - 1 / 3, weights[rest])
        assert model.leave_one_out_scores[index] == pytest.approx(
            ridge.predict(with_intercept)[index]
        )


def test_wrong_labels_come_first_among_the_suspects_and_are_checked_once(triggers):
    rows = {file.name: file.name[:5] for file in triggers.iterdir()} | {"noise_09.mseed": "event"}
    Path("labels.csv").write_text("file,label\n" + "".join(f"{f},{v}\n" for f, v in rows.items()))
    with quakesift.review(triggers, "labels.csv") as queue:
        item = queue.next("suspect")
        assert (Path(item.files[0]).name, item.label, item.guess) == (
            "noise_09.mseed",
            "event",
            "noise",
        )
        queue.label(item, "event")
    with quakesift.review(triggers, "labels.csv") as queue:
        others = list(iter(lambda: queue.next("suspect"), None))
    assert len(others) == 19 and item.files not in [other.files for other in others]


def test_the_doubts_are_the_events_that_the_model_is_unsure_of(triggers, site_run):
    tone = np.sin(np.arange(400) * 2.5) * np.linspace(0, 1, 400)
    write(triggers / "tone_1.mseed", trace(tone, start=START - 600))
    rows = quakesift.load(site_run.model_path).predict(triggers).set_index("file")
    doubted = rows[rows["probability"] < 0.75].sort_values("probability")
    with quakesift.review(triggers, "labels.csv", site_run.model_path) as queue:
        items = list(iter(lambda: queue.next("doubt"), None))
    assert 0 < len(doubted) < len(rows)
    assert {item.files[0] for item in items} >= set(doubted.index)
    chosen = [rows["probability"][item.files[0]] for item in items if item.chosen_by == "doubt"]
    assert chosen == sorted(chosen) and chosen[-1] < 0.75
    assert all(item.guess == rows["label"][item.files[0]] for item in items)


def test_an_unreadable_record_is_an_item_and_the_queue_goes_on(triggers):
    (triggers / "noise_cut.mseed").write_bytes((triggers / "noise_10.mseed").read_bytes()[:70])
    write(triggers / "noise_flat.mseed", trace(np.zeros(400), start=START - 600))
    (triggers / "labels.qsm").write_bytes(bytes(range(99)))
    (triggers / "README.md").write_text("Triggers of March.")
    with quakesift.review(triggers, triggers / "labels.csv") as queue:
        problems = {Path(item.files[0]).name: item.problem for item in answer_questions(queue)}
    assert len(problems) == 22 and "flat" in problems.pop("noise_flat.mseed")
    assert [name for name, problem in problems.items() if problem] == ["noise_cut.mseed"]


def test_an_events_sensors_and_components_are_one_item_wherever_they_lie(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(listing, "_BATCH_LENGTH", 4)
    rng = np.random.default_rng(0)
    # Each trigger overlaps the next, as in a dense sequence.
    for index, kind in enumerate(["event", "noise", "blast"]):
        for lag, station in enumerate("AB"):
            for axis, name in zip("ZNE", ("first", "second", "third"), strict=True):
                start = START + 1.5 * index + lag / 5
                channel = trace(waveform(kind, rng), 200, station, f"HH{axis}", start)
                write(tmp_path / f"triggers/{station}/{kind}_{name}.mseed", channel)
    with quakesift.review("triggers", "labels.csv") as queue:
        items = answer_questions(queue, 2)
    assert [(len(item.files), len(item.sensors)) for item in items] == [(6, 2)] * 2
    records = records_for_fit()
    assert [record.components for record in records] == [("Z", "N", "E")] * 4
    assert all(record.label == true_label(record) for record in records)


def test_files_that_share_an_exporters_default_time_stay_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for index in range(8):
        write(
            tmp_path / f"triggers/noise_{index}x.mseed",
            trace(waveform("noise", rng), 200, "AB"[index % 2]),
        )
    with quakesift.review("triggers", "labels.csv") as queue:
        assert len(answer_questions(queue)) == 8


def test_the_events_of_one_file_get_a_label_each(triggers):
    rng = np.random.default_rng(0)
    day = [
        trace(waveform("event", rng), start=START - 3600 * hour - 0.123456) for hour in (1, 2, 3)
    ]
    write(triggers / "day.mseed", *day)
    with quakesift.review(triggers / "day.mseed", "labels.csv") as queue:
        items = [queue.next(), queue.next()]
        queue.label(items[0], "first")
        queue.label(items[1], "second")
    for source in (triggers, triggers / "day.mseed"):
        labelled = {r.label: pd.Timestamp(r.start_time, unit="s") for r in records_for_fit(source)}
        assert len(records_for_fit(source)) == 2
        for label, item in zip(("first", "second"), items, strict=True):
            assert abs(labelled[label] - pd.Timestamp(item.start_time[:-1])).total_seconds() < 1e-3
    with quakesift.review(triggers / "day.mseed", "labels.csv") as queue:
        assert queue.counts() == {"first": 1, "second": 1}
    read_table().drop(columns="chosen_by").to_csv("labels.csv", index=False)
    assert len(records_for_fit()) == 2


def test_a_large_source_is_read_behind_the_first_question(triggers, site_run, monkeypatch):
    monkeypatch.setattr(reader, "_MIN_INITIAL_READ_S", 0)
    monkeypatch.setattr(reader, "_MAX_FULL_READ_S", 0)
    monkeypatch.setattr(listing, "_BATCH_LENGTH", 1)
    monkeypatch.setattr(listing, "_MAX_BATCH_OVERRUN", 1)
    rng = np.random.default_rng(2)
    for index, file in enumerate(sorted(triggers.iterdir(), key=lambda file: file.stem[-2:])):
        second = trace(waveform(file.name[:5], rng), station="B", start=START + 60 * index)
        write(triggers / "B" / file.name, second)
    with quakesift.review(triggers, "labels.csv", site_run.model_path) as queue:
        [first] = answer_questions(queue, 1)
        queue.wait()
        assert len(first.files) == 1
        assert [record.label for record in records_for_fit()] == [true_label(first)] * 2
        queue.undo()
        assert read_table().empty
        items = answer_questions(queue)
    assert [len(item.sensors) for item in items] == [2] * 20
    assert np.mean([item.guess == true_label(item) for item in items]) > 0.8


def test_batches_keep_events_together_with_one_folder_per_sensor(tmp_path):
    for station in ("G101", "G102", "G103"):
        (tmp_path / station).mkdir()
        for index in range(100):
            (tmp_path / station / f"{station}_20240315_{index:04}.sac").touch()
    batches = listing.SourceListing([tmp_path], []).make_batches([], seed=0)
    assert len(batches) == 3
    assert {n for batch in batches for n in Counter(file[-8:] for file in batch).values()} == {3}


def test_folders_are_labels_only_when_asked(site_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with quakesift.review(site_folder, "labels.csv") as queue:
        assert queue.counts() == {}
        queue.label(item := queue.next(), "mine")
    with quakesift.review(site_folder, "labels.csv", copy_labels=True) as queue:
        assert queue.next() is None
    records = records_for_fit(site_folder)
    assert [r.files for r in records if r.label != Path(r.file).parent.name] == [item.files]
    assert len(records) == 45


def test_several_folders_are_one_source_for_review_and_for_fit(triggers):
    shutil.copytree(triggers, "unasked")
    Path("more").mkdir()
    shutil.move(triggers / "blast_04.mseed", "more")
    with quakesift.review(["triggers", "more"], "labels.csv") as queue:
        assert len(answer_questions(queue)) == 20
    assert "more/blast_04.mseed" in set(read_table()["file"])
    result = quakesift.fit(["triggers", "more"], "m.qsm", labels="labels.csv", budget=5)
    assert result.metrics["test_records"] == 20
    assert any("16 of the 20 records were chosen" in text for text in result.metrics["cautions"])
    assert "no fair sample" in result.report_path.read_text("utf-8")


def test_an_imported_set_keeps_how_its_labels_were_chosen_and_can_be_corrected(triggers):
    with quakesift.review("triggers", "first.csv") as queue:
        answer_questions(queue)
    assert main(["import", "triggers", "--labels", "first.csv", "--out", "set"]) == 0
    shutil.rmtree(triggers)
    result = quakesift.run(experiment="kim2021_forest", data="seisbench", **{"data.path": "set"})
    assert any("16 of the 20 records were chosen" in text for text in result.metrics["cautions"])

    with quakesift.review("set", "labels.csv", copy_labels=True) as queue:
        queue.label(find_item(queue, "noise_07.mseed"), "pump")
    labels = labels_by_name("set")
    assert labels.pop("noise_07.mseed") == "pump" and len(labels) == 19
    assert all(name.startswith(label) for name, label in labels.items())


@pytest.mark.parametrize(
    ("source", "labels", "cause"),
    [
        pytest.param("missing", "labels.csv", "no such file", id="missing source"),
        pytest.param(np.zeros((3, 9)), "labels.csv", "Give files or folders", id="array as source"),
        pytest.param("empty", "labels.csv", "No waveform file", id="empty source"),
        pytest.param("triggers", "empty", "is a folder", id="folder as table"),
        pytest.param("triggers", "new.xlsx", "must be a .csv", id="new workbook as table"),
        pytest.param("triggers", "triggers/noise_10.mseed", "binary", id="waveform as table"),
        pytest.param(
            "triggers", "samples.csv", "No column is headed 'label'", id="no label column"
        ),
    ],
)
def test_mistakes_are_named(triggers, source, labels, cause):
    Path("empty").mkdir()
    Path("samples.csv").write_text("time,z\n0.0,1\n0.1,2\n")
    with pytest.raises(quakesift.QuakesiftError, match=cause):
        quakesift.review(source, labels)


def test_mistakes_in_use_are_named(triggers):
    with quakesift.review(triggers, "labels.csv") as queue:
        item = queue.next()
        for cause, call in {
            "needs a model": lambda: queue.next("doubt"),
            "Did you mean 'suspect'": lambda: queue.next("suspects"),
            "cannot be a label": lambda: queue.label(item, " "),
            "is text": lambda: queue.label(item, None),
            "an item": lambda: queue.label(None, "blast"),
        }.items():
            with pytest.raises(quakesift.QuakesiftError, match=cause):
                call()
    assert read_table().empty


def test_a_tenth_of_real_records_are_events_and_thirty_answers_find_them(real_data, tmp_path):
    data = quakesift.load_dataset("ncedc")
    early = np.argsort(data.times)[:180]
    rows = [*early[data.labels[early] == "noise"], *early[data.labels[early] == "event"][::9]]
    for index, row in enumerate(rows):
        parts = zip(data.windows[row], "ZNE", strict=True)
        traces = [
            trace(samples, 100, "A", f"HH{axis}", START + 60 * index) for samples, axis in parts
        ]
        write(tmp_path / f"pool/{data.labels[row]}_{index}.mseed", *traces)
    with quakesift.review(tmp_path / "pool", tmp_path / "labels.csv") as queue:
        assert list(map(true_label, answer_questions(queue, 30))).count("event") >= 9


def test_rows_marked_as_unlabelled_are_asked_and_are_no_class(triggers):
    rows = [
        f"{file.name},{'Unlabeled' if '_0' in file.name else 'noise'}"
        for file in triggers.iterdir()
    ]
    Path("labels.csv").write_text("\n".join(["file,label", *rows]))
    with quakesift.review("triggers", labels="labels.csv") as queue:
        assert queue.counts() == {"noise": 10}
        queue.label(queue.next(), "unsure")
        assert len(answer_questions(queue)) == 9
    assert len(read_table()) == 20
    assert "Unlabeled" not in set(read_table()["label"])


def test_a_dead_component_is_named_without_what_a_model_makes_of_it(tmp_path):
    samples = waveform("event", np.random.default_rng(0))
    write(tmp_path / "in/a.mseed", trace(samples), trace(0 * samples, channel="HHN"))
    with quakesift.review(tmp_path / "in", labels=tmp_path / "labels.csv") as queue:
        assert queue.next().warnings == ("missing or dead component N",)
