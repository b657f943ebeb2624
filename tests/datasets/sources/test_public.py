import numpy as np
import pytest

import quakesift
from quakesift.datasets.build import build_dataset
from quakesift.training.config import compose, to_plain_dict


@pytest.mark.parametrize(
    ("name", "shape", "events"),
    [
        pytest.param("brady", (3, 1001), 59, id="brady"),
        pytest.param("ncedc", (3, 1001), 154, id="ncedc"),
        pytest.param("rutford", (1, 2001), 443, id="rutford"),
        pytest.param("pnw", (1, 4000), 92, id="pnw"),
        pytest.param("ridgecrest", (3, 601), 121, id="ridgecrest"),
    ],
)
def test_real_sets_hold_their_published_events(real_data, name, shape, events):
    dataset = build_dataset(to_plain_dict(compose([f"data={name}"]).data))
    assert (dataset.windows.shape[1:], dataset.table["event_id"].nunique()) == (shape, events)
    assert dataset.credit
    assert not dataset.simulated
    assert np.isfinite(dataset.windows).all()


@pytest.mark.parametrize(
    ("name", "shape", "counts", "caveat"),
    [
        ("gujarat", (3, 10001), [328, 343], "no evidence of physical discrimination"),
        ("lead_angle", (1, 1024), [76, 87, 82, 82, 93, 94], "may learn the run"),
    ],
    ids=["gujarat", "lead_angle"],
)
def test_a_score_on_kinds_of_source_comes_with_caveat_and_credit(
    real_data, tmp_path, name, shape, counts, caveat
):
    dataset = build_dataset(to_plain_dict(compose([f"data={name}"]).data))
    assert dataset.windows.shape[1:] == shape
    assert dataset.table["label"].value_counts().sort_index().tolist() == counts
    result = quakesift.run(data=name, transform="outline", model="logistic", output_dir=tmp_path)
    [caution] = [text for text in result.metrics["cautions"] if caveat in text]
    assert dataset.credit in caution
    assert caveat in result.report_path.read_text("utf-8")


@pytest.mark.parametrize("name", ["ncedc", "brady"])
def test_kims_forest_learns_real_records(real_data, tmp_path, name):
    result = quakesift.run(experiment="kim2021_forest", data=name, seed=0, output_dir=tmp_path)
    assert result.metrics["balanced_accuracy"] > 0.8
    assert result.metrics["intervals"]["balanced_accuracy"][0] > 0.6
    if name == "brady":
        latest = sorted((real_data / "brady" / "files").glob("201406*/*.sac"))
        table = quakesift.load(result.model_path).predict(latest)
        assert list(table["label"]) == ["event"] * 3
