import errno
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from quakesift.core.errors import DataError
from quakesift.datasets.sources import downloads, fetching

CONTENT = b"published bytes"
WHOLE = (200, {}, CONTENT)
# The server's clock is years behind ours.
DATE, DATE_S = {"Date": "Tue, 14 Nov 2023 22:13:20 GMT"}, 1_700_000_000


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A two-file set on loopback. It sends its `replies` in turn, and then the right bytes.

    The client does not sleep. Its pauses are recorded in the server's `pauses`.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = http.replies.pop(0) if http.replies else WHOLE
            http.requested.append(self.path)
            if status is None:
                return
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.replies, http.requested, http.pauses = [], [], []
        common_cells = (
            f"15\t{hashlib.sha256(CONTENT).hexdigest()}\thttp://127.0.0.1:{http.server_port}"
        )
        manifest = f"file\tbytes\tsha256\turl\nin/a\t{common_cells}/a\nin/b\t{common_cells}/b\n"
        (tmp_path / "tiny.tsv").write_text(manifest)
        monkeypatch.setattr(downloads, "MANIFESTS", tmp_path)
        monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=http.pauses.append))
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("QUAKESIFT_HOME", str(tmp_path / "home"))
        monkeypatch.delenv("QUAKESIFT_DATA", raising=False)
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


def test_a_download_is_retried_checked_and_kept(server):
    server.replies = [(503, {}, b""), (200, {}, b"cut sho")]
    files = downloads.public_files("tiny")
    assert [path.read_bytes() for path in files.values()] == [CONTENT, CONTENT]
    files["in/b"].write_bytes(b"edited")
    assert downloads.public_files("tiny")["in/b"].read_bytes() == CONTENT
    assert (server.requested, server.pauses) == (["/a", "/a", "/a", "/b", "/b"], [1, 2])


@pytest.mark.parametrize(
    ("reply", "pauses"),
    [
        pytest.param((429, {"Retry-After": "7"}, b""), [7] * 4, id="seconds"),
        pytest.param(
            (429, DATE | {"Retry-After": "Tue, 14 Nov 2023 22:14:50 GMT"}, b""),
            [90] * 4,
            id="date by the server's clock",
        ),
        pytest.param(
            (429, {"Retry-After": "Tue, 14 Nov 2023 22:14:50 GMT"}, b""),
            [1] * 4,
            id="date in the past",
        ),
        pytest.param((429, {"Retry-After": "soon"}, b""), [60, 120, 240, 480], id="no usable time"),
        pytest.param((503, {"Retry-After": "30"}, b""), [30] * 2, id="server error"),
        pytest.param((403, {"retry-after": "7"}, b""), [7], id="403 with Retry-After"),
        pytest.param(
            (403, DATE | {"x-ratelimit-remaining": 0, "x-ratelimit-reset": DATE_S + 45}, b""),
            [45],
            id="403 with a reset time",
        ),
        pytest.param(
            (403, {}, b"You have exceeded a secondary rate limit."),
            [60],
            id="403 with a limit in the body",
        ),
    ],
)
def test_it_waits_as_long_as_the_server_asks(server, caplog, reply, pauses):
    server.replies = [reply] * len(pauses)
    assert downloads.public_files("tiny")["in/a"].read_bytes() == CONTENT
    assert server.pauses == pauses
    assert f"HTTP {reply[0]}" in caplog.text


@pytest.mark.parametrize(
    ("reply", "tries", "message"),
    [
        pytest.param(
            (429, {"Retry-After": "3600"}, b""),
            1,
            "HTTP 429.*limits.*in 60 min",
            id="wait too long",
        ),
        pytest.param(
            (429, {"Retry-After": "400"}, b""), 3, "HTTP 429.*in 7 min", id="total wait too long"
        ),
        pytest.param(
            (429, {"Retry-After": "0"}, b""), 6, "HTTP 429.*later", id="limited on every attempt"
        ),
        pytest.param((403, {}, b"Blocked"), 1, "HTTP 403.*denies access", id="forbidden"),
        pytest.param((404, {}, b""), 1, "HTTP 404.*no longer published", id="not found"),
        pytest.param((502, {}, b""), 3, "HTTP 502.*in trouble", id="server error"),
        pytest.param(
            (200, {}, b"<html>Please log in to the network</html>"),
            3,
            "checksum is wrong.*login",
            id="login page",
        ),
        pytest.param((200, {"Content-Length": 15}, b"pub"), 3, "broke off", id="truncated body"),
        pytest.param((None, {}, b""), 3, "no answer.*Connect to the internet", id="no response"),
    ],
)
def test_a_failure_gets_advice_that_fits_and_keeps_what_has_come(
    server, tmp_path, reply, tries, message
):
    server.replies = [WHOLE] + [reply] * tries
    with pytest.raises(DataError, match=f"{message}.*1 of 2 files.*QUAKESIFT_DATA") as failure:
        downloads.public_files("tiny")
    assert ("internet" in str(failure.value)) == (reply[0] is None)
    assert [path.name for path in tmp_path.glob("home/**/in/*")] == ["a"]
    downloads.public_files("tiny")
    assert server.requested == ["/a"] + ["/b"] * (tries + 1)


def test_a_full_disk_is_not_blamed_on_the_network(server, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(DataError, match=r"No space left.*QUAKESIFT_HOME"):
        downloads.public_files("tiny")
    assert server.requested == ["/a"]


def test_a_local_copy_is_checked_and_nothing_is_fetched(server, tmp_path, monkeypatch):
    monkeypatch.setenv("QUAKESIFT_DATA", str(tmp_path))
    with pytest.raises(DataError, match="is missing"):
        downloads.public_files("tiny")
    copies = {name: tmp_path / "tiny" / "files" / name for name in ("in/a", "in/b")}
    copies["in/a"].parent.mkdir(parents=True)
    copies["in/a"].write_bytes(b"edited")
    with pytest.raises(DataError, match="differs"):
        downloads.public_files("tiny")
    for copy in copies.values():
        copy.write_bytes(CONTENT)
    assert (downloads.public_files("tiny"), server.requested) == (copies, [])
