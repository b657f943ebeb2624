"""Logging to MLflow: local servers, outages, moved projects and old databases."""

import os
import re
import shlex
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files

import mlflow
import numpy as np
import pytest
import requests

import quakesift
from quakesift.training.store import tracking_uri
from quakesift.training.tracking import start_run
from tests.synthetic import waveform

SMALL = ("data.max_records=40", "model.trees=5")
TRACKING = {"enabled": True, "experiment": "quakesift", "parent_run_id": None}
MLFLOW_2_17 = "f5a4f2784254"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serving(command, port, folder):
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    server = subprocess.Popen([sys.executable, "-m", *command], cwd=folder, env=environment)
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.terminate()
        server.wait()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The address of a real `mlflow server`."""
    port = free_port()
    command = ["mlflow", "server", "--backend-store-uri", "sqlite:///team.db", "--workers", "1"]
    command += ["--host", "127.0.0.1", "--port", str(port)]
    with serving(command, port, tmp_path_factory.mktemp("server")) as address:
        yield address


@pytest.fixture
def proxy(server, monkeypatch):
    """A proxy for the server. `fault(path)` may return a status to answer with, or "hang up"."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            proxy.paths.append(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, content = proxy.fault(self.path), b""
            if status == "hang up":
                return
            if not status:
                headers = {"Content-Type": self.headers.get("Content-Type")}
                reply = requests.request(
                    self.command, server + self.path, data=body, headers=headers
                )
                status, content = reply.status_code, reply.content
            self.send_response(status)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = forward

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.paths, proxy.fault = [], lambda path: None
        threading.Thread(target=proxy.serve_forever).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        yield proxy
        proxy.shutdown()


def training_warnings(caplog):
    return [record.message for record in caplog.records if "quakesift.training" in record.name]


def logged(run_id):
    return mlflow.MlflowClient(tracking_uri()).get_run(run_id)


def test_a_real_server_takes_the_run_and_registers_its_model(
    server, tmp_path, monkeypatch, site_folder
):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    monkeypatch.setenv("DVC_STAGE", "a_stage")
    result = quakesift.run(f"data.path={site_folder}", data="folder", output_dir=tmp_path / "out")
    assert mlflow.get_run(result.mlflow_run_id).data.tags["dvc.stage"] == "a_stage"
    mlflow.register_model(f"runs:/{result.mlflow_run_id}/model", "sorter")
    model = mlflow.pyfunc.load_model("models:/sorter/1")
    window = waveform("blast", np.random.default_rng(5))[None, None]
    assert list(model.predict(window)["label"]) == ["blast"]


def test_the_ui_serves_the_projects_runs(site_run, tmp_path):
    port = free_port()
    with serving(
        ["quakesift", "ui", "--no-browser", "--port", str(port)], port, tmp_path
    ) as address:
        run = mlflow.MlflowClient(address).get_run(site_run.mlflow_run_id)
    assert run.info.run_name.startswith("kim2021_forest on site")


def test_with_the_server_down_the_files_are_still_written(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}"
        )
        result = quakesift.run(*SMALL, output_dir=tmp_path)
    assert (result.mlflow_run_id, result.model_path.is_file()) == (None, True)
    assert caplog.text.count("files are still written") == 1
    assert "secret" not in caplog.text


def test_runs_move_with_their_project_whatever_its_name(tmp_path, monkeypatch):
    monkeypatch.delenv("QUAKESIFT_HOME")
    old, new = tmp_path / "my%20site?#1", tmp_path / "矿山 50%25"
    old.mkdir()
    monkeypatch.chdir(old)
    first = quakesift.run(*SMALL).mlflow_run_id
    old.rename(new)
    monkeypatch.chdir(new)
    second = quakesift.run(*SMALL).mlflow_run_id

    assert list(tmp_path.iterdir()) == [new]
    client = mlflow.MlflowClient(tracking_uri())
    for run in (first, second):
        assert "report.html" in {artifact.path for artifact in client.list_artifacts(run)}
        assert (new / ".quakesift/artifacts" / run / "artifacts/report.html").is_file()


