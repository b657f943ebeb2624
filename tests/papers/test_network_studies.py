import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from quakesift.cli import main
from quakesift.core.errors import ConfigError
from quakesift.core.registry import step_class
from quakesift.datasets.build import build_dataset
from quakesift.evaluation.metrics import confusion_matrix
from quakesift.evaluation.splits import make_splits
from quakesift.papers.ma2023.evaluation import relabel_by_kind
from quakesift.papers.runner import compose_study, run_study
from quakesift.training.config import compose, to_plain_dict
from quakesift.training.run_folders import read_predictions

PUBLISHED = Path(__file__).parents[2] / "experiments" / "ma2023" / "published.csv"
QUIET = "tracking.enabled=false"
TINY_MA = [QUIET, "model.blocks=[[4],[4]]", "model.epochs=1", "study.max_records=60"]
TINY_TUNNEL = ["data.max_records=120", "data.sampling_rate=400"]


def study(name, folder, *overrides):
    result, _ = run_study(name, compose_study(name, [f"output_dir={folder}", *overrides]))
    return result


@pytest.fixture(scope="module", autouse=True)
def _no_run_pictures():
    """Drawing thirteen runs' reports would take longer than training them."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("run_files.write_run_report", "run_files.save_figure"):
            patch.setattr(f"quakesift.training.{name}", lambda *_, **__: None)
        yield


@pytest.fixture(scope="module")
def evaluated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ma")
    return study("ma2023_evaluation", folder, *TINY_MA, *TINY_TUNNEL), folder


def test_every_published_figure_has_one_of_ours(evaluated):
    _, folder = evaluated
    folders = {"ma2023_evaluation": folder, "ma2023_tfmc": folder / "runs" / "ma2023_tfmc"}
    ours = {
        job: json.loads((job_folder / "metrics.json").read_text())
        for job, job_folder in folders.items()
    }
    published = pd.read_csv(PUBLISHED).itertuples()
    assert [row.metric for row in published if row.metric not in ours[row.job]] == []


def test_one_epoch_of_one_seed_tests_no_claim(evaluated):
    result, folder = evaluated
    assert any("records to the paper's 13,824" in text for text in result.cautions)
    for claim in result.claims[1:]:
        assert claim.verdict == "not tested at this budget"
        assert "Not converged: TFMC" in claim.evidence and "One seed only: TFMC" in claim.evidence
    assert {path.stem for path in folder.glob("figure_1*.png")} == {
        "figure_1_kinds",
        "figure_10_similar",
    }


def test_converged_networks_of_two_seeds_get_a_verdict_in_a_simulators_words(tmp_path):
    settings = [
        "data.max_records=120",
        "model.trials=2",
        "model.max_filters=16",
        "model.patience=3",
    ]
    result = study(
        "kim2021_forest_cnn", tmp_path, QUIET, *settings, "study.seeds=2", "study.margin=0.99"
    )
    assert result.claims[0].verdict == "seen on our simulator"
    assert sorted(set(result.tables["searches"]["seed"])) == [0, 1]
    assert any("simulated" in caution for caution in result.cautions)
    assert len(result.figures["probabilities"].axes) == 4
    published = pd.read_csv(PUBLISHED.parents[1] / "kim2021" / "published.csv")
    assert set(published.query("job == 'kim2021_forest_cnn'")["metric"]) <= result.metrics.keys()


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("kim2021_forest_cnn", [QUIET, "model.trials=1", "model.epochs=1", "model.max_filters=16"]),
        ("ma2023_evaluation", TINY_MA),
    ],
    ids=["kim2021_forest_cnn", "ma2023_evaluation"],
)
def test_finished_runs_are_compared_after_their_files_have_gone(
    name, budget, site_folder, tmp_path
):
    site = shutil.copytree(site_folder, tmp_path / "site")
    settings = ["data=folder", f"data.path={site}", *budget]
    first = study(name, tmp_path, *settings)
    shutil.rmtree(site)
    again = study(name, tmp_path, *settings)
    np.testing.assert_equal(again.metrics, first.metrics)
    assert "leave out the training records" in again.cautions[-1]


def test_finished_runs_are_reused_and_give_the_same_findings(evaluated, tmp_path, monkeypatch):
    first, folder = evaluated
    monkeypatch.setattr("quakesift.papers.finished_runs.train", pytest.fail)
    again = study("ma2023_evaluation", tmp_path, *TINY_MA, f"study.runs={folder / 'runs'}")
    assert again.claims == first.claims
    np.testing.assert_equal(again.metrics, first.metrics)
    with pytest.raises(ConfigError, match="trained on tunnel"):
        study("ma2023_evaluation", tmp_path, QUIET, "data=coal_mine", f"study.runs={folder}/runs")


def test_data_without_similar_noise_tests_no_such_claim_but_still_votes(tmp_path):
    result = study("ma2023_evaluation", tmp_path, *TINY_MA, "data=coal_mine", "data.window_s=1")
    assert result.claims[0].verdict == "not tested"
    assert "table_9_similar" not in result.tables
    tested = read_predictions(tmp_path / "runs" / "ma2023_tfmc" / "predictions.csv")
    events = result.tables["table_11_events"].query("network == 'tfmc'").filter(like="as_")
    assert events.to_numpy().sum() == tested["event_id"].nunique()


def test_kinds_are_counted_as_in_the_papers_table_5():
    cells = {
        ("event", "event", "event"): 473,
        ("event", "event", "noise"): 27,
        ("noise", "blast", "event"): 4,
        ("noise", "blast", "noise"): 496,
        ("noise", "gaussian", "event"): 22,
        ("noise", "gaussian", "noise"): 478,
    }
    rows = np.repeat(list(cells), list(cells.values()), axis=0)
    table = pd.DataFrame(rows, columns=["label", "kind", "predicted"]).assign(group=0)
    order = ["event", "blast", "gaussian"]
    counts = confusion_matrix(relabel_by_kind(table, "gaussian")).loc[order, order]
    assert counts.to_numpy().tolist() == [[473, 0, 27], [4, 496, 0], [22, 0, 478]]


@pytest.mark.parametrize(
    ("name", "millions", "error"), [("vgg13", 9.97, 0.005), ("vgg16", 13.04, 0.03)]
)
def test_the_plain_vggs_have_the_size_in_table_3(name, millions, error):
    settings = to_plain_dict(compose([f"experiment=ma2023_{name}"]).model)
    layers = step_class(settings.pop("name"))(**settings).build((2, 129, 236), 2)
    count = sum(p.numel() for key, p in layers.named_parameters() if not key.startswith("norm"))
    assert count / 1e6 == pytest.approx(millions, abs=error)


def test_the_papers_own_training_has_its_split():
    config = compose(["experiment=ma2023_paper"])
    labels = np.repeat(["microseismic", "noise"], [6616, 7208])
    table = build_dataset({"name": "coal_mine", "max_records": 12}).table
    table = table.iloc[[0] * len(labels)].reset_index(drop=True).assign(label=labels)
    [split] = make_splits(table, to_plain_dict(config.protocol), config.seed)
    assert (len(split.train), len(split.test)) == (11_059, 2_765)
    assert config.data.max_records is None


def test_a_saved_network_predicts_the_same_in_a_new_process_without_lightning(evaluated, tmp_path):
    run = evaluated[1] / "runs" / "ma2023_tfmc"
    tested = read_predictions(run / "predictions.csv")
    dataset = build_dataset(to_plain_dict(compose(["data=tunnel", *TINY_TUNNEL]).data))
    np.save(tmp_path / "windows.npy", dataset.windows[tested["record"].to_numpy()])
    script = """
