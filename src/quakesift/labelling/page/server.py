"""The page's addresses. Events go by their ids, and no request names a file.

Keeping other web pages, and other users of the machine, away from records and labels.

Putting the page on 127.0.0.1.
"""

import math
import re
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, request, send_from_directory
from threadpoolctl import threadpool_limits
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from quakesift.core.errors import ConfigError, DataError, QuakesiftError
from quakesift.io.tables.answers import CHOICES, LIST
from quakesift.labelling.page import drawing, summaries
from quakesift.labelling.page.summaries import Json
from quakesift.labelling.page.training import TrainingProcess
from quakesift.labelling.review.events import ReviewEvent
from quakesift.labelling.review.session import Answer, ConflictError, ReviewSession

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"


def guard(app: Flask, token: str) -> None:
    """Refuse each request that is not for /`token`/, to this machine, from our own page."""

    @app.before_request
    def refuse_strangers() -> Response | None:
        # Any port will do, since an SSH tunnel may change it.
        host = request.headers.get("Host", "")
        is_ours = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        given = request.path.split("/")[1].encode(errors="replace")
        if _LOOPBACK.fullmatch(host) and is_ours and secrets.compare_digest(given, token.encode()):
            return None
        text = "Open the address that `quakesift review` printed. It is new at each start.\n"
        return Response(text, 403, mimetype="text/plain")

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        # Unlike no-referrer, this lets our own requests state their origin.
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        return response


_STATIC = Path(__file__).with_name("static")
# Windows takes types from its registry, where scripts are often plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_SIMILAR = 4
_WIDEST, _LONGEST_LIST = 4000, 5000


