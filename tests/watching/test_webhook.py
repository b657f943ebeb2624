"""Each service is played on loopback as its documentation describes it. None is contacted."""

import http.server
import json
import logging
import threading
import time
from contextlib import closing

import pytest

from quakesift.watching.state import WatchState
from quakesift.watching.webhook import Webhook, service_at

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


def shown_by(service, request, raw):
    """Give the text that a service shows for a request, and its reply. Raise if it shows none."""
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
            return card["content"]["body"][0]["text"], (200, "1") if service == "teams" else (
                202,
                "",
            )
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
    """A server that gives its `refusals` first, and a state that holds one queued alert."""
    monkeypatch.setenv("no_proxy", "*")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            raw = self.rfile.read(int(self.headers["Content-Length"]))
            server.bodies.append(json.loads(raw))
            if server.refusals:
                status, reply = server.refusals.pop(0)
            else:
                text, (status, reply) = shown_by(server.service, self, raw)
                server.shown.append(text)
            self.send_response_only(status)
            if status == 429:
                self.send_header("Retry-After", "42")
            self.end_headers()
            self.wfile.write(reply.encode())

    def connect(service, path=None, named=None):
        server.service = service
        address = f"http://127.0.0.1:{server.server_port}{path or PATHS[service]}"
        return Webhook(address, server.state, named)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.refusals, server.shown, server.connect = [], [], [], connect
        server.state = WatchState(tmp_path / "watch.state")
        # The row as every release has stored it.
        server.state.database.execute("INSERT INTO alerts VALUES (?, 1)", (json.dumps(ALERT),))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with closing(server.state.database):
            yield server
        server.shutdown()


def attempt(webhook, now=0.0):
    for _ in range(60_000):
        if news := webhook.advance(now):
            return news
        time.sleep(0.002)
    pytest.fail("No attempt was finished.")


@pytest.mark.parametrize("service", PATHS)
def test_each_service_shows_a_stored_alert(hook, service):
    assert attempt(hook.connect(service)) == ("The webhook took an alert.", logging.INFO)
    assert (hook.shown, hook.state.waiting_alerts()) == ([TEXT], [])


@pytest.mark.parametrize("service", ["json", "power-automate"])
def test_a_receiver_of_the_users_own_gets_the_alerts_keys(hook, service):
    attempt(hook.connect(service))
    assert hook.bodies[0].items() >= ALERT.items()
    assert (hook.bodies[0] == ALERT) == (service == "json")


def test_the_option_names_a_service_behind_a_relay(hook):
    attempt(hook.connect("feishu", path="/relay", named="feishu"))
    assert hook.shown == [TEXT]


@pytest.mark.parametrize(
    "path", ["/api/webhooks/123456789012345678/t/slack", "/api/webhooks/7/mine", "/robot/send"]
)
def test_addresses_that_only_resemble_a_services_get_plain_json(path):
    assert service_at(f"http://127.0.0.1{path}") == "json"


@pytest.mark.parametrize(
    ("service", "refusal", "reason"),
    [
        ("wecom", (200, '{"errcode": 93000, "errmsg": "invalid url s3cr3t-token"}'), "93000"),
        ("wecom", (200, "<html>Log in</html>"), "no errcode"),
        ("dingtalk", (200, '{"errcode": 310000, "errmsg": "keywords not in content"}'), "keywords"),
        ("feishu", (200, '{"code": 19024, "msg": "Key Words Not Found"}'), "Key Words"),
        ("teams", (200, "Microsoft Teams endpoint returned HTTP error 413"), "413"),
        ("json", (200, '{"errcode": 40008, "errmsg": "invalid message type"}'), "40008"),
        ("json", (200, '{"ok": false}'), "ok: false"),
        ("slack", (410, "channel_is_archived"), "HTTP 410"),
        ("discord", (404, '{"message": "Unknown Webhook", "code": 10015}'), "HTTP 404"),
    ],
)
def test_a_refusal_is_logged_as_one_and_dropped(hook, service, refusal, reason):
    hook.refusals = [refusal]
    line, level = attempt(hook.connect(service))
    assert "refused" in line and reason in line and "s3cr3t" not in line
    assert (level, hook.state.waiting_alerts()) == (logging.WARNING, [])


@pytest.mark.parametrize(
    ("service", "refusal", "pause_s"),
    [
        ("wecom", (200, '{"errcode": 45009, "errmsg": "api freq out of limit"}'), 0.5),
        ("dingtalk", (200, '{"errcode": 410100, "errmsg": "发送速度太快而限流"}'), 0.5),
        ("dingtalk", (200, '{"errcode": "130101", "errmsg": "send too fast"}'), 0.5),
        ("feishu", (200, '{"code": 11232, "msg": "frequency limited"}'), 0.5),
        ("feishu", (400, '{"code": 11232, "msg": "frequency limited"}'), 0.5),
        ("teams", (200, "Microsoft Teams endpoint returned HTTP error 429"), 0.5),
        ("slack", (429, "rate_limited"), 42),
        ("discord", (429, '{"retry_after": 41.5}'), 42),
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
