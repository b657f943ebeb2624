"""Start the MLflow UI for this project's runs, and open it in a browser.

The UI shows a table of all tracked runs, the best first. It is served on 127.0.0.1 only, and runs
until Ctrl+C.
"""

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
_MAX_PORT = 65_535
_STARTUP_POLL_S = 0.2
# The name of the saved view, which sets the columns and the order of the table of runs.
_VIEW_NAME = "quakesift"
# MLflow's names for the columns, with their widths in pixels. A score comes first, because on a
# first visit MLflow's side panel leaves room for only three columns.
_COLUMN_WIDTHS = {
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
    parser.add_argument(
        "--port", type=int, default=5000, help="the port of the UI (default: %(default)s)"
    )
    parser.add_argument(
        "--no-browser", action="store_true", help="print the address, but do not open a browser"
    )


def main(args: argparse.Namespace) -> int:
    from quakesift.training.store import TrackingStore, tracking_uri

    if tracking_uri().startswith("http"):
        print("MLFLOW_TRACKING_URI selects a server, which has its own UI: open that address.")
        return 0
    if not 0 < args.port <= _MAX_PORT or _is_listening(args.port):
        raise ConfigError(
            f"Port {args.port} is in use or out of range. Choose another with --port."
        )
    store = TrackingStore("quakesift")
    if store.experiment_id is None:
        raise ConfigError("The UI was not started. The warning above says how to fix the store.")

    # MLflow keeps a saved view as a tag of the experiment.
    tag = f"mlflow.sharedViewState.{_VIEW_NAME}"
    view = _make_table_view()
    store.call(lambda client: client.set_experiment_tag(store.experiment_id, tag, view), "the view")

    server = _start_server(store.uri, args.port)
    signal.signal(signal.SIGTERM, lambda *_: server.terminate())
    try:
        while server.poll() is None and not _is_listening(args.port):
            time.sleep(_STARTUP_POLL_S)
        if server.poll() is None:
            address = f"http://{_HOST}:{args.port}/#/experiments/{store.experiment_id}/runs"
            # Without `workflowType`, the UI opens with the menus for language models.
            address += f"?workflowType=machine_learning&viewStateShareKey={_VIEW_NAME}"
            print(f"The MLflow UI is at {address} (Ctrl+C stops it)", flush=True)
            if not args.no_browser:
                webbrowser.open(address)
        return server.wait()
    finally:
        server.terminate()


def _make_table_view() -> str:
    """Return the view as JSON, as the UI's Share button saves it. The default view has no score."""
    view = {
        "selectedColumns": list(_COLUMN_WIDTHS),
        "columnOrder": list(_COLUMN_WIDTHS),
        "columnWidths": _COLUMN_WIDTHS,
        # In the default order, by time, the runs of a sweep are collapsed under their parent run.
        "orderByKey": "metrics.`balanced_accuracy`",
        "orderByAsc": False,
    }
    return json.dumps(view)


def _start_server(store_uri: str, port: int) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store_uri]
    command += ["--host", _HOST, "--port", str(port), "--workers", "1"]
    # MLflow's job runner starts a dozen processes, for features that training runs do not use.
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    return subprocess.Popen(command, env=environment)


def _is_listening(port: int) -> bool:
    """Return whether some server on this machine accepts connections on a port."""
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
