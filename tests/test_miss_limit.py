"""A limit on misses, from `fit` and `run` through every command that reports, to `evaluate`."""

import json
import shutil
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy.stats import binomtest

import quakesift
from quakesift.cli import main
from quakesift.core.errors import ConfigError, DataError
from quakesift.prediction.miss_limit import MissLimit
from quakesift.training.misses import check_limit
from tests.synthetic import START, class_folders, trace, waveform, write

QUICK = ["transform=envelope_shape", "model=logistic", "tracking.enabled=false"]


def write_site(root, events, seed, faintness=(0.02, 0.25)):
    """Write events of three sensors, so faint that many are hard to tell from noise."""
    rng = np.random.default_rng(seed)
    for number in range(events):
        kind, size = ("event", "noise")[number % 2], rng.uniform(*faintness)
        start = START + 1e6 * seed + 60 * number
        traces = [
            trace(size * waveform(kind, rng) + waveform("noise", rng), station=name, start=start)
            for name in "ABC"
        ]
        write(root / kind / f"{number}.mseed", *traces)
    return root


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = tmp_path_factory.mktemp("limit")
    write_site(root / "old", 160, 0)
    write_site(root / "new", 200, 1)
    settings = ["protocol=kfold", "max_miss=0.05", f"output_dir={root / 'run'}"]
    assert main(["run", "data=folder", f"data.path={root / 'old'}", *QUICK, *settings]) == 0
    shutil.copy(root / "run" / "model.qsm", root / "site.qsm")
    return root


@pytest.fixture(autouse=True)
def temporary_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcome(table):
    """Return each row's true class, whether it is marked for review, and whether it is a miss."""
    y_true = table["file"].map(lambda file: Path(file).parent.name)
    is_marked = table["status"].str.startswith("review")
    return y_true, is_marked, (table["label"] != y_true) & ~is_marked


@pytest.mark.parametrize("by_event", [False, True], ids=["records", "events"])
def test_predict_keeps_to_the_limit_and_evaluate_counts_the_same(site, by_event):
    table = quakesift.load(site / "site.qsm").predict(site / "new", by_event)
    y_true, is_marked, is_miss = outcome(table)
    assert (table["label"] != y_true).groupby(y_true).mean().max() > 0.15
    assert is_miss.groupby(y_true).mean().max() < 0.1
    assert 0.05 < is_marked.mean() < 0.8
    assert set(table["status"][is_marked]) == {"review: could be event", "review: could be noise"}

    metrics = quakesift.evaluate(site / "site.qsm", site / "new").metrics
    prefix = "by_event_" * by_event
    assert metrics[f"{prefix}review_share"] == pytest.approx(is_marked.mean())
    assert metrics[f"{prefix}miss_rate_event"] == pytest.approx(is_miss[y_true == "event"].mean())
    assert metrics[f"{prefix}accuracy"] == pytest.approx((table["label"] == y_true).mean())
    assert metrics["miss_limit_holds"]
    assert not metrics["cautions"]


def test_watch_and_the_queue_of_doubts_follow_the_events(site):
    write_site(Path("in"), 20, 2)
    events = quakesift.load(site / "site.qsm").predict("in", by_event=True)
    marked = {Path(file).name for file in events["file"][outcome(events)[1]]}
    assert 0 < len(marked) < 20
    assert main(["watch", str(site / "site.qsm"), "in", "--once", "--wait", "0.5"]) == 0
    watched = pd.read_csv("watch.csv")
    assert {Path(file).name for file in watched["file"][outcome(watched)[1]]} == marked
    asked = {}
    with quakesift.review("in", "labels.csv", model=site / "site.qsm") as queue:
        while item := queue.next("doubt"):
            asked[Path(item.files[0]).name] = item.chosen_by
            queue.label(item, "event")
    # Some questions are drawn at random, in every queue.
    assert {name for name in asked if asked[name] == "doubt"} <= marked <= set(asked)
    checked = quakesift.evaluate(site / "site.qsm", "in", "labels.csv")
    assert checked.metrics["miss_limit_holds"] is None


def test_sensors_that_are_labelled_noise_vote_with_their_event():
    rng = np.random.default_rng(0)
    for number in range(60):
        reached = 0 if number % 2 else 1 if number % 6 == 0 else 4
        for index, station in enumerate("ABCD"):
            kind = "event" if index < reached else "noise"
            recorded = trace(waveform(kind, rng), station=station, start=START + 60 * number)
            write(Path("in", kind, f"{number}{station}.mseed"), recorded)
    settings = {"data": "folder", "protocol": "kfold", "max_miss": {"event": 0.1}}
    model = quakesift.load(quakesift.run("data.path=in", *QUICK, **settings).model_path)
    events = model.predict("in", by_event=True).sort_values("start_time")
    outvoted = events[::6]
    assert set(outvoted["label"]) == {"noise"}
    assert outvoted["status"].str.startswith("review").mean() >= 0.7


def test_one_missed_event_of_many_sensors_does_not_break_the_limit():
    records = pd.DataFrame({"group": [0] * 12 + list(range(1, 100)), "label": "a", "review": ""})
    is_missed = records["group"] == 0
    records = records.assign(predicted=np.where(is_missed, "b", "a"), p_a=1.0 - is_missed)
    limit = MissLimit({"a": 0.05}).fit(["a"], records[~is_missed], records[~is_missed])
    [check] = check_limit(limit, records, records)["miss_checks"]
    assert (check["misses"], check["verdict"]) == (12, "exceeded, within chance")


