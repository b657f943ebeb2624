"""Each service is simulated on loopback, as its documentation describes it. None is contacted."""

import http.server
import json
import logging
import threading
import time
from contextlib import closing

import pytest

from quakesift.watching.state import WatchState
from quakesift.watching.webhook import Webhook, detect_service

TEXT = "quakesift: 31 微震 in the hour"
ALERT = {"text": TEXT, "labels": ["微震"], "time": "08:15", "events_per_hour": 31, "threshold": 30}
PATHS = {
    "json": "/alerts/s3cr3t-token",
    "slack": "/services/T0001/B0001/s3cr3t-token",
    "mattermost": "/hooks/s3cr3t-token",
    "google-chat": "/v1/spaces/AAAA/messages?key=k&token=s3cr3t-token",
    "teams": "/webhookb2/a@b/IncomingWebhook/s3cr3t-token",
    "power-automate": "/workflows/1/triggers/manual/paths/invoke?sig=s3cr3t-token",
    "discord": "/api/webhooks/123456789012345678/s3cr3t-token?thread_id=5",
    "wecom": "/cgi-bin/webhook/send?key=s3cr3t-token",
    "dingtalk": "/robot/send?access_token=s3cr3t-token",
    "feishu": "/open-apis/bot/v2/hook/s3cr3t-token",
}


def simulate_service(service, request, raw):
    """Return the text that a service would show, and its (status, reply). Fail on a bad request."""
    body = json.loads(raw)
    assert request.headers["Content-Type"] == "application/json"
    match service:
        case "json" | "slack" | "mattermost":
            return body["text"], (200, "ok")
        case "google-chat":
            assert set(body) == {"text"}
            return body["text"], (200, '{"name": "spaces/AAAA/messages/1"}')
        case "teams" | "power-automate":
            (card,) = body["attachments"]
            assert (body["type"], card["content"]["type"]) == ("message", "AdaptiveCard")
            assert card["contentType"] == "application/vnd.microsoft.card.adaptive"
            reply = (200, "1") if service == "teams" else (202, "")
            return card["content"]["body"][0]["text"], reply
        case "discord":
            assert request.headers["User-Agent"].startswith("DiscordBot (")
            assert request.path.endswith("?thread_id=5&wait=true")
            return body["content"], (200, '{"id": "1"}')
        case "wecom" | "dingtalk":
            assert body["msgtype"] == "text"
            assert b"\\u" not in raw
            return body["text"]["content"], (200, '{"errcode": 0, "errmsg": "ok"}')
        case "feishu":
            assert body["msg_type"] == "text"
            return body["content"]["text"], (200, '{"code": 0, "msg": "success", "data": {}}')


@pytest.fixture
def hook(tmp_path, monkeypatch):
    """A server that replies with its `refusals` first, and a state that holds one queued alert."""
    monkeypatch.setenv("no_proxy", "*")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            raw = self.rfile.read(int(self.headers["Content-Length"]))
            server.bodies.append(json.loads(raw))
            if server.refusals:
                status, reply = server.refusals.pop(0)
            else:
                text, (status, reply) = simulate_service(server.service, self, raw)
                server.shown.append(text)
            self.send_response_only(status)
            if status == 429:
                self.send_header("Retry-After", "42")
            self.end_headers()
            self.wfile.write(reply.encode())

    def connect(service, path=None, webhook_format=None):
        server.service = service
        address = f"http://127.0.0.1:{server.server_port}{path or PATHS[service]}"
        return Webhook(address, server.state, webhook_format)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.refusals, server.shown = [], [], []
        server.connect = connect
        server.state = WatchState(tmp_path / "watch.state")
        # The row as every release has stored it.
        server.state.database.execute("INSERT INTO alerts VALUES (?, 1)", (json.dumps(ALERT),))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with closing(server.state.database):
            yield server
        server.shutdown()


def attempt(webhook, now=0.0):
    """Run one attempt to post to its end, and return the message for the log."""
    for _ in range(60_000):
        if message := webhook.advance(now):
            return message
        time.sleep(0.002)
    pytest.fail("No attempt was finished.")


@pytest.mark.parametrize("service", PATHS)
def test_each_service_shows_a_stored_alert(hook, service):
    assert attempt(hook.connect(service)) == ("The webhook took an alert.", logging.INFO)
    assert (hook.shown, hook.state.list_unsent_alerts()) == ([TEXT], [])


