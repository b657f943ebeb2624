"""Open the MLflow UI on this project's runs, on 127.0.0.1 only."""

import argparse
import json
import os
import signal
import socket
import subprocess
import sys
import time
import webbrowser

from quakesift.core.errors import ConfigError

_HOST = "127.0.0.1"
_VIEW = "quakesift"
# MLflow's names for the columns, with their widths in pixels. A score comes first, since on a
# first visit MLflow's side panel leaves room for only three.
_COLUMNS = {
    "metrics.`balanced_accuracy`": 160,
    "params.`method`": 140,
    "attributes.`Dataset`": 150,
    "params.`seed`": 70,
    "metrics.`accuracy`": 100,
    "metrics.`macro_f1`": 100,
    "metrics.`mcc`": 90,
    "metrics.`auc`": 90,
    "metrics.`cv_balanced_accuracy`": 180,
    "tags.`winner`": 80,
    "tags.`setting`": 260,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=5000, help="default: %(default)s")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def main(args: argparse.Namespace) -> int:
    from quakesift.training.store import TrackingStore, tracking_uri

    if tracking_uri().startswith("http"):
        print("MLFLOW_TRACKING_URI selects a server, which has its own UI: open that address.")
        return 0
    if not 0 < args.port < 2**16 or _answers(args.port):
        raise ConfigError(
            f"Port {args.port} is in use or out of range. Choose another with --port."
        )
    store = TrackingStore("quakesift")
    if store.experiment_id is None:
        raise ConfigError("The UI was not started. The warning above says how to mend the store.")

    view = (f"mlflow.sharedViewState.{_VIEW}", _table_view())
    store.call(lambda client: client.set_experiment_tag(store.experiment_id, *view), "the view")

    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri]
    command += ["--host", _HOST, "--port", str(args.port), "--workers", "1"]
    # The job runner starts a dozen processes, for features that a training store does not use.
    server = subprocess.Popen(
        command, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    )
    signal.signal(signal.SIGTERM, lambda *_: server.terminate())
    try:
        while server.poll() is None and not _answers(args.port):
            time.sleep(0.2)
        if server.poll() is None:
            address = f"http://{_HOST}:{args.port}/#/experiments/{store.experiment_id}/runs"
            # Without its type, the UI opens with the menus for language models.
            address += f"?workflowType=machine_learning&viewStateShareKey={_VIEW}"
            print(f"The MLflow UI is at {address} (Ctrl+C stops it)", flush=True)
            if not args.no_browser:
                webbrowser.open(address)
        return server.wait()
    finally:
        server.terminate()


def _table_view() -> str:
    """Describe the table as the UI's Share button would. By default it shows no score."""
    view = {
        "selectedColumns": list(_COLUMNS),
        "columnOrder": list(_COLUMNS),
        "columnWidths": _COLUMNS,
        # In order of time, a sweep's runs would be folded away under it.
        "orderByKey": "metrics.`balanced_accuracy`",
        "orderByAsc": False,
    }
    return json.dumps(view)


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