def test_a_run_without_tracking_does_not_load_mlflow(tmp_path):
    overrides = (*SMALL, "tracking.enabled=false")
    script = f"""
import sys, quakesift
quakesift.run(*{overrides}, experiment="kim2021_forest", output_dir="run")
assert "mlflow" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize("fault", [413, 500, "hang up"])
def test_a_refused_upload_costs_that_file_alone(proxy, fault, tmp_path, caplog):
    proxy.fault = lambda path: fault if path.endswith("large.csv") else None
    paths = [tmp_path / name for name in ("large.csv", "small.csv")]
    for path in paths:
        path.write_text("a,b")
    with start_run(TRACKING, "run") as run:
        run.log_files(*paths)
        run.log_metrics({"accuracy": 0.5})
    [warning] = training_warnings(caplog)
    assert "refused the file large.csv" in warning
    assert [artifact.path for artifact in mlflow.MlflowClient().list_artifacts(run.id)] == [
        "small.csv"
    ]
    assert logged(run.id).data.metrics == {"accuracy": 0.5}
    assert logged(run.id).info.status == "FINISHED"


def test_an_invalid_value_costs_that_value_alone(caplog):
    with start_run(TRACKING, "run") as run:
        run.log_params({"trees": 1})
        run.log_params({"trees": 2, "depth": 3})
    assert logged(run.id).data.params == {"trees": "1", "depth": "3"}
    [warning] = training_warnings(caplog)
    assert "trees" in warning


@pytest.mark.parametrize("fault", [503, "hang up"])
def test_after_an_outage_the_runs_are_completed_and_ended(proxy, fault, caplog):
    with start_run(TRACKING, "run") as run:
        with run.child("trial", {}) as trial:
            proxy.paths.clear()
            proxy.fault = lambda path: fault
            for epoch in range(5):
                trial.log_metrics({"loss": 5 - epoch}, epoch)
        assert len(proxy.paths) == 2  # The failed request, and the check whether it is down.
        proxy.fault = lambda path: None
        run.log_metrics({"accuracy": 0.5})
    [warning] = training_warnings(caplog)
    assert "stopped answering" in warning
    assert [logged(run_id).info.status for run_id in (run.id, trial.id)] == ["FINISHED"] * 2
    assert logged(run.id).data.metrics == {"accuracy": 0.5}
    history = mlflow.MlflowClient().get_metric_history(trial.id, "loss")
    assert sorted((metric.step, metric.value) for metric in history) == [
        (n, 5 - n) for n in range(5)
    ]


def test_a_server_that_stays_down_is_asked_only_to_end_the_run(proxy, caplog):
    with start_run(TRACKING, "run") as run:
        proxy.fault = lambda path: "hang up"
        for epoch in range(5):
            run.log_metrics({"loss": 1}, epoch)
        proxy.paths.clear()
    assert len(training_warnings(caplog)) == 1
    assert [path.partition("?")[0].split("mlflow/")[1] for path in proxy.paths] == [
        "runs/update",
        "experiments/get",
    ]


def test_a_run_is_ended_though_the_first_request_to_end_it_is_refused(proxy):
    faults = [429]
    with pytest.raises(KeyError), start_run(TRACKING, "run") as run:
        proxy.fault = lambda path: faults.pop() if faults and "runs/update" in path else None
        raise KeyError("lost")
    assert not faults
    assert logged(run.id).info.status == "FAILED"
    assert logged(run.id).data.tags["error"] == "KeyError: 'lost'"


def test_a_silent_server_is_given_up_within_seconds(monkeypatch, caplog):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        start = time.monotonic()
        with start_run(TRACKING, "run") as run:
            run.log_metrics({"accuracy": 0.5})
    assert time.monotonic() - start < 20
    assert (run.id, len(training_warnings(caplog))) == (None, 1)


def test_names_that_clean_to_the_same_key_each_keep_one():
    def log_and_read_keys(*batches):
        with start_run(TRACKING, "run") as run:
            for batch in batches:
                run.log_metrics(batch)
                run.log_params(batch)
        data = logged(run.id).data
        assert {key: float(data.params[key]) for key in data.metrics} == data.metrics
        return {value: key for key, value in data.metrics.items()}, data.tags

    long = "x" * 250
    scores = {"f1_M>1": 1, "f1_M<1": 2, "f1_M_1": 3, "f1_a/b": 4, f"{long}a": 5, f"{long}b": 6}
    keys, tags = log_and_read_keys(scores)
    assert sorted(keys) == [1, 2, 3, 4, 5, 6]
    assert (keys[3], keys[4]) == ("f1_M_1", "f1_a_b")
    assert (tags[keys[1]], tags[keys[2]]) == ("f1_M>1", "f1_M<1")
    assert log_and_read_keys(dict(reversed(scores.items())))[0] == keys
    assert log_and_read_keys({"f1_M<1": float("nan"), "f1_M>1": 1})[0] == {1: keys[1]}
    assert log_and_read_keys({"f1_M>1": 1}, {"f1_M<1": 2})[0] == {1: "f1_M_1", 2: keys[2]}


def write_old_store(database, revision=MLFLOW_2_17):
    """Build a store with one experiment as the MLflow of `revision` did, by its own migrations."""
    from alembic import command, config
    from mlflow.store.tracking.dbmodels.initial_models import Base
    from sqlalchemy import create_engine

    folder = files("mlflow.store.db_migrations")
    settings = config.Config(str(folder / "alembic.ini"))
    settings.set_main_option("script_location", str(folder))
    engine = create_engine(f"sqlite:///{database}")
    Base.metadata.create_all(engine)
    with engine.begin() as settings.attributes["connection"]:
        command.upgrade(settings, revision)
    engine.dispose()
    execute(database, "INSERT INTO experiments (name, lifecycle_stage) VALUES ('old', 'active')")


def execute(database, statement):
    with closing(sqlite3.connect(database)) as connection, connection:
        return connection.execute(statement).fetchall()


def read_revision(database):
    return execute(database, "SELECT * FROM alembic_version")[0][0]


@pytest.fixture
def project_store(tmp_path, monkeypatch):
    """The project's own store, as MLflow 2.17 left it."""
    monkeypatch.setenv("QUAKESIFT_HOME", str(tmp_path))
    write_old_store(tmp_path / "mlflow.db")
    return tmp_path / "mlflow.db"


