"""The routes of the review page, through Flask's test client."""

import base64
from pathlib import Path

import numpy as np
import obspy
import pytest

import quakesift
from quakesift.cli import main
from quakesift.io import ReadOptions
from quakesift.labelling.page.server import create_app, listen
from quakesift.labelling.page.training import TrainingProcess
from tests.reviewing import labels_by_name
from tests.synthetic import START, trace, write

API = "/secret/api"


@pytest.fixture
def serve(triggers):
    """Yield a function that starts a review and returns a Flask test client for its page."""
    sessions = []

    def client(source=triggers):
        sessions.append(quakesift.review(source, "labels.csv").loop)
        training = TrainingProcess([source], Path("labels.csv"), Path("m.qsm"), 5, ReadOptions())
        return create_app(sessions[-1], training, "secret").test_client()

    yield client
    for session in sessions:
        session.close()


def label(client, event, name, seen="", **request_options):
    return client.post(
        f"{API}/events/{event}/label", json={"label": name, "seen": seen}, **request_options
    )


@pytest.mark.parametrize(
    "headers",
    [
        pytest.param({"Host": "rebound.example"}, id="other host"),
        pytest.param({"Host": "127.0.0.1.rebound.example"}, id="host that starts like loopback"),
        pytest.param({"Origin": "http://other.example"}, id="other origin"),
        pytest.param({"Origin": "http://localhost:1"}, id="origin on another port"),
        pytest.param({"Origin": "null"}, id="null origin"),
    ],
)
def test_another_page_can_neither_read_nor_label(serve, headers):
    client = serve()
    assert client.get(f"{API}/events/0/view", headers=headers).status_code == 403
    assert label(client, 0, "blast", headers=headers).status_code == 403
    assert len(Path("labels.csv").read_text().splitlines()) == 1
    assert label(client, 0, "blast", headers={"Origin": "http://localhost"}).status_code == 200


def test_everything_needs_the_token_and_no_address_names_a_file(serve):
    client = serve()
    for address in ("/", "/api/overview", "/secre/api/overview", "/static/main.js", "/微/"):
        assert client.get(address).status_code == 403
    for address in ("static/..%2fapp.py", "static/../app.py", "api/events/20/view", "report"):
        assert client.get(f"/secret/{address}").status_code == 404
    form = client.post(f"{API}/events/0/label", data='{"label": "a", "seen": ""}')
    assert form.status_code == 415
    with client.get("/secret/") as page:
        assert "default-src 'self'" in page.headers["Content-Security-Policy"]


def test_a_second_tab_overwrites_nothing_unawares(serve):
    client = serve()
    first = label(client, 3, "event").json["answer"]
    refused = label(client, 3, "blast")
    assert refused.status_code == 409 and "labelled 'event'" in refused.json["error"]
    assert label(client, 3, "blast", seen="event").status_code == 200
    assert client.post(f"{API}/undo", json={"answer": first}).status_code == 409
    assert list(labels_by_name().values()) == ["blast"]


def test_the_list_is_filtered_by_label_time_and_sensor(serve, triggers):
    write(triggers / "other.mseed", trace(np.arange(400) % 7, station="FAR", start=START - 60))
    client = serve()

    def listed(**filters):
        rows = client.get(f"{API}/events", query_string=filters).json["rows"]
        return {row["file"]: row["id"] for row in rows}

    ids = listed(show="all")
    for name in ("event_01", "blast_04", "event_00"):
        label(client, ids[f"{name}.mseed"], name[:5])
    assert list(listed()) == ["event_00.mseed", "blast_04.mseed", "event_01.mseed"]
    assert list(listed(show="=blast")) == ["blast_04.mseed"]
    assert list(listed(show="unlabelled", text="far")) == ["other.mseed"]
    span = {"from": START + 30, "to": START + 150}
    assert set(listed(show="all", **span)) == {"event_01.mseed", "event_02.mseed"}
    similar = client.get(f"{API}/events/{ids['blast_05.mseed']}/similar").json["rows"]
    assert similar[0]["file"] == "blast_04.mseed"


def test_classes_keep_their_keys_over_a_restart(serve):
    client = serve()
    client.post(f"{API}/classes/add", json={"name": "drill"})
    client.post(f"{API}/classes/remove", json={"name": "blast"})
    label(client, 0, "Drill")
    for name in ("drill", "noise"):
        assert "in use" in client.post(f"{API}/classes/remove", json={"name": name}).json["error"]
    assert "two classes" in client.post(f"{API}/train", json={}).json["error"]
    classes = serve().get(f"{API}/overview").json["classes"]
    assert classes == [["event", 0], ["noise", 0], ["drill", 1]]


def test_the_plots_show_the_records_at_their_times_and_frequencies(serve, tmp_path):
    seconds = np.arange(4000) / 200
    tones = np.sin(2 * np.pi * 5 * seconds) + 3 * np.sin(2 * np.pi * 60 * seconds)
    spike = np.where(np.arange(4000) == 1234, 1e-7, 0) + 1e-9 * tones
    write(tmp_path / "one/a.mseed", trace(tones), trace(spike, station="B", start=START + 2))
    client = serve(tmp_path / "one")

    def view(**settings):
        return client.get(f"{API}/events/0/view", query_string=settings).json

    whole = view(width=100, trace=0)
    line, picture = whole["traces"][1], whole["spectrogram"]
    assert whole["duration"] == 22 and line["peak"] == pytest.approx(1e-7, rel=0.05)
    assert line["start"] + np.argmax(line["heights"]) * line["step"] == pytest.approx(8.17, abs=0.2)
    levels = np.frombuffer(base64.b64decode(picture["levels"]), np.uint8).reshape(
        picture["rows"], -1
    )
    assert picture["top"] * (1 - levels[:, 100].argmax() / picture["rows"]) == pytest.approx(
        60, abs=2
    )

    passed = obspy.Trace(tones, {"sampling_rate": 200}).filter("highpass", freq=2)
    expected = passed.filter("lowpass", freq=10).data[2000:2202]
    line = view(start=10, stop=11, low=2, high=10)["traces"][0]
    assert np.array(line["heights"]) / 1000 * line["peak"] == pytest.approx(expected, abs=2e-3)
    assert "lower corner" in view(low=10, high=2)["error"]


def test_a_file_that_has_gone_is_shown_as_unreadable(serve, triggers):
    client = serve()
    (triggers / client.get(f"{API}/events/0").json["files"][0]).unlink()
    assert "no such file" in client.get(f"{API}/events/0/view").json["error"]


def test_the_server_listens_on_loopback_and_names_a_port_in_use(triggers, capsys):
    with listen(0) as taken:
        host, port = taken.getsockname()
        assert main(["review", "triggers", "--labels", "labels.csv", "--port", str(port)]) == 2
    assert host == "127.0.0.1" and f"Port {port} is in use" in capsys.readouterr().err
