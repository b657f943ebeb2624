"""Putting the page on 127.0.0.1."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from quakesift.core.errors import ConfigError
from quakesift.labelling.page.app import create_app
from quakesift.labelling.page.training import Training
from quakesift.labelling.review.loop import Loop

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
    loop: Loop, training: Training, listener: socket.socket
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