def create_app(loop: ReviewSession, training: TrainingProcess, token: str) -> Flask:
    """Serve `loop` under /`token`/."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = 2**16
    guard(app, token)
    for make in (_showing, _answering):
        app.register_blueprint(make(loop, training), url_prefix=f"/{token}")

    @app.errorhandler(QuakesiftError)
    def refuse(error: QuakesiftError) -> tuple[Json, int]:
        return {"error": str(error)}, 409 if isinstance(error, ConflictError) else 400

    return app


def _showing(loop: ReviewSession, training: TrainingProcess) -> Blueprint:
    routes = Blueprint("showing", __name__)

    @routes.get("/")
    @routes.get("/static/<name>")
    def page(name: str = "index.html") -> Response:
        return send_from_directory(_STATIC, name, mimetype=_TYPES.get(Path(name).suffix))

    @routes.get("/report")
    def report() -> Response:
        if training.report is None or not training.report.is_file():
            abort(404)
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return Response(training.report.read_bytes(), headers=headers, mimetype="text/html")

    @routes.get("/api/overview")
    def overview() -> Json:
        with loop.transaction():
            return summaries.overview(loop) | {"training": training.state()}

    @routes.get("/api/events")
    def events() -> Json:
        show, text = request.args.get("show", "labelled"), request.args.get("text", "")
        span = _number("from", -math.inf), _number("to", math.inf)
        with loop.transaction():
            return summaries.listed(loop, show, text, span, min(_count("most", 60), _LONGEST_LIST))

    @routes.get("/api/events/<int:number>")
    def event(number: int) -> Json:
        with loop.transaction():
            return summaries.question(loop, _event(loop, number), _choice(request.args))

    @routes.get("/api/events/<int:number>/view")
    def view(number: int) -> Json:
        start, stop, low, high = (_number(key, None) for key in ("start", "stop", "low", "high"))
        if any(value is not None and value < 0 for value in (start, stop, low, high)):
            raise DataError("Times and corners cannot be negative.")
        width, trace = min(_count("width", 1000), _WIDEST), request.args.get("trace", type=int)
        asked = drawing.ViewSettings(width, start, stop, low, high, trace)
        return drawing.draw(tuple(_event(loop, number).entries), loop.options, asked)

    @routes.get("/api/events/<int:number>/similar")
    def similar(number: int) -> Json:
        own = _event(loop, number)
        with loop.transaction():
            alike = [] if own.features is None else loop.learner.most_alike(own, _SIMILAR)
            rows = [summaries.row_of(loop, other) for other in alike]
        for row, other in zip(rows, alike, strict=True):
            try:
                row["line"] = drawing.sketch(tuple(other.entries), loop.options)
            except DataError:  # It has gone since, and opening it says so.
                row["line"] = None
        return {"rows": rows}

    return routes


def _answering(loop: ReviewSession, training: TrainingProcess) -> Blueprint:
    routes = Blueprint("answering", __name__)
    answers: dict[str, Answer] = {}

    @routes.post("/api/next")
    def ask() -> Json:
        with loop.transaction():
            is_all_read = loop.reader.wait(0)
            if chosen := loop.next(queue := _text("queue")):
                return {"item": summaries.question(loop, *chosen)}
            return {"item": None, "wait": not is_all_read, "skipped": loop.questions.skipped(queue)}

    @routes.post("/api/again")
    def ask_again() -> Json:
        _body()
        with loop.transaction():
            loop.questions.ask_again()
        return {}

    @routes.post("/api/events/<int:number>/put-back")
    def put_back(number: int) -> Json:
        with loop.transaction():
            loop.questions.put_back(_event(loop, number), _text("queue"))
        return {}

    @routes.post("/api/events/<int:number>/label")
    def label(number: int) -> Json:
        answer = loop.answer(_event(loop, number), _text("label"), _choice(_body()), _text("seen"))
        answers[name := secrets.token_hex(8)] = answer
        return {"answer": name}

    @routes.post("/api/undo")
    def undo() -> Json:
        if (answer := answers.get(_text("answer"))) is None:
            raise DataError("There is no such answer to undo.")
        with loop.transaction():
            loop.undo(answer)
            return summaries.question(loop, answer.event, answer.chosen_by)

    @routes.post("/api/classes/<any(add, remove):action>")
    def classes(action: str) -> Json:
        (loop.add_class if action == "add" else loop.remove_class)(_text("name"))
        return {}

    @routes.post("/api/train")
    def train() -> Json:
        _body()
        with loop.transaction():
            classes = sum(count >= 2 for count in loop.counts().values())
        if loop.file.trouble:
            raise DataError(loop.file.trouble)
        if classes < 2:
            raise DataError(
                "A model needs two classes with two events each, and ten each to be of use."
            )
        training.start()
        return {}

    @routes.post("/api/train/stop")
    def stop_training() -> Json:
        _body()
        training.stop()
        return {}

    return routes


def _event(loop: ReviewSession, number: int) -> ReviewEvent:
    if number >= len(loop.events.all):
        abort(404)
    return loop.events.all[number]


def _body() -> Json:
    """Only JSON is taken, which a form on another page cannot send."""
    if not isinstance(body := request.get_json(), dict):
        raise DataError("The request must be a JSON object.")
    return body


def _text(key: str) -> str:
    if not isinstance(value := _body().get(key), str):
        raise DataError(f"The request needs '{key}', as text.")
    return value


def _choice(given: Any) -> str:
    return given["chosen_by"] if given.get("chosen_by") in CHOICES else LIST


def _number(key: str, default: Any) -> Any:
    value = request.args.get(key, math.nan, type=float)
    return value if abs(value) < 1e12 else default


def _count(key: str, default: int) -> int:
    return max(1, request.args.get(key, default, type=int))


HOST = "127.0.0.1"


class _QuietHandler(WSGIRequestHandler):
    # Otherwise a reply's body waits some 40 ms for its headers to be acknowledged.
    disable_nagle_algorithm = True

    def log_request(self, *arguments: Any) -> None:
        """Each line would hold the token."""


def listen(port: int) -> socket.socket:
    """Take a port, or with 0 any that is free."""
    try:
        return socket.create_server((HOST, port))
    except (OSError, OverflowError):
        raise ConfigError(
            f"Port {port} is in use or out of range. Choose another with --port."
        ) from None


@contextmanager
def page_server(
    loop: ReviewSession, training: TrainingProcess, listener: socket.socket
) -> Iterator[tuple[BaseWSGIServer, str]]:
    """Yield a server that has yet to `serve_forever`, and its address, with a new token."""
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    app = create_app(loop, training, token)
    server = make_server(HOST, port, app, True, request_handler=_QuietHandler, fd=listener.fileno())
    try:
        # The matrices are small, and more threads would only fight the browser for its core.
        with threadpool_limits(1):
            yield server, f"http://{HOST}:{port}/{token}/"
    finally:
        training.stop()
        server.server_close()
