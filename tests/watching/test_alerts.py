"""Alerts on the hourly rate of events, and their delivery to a webhook."""

import http.server
import json
import threading

import pytest

from quakesift.cli import main
from quakesift.prediction.classifier import Classifier
from quakesift.prediction.model_file import save_model
from quakesift.watching import webhook
from tests.array_records import spectral_model
from tests.watching.triggered_site import Site, wait_until


@pytest.fixture(scope="module")
def model():
    return Classifier(spectral_model())


@pytest.fixture
def site(tmp_path, model):
    return Site(tmp_path, model)


@pytest.fixture
def server(monkeypatch):
    """A webhook on loopback, which answers with its `codes` and then with 200."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(webhook, "_MAX_BACKOFF_S", 0.5)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            hook.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(hook.codes.pop(0) if hook.codes else 200)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as hook:
        hook.bodies, hook.codes = [], []
        hook.address = f"http://127.0.0.1:{hook.server_port}/secret"
        threading.Thread(target=hook.serve_forever, args=(0.01,), daemon=True).start()
        yield hook
        hook.shutdown()


def test_alerts_once_per_crossing_and_retries_across_a_restart(site, server):
    server.codes = [503] * 10_000
    settings = {"alert_rate": 2, "webhook": server.address}
    with site.watch(**settings):
        for minute, kind in enumerate(["event", "noise", "blast", "event"]):
            site.drop(minute, kind=kind)
        site.wait(1)
        assert not site.watcher.state.list_unsent_alerts()
        for minute in (4, 5):
            site.drop(minute)
        wait_until(lambda: site.text(".log").count("HTTP 503") >= 2, lambda: site.wait(0.1))
        assert "above the threshold" in site.text(".html")
    server.codes.clear()
    with site.watch(**settings):
        for minute in (200, 201, 202):
            site.drop(minute)
        wait_until(lambda: site.text(".log").count("took an alert") == 2, lambda: site.wait(0.1))
    assert server.bodies[0] == server.bodies[1]
    assert {(body["time"][:16], body["events_per_hour"]) for body in server.bodies} == {
        ("2023-11-14T22:17", 3),
        ("2023-11-15T01:35", 3),
    }
    assert "secret" not in site.text(".log") + site.text(".html")


@pytest.mark.parametrize(
    ("threshold", "minutes", "n_alerts"),
    [
        pytest.param(1, [500, 501, 0, 502], 1, id="a late file from a quiet hour"),
        pytest.param(1, [0, 1, 200, 201], 2, id="the rate falls in between"),
        pytest.param(0, [0, 1, 200], 2, id="an empty hour in between"),
        pytest.param(1, [500, 501, 0, 1, 502, 2, 503], 2, id="files of two busy hours alternate"),
    ],
)
def test_one_alert_per_crossing(site, threshold, minutes, n_alerts):
    with site.watch(alert_rate=threshold):
        for minute in minutes:
            site.drop(minute)
            site.wait(1)
    assert site.text(".log").count("above the threshold") == n_alerts


@pytest.mark.parametrize(
    ("codes", "line"),
    [
        pytest.param([], "took an alert", id="accepted"),
        pytest.param([503], "stay queued", id="server error"),
    ],
)
def test_once_tries_to_send_its_alert_even_with_no_wait(site, server, model, tmp_path, codes, line):
    server.codes = codes
    site.drop(0)
    save_model(model.saved, tmp_path / "model.qsm")
    arguments = [tmp_path / "model.qsm", site.folder, "--out", site.out, "--once", "--wait", 0]
    arguments += ["--alert-rate", 0, "--webhook", server.address, "--webhook-format", "slack"]
    assert main(["watch", *map(str, arguments)]) == 0
    assert line in site.text(".log")
    assert list(server.bodies[0]) == ["text"]


@pytest.mark.parametrize("code", [302, 404])
def test_a_refusal_or_redirection_is_not_retried_or_followed(site, server, code):
    server.codes = [code]
    site.drop(0)
    with site.watch(alert_rate=0, webhook=server.address):
        site.wait(0.1)
        wait_until(
            lambda: f"refused an alert (HTTP {code})" in site.text(".log"), lambda: site.wait(0.1)
        )
        site.wait(2)
    assert len(server.bodies) == 1
