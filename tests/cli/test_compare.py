"""`quakesift compare`."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import quakesift
from quakesift.cli import main
from quakesift.evaluation.claims import chance_cautions
from quakesift.evaluation.intervals import Estimate
from quakesift.evaluation.leaderboard import RunEntry, build_leaderboard
from quakesift.evaluation.metrics import pool_runs
from quakesift.evaluation.paired import paired_difference
from quakesift.training.run_folders import read_predictions

SMALL = ("data.max_records=60", "protocol=random", "tracking.enabled=false")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    main(["run", "-m", *SMALL, "model.trees=1,20", "seed=0,1", f"output_dir={folder}/forest"])
    main(["run", "-m", *SMALL, "model=majority", "seed=0,1", f"output_dir={folder}/majority"])
    return folder


@pytest.fixture
def compare(finished, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "runs"))

    def compare(*folders):
        """Return the leaderboard, or the error text if the command fails."""
        if main(["compare", *folders, "--out", "board"]):
            return capsys.readouterr().err
        return pd.read_csv("board/leaderboard.csv", index_col="method")

    return compare


def test_seeds_are_pooled_and_settings_tell_methods_apart(compare, tmp_path):
    board = compare(".", "forest/0")
    assert list(board.index) == ["forest model.trees=20", "forest model.trees=1", "majority"]
    assert list(board["runs"]) == [2, 2, 2]
    one_tree = [read_predictions(f"forest/{job}/predictions.csv") for job in (0, 1)]
    twenty_trees = [read_predictions(f"forest/{job}/predictions.csv") for job in (2, 3)]
    scores = [balanced_accuracy_score(table["label"], table["predicted"]) for table in one_tree]
    row = board.loc["forest model.trees=1"]
    assert (row["balanced_accuracy"], row["spread"]) == pytest.approx(
        (np.mean(scores), np.std(scores, ddof=1)), abs=1e-5
    )
    pooled = [pool_runs(dict(enumerate(runs))) for runs in (one_tree, twenty_trees)]
    unadjusted_p = paired_difference(*pooled).p_value
    assert unadjusted_p - 1e-5 <= row["p_against_best"] <= 2 * unadjusted_p + 1e-5
    # Two seeds so far apart leave the lead over the majority in doubt.
    assert board["low"].iloc[0] < 0.5 and board["p_against_majority"].iloc[0] > 0.05
    assert "The data is simulated" in (tmp_path / "runs/board/leaderboard.html").read_text("utf-8")


def test_chance_is_judged_once_for_a_methods_pooled_seeds():
    test_set = pd.DataFrame({"record": range(40), "group": range(40), "label": ["a", "b"] * 20})
    [caution] = chance_cautions(Estimate(0.5, 0.4, 0.6), 2)
    cautions = [replace(caution, message="Worded in any way.")]
    predictions = {"guess": ["a", "a", "b", "b"] * 10, "right": test_set["label"]}
    entries = [
        RunEntry(
            "site", method, test_set.assign(predicted=predicted), 0, method, "same", cautions, seed
        )
        for method, predicted in predictions.items()
        for seed in (0, 1)
    ]
    assert list(map(str, build_leaderboard(entries).cautions["site"])) == [
        "guess: The interval reaches down to 0.50, which guessing gives."
    ]


def test_runs_with_other_test_records_are_not_paired(compare):
    assert "forest/0 and majority/1 were not tested on the same records" in compare(
        "forest/0", "majority/1"
    )


def test_the_same_row_numbers_in_other_data_are_other_records(compare, tmp_path):
    path = tmp_path / "runs/majority/0/metrics.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"data_hash": "another"}))
    assert "not tested on the same records" in compare("forest/0", "majority/0")


def test_a_split_that_one_method_lacks_is_left_out_and_named(compare, capsys):
    assert list(compare("forest", "majority/0")["runs"]) == [1, 1, 1]
    assert "forest/3 is left out" in capsys.readouterr().err


def test_a_repeated_run_is_no_second_seed(compare):
    shutil.copytree("majority", "again")
    assert list(compare("majority", "again").index) == ["majority (majority)", "majority (again)"]


def test_what_an_earlier_sweep_left_behind_is_not_compared(compare):
    shutil.copytree("forest/0", "majority/2")
    assert list(compare("majority").index) == ["majority"]


def test_missing_and_damaged_runs_are_named(compare, tmp_path):
    assert "nowhere holds no finished run" in compare("nowhere")
    (tmp_path / "runs/forest/1/metrics.json").write_text("{")
    assert "forest/1 is not as it was written" in compare("forest")


def test_a_run_of_the_first_release_pairs_with_a_new_one(compare):
    path = Path("forest/0/metrics.json")
    metrics = json.loads(path.read_text("utf-8"))
    del metrics["data_hash"]
    path.write_text(json.dumps(metrics))
    assert set(compare("forest/0", "majority/0").index) == {"forest", "majority"}


def test_cautions_are_stored_as_text_with_their_codes_beside_them(finished):
    metrics = json.loads((finished / "majority/0/metrics.json").read_text("utf-8"))
    assert [diagnostic["message"] for diagnostic in metrics["diagnostics"]] == metrics["cautions"]
    codes = {diagnostic["code"] for diagnostic in metrics["diagnostics"]}
    assert codes >= {"simulated", "constant_prediction", "chance"}


def test_a_run_without_codes_gives_the_same_cautions(compare, capsys):
    compare(".")
    with_codes = capsys.readouterr().err
    path = Path("majority/0/metrics.json")
    metrics = json.loads(path.read_text("utf-8"))
    del metrics["diagnostics"]
    metrics["cautions"][-1] = (
        "The model is no better than chance, as far as this test shows: balanced accuracy is "
        "0.500 [0.448, 0.715], and guessing gives 0.50."
    )
    path.write_text(json.dumps(metrics))
    compare(".")
    assert capsys.readouterr().err == with_codes
    assert with_codes.count("The data is simulated") == 1 and "no better" not in with_codes


def test_pipelines_are_told_apart_by_the_one_setting_that_differs(compare):
    for strength in (1, 3):
        model = make_pipeline(StandardScaler(), SVC(C=strength / 2))
        quakesift.run(*SMALL, model=model, output_dir=f"svm/{strength}")
    names = {f"StandardScaler+SVC model.steps.1.1.C={value}" for value in (0.5, 1.5)}
    assert set(compare("svm").index) == names
