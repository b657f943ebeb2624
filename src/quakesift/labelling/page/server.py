"""The web server of the review page.

`listen` opens a port on 127.0.0.1, and `page_server` serves the Flask application from
`create_app` on it. The GET routes show the review, and the POST routes change it.

Other web pages and other users of the machine must not reach the records or the labels:

- Every address starts with a secret token, which is new at each start.
- A request must name this machine as its `Host`, which prevents DNS rebinding.
- A request from another `Origin` is refused, and a POST body must be JSON. Both prevent
  cross-site request forgery.
- A request refers to an event by its id, and never names a waveform file.
"""

import math
import re
import secrets
import socket
from collections.abc import Iterator, Mapping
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

HOST = "127.0.0.1"

# Matches "127.0.0.1:8700" or "localhost". Any port is allowed, as an SSH tunnel may change it.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
# The Content-Security-Policy headers of the page and of the training report.
_PAGE_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"

_STATIC_FOLDER = Path(__file__).with_name("static")
# On Windows, Python takes MIME types from the registry, where scripts are often plain text.
_MIME_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

_N_SIMILAR_EVENTS = 4
_MAX_REQUEST_BYTES = 2**16
_MAX_PLOT_WIDTH_PX = 4000
_MAX_LIST_ROWS = 5000
_MAX_QUERY_NUMBER = 1e12


def listen(port: int) -> socket.socket:
    """Open a listening socket on 127.0.0.1.

    Args:
        port: The port number, or 0 for any free port.

    Raises:
        ConfigError: If the port is in use or out of range.
    """
    try:
        return socket.create_server((HOST, port))
    except (OSError, OverflowError):
        raise ConfigError(
            f"Port {port} is in use or out of range. Choose another with --port."
        ) from None


@contextmanager
def page_server(
    session: ReviewSession, training: TrainingProcess, listener: socket.socket
) -> Iterator[tuple[BaseWSGIServer, str]]:
    """Set up the server for a review. On exit, stop any training and close the server.

    Args:
        session: The review to show.
        training: What the page's "Train" button starts.
        listener: A socket from `listen`.

    Yields:
        The server and the page's address, which contains a new token. The caller must call the
        server's `serve_forever`.
    """
    token = secrets.token_urlsafe(24)
    port = listener.getsockname()[1]
    app = create_app(session, training, token)
    server = make_server(
        HOST, port, app, threaded=True, request_handler=_QuietHandler, fd=listener.fileno()
    )
    try:
        # The matrices are small, so more BLAS threads would only compete with the browser.
        with threadpool_limits(1):
            yield server, f"http://{HOST}:{port}/{token}/"
    finally:
        training.stop()
        server.server_close()


