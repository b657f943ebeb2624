import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from obspy import Trace, UTCDateTime

from quakesift.cli import main
from quakesift.core.records import iso_time
from quakesift.datasets.simulation.synthesizer import simulate_continuous
from quakesift.papers.fan2022 import detection as fan2022_detection
from quakesift.papers.fan2022.detection import judge_finds_more
from quakesift.papers.fan2022.detectors import SensorScores, tune_trigger
from quakesift.papers.fan2022.orders import judge_best_trade
from quakesift.papers.fan2022.recording import load_recording
from quakesift.papers.runner import compose_study

SHORT = ["data.sampling_rate=100", "data.max_records=54"]
QUICK_SCAN = [
    "study.duration_s=240",
    "study.simulation.snr_db=[15,25]",
    "study.sta_lta.bands_hz=[[20,160]]",
    "study.sta_lta.sta_s=[0.05]",
    "study.sta_lta.lta_s=[1]",
    "transform.scattering.quality_factors=[1,1]",
]
SETTINGS = {
    "fan2022_training_share": [*SHORT, "study.shares=[0.3,0.9]", "study.repeats=2"],
    "fan2022_orders": [*SHORT, "study.repeats=2"],
    "fan2022_scattergrams": [],
    "fan2022_detection": QUICK_SCAN,
}


def run_command(job, folder, *overrides):
    start = ["study", job] if job in SETTINGS else ["run", f"experiment={job}"]
    return main([*start, *overrides, f"output_dir={folder}", "tracking.enabled=false"])


def read_metrics(folder):
    return json.loads((folder / "metrics.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fan2022")
    for job, overrides in (SETTINGS | {"fan2022_scattering": []}).items():
        assert run_command(job, folder / job, *overrides) == 0
    return folder


def test_every_published_figure_has_a_metric_beside_it(outputs):
    with (Path(__file__).parents[2] / "experiments/fan2022/published.csv").open() as file:
        for row in csv.DictReader(file):
            assert read_metrics(outputs / row["job"])[row["metric"]] > 0


def test_each_study_draws_its_figure(outputs):
    for job in SETTINGS:
        assert (outputs / job / f"{job.removeprefix('fan2022_')}.png").stat().st_size > 10_000


def test_the_experiment_learns_and_cross_validates(outputs):
    metrics = read_metrics(outputs / "fan2022_scattering")
    assert metrics["train_records"] + metrics["test_records"] == 108
    assert metrics["cv_accuracy"] > 0.7


def test_each_share_is_repeated_and_trains_on_more(outputs):
    folder = outputs / "fan2022_training_share"
    assert list(pd.read_csv(folder / "repeats.csv")["train_share"]) == [0.3, 0.3, 0.9, 0.9]
    few, many = pd.read_csv(folder / "training_share.csv")["train_records"]
    assert many > 2 * few


def test_each_order_has_more_coefficients_and_the_fixed_factor_stays(outputs):
    rising, fixed = (
        pd.read_csv(outputs / f"fan2022_orders/{name}.csv", index_col="order")["coefficients"]
        for name in ("orders", "orders_fixed")
    )
    for counts in (rising, fixed):
        assert list(counts.index) == [1, 2, 3, 4, 5]
        assert (counts.diff().dropna() > 0).all()
    assert fixed[1] > rising[1] and fixed[5] < rising[5]


def test_a_simulator_gives_no_verdict_on_the_paper(outputs):
    for job in ("fan2022_orders", "fan2022_detection"):
        assert read_metrics(outputs / job)["claims"][0]["verdict"] not in ("holds", "does not hold")


def test_both_detectors_find_loud_events_and_the_tables_agree(outputs):
    metrics = read_metrics(outputs / "fan2022_detection")
    parts = pd.read_csv(outputs / "fan2022_detection/parts.csv")
    assert parts["events"].sum() == metrics["events"] >= 9
    for method in ("scattering", "sta_lta"):
        assert metrics[f"{method}_f1"] > 0.8 > metrics["blind_f1"]
        assert parts[f"{method}_found"].sum() == metrics[f"{method}_found"]


@pytest.mark.parametrize("job", ["fan2022_detection", "fan2022_training_share"])
def test_a_second_run_differs_only_in_timings(outputs, tmp_path, job):
    assert run_command(job, tmp_path, *SETTINGS[job]) == 0
    first, second = (
        {key: value for key, value in read_metrics(folder).items() if "seconds" not in key}
        for folder in (outputs / job, tmp_path)
    )
    assert first == second


def test_the_test_part_does_not_affect_the_settings(outputs, monkeypatch):
    config = compose_study("fan2022_detection", QUICK_SCAN)
    data = load_recording(config)
    data.segment.traces[..., 160_000:] = np.random.default_rng(0).normal(size=80_000)
    monkeypatch.setattr(fan2022_detection, "load_recording", lambda _: data)
    result = fan2022_detection.run(config)
    before = pd.read_csv(outputs / "fan2022_detection/settings.csv")
    assert np.allclose(result.tables["settings"]["threshold"], before["threshold"], rtol=1e-5)
    assert result.metrics["sta_lta_recall"].value < 0.5


def test_a_users_files_with_a_gap_are_put_on_one_clock(tmp_path):
    records, catalog = simulate_continuous("coal_mine", 60, 6)
    pieces = [records[0].cut(0, 20_000), records[0].cut(30_000, 30_000), records[1].cut(500, 10**5)]
    for index, piece in enumerate(pieces):
        header = {"station": piece.sensor[-2:], "channel": "GPZ", "sampling_rate": 1000}
        trace = Trace(piece.samples[0], header | {"starttime": UTCDateTime(piece.start_time)})
        trace.write(str(tmp_path / f"{index}.mseed"))
    pd.DataFrame({"time": (catalog["time"] - 1).map(iso_time)}).to_csv(tmp_path / "events.csv")
    data = ["data=catalog", f"data.path={tmp_path}", f"data.catalog={tmp_path / 'events.csv'}"]
    config = compose_study("fan2022_detection", [*data, "data.search_s=[0.5,1.5]"])
    recording, _, simulated, _ = load_recording(config)
    assert not simulated
    assert np.isfinite(recording.traces).all()
    assert np.allclose(recording.onsets_s, catalog["time"] - records[0].start_time, atol=1e-4)
    for trace, record in zip(recording.traces, records[:2], strict=True):
        assert np.array_equal(trace[:, 30_000:], record.samples[:, 30_000:])


def test_rutford_is_scored_on_142_events_in_its_last_20_minutes(real_data):
    config = compose_study("fan2022_detection", ["data=rutford"])
    train, test = load_recording(config).segment.split(config.study.train_share)
    assert (train.duration_s, len(test.traces), len(test.onsets_s)) == (2400, 6, 142)


def test_tuning_learns_to_ignore_a_spike_on_one_sensor():
    values = np.zeros((3, 1000))
    values[:, 100::200] = 2
    values[0, 200::200] = 9
    scores, onsets = SensorScores(values, 0.0, 0.1), np.arange(10.0, 100, 20)
    assert np.allclose(tune_trigger(scores, onsets, 1.0).detect(scores), onsets)


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        pytest.param([160, 160, 4, 4, 2], "holds", id="as in the paper's table 3"),
        pytest.param([160, 4, 4, 4, 4], "does not hold", id="order 2 would do"),
        pytest.param([160, 160, 60, 60, 4], "does not hold", id="order 5 is worth its cost"),
        pytest.param([160, 12, 4, 4, 4], "cannot tell", id="order 2 is near the margin"),
    ],
)
def test_the_verdict_on_order_three(errors, verdict):
    record = np.arange(400)
    records = pd.DataFrame({"record": record, "group": record, "label": ["a", "b"] * 200})
    wrong = records["label"].map({"a": "b", "b": "a"})
    predictions = {
        order: records.assign(predicted=records["label"].mask(record < count, wrong))
        for order, count in enumerate(errors, 1)
    }
    assert judge_best_trade({"one sweep": predictions}, 0.02).verdict == verdict
    flat = dict.fromkeys(predictions, predictions[3])
    both = judge_best_trade({"one sweep": predictions, "a flat one": flat}, 0.02).verdict
    assert both == ("does not hold" if verdict == "does not hold" else "cannot tell")


