import io
from dataclasses import replace
from itertools import pairwise

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy import Stream, UTCDateTime

from quakesift.cli import main
from quakesift.core.errors import ConfigError, DataError, ModelFileError
from quakesift.core.records import iso_time
from quakesift.detection import training as detector_training
from quakesift.detection.scan import detect, detections_to_table, find_events
from quakesift.detection.training import fit_detectors
from quakesift.detection.training_sample import draw_sample
from quakesift.io.index.file_index import index_archive
from quakesift.prediction.model_file import load_model, save_model
from tests.array_records import array_record, seconds, spectral_model
from tests.synthetic import START, trace, write

KINDS = ["event", "event", "blast"]
METHODS = ["array", "stalta", "trigger", "sliding"]
ORIGIN_LEAD_S = 1.5


@pytest.fixture(scope="module")
def fitted():
    stream, catalog = array_record(0, KINDS * 10)
    # Origin times, and events on other days.
    times = np.r_[START - 9e4, catalog["time"] - ORIGIN_LEAD_S, START + 9e4]
    return fit_detectors(stream, pd.DataFrame({"time": times}))


@pytest.fixture(scope="module")
def model(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("detector") / "model.qsm"
    save_model(replace(spectral_model(), detector=fitted.detectors), path)
    return path


@pytest.fixture
def later():
    return array_record(1, KINDS * 2, start=START + 5000.0025)


def assert_finds(table, catalog, within_s=0.1):
    assert len(table) == len(catalog)
    np.testing.assert_allclose(seconds(table) - catalog["time"], 0, atol=within_s)


def test_both_detectors_are_scored_on_held_out_time_and_learn_the_lag(fitted):
    assert [detector.method for detector in fitted.detectors] == ["array", "stalta"]
    for detector in fitted.detectors:
        earliest, latest = detector.lags_s_
        assert ORIGIN_LEAD_S - 1 < earliest < ORIGIN_LEAD_S < latest < ORIGIN_LEAD_S + 1
        value, low, high = fitted.scores[f"detector_{detector.method}_f1"]
        assert 0.7 < low <= value <= high <= 1 > low
        assert value > 0.9
    assert fitted.scores["detector_test_events"] == 30
    assert fitted.scores["detector_chance_f1"] < 0.3


def test_the_score_falls_when_some_times_are_wrong_and_the_better_detector_comes_first():
    stream, catalog = array_record(0, ["event"] * 24)
    catalog.loc[16:, "time"] += 3
    fitted = fit_detectors(stream, catalog)
    f1 = [fitted.scores[f"detector_{detector.method}_f1"].value for detector in fitted.detectors]
    assert 0.75 > fitted.scores["detector_f1"].value == f1[0] >= f1[1]


def test_long_records_are_sampled_and_weighed(monkeypatch):
    monkeypatch.setattr(detector_training, "_max_sample_frames", lambda *_: 60_000)
    stream, catalog = array_record(0, ["event"] * 16, spacing_s=200, sensors="A")
    samples = []

    def spy(*args, **kwargs):
        samples.append(draw_sample(*args, **kwargs))
        return samples[-1]

    monkeypatch.setattr(detector_training, "draw_sample", spy)
    fitted = fit_detectors(stream, catalog)
    weights = samples[0].weights
    assert (weights > 0).sum() <= 60_000 < weights.sum()
    assert weights.sum() * fitted.detectors[0].frame_s_ == pytest.approx(3400, rel=0.1)
    assert fitted.scores["detector_recall"].value > 0.9


def test_catalogues_that_cannot_teach_are_refused():
    stream, catalog = array_record(0, ["event"] * 12)
    with pytest.raises(DataError, match="needs 8 catalogued events"):
        fit_detectors(stream, catalog.assign(time=catalog["time"] + 3600))
    with pytest.raises(DataError, match="no onsets"):
        fit_detectors(array_record(0, ["noise"] * 12, strays=False)[0], catalog)


@pytest.mark.parametrize("method", METHODS)
def test_finds_and_labels_first_arrivals_but_not_one_sensors_bursts(model, later, method):
    stream, catalog = later
    table = detect(model, stream, method)
    assert list(table) == ["time", "end_time", "label", "probability", "sensors"]
    assert_finds(table, catalog)
    assert (table["end_time"] > table["time"]).all()
    assert list(table["label"]) == list(catalog["label"])
    assert set(table["sensors"]) == {"A..HH B..HH C..HH D..HH"}


@pytest.mark.parametrize("method", METHODS)
def test_files_and_chunks_change_nothing(model, later, tmp_path, method):
    stream, catalog = later
    cuts = [0, *((catalog["time"][:3] + 0.05 - START - 5000) * 200).astype(int), None]
    for whole in stream:
        for number, (first, last) in enumerate(pairwise(cuts)):
            start = whole.stats.starttime + first / 200
            part = trace(whole.data[first:last], station=whole.stats.station, start=start)
            write(tmp_path / f"{9 - number}{whole.stats.station}", part)
    archive = index_archive(tmp_path)
    split = detections_to_table(find_events(load_model(model), archive, method, chunk_s=7.3))
    expected = detect(model, stream, method)
    np.testing.assert_allclose(seconds(split), seconds(expected), rtol=0, atol=2e-6)
    pd.testing.assert_frame_equal(split.iloc[:, 2:], expected.iloc[:, 2:], atol=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("filler", [None, 0, "latest"], ids=["unfilled", "zeros", "last value"])
def test_gaps_make_no_detections(model, method, filler):
    stream, _ = array_record(2, ["noise"] * 6, strays=False)
    for start, length in ((10, 0.3), (25, 4), (45, 20)):
        stream.cutout(UTCDateTime(START + start), UTCDateTime(START + start + length))
    if filler is not None:
        stream.merge(fill_value=filler)
    assert detect(model, stream, method).empty


@pytest.mark.parametrize("method", METHODS[:3])
def test_keeps_working_when_sensors_die(model, later, method):
    stream, catalog = later
    stream[1].data[5000:] = 0
    stream.pop()
    table = detect(model, stream, method, min_sensors=2)
    assert_finds(table, catalog)
    assert table["sensors"].iloc[-1] == "A..HH C..HH"


@pytest.mark.parametrize("method", METHODS[:3])
def test_sensors_may_differ_in_rate_and_unit(model, later, method):
    stream, catalog = later
    stream[0].data = stream[0].data * 1e-12
    stream[1].detrend().resample(500, window=None)
    assert_finds(detect(model, stream, method), catalog)


def test_other_sensors_are_scanned_behind_a_trigger(model, later, caplog):
    stream, catalog = later
    for channel in stream:
        channel.stats.network = "XX"
    assert_finds(detect(model, stream), catalog)
    assert "knows only the sensors" in caplog.text
    with pytest.raises(DataError, match="knows only"):
        detect(model, stream, "array")


def test_one_three_component_sensor_at_10_khz(model):
    def triaxial(seed, count):
        stream, catalog = array_record(seed, ["event"] * count, sensors="ABC", strays=False)
        fast = [trace(t.data, 1e4, str(seed), f"DP{c}") for t, c in zip(stream, "ZNE", strict=True)]
        return Stream(fast), catalog.assign(time=START + (catalog["time"] - START) / 50)

    detector = fit_detectors(*triaxial(0, 15)).detectors
    stream, catalog = triaxial(1, 5)
    assert_finds(detect(replace(load_model(model), detector=detector), stream), catalog, 0.002)


def test_unterhaching_at_mixed_rates_gives_obspys_strong_events(model):
    files = [obspy.core.util.get_example_file(f"BW.{name}.D.2010.147.cut.slist.gz") for name in
             ("UH1._.SHZ", "UH2._.SHZ", "UH3._.SHZ", "UH3._.SHN", "UH4._.EHZ")]  # fmt: skip
    times = seconds(detect(model, files, "trigger", threshold=0.01, min_sensors=3))
    # From the tests of ObsPy's coincidence trigger.
    for known in ("2010-05-27T16:24:33.21", "2010-05-27T16:27:30.51"):
        assert np.abs(times - UTCDateTime(known).timestamp).min() < 0.2


def test_a_detector_that_does_not_fit_together_is_refused(model, tmp_path):
    saved = load_model(model)
    saved.detector[0].sensors_.pop()
    save_model(saved, tmp_path / "bad.qsm")
    with pytest.raises(ModelFileError, match="do not fit together"):
        load_model(tmp_path / "bad.qsm")


@pytest.mark.parametrize(
    "wrong",
    [
        pytest.param({"method": "array"}, id="detector that the model lacks"),
        pytest.param({"threshold": 0}, id="threshold of zero"),
        pytest.param({"min_sensors": 0}, id="no sensors"),
        pytest.param({"labels": ["noise"]}, id="noise label"),
    ],
)
def test_settings_that_cannot_work_are_refused(later, wrong):
    with pytest.raises(ConfigError):
        detect(spectral_model(), later[0], **wrong)


def test_the_command_scores_itself_and_writes_quakeml_and_a_page(model, later, tmp_path, capsys):
    stream, catalog = later
    write(tmp_path / "in" / "all.mseed", *stream)
    (tmp_path / "in" / "R&D.mseed").write_bytes(b"\x01\x02" * 999)
    listed = [START, *catalog["time"][:4], START + 5080]
    (tmp_path / "listed.csv").write_text("\n".join(["time", *map(iso_time, listed)]))
    xml, page = tmp_path / "found.xml", tmp_path / "found.html"
    arguments = [model, tmp_path / "in", "--catalog", tmp_path / "listed.csv"]
    assert main(["detect", *map(str, [*arguments, "--quakeml", xml, "--html", page])]) == 1
    printed = capsys.readouterr()
    assert_finds(table := pd.read_csv(io.StringIO(printed.out)), catalog)
    assert "precision 0.667, recall 0.800, F1 0.727, false alarms per hour 85.7" in printed.err
    assert obspy.io.quakeml.core._validate(str(xml))
    picks = [event.picks[0] for event in obspy.read_events(str(xml))]
    assert [iso_time(pick.time.timestamp) for pick in picks] == list(table["time"])
    assert page.read_text("utf-8").count("<img") == 7
    assert "R&amp;D.mseed" in page.read_text("utf-8")


def test_the_command_on_quiet_records_and_one_label(model, later, tmp_path, capsys):
    quiet = write(tmp_path / "quiet.mseed", *array_record(2, ["noise"], strays=False)[0])
    assert main(["detect", str(model), str(quiet), "--html", str(tmp_path / "none.html")]) == 0
    assert capsys.readouterr().out == "time,end_time,label,probability,sensors\n"
    assert main(["detect", str(model), str(quiet), "--out", str(quiet)]) == 2
    busy, out = write(tmp_path / "busy.mseed", *later[0]), tmp_path / "blasts.csv"
    assert main(["detect", str(model), str(busy), "--label", "blast", "--out", str(out)]) == 0
    assert list(pd.read_csv(out)["label"]) == ["blast", "blast"]
