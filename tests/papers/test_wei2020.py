import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import quakesift
from quakesift.cli import main
from quakesift.core.errors import ConfigError
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.metrics import score
from quakesift.papers.runner import compose_study
from quakesift.papers.wei2020 import components as wei2020_components
from quakesift.papers.wei2020 import contribution as wei2020_contribution
from quakesift.papers.wei2020 import records as wei2020_records
from quakesift.papers.wei2020.image_tests import ImageTests
from quakesift.training.config import CONF_DIR, to_plain_dict
from quakesift.training.folds import FoldTrainer
from quakesift.transforms.unified_duration import UnifiedDuration
from quakesift.transforms.waveform_image import WaveformImage
from tests.synthetic import predictions_from

SMALL = (
    "data.max_records=40",
    "transform.waveform_image.width=40",
    "transform.waveform_image.height=30",
    "tracking.enabled=false",
)
PUBLISHED = pd.read_csv(CONF_DIR.parent / "experiments/wei2020/published.csv")


def published_keys(job):
    return set(PUBLISHED["metric"][PUBLISHED["job"] == job])


@pytest.fixture(scope="module")
def contribution():
    rates = "study.rates=[0.5,0.9,0.91,0.92,0.93,0.94,1]"
    return wei2020_contribution.run(compose_study("wei2020_contribution", [*SMALL, rates]))


def test_the_sweep_gives_what_the_experiment_does_at_that_rate(contribution, tmp_path):
    lower = "transform.pca.contribution=0.5"
    run = quakesift.run(*SMALL, lower, experiment="wei2020_image", output_dir=tmp_path)
    swept = contribution.tables["rates_by_test"].query("rate == 0.5")
    for name in ("mcc", "accuracy"):
        assert list(swept[name]) == [run.metrics[f"fold{test}_{name}"] for test in (1, 2, 3, 4)]


def test_cea_is_time_over_accuracy_and_the_best_rates_are_named(contribution):
    table, metrics = contribution.tables["rates_by_test"], contribution.metrics
    np.testing.assert_allclose(table["cea"], table["seconds"] / table["accuracy"])
    means = table.groupby("rate").mean()
    assert means["cea"][metrics["best_rate_by_cea"]] == means["cea"].min()
    assert means["accuracy"][metrics["best_rate_by_accuracy"]] == means["accuracy"].max()
    assert published_keys("wei2020_contribution") <= metrics.keys()


@pytest.mark.parametrize("max_exact_size", [1000, 1], ids=["exact PCA", "approximate PCA"])
def test_each_rate_is_charged_for_shared_work_but_not_for_other_rates(monkeypatch, max_exact_size):
    class Clock:
        """Makes every timed interval last one second."""

        now = 0

        def perf_counter(self):
            self.now += 1
            return self.now

    monkeypatch.setattr(wei2020_contribution, "time", Clock())
    monkeypatch.setattr(wei2020_contribution, "MAX_EXACT_SIZE", max_exact_size)
    tests = ImageTests.from_config(compose_study("wei2020_contribution", SMALL))
    swept = wei2020_contribution.sweep_rates(tests, tests.splits[0], np.arange(40), [0.5, 0.7, 0.9])
    assert [result.seconds for result in swept] == [3, 3, 3]


@pytest.mark.parametrize(
    ("mistakes", "verdict"),
    [
        pytest.param({0.5: 60, 0.9: 20, 1.0: 20}, "holds", id="0.9 beats the lower rate"),
        pytest.param({0.5: 20, 0.9: 60, 1.0: 60}, "does not hold", id="a lower rate wins"),
        pytest.param({0.5: 90, 0.9: 60, 1.0: 20}, "does not hold", id="a higher rate wins"),
        pytest.param({0.5: 90, 0.9: 60, 0.95: 4, 1.0: 20}, "cannot tell", id="a near rate wins"),
        pytest.param({0.5: 21, 0.9: 20, 1.0: 20}, "cannot tell", id="too close to call"),
        pytest.param({0.5: 60, 0.95: 20}, "not tested", id="0.9 is missing"),
        pytest.param({0.5: 200, 0.9: 20, 1.0: 20}, "not tested", id="one rate predicts one class"),
    ],
)
def test_the_verdict_follows_the_predictions(mistakes, verdict):
    predictions = {
        rate: predictions_from([[200 - wrong, wrong], [0, 200]], ["blast", "event"])
        for rate, wrong in mistakes.items()
    }
    assert wei2020_contribution.judge_best_rate(predictions, 0.01).verdict == verdict


