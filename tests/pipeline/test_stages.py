import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from quakesift.core.diagnostics import Diagnostic
from quakesift.core.errors import ConfigError
from quakesift.evaluation.splits import Split
from quakesift.pipeline import paper_report, plan
from quakesift.pipeline.data import prepare_data
from quakesift.pipeline.jobs import run_job
from quakesift.pipeline.leaderboard import predict_from_metadata, write_leaderboard
from quakesift.pipeline.paper_report import format_summary
from quakesift.pipeline.settings import job_overrides
from quakesift.training import trainer
from quakesift.training.result import caution_fields

QUIET = {"tracking": {"enabled": False}}


def params_with(**stages):
    params = plan.read_params()
    replaced = {stage: {"default": settings} for stage, settings in stages.items()}
    return params | {"stages": params["stages"] | replaced}


def test_an_interrupted_stage_goes_on_unless_its_settings_have_changed(checkout, monkeypatch):
    def params(trees):
        forest = QUIET | {"seeds": 3, "model": {"trees": trees}}
        return params_with(data_geothermal={"data": {"max_records": 40}}, kim2021_forest=forest)

    def train(config):
        if (config.model.trees, config.seed) in failing:
            raise KeyboardInterrupt
        trained.append(config.seed)
        return real_train(config)

    real_train, trained, failing = trainer.train, [], {(2, 1), (3, 2)}
    monkeypatch.setattr(trainer, "train", train)
    prepare_data("geothermal", params(2))
    for trees in (2, 3):
        with pytest.raises(KeyboardInterrupt):
            run_job("kim2021_forest", ["geothermal"], params(trees))
    failing.clear()
    run_job("kim2021_forest", ["geothermal"], params(3))
    assert trained == [0, 0, 1, 2]
    output_dir = Path("results/geothermal/kim2021_forest")
    assert {path.parent.name for path in output_dir.rglob("roc.csv")} == {
        output_dir.name,
        "seed1",
        "seed2",
    }
    assert not list(Path("results").rglob(".done"))


def test_a_missing_stage_or_an_invalid_seed_count_is_reported(checkout):
    with pytest.raises(ConfigError, match="Add `mine_real: "):
        job_overrides("mine", "brady", plan.read_params())
    with pytest.raises(ConfigError, match="seeds: 0"):
        job_overrides("majority", "brady", params_with(majority_real={"seeds": 0}))


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"model": {"C": 5}}, id="no scale"),
        pytest.param({"default": {"only": {"bradey": {}}}}, id="misspelt data set"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(checkout, settings):
    params = plan.read_params() | {"stages": {"data_brady": {}, "majority_real": settings}}
    with pytest.raises(ConfigError, match=r"stages\.majority_real"):
        job_overrides("majority", "brady", params)


def test_the_metadata_row_finds_what_a_network_code_gives_away():
    labels = np.where(np.arange(200) % 10 == 0, "blast", "event")
    table = pd.DataFrame({"label": labels, "source_rate_hz": 100.0, "source_duration_s": np.nan})
    sensors = [f"{'QQ' if label == 'blast' else 'XX'}.S{n}" for n, label in enumerate(labels)]
    split = Split(np.arange(120), np.arange(120, 200))
    predicted = predict_from_metadata(table.assign(sensor=sensors, padding=0.0), split)
    assert list(predicted) == list(labels[120:])


def test_the_leaderboard_has_the_peers_and_metadata_and_keeps_pnw_out_of_the_mean(
    checkout, real_data
):
    params = params_with(majority_real=QUIET)
    for data in plan.REAL_SETS:
        prepare_data(data, params | {"real_data": data in ("brady", "pnw")})
    run_job("majority", plan.REAL_SETS, params)
    stale = Path("experiments/leaderboard/peers/quant/pnw.json")
    stale.write_text(json.dumps(json.loads(stale.read_text()) | {"data_hash": "other windows"}))
    write_leaderboard(params)
    page = Path("experiments/leaderboard/results.md").read_text("utf-8")
    assert "| method | brady | mean | pnw |" in page
    assert "| minirocket | 1.000 | 1.000 | 0.6" in page
    assert "| metadata_only | 0.500 | 0.500 |" in page
    assert "quant is left out" in page.partition("## pnw")[2]
    assert "predicts one class" in page


def test_a_study_does_not_repeat_the_cautions_of_its_runs(monkeypatch):
    run = SimpleNamespace(method="svm", cautions=[Diagnostic("model", "5 rows.")])
    monkeypatch.setattr(paper_report, "read_runs", lambda folders: [run])
    study_cautions = [
        Diagnostic("model", text, subject="On FFT") for text in ("5 rows.", "25 rows.")
    ]
    paper = SimpleNamespace(experiments=["svm"], studies=["study"])
    results = {"site": {"study": caution_fields(study_cautions)}}
    assert paper_report._format_cautions(paper, results, {"site": "Site"}) == [
        "On Site:\n\n- 5 rows.\n- `study`: On FFT: 25 rows."
    ]


def test_the_opening_follows_the_verdicts():
    rows = [
        ("A", "site", "seen on our simulator"),
        ("A", "x", "holds"),
        ("A", "y", "holds"),
        ("B", "x", "not tested at this budget"),
    ]
    figures = {"Published": "0.974", "Ours: x": "0.9 [0.8, 1.0]", "Ours: y": "0.7"}
    paper = plan.PAPERS["kim2021"]
    comparison = pd.DataFrame({"Quantity": paper.headlines} | figures)
    text = format_summary(
        pd.DataFrame(rows, columns=["Claim", "Data", "Verdict"]), comparison, paper
    )
    measured, reproduced, failed, simulated, still_open, _ = text.splitlines()
    assert measured.endswith("is 0.974 in the paper, and here 0.9 [0.8, 1.0] on x and 0.7 on y.")
    assert reproduced.endswith('"A": holds on `x` and `y`.')
    assert simulated.endswith('"A": seen on our simulator.')
    assert failed.endswith("No claim failed.")
    assert still_open.endswith('"B": not tested at this budget on `x`.')


@pytest.mark.parametrize("name", plan.PAPERS)
def test_each_headline_is_one_published_figure(checkout, name):
    quantities = list(pd.read_csv(plan.EXPERIMENTS_DIR / name / "published.csv")["quantity"])
    assert {quantities.count(headline) for headline in plan.PAPERS[name].headlines} == {1}