import sys, numpy as np
import quakesift.models.networks.search
from quakesift.prediction.model_file import load_model
print(load_model(sys.argv[1]).chain.predict_proba(np.load(sys.argv[2]))[:, 0].tolist())
assert not {"pytorch_lightning", "lightning_fabric", "optuna", "mlflow"} & set(sys.modules)
"""
    command = [sys.executable, "-c", script, run / "model.qsm", tmp_path / "windows.npy"]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    np.testing.assert_allclose(json.loads(output), tested["p_microseismic"], rtol=1e-4)


def test_forest_against_cnn_and_training_the_winner_again(tmp_path):
    small = [QUIET, "data.max_records=60"]
    budget = ["model.trials=2", "model.epochs=2", "model.max_filters=16"]
    result = study("kim2021_forest_cnn", tmp_path, *small, *budget)
    forest, cnn = (result.metrics[f"{name}_balanced_accuracy"].value for name in ("forest", "cnn"))
    assert result.metrics["forest_minus_cnn"].value == pytest.approx(forest - cnn)
    assert result.claims[0].verdict == "not tested at this budget"

    searched = tmp_path / "runs" / "kim2021_cnn"
    configs = shutil.copytree(searched / "fit" / "fold1", tmp_path / "configs")
    again = ["model=winner", "--config-dir", str(configs), f"output_dir={tmp_path / 'again'}"]
    assert main(["run", *small, *again]) == 0
    pd.testing.assert_frame_equal(
        read_predictions(tmp_path / "again" / "predictions.csv"),
        read_predictions(searched / "predictions.csv"),
    )
