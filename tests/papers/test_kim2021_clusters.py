import pandas as pd
import pytest

import quakesift
from quakesift.core.errors import ConfigError
from quakesift.papers.kim2021 import clusters as kim2021_clusters
from quakesift.papers.runner import compose_study
from quakesift.training.config import CONF_DIR


@pytest.fixture(scope="module")
def folder_overrides(site_folder):
    return ["data=folder", f"data.path={site_folder}", "model.k=3", "tracking.enabled=false"]


@pytest.fixture(scope="module")
def study(folder_overrides):
    return kim2021_clusters.run(compose_study("kim2021_clusters", folder_overrides))


def test_both_features_are_scored_both_ways_and_the_loose_way_is_flagged(study):
    totals = study.tables["confusion"].groupby(["features", "protocol"])["records"].sum()
    assert list(totals) == [45] * 4
    assert ["loose" in protocol for _, protocol in totals.index] == [True, False] * 2
    published = pd.read_csv(CONF_DIR.parent / "experiments/kim2021/published.csv")
    assert set(published.query("job == 'kim2021_clusters'")["metric"]) <= study.metrics.keys()


def test_the_verdict_rests_on_held_out_events(study):
    gain = study.metrics["fft_gain_held_out"]
    fft, samples = (
        study.metrics[f"{features}_held_out_balanced_accuracy"] for features in ("fft", "samples")
    )
    assert gain.value == pytest.approx(fft.value - samples.value)
    # The three classes differ in frequency, which the FFT reveals.
    assert fft.value == 1 and gain.low > 0 and study.claims[0].verdict == "holds"


def test_the_experiment_agrees_and_reports_its_clusters(
    study, folder_overrides, site_folder, tmp_path
):
    run = quakesift.run(*folder_overrides, experiment="kim2021_kmedoids", output_dir=tmp_path)
    assert run.metrics["accuracy"] == study.metrics["fft_held_out_accuracy"].value
    assert "Map of the clusters" in run.report_path.read_text("utf-8")
    assert set(quakesift.load(run.model_path).predict(site_folder / "event")["label"]) == {"event"}


@pytest.mark.parametrize(
    ("override", "cause"),
    [("transform=vertical", "fft step"), ("protocol=resubstitution", "leak-free")],
)
def test_settings_that_defeat_the_comparison_are_refused(override, cause):
    with pytest.raises(ConfigError, match=cause):
        kim2021_clusters.run(compose_study("kim2021_clusters", [override]))
