import hashlib
import os
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote

import pytest

from quakesift.datasets.sources import downloads
from quakesift.datasets.sources.fetching import parse_raw_url

# Names with a colon and a space, contents with both kinds of line end, and two that are equal.
PUBLISHED = {f"data/10:{i:02} a.sac": b"\0samples\r\n%d\n" % min(i, 58) for i in range(60)}
UNWANTED = os.urandom(200_000)


def git(folder, *arguments):
    identity = ["-c", "user.name=tester", "-c", "user.email=tester@example.org"]
    return subprocess.check_output(["git", *identity, *arguments], cwd=folder, text=True).strip()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a repository on loopback as GitHub does: through Git, and as raw files."""
    work = tmp_path / "work"
    (work / "data").mkdir(parents=True)
    for path, content in (PUBLISHED | {"large.bin": UNWANTED}).items():
        (work / path).write_bytes(content)
    git(work, "init", "-q")
    git(work, "add", ".")
    git(work, "commit", "-qm", "The pinned commit")
    pinned = git(work, "rev-parse", "HEAD")
    git(work, "rm", "-rq", "data")
    git(work, "commit", "-qm", "A later commit")
    git(tmp_path, "clone", "-q", "--bare", "work", "served/owner/set.git")
    git(tmp_path / "served/owner/set.git", "config", "uploadpack.allowFilter", "true")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if ".git/" in self.path:
                status, headers, body = self.run_git() if http.allows_git else (403, [], b"")
                http.git_requests += 1
            else:
                status, headers, body = 200, [], PUBLISHED[unquote(self.path.split(pinned)[1][1:])]
                http.raw_requests += 1
            http.bytes_sent += len(body)
            self.send_response_only(status)
            for header in headers:
                self.send_header(*header.split(": ", 1))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def run_git(self):
            path, _, query = self.path.partition("?")
            request = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            cgi = {
                "GIT_PROJECT_ROOT": str(tmp_path / "served"),
                "GIT_HTTP_EXPORT_ALL": "1",
                "GIT_PROTOCOL": self.headers.get("Git-Protocol", ""),
                "HTTP_CONTENT_ENCODING": self.headers.get("Content-Encoding", ""),
                "CONTENT_TYPE": self.headers.get("Content-Type", ""),
                "REQUEST_METHOD": self.command,
                "PATH_INFO": path,
                "QUERY_STRING": query,
            }
            command = ["git", "http-backend"]
            reply = subprocess.check_output(command, input=request, env=os.environ | cgi)
            head, _, body = reply.partition(b"\r\n\r\n")
            return 200, head.decode().splitlines(), body

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.allows_git, http.git_requests, http.raw_requests, http.bytes_sent = True, 0, 0, 0
        lines = ["file\tbytes\tsha256\turl"]
        for number, (path, content) in enumerate(PUBLISHED.items()):
            url = f"http://127.0.0.1:{http.server_port}/owner/set/{pinned}/{quote(path)}"
            lines.append(f"{number}\t{len(content)}\t{hashlib.sha256(content).hexdigest()}\t{url}")
        (tmp_path / "many.tsv").write_text("\n".join(lines))
        monkeypatch.setattr(downloads, "MANIFESTS", tmp_path)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("QUAKESIFT_HOME", str(tmp_path / "home"))
        monkeypatch.delenv("QUAKESIFT_DATA", raising=False)
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


def downloaded():
    return [path.read_bytes() for path in downloads.public_files("many").values()]


def test_many_files_come_in_a_few_requests_without_the_rest_of_the_repository(server):
    assert downloaded() == list(PUBLISHED.values())
    assert server.raw_requests == 0
    assert server.git_requests <= 8
    assert server.bytes_sent < len(UNWANTED) / 4
    requests = server.git_requests
    downloaded()
    assert server.git_requests == requests


def test_a_file_with_another_checksum_in_git_is_not_kept(server, monkeypatch, tmp_path):
    path, published = next(iter(PUBLISHED.items()))
    manifest = tmp_path / "many.tsv"
    other = published.upper()
    checksums = [hashlib.sha256(content).hexdigest() for content in (published, other)]
    manifest.write_text(manifest.read_text().replace(*checksums))
    monkeypatch.setitem(PUBLISHED, path, other)
    assert downloaded()[0] == other
    assert server.raw_requests == 1


def test_files_come_one_by_one_where_git_is_refused(server, caplog):
    server.allows_git = False
    assert downloaded() == list(PUBLISHED.values())
    assert "403" in caplog.text


def test_files_come_one_by_one_where_git_is_missing(server, caplog, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert downloaded() == list(PUBLISHED.values())
    assert "git is not installed" in caplog.text


@pytest.mark.parametrize(("name", "files"), [("gujarat", 2006), ("pnw", 979)])
def test_the_large_sets_lie_in_one_commit_on_github(name, files):
    lines = (downloads.MANIFESTS / f"{name}.tsv").read_text().splitlines()[-files:]
    [commit] = {parse_raw_url(line.split("\t")[-1])[0] for line in lines}
    assert commit.repository.startswith("https://github.com/")