@pytest.mark.parametrize("service", ["json", "power-automate"])
def test_a_custom_receiver_gets_the_alerts_keys(hook, service):
    attempt(hook.connect(service))
    assert hook.bodies[0].items() >= ALERT.items()
    assert (hook.bodies[0] == ALERT) == (service == "json")


def test_the_option_names_a_service_behind_a_relay(hook):
    attempt(hook.connect("feishu", path="/relay", webhook_format="feishu"))
    assert hook.shown == [TEXT]


@pytest.mark.parametrize(
    "path", ["/api/webhooks/123456789012345678/t/slack", "/api/webhooks/7/mine", "/robot/send"]
)
def test_addresses_that_only_resemble_a_services_get_plain_json(path):
    assert detect_service(f"http://127.0.0.1{path}") == "json"


@pytest.mark.parametrize(
    ("service", "refusal", "reason"),
    [
        pytest.param(
            "wecom",
            (200, '{"errcode": 93000, "errmsg": "invalid url s3cr3t-token"}'),
            "93000",
            id="wecom invalid URL",
        ),
        pytest.param("wecom", (200, "<html>Log in</html>"), "no errcode", id="wecom login page"),
        pytest.param(
            "dingtalk",
            (200, '{"errcode": 310000, "errmsg": "keywords not in content"}'),
            "keywords",
            id="dingtalk missing keyword",
        ),
        pytest.param(
            "feishu",
            (200, '{"code": 19024, "msg": "Key Words Not Found"}'),
            "Key Words",
            id="feishu missing keyword",
        ),
        pytest.param(
            "teams",
            (200, "Microsoft Teams endpoint returned HTTP error 413"),
            "413",
            id="teams too large",
        ),
        pytest.param(
            "json",
            (200, '{"errcode": 40008, "errmsg": "invalid message type"}'),
            "40008",
            id="relayed errcode",
        ),
        pytest.param("json", (200, '{"ok": false}'), "ok: false", id="relayed ok false"),
        pytest.param(
            "slack", (410, "channel_is_archived"), "HTTP 410", id="slack archived channel"
        ),
        pytest.param(
            "discord",
            (404, '{"message": "Unknown Webhook", "code": 10015}'),
            "HTTP 404",
            id="discord unknown webhook",
        ),
    ],
)
def test_a_refusal_is_logged_as_one_and_dropped(hook, service, refusal, reason):
    hook.refusals = [refusal]
    line, level = attempt(hook.connect(service))
    assert "refused" in line and reason in line and "s3cr3t" not in line
    assert (level, hook.state.list_unsent_alerts()) == (logging.WARNING, [])


@pytest.mark.parametrize(
    ("service", "refusal", "pause_s"),
    [
        pytest.param(
            "wecom", (200, '{"errcode": 45009, "errmsg": "api freq out of limit"}'), 0.5, id="wecom"
        ),
        pytest.param(
            "dingtalk",
            (200, '{"errcode": 410100, "errmsg": "发送速度太快而限流"}'),
            0.5,
            id="dingtalk",
        ),
        pytest.param(
            "dingtalk",
            (200, '{"errcode": "130101", "errmsg": "send too fast"}'),
            0.5,
            id="dingtalk code as text",
        ),
        pytest.param(
            "feishu", (200, '{"code": 11232, "msg": "frequency limited"}'), 0.5, id="feishu"
        ),
        pytest.param(
            "feishu",
            (400, '{"code": 11232, "msg": "frequency limited"}'),
            0.5,
            id="feishu with HTTP 400",
        ),
        pytest.param(
            "teams", (200, "Microsoft Teams endpoint returned HTTP error 429"), 0.5, id="teams"
        ),
        pytest.param("slack", (429, "rate_limited"), 42, id="slack Retry-After"),
        pytest.param("discord", (429, '{"retry_after": 41.5}'), 42, id="discord Retry-After"),
    ],
)
def test_a_rate_limit_is_waited_out(hook, service, refusal, pause_s):
    hook.refusals = [refusal]
    webhook = hook.connect(service)
    assert f"Trying again in {pause_s} s" in attempt(webhook)[0]
    webhook.advance(0.9 * pause_s)
    assert webhook.is_failing
    assert "took" in attempt(webhook, now=pause_s)[0]
    assert hook.shown == [TEXT]