def create_app(session: ReviewSession, training: TrainingProcess, token: str) -> Flask:
    """Create the application that serves `session` under the path `/<token>/`."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES
    _add_access_control(app, token)
    app.register_blueprint(_get_routes(session, training), url_prefix=f"/{token}")
    app.register_blueprint(_post_routes(session, training), url_prefix=f"/{token}")

    @app.errorhandler(QuakesiftError)
    def report_error(error: QuakesiftError) -> tuple[Json, int]:
        status = 409 if isinstance(error, ConflictError) else 400
        return {"error": str(error)}, status

    return app


class _QuietHandler(WSGIRequestHandler):
    # Otherwise the body of a reply waits about 40 ms for its headers to be acknowledged.
    disable_nagle_algorithm = True

    def log_request(self, *arguments: Any) -> None:
        """Log nothing, because each line would contain the token."""


def _add_access_control(app: Flask, token: str) -> None:
    """Refuse requests without the token, for another host name, or from another web page."""

    @app.before_request
    def check_request() -> Response | None:
        host = request.headers.get("Host", "")
        is_same_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        sent_token = request.path.split("/")[1].encode(errors="replace")
        if (
            _LOOPBACK_HOST.fullmatch(host)
            and is_same_origin
            and secrets.compare_digest(sent_token, token.encode())
        ):
            return None
        text = "Open the address that `quakesift review` printed. It is new at each start.\n"
        return Response(text, 403, mimetype="text/plain")

    @app.after_request
    def add_security_headers(response: Response) -> Response:
        response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
        # Unlike "no-referrer", this lets the page's own requests state their origin.
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        return response


def _get_routes(session: ReviewSession, training: TrainingProcess) -> Blueprint:
    """Define the routes that only show something."""
    routes = Blueprint("get", __name__)

    @routes.get("/")
    @routes.get("/static/<name>")
    def static_file(name: str = "index.html") -> Response:
        mime_type = _MIME_TYPES.get(Path(name).suffix)
        return send_from_directory(_STATIC_FOLDER, name, mimetype=mime_type)

    @routes.get("/report")
    def training_report() -> Response:
        if training.report is None or not training.report.is_file():
            abort(404)
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return Response(training.report.read_bytes(), headers=headers, mimetype="text/html")

    @routes.get("/api/overview")
    def overview() -> Json:
        with session.transaction():
            return summaries.describe_review(session) | {"training": training.state()}

    @routes.get("/api/events")
    def event_list() -> Json:
        show = request.args.get("show", "labelled")
        text = request.args.get("text", "")
        time_span = _query_float("from", -math.inf), _query_float("to", math.inf)
        max_rows = min(_query_count("most", 60), _MAX_LIST_ROWS)
        with session.transaction():
            return summaries.list_events(session, show, text, time_span, max_rows)

    @routes.get("/api/events/<int:event_id>")
    def single_event(event_id: int) -> Json:
        with session.transaction():
            event = _find_event(session, event_id)
            return summaries.describe_question(session, event, _parse_chosen_by(request.args))

    @routes.get("/api/events/<int:event_id>/view")
    def event_plots(event_id: int) -> Json:
        settings = _parse_view_settings()
        records = tuple(_find_event(session, event_id).records)
        return drawing.draw_event(records, session.options, settings)

    @routes.get("/api/events/<int:event_id>/similar")
    def similar_events(event_id: int) -> Json:
        event = _find_event(session, event_id)
        with session.transaction():
            similar = []
            if event.features is not None:
                similar = session.learner.most_similar(event, _N_SIMILAR_EVENTS)
            rows = [summaries.describe_list_row(session, other) for other in similar]
        for row, other in zip(rows, similar, strict=True):
            try:
                row["line"] = drawing.draw_thumbnail(tuple(other.records), session.options)
            except DataError:  # Its file has gone. The user sees why on opening that event.
                row["line"] = None
        return {"rows": rows}

    return routes


def _post_routes(session: ReviewSession, training: TrainingProcess) -> Blueprint:
    """Define the routes that change something.

    Each of them requires a JSON body, even if it needs no value from it. See `_json_body`.
    """
    routes = Blueprint("post", __name__)
    answers_by_id: dict[str, Answer] = {}  # A tab keeps the ids of its answers, to undo them.

    @routes.post("/api/next")
    def next_question() -> Json:
        with session.transaction():
            is_all_read = session.reader.wait(0)
            queue = _body_text("queue")
            if question := session.next_question(queue):
                item = summaries.describe_question(session, question.event, question.chosen_by)
                return {"item": item}
            n_skipped = session.questions.count_skipped(queue)
            return {"item": None, "wait": not is_all_read, "skipped": n_skipped}

    @routes.post("/api/again")
    def restore_skipped() -> Json:
        _json_body()
        with session.transaction():
            session.questions.restore_skipped()
        return {}

    @routes.post("/api/events/<int:event_id>/put-back")
    def put_back(event_id: int) -> Json:
        with session.transaction():
            session.questions.put_back(_find_event(session, event_id), _body_text("queue"))
        return {}

    @routes.post("/api/events/<int:event_id>/label")
    def label_event(event_id: int) -> Json:
        answer = session.answer(
            _find_event(session, event_id),
            label=_body_text("label"),
            chosen_by=_parse_chosen_by(_json_body()),
            shown_label=_body_text("seen"),
        )
        answer_id = secrets.token_hex(8)
        answers_by_id[answer_id] = answer
        return {"answer": answer_id}

    @routes.post("/api/undo")
    def undo() -> Json:
        answer = answers_by_id.get(_body_text("answer"))
        if answer is None:
            raise DataError("There is no such answer to undo.")
        with session.transaction():
            session.undo(answer)
            return summaries.describe_question(session, answer.event, answer.chosen_by)

    @routes.post("/api/classes/<any(add, remove):action>")
    def change_classes(action: str) -> Json:
        name = _body_text("name")
        if action == "add":
            session.add_class(name)
        else:
            session.remove_class(name)
        return {}

    @routes.post("/api/train")
    def start_training() -> Json:
        _json_body()
        with session.transaction():
            n_trainable_classes = sum(count >= 2 for count in session.class_counts().values())
        if session.table_file.problem:  # `fit` would read a table that lacks the latest answers.
            raise DataError(session.table_file.problem)
        if n_trainable_classes < 2:
            raise DataError(
                "A model needs two classes with two events each, and ten each to be of use."
            )
        training.start()
        return {}

    @routes.post("/api/train/stop")
    def stop_training() -> Json:
        _json_body()
        training.stop()
        return {}

    return routes


def _find_event(session: ReviewSession, event_id: int) -> ReviewEvent:
    if event_id >= len(session.events.all):
        abort(404)
    return session.events.all[event_id]


def _json_body() -> Json:
    """Return the request's body. Only JSON is accepted, which a form on a web page cannot send."""
    body = request.get_json()
    if not isinstance(body, dict):
        raise DataError("The request must be a JSON object.")
    return body


def _body_text(key: str) -> str:
    value = _json_body().get(key)
    if not isinstance(value, str):
        raise DataError(f"The request needs '{key}', as text.")
    return value


def _parse_chosen_by(values: Mapping[str, Any]) -> str:
    """Return how an event was chosen. By default, the user picked it from the list."""
    return values["chosen_by"] if values.get("chosen_by") in CHOICES else LIST


def _parse_view_settings() -> drawing.ViewSettings:
    numbers = [_query_float(key, None) for key in ("start", "stop", "low", "high")]
    if any(number is not None and number < 0 for number in numbers):
        raise DataError("Times and corners cannot be negative.")
    start_s, stop_s, low_hz, high_hz = numbers
    width_px = min(_query_count("width", 1000), _MAX_PLOT_WIDTH_PX)
    trace_index = request.args.get("trace", type=int)
    return drawing.ViewSettings(width_px, start_s, stop_s, low_hz, high_hz, trace_index)


def _query_float(key: str, default: Any) -> Any:
    """Return a number from the query string, or `default` if it is missing, invalid or huge."""
    value = request.args.get(key, math.nan, type=float)
    return value if abs(value) < _MAX_QUERY_NUMBER else default


def _query_count(key: str, default: int) -> int:
    return max(1, request.args.get(key, default, type=int))