@pytest.mark.parametrize(("wrong", "flat"), [(20, True), (200, False)])
def test_a_flat_curve_has_no_best_rate(wrong, flat):
    predictions = {
        rate: predictions_from([[2000 - count, count], [0, 2000]], ["blast", "event"])
        for rate, count in {0.5: wrong, 0.9: 21}.items()
    }
    claim = wei2020_contribution.judge_best_rate(predictions, 0.01)
    assert ("hardly matters" in claim.evidence) == flat
    assert claim.verdict == ("does not hold" if flat else "holds")


def test_a_hundred_records_are_half_of_each_class_from_as_many_events_as_there_are(monkeypatch):
    training_tables, fit = [], FoldTrainer.fit

    def spy(trainer, rows, *others):
        training_tables.append(trainer.dataset.table.iloc[rows])
        return fit(trainer, rows, *others)

    monkeypatch.setattr(FoldTrainer, "fit", spy)
    settings = [*SMALL, "data.max_records=480", "data.sampling_rate=500", "study.records=[100]"]
    result = wei2020_records.run(compose_study("wei2020_records", settings))
    assert list(result.tables["records"]["records"]) == [100, 240]
    assert training_tables[0]["label"].value_counts().tolist() == [50, 50]
    assert (
        training_tables[0]["event_id"].nunique() == training_tables[4]["event_id"].nunique() == 60
    )
    assert published_keys("wei2020_records") <= result.metrics.keys()
    assert result.claims[0].verdict == "not tested"  # 240 is too close to 100 for a verdict.


def test_the_components_study_draws_its_figures_and_exports_images(tmp_path):
    folders = [f"output_dir={tmp_path}", f"study.png_dir='{tmp_path / 'png'}'"]
    assert main(["study", "wei2020_components", *SMALL, *folders]) == 0
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert published_keys("wei2020_components") <= metrics.keys()
    last = metrics["test1_last_cumulative"]
    assert last - metrics["test1_last_importance"] < 0.95 <= last
    drawn = {path.stem for path in tmp_path.glob("*.png")}
    assert drawn == {"durations", "images", "first_component", "eigenvalues"}

    dataset = build_dataset(to_plain_dict(compose_study("wei2020_components", SMALL).data))
    index = pd.read_csv(tmp_path / "png/images.csv")
    assert list(index["label"]) == list(dataset.labels)
    duration = UnifiedDuration(duration_s=metrics["duration_s"], sampling_rate=6000.0)
    expected = WaveformImage(40, 30).transform(duration.fit_transform(dataset.windows[7:8]))
    with Image.open(tmp_path / "png" / index["image"][7]) as saved:
        assert saved.mode == "L"
        np.testing.assert_array_equal(saved, expected[0, 0])


def test_the_saved_model_is_one_weight_image_and_classifies_files(site_folder, tmp_path):
    data = ("data=folder", f"data.path={site_folder}", "protocol=ordered", "tracking.enabled=false")
    run = quakesift.run(*data, experiment="wei2020_image", output_dir=tmp_path)
    assert run.model_path.stat().st_size < 3.1 * 400 * 300 * 8
    assert set(quakesift.load(run.model_path).predict(site_folder / "blast")["label"]) == {"blast"}


@pytest.mark.parametrize(
    ("study", "override", "cause"),
    [
        pytest.param(
            wei2020_contribution, "study.rates=[50,90]", "study.rates", id="rates in per cent"
        ),
        pytest.param(wei2020_contribution, "study.rates=0.9", "study.rates", id="rates not a list"),
        pytest.param(
            wei2020_contribution,
            "transform=vertical",
            "transform=image_pca",
            id="contribution without images",
        ),
        pytest.param(
            wei2020_components,
            "transform=vertical",
            "transform=image_pca",
            id="components without images",
        ),
    ],
)
def test_bad_settings_are_named(study, override, cause):
    with pytest.raises(ConfigError, match=cause):
        study.run(compose_study("_".join(study.__name__.split(".")[-2:]), [override]))


def test_the_papers_disagreements_follow_from_its_counts():
    table_3 = [(950, 922), (923, 938), (971, 899), (947, 890)]
    counts = [[[events, 1000 - events], [1000 - blasts, blasts]] for events, blasts in table_3]
    mcc = [score(predictions_from(matrix, ["event", "blast"]))["mcc"].value for matrix in counts]
    listed = pd.read_csv(CONF_DIR.parent / "experiments/wei2020/disagreements.csv")
    expected = [f"{value:.4f}" for value in (mcc[1], mcc[2], np.mean(mcc))]
    assert list(listed["from_its_own_counts"][:3]) == expected
