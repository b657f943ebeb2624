"""examples/my_method, copied elsewhere and used as docs/your-method.md says."""

import os
import shutil
import subprocess
import sys
from io import StringIO
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from tests.synthetic import trace, write

EXAMPLE = Path(__file__).parents[1] / "examples" / "my_method"


@pytest.mark.usefixtures("real_data")
def test_an_outside_project_sweeps_compares_and_predicts(tmp_path):
    import quakesift as library

    folder = shutil.copytree(EXAMPLE, tmp_path / "project")
    environment = os.environ | {"QUAKESIFT_HOME": str(folder / ".quakesift")}

    def quakesift(command, code=0):
        # -P keeps the working folder off the path, as the installed command does.
        arguments = [sys.executable, "-P", "-m", "quakesift", *command.split()]
        done = subprocess.run(
            arguments, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == code, done.stderr
        return done

    quakesift(
        "run -m --config-dir conf experiment=kim2021_forest,my_spectrum,my_net "
        "data=ncedc,noisy_ncedc hydra/launcher=joblib hydra.launcher.n_jobs=2 output_dir=sweep"
    )
    quakesift(
        "run -m --config-dir conf model=scaled_svm data=noisy_ncedc "
        "hydra/launcher=submitit_local output_dir=svm"
    )
    client = mlflow.MlflowClient(f"sqlite:///{folder}/.quakesift/mlflow.db")
    logged = client.search_runs(["1"], "metrics.balanced_accuracy > 0.55")
    assert {run.inputs.dataset_inputs[0].dataset.name for run in logged} == {"ncedc", "noisy_ncedc"}
    assert len(logged) == 7

    assert len(client.search_runs(["1"], "metrics.epoch_gradient_norm > 0")) == 2

    searched = quakesift("run --config-dir conf experiment=my_search data=ncedc output_dir=search")
    assert "Winner, chosen on validation: transform.spectrum.bins=" in searched.stdout
    assert len(pd.read_csv(folder / "search" / "jobs.csv")) == 8

    quakesift("compare sweep svm --out comparison")
    board = pd.read_csv(folder / "comparison" / "leaderboard.csv").set_index(["data", "method"])
    assert set(board.loc["ncedc"].index) == {"kim2021_forest", "my_spectrum", "my_net"}
    assert board.loc["noisy_ncedc", "p_against_best"].count() == 3

    ncedc = library.load_dataset("ncedc")
    tested = pd.read_csv(folder / "sweep" / "2" / "predictions.csv")["record"][:4]
    for record in tested:
        rows = zip(ncedc.windows[record], "ZNE", strict=True)
        traces = [trace(samples, 100, channel=f"HH{axis}") for samples, axis in rows]
        write(folder / "new" / f"{record}.mseed", *traces)
    assert "--trust mine" in quakesift("predict sweep/2/model.qsm new", code=2).stderr
    for job in ("2", "4"):
        printed = quakesift(f"predict sweep/{job}/model.qsm new --trust mine").stdout
        scored = pd.read_csv(folder / "sweep" / job / "predictions.csv")[:4]
        assert list(pd.read_csv(StringIO(printed))["p_event"]) == pytest.approx(
            list(scored["p_event"]), abs=1e-3
        )