def test_a_looser_limit_leaves_less_to_review(site):
    curve = json.loads((site / "run" / "metrics.json").read_text())["review_curve"]
    assert [point["max_miss"] for point in curve] == [0.01, 0.02, 0.05, 0.1]
    assert curve[0]["too_few_events"] == ["event", "noise"]
    shares = [point["review_share"] for point in curve]
    assert 1 == shares[0] > shares[1] > shares[2] > shares[3]
    assert "Limit on misses, %" in (site / "run" / "report.html").read_text("utf-8")


def test_a_run_with_one_split_sets_the_limit_without_its_test_part(site):
    dataset = quakesift.load_dataset("folder", path=str(site / "old"))
    result = quakesift.run(*QUICK, data=dataset, max_miss={"event": 0.1}, output_dir="a")
    assert [check["class"] for check in result.metrics["miss_checks"]] == ["event", "event"]
    dataset.windows[result.predictions["record"]] += np.sin(np.arange(400)) / 9
    other = quakesift.run(*QUICK, data=dataset, max_miss={"event": 0.1}, output_dir="b")
    first, second = (quakesift.load(run.model_path).saved.limit for run in (result, other))
    assert first.record_thresholds_ == pytest.approx(second.record_thresholds_, abs=1e-3)


def test_fit_says_how_many_events_a_limit_needs_and_marks_all_that_could_be_the_class(capsys):
    class_folders(Path("few"), count=12, names=("微震", "noise"))
    limits = ["--max-miss", "20%", "--max-miss", "微震=0.01"]
    assert main(["fit", "few", "--out", "m.qsm", "--budget", "1", *limits]) == 0
    printed = capsys.readouterr()
    assert "needs 99 separate events of '微震', and 12 were held out" in printed.err
    assert "Records to review" in printed.out
    model = quakesift.load("m.qsm")
    assert model.max_miss == {"微震": 0.01, "noise": 0.2}
    assert model.predict("few/noise")["status"].str.startswith("review").all()


@pytest.mark.parametrize("limit", [0, 1, 5, "often", {"quake": 0.1}, {"event": None}], ids=str)
def test_impossible_limits_are_refused(site, limit):
    with pytest.raises(ConfigError, match="limit on misses"):
        quakesift.fit(site / "old", "m.qsm", max_miss=limit)


def test_evaluate_finds_that_a_model_has_aged(site, capsys):
    write_site(Path("faint"), 60, 3, faintness=(0, 0.001))
    for file in Path("faint/event").iterdir():
        file.rename(f"faint/noise/{file.name}")
    shutil.copytree(write_site(Path("loud"), 60, 4, (0.3, 0.4)) / "event", "faint/noise/loud")
    assert main(["evaluate", str(site / "site.qsm"), "faint", "--output-dir", "out"]) == 0
    printed = capsys.readouterr()
    assert "The limit on misses does not hold" in printed.err
    assert "No test record is of class event" in printed.err
    assert "broken" in printed.out
    metrics = json.loads(Path("out/metrics.json").read_text())
    assert metrics["miss_limit_holds"] is False
    check = metrics["miss_checks"][-1]
    exact = binomtest(check["misses"], check["tested"]).proportion_ci()
    assert check["interval"] == pytest.approx(list(exact))
    files = {file.name for file in (site / "run").iterdir() if file.is_file()}
    assert files == {file.name for file in Path("out").iterdir()}
    assert main(["compare", "out", "--out", "ranking"]) == 0


def test_evaluate_warns_of_training_records_under_any_name(site):
    write_site(Path("mixed"), 6, 5)
    shutil.copy(site / "old" / "event" / "0.mseed", "mixed/event/copy.mseed")
    filtered = obspy.read(site / "old" / "event" / "2.mseed").filter("lowpass", freq=50)
    write(Path("mixed/event/filtered.mseed"), *filtered)
    metrics = quakesift.evaluate(site / "site.qsm", "mixed").metrics
    messages = {caution["code"]: caution["message"] for caution in metrics["diagnostics"]}
    assert "trained on 3 of these 24 records" in messages["trained_on"]
    assert "filtered.mseed" in messages["same_time"]
    assert metrics["miss_checks"][0]["tested"] == 12
    assert quakesift.evaluate(site / "site.qsm", site / "old").metrics["miss_limit_holds"] is None


def test_evaluate_names_classes_that_the_model_lacks(site):
    class_folders(Path("more"), ("event", "blast"), 4, ("Event", "blast"))
    result = quakesift.evaluate(site / "site.qsm", "more")
    assert "The model has no class 'blast' (4 records)" in " ".join(result.metrics["cautions"])
    assert set(result.predictions["label"]) == {"event", "blast"}
    shutil.rmtree("more/Event")
    with pytest.raises(DataError, match="shares no class with the model"):
        quakesift.evaluate(site / "site.qsm", "more")


def test_evaluate_takes_a_named_set_at_another_rate_and_logs_to_mlflow(site):
    result = quakesift.evaluate(site / "site.qsm", "geothermal")
    assert result.metrics["simulated"]
    assert result.mlflow_run_id


def test_evaluate_does_not_overwrite_the_run_of_its_model(site):
    with pytest.raises(ConfigError, match="Choose another folder"):
        quakesift.evaluate(site / "site.qsm", site / "new", output_dir=site / "run")