def test_the_projects_old_store_is_backed_up_and_migrated_once(project_store, caplog):
    for _ in range(2):
        with start_run(TRACKING, "run") as run:
            run.log_metrics({"accuracy": 0.5})
    assert logged(run.id).data.metrics == {"accuracy": 0.5}
    assert mlflow.MlflowClient(tracking_uri()).get_experiment_by_name("old").name == "old"
    [backup], [warning] = project_store.parent.glob("*.bak"), training_warnings(caplog)
    assert str(backup) in warning
    assert read_revision(backup) == MLFLOW_2_17
    assert execute(backup, "SELECT name FROM experiments") == [("old",)]


@pytest.mark.parametrize(
    ("damage", "advice"),
    [
        pytest.param(
            "CREATE TABLE logged_models (id)", "migrating a copy failed", id="migration-fails"
        ),
        pytest.param(
            "UPDATE alembic_version SET version_num = 'future'",
            "pip install --upgrade mlflow",
            id="newer-schema",
        ),
    ],
)
def test_a_store_that_cannot_be_migrated_is_left_as_it_was(project_store, damage, advice, caplog):
    execute(project_store, damage)
    before = project_store.read_bytes()
    with start_run(TRACKING, "run") as run:
        pass
    [warning] = training_warnings(caplog)
    assert advice in warning and "server" not in warning
    assert (run.id, project_store.read_bytes()) == (None, before)


def test_anothers_old_store_is_left_alone_and_the_advised_command_mends_it(
    tmp_path, monkeypatch, caplog
):
    write_old_store(database := tmp_path / "their runs.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{database}")
    command = [sys.executable, "-m", "quakesift", "ui", "--no-browser", "--port", str(free_port())]
    ui = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ui.returncode != 0 and "mlflow db upgrade" in ui.stderr
    with start_run(TRACKING, "run") as run:
        pass
    [warning] = training_warnings(caplog)
    assert (run.id, read_revision(database), "server" in warning) == (None, MLFLOW_2_17, False)

    advised = shlex.split(re.search("mlflow db upgrade .*", warning)[0])
    subprocess.run([sys.executable, "-m", *advised], check=True)
    with start_run(TRACKING, "run") as run:
        pass
    assert logged(run.id).info.status == "FINISHED"


def test_the_warning_for_a_file_store_has_the_command_that_migrates_it(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", (tmp_path / "mlruns").as_uri())
    with start_run(TRACKING, "run"):
        pass
    [warning] = training_warnings(caplog)
    assert f"mlflow migrate-filestore --source {tmp_path / 'mlruns'} --target" in warning