@pytest.mark.parametrize(
    ("found", "false_alarms", "verdict"),
    [
        pytest.param(9, 1, "holds", id="finds more"),
        pytest.param(9, 30, "does not hold", id="finds more with many false alarms"),
        pytest.param(2, 0, "does not hold", id="finds far fewer"),
        pytest.param(5, 1, "cannot tell", id="equal"),
        pytest.param(4.5, 0, "cannot tell", id="lower recall but similar F1"),
    ],
)
def test_the_verdict_on_detection(found, false_alarms, verdict):
    sta_lta = np.tile([10, 5, 1], (40, 1))
    scattering = np.tile([10, found, false_alarms], (40, 1))
    assert judge_finds_more(scattering, sta_lta).verdict == verdict
    circular = judge_finds_more(scattering, sta_lta, is_sta_lta_catalog=True)
    assert circular.verdict == ("holds" if verdict == "holds" else "not tested")


def test_four_events_against_none_do_not_show_that_scattering_finds_more():
    every, most = np.tile([1, 1, 0], (2, 40, 1))
    most[:4, 1] = 0
    assert judge_finds_more(every, most).verdict == "cannot tell"
    most[:8, 1] = 0
    assert judge_finds_more(every, most).verdict == "holds"


def test_orders_that_all_guess_get_no_verdict():
    rng, record = np.random.default_rng(0), np.arange(400)
    records = pd.DataFrame({"record": record, "group": record, "label": ["a", "b"] * 200})
    guesses = {order: records.assign(predicted=rng.choice(["a", "b"], 400)) for order in (2, 3)}
    assert judge_best_trade({"a sweep": guesses}, 0.02).verdict == "not tested"


@pytest.mark.parametrize(
    ("job", "overrides", "message"),
    [
        ("scattering", "transform.scattering.invariance_s=8", "longer than the 7 s window"),
        ("scattering", "data.max_records=18", "fewer than the 5 folds"),
        ("training_share", "study.shares=[70]", "above 0 and below 1, not '70'"),
        ("training_share", "study.shares=0.5", "must be a list"),
        ("training_share", "study.repeats=0", "whole numbers above 0"),
        ("scattergrams", "transform=raw model=forest", "transform=scattering"),
        ("orders", "transform.scattering.backend=kymatio", "stops at order 2"),
        ("detection", "data=pnw", "needs continuous records"),
        ("detection", "study.simulation.snr_db=3", "a lowest and a highest"),
        ("detection", "study.duration_s=3", "no catalogued event"),
        ("detection", "study.duration_s=60 study.window_s=0.002", "study.window_s"),
        ("detection", "study.duration_s=60 study.sta_lta.bands_hz=[[600,900]]", "below 450 Hz"),
        ("detection", "study.duration_s=60 study.sta_lta.bands_hz=[[9],[1,20]]", "two corners"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, capsys, job, overrides, message):
    assert run_command(f"fan2022_{job}", tmp_path, *overrides.split()) == 2
    assert message in capsys.readouterr().err
