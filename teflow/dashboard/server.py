"""Serves the live page on loopback, and takes commands from that page alone."""

import contextlib
import json
import os
import re
import secrets
import socketserver
import threading
import time
import weakref
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from teflow.dashboard.monitor import Monitor
from teflow.dashboard.page import policy, render
from teflow.errors import trying_to

MAX_COMMAND_BYTES = 256
MAX_CONNECTIONS = 32
_POLL_SECONDS, _SLOWEST_POLL_SECONDS = 0.3, 5.0
"""Within these times a page asks for the state again: as a rule, and when it is hidden or its host is busy."""
# Any port, so that an SSH tunnel works. Another site's name that resolves to loopback does not pass.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?")

_servers: "weakref.WeakSet[Server]" = weakref.WeakSet()


def _release_ports() -> None:
    for server in _servers:
        server.socket.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_ports)


class Server(socketserver.ThreadingTCPServer):
    """Holds its port from construction, but has no thread before `start`, so that it is safe to fork."""

    allow_reuse_address = os.name != "nt"  # there it would take a port that is in use
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, monitor: Monitor, port: int = 0) -> None:
        with trying_to(f"serve the dashboard on port {port}"):
            super().__init__(("127.0.0.1", port), _Handler)
        self.monitor = monitor
        self.token = secrets.token_urlsafe(24)
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"
        self.started = False
        self._asked_at: float | None = None
        self._told_outcome = threading.Event()
        self._room = threading.Semaphore(MAX_CONNECTIONS)
        _servers.add(self)

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="dashboard", daemon=True).start()
        self.started = True

    def state(self, after_row: int) -> dict[str, Any]:
        state, self._asked_at = self.monitor.state(after_row), time.monotonic()
        if state["status"] != "running":
            self._told_outcome.set()
        return state

    def await_last_look(self) -> None:
        """Let the pages that are open fetch the final figures."""
        if self._asked_at and self._told_outcome.wait(
            self._asked_at + _SLOWEST_POLL_SECONDS - time.monotonic()
        ):
            time.sleep(_POLL_SECONDS)

    def server_close(self) -> None:
        if getattr(self, "started", False):  # a failed bind also ends here
            self.shutdown()
        super().server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with contextlib.suppress(OSError):  # a browser may leave at any time
                super().finish_request(request, client_address)
        finally:
            self._room.release()


class _RefusalError(Exception):
    """Its arguments are a status and a reason."""


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 5

    def do_GET(self) -> None:
        try:
            self._check_sender()
            self._send(HTTPStatus.OK, *self._answer())
        except _RefusalError as refusal:
            self._send(refusal.args[0], "text/plain", refusal.args[1].encode(errors="replace"))

    do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""

    def _check_sender(self) -> None:
        host = self.headers.get("Host", "")
        if not _LOOPBACK.fullmatch(host):
            raise _RefusalError(HTTPStatus.FORBIDDEN, f"open {self.server.url}")
        if self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise _RefusalError(HTTPStatus.FORBIDDEN, "requests from other sites are refused")

    def _answer(self) -> tuple[str, bytes]:
        monitor, route = self.server.monitor, (self.command, self.path.partition("?")[0])
        if route == ("GET", "/"):
            return "text/html", render(monitor, self.server.token)
        if route not in (("GET", "/state"), ("POST", "/command")):
            raise _RefusalError(HTTPStatus.NOT_FOUND, "there is no such page")
        if not secrets.compare_digest(
            self.headers.get("Teflow-Token", "").encode(), self.server.token.encode()
        ):
            raise _RefusalError(HTTPStatus.FORBIDDEN, "the token is not this run's; reload the page")
        if self.command == "POST":
            try:
                monitor.obey(json.loads(self._body()))
            except ValueError as error:
                raise _RefusalError(HTTPStatus.BAD_REQUEST, str(error)) from None
        after_row = re.search(r"\?row=([0-9]{1,18})$", self.path)
        state = self.server.state(int(after_row[1]) if after_row else 0)
        return "application/json", json.dumps(state, allow_nan=False).encode()

    def _body(self) -> bytes:
        if self.headers.get_content_type() != "application/json":
            raise _RefusalError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "a command is application/json")
        length = self.headers.get("Content-Length", "")
        if not re.fullmatch(r"[0-9]{1,18}", length):
            raise _RefusalError(HTTPStatus.LENGTH_REQUIRED, "a command needs a Content-Length")
        if int(length) > MAX_COMMAND_BYTES:
            limit = f"a command has at most {MAX_COMMAND_BYTES} bytes"
            raise _RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, limit)
        return self.rfile.read(int(length))

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": policy(live=True) + "; frame-ancestors 'none'",
            "Cross-Origin-Opener-Policy": "same-origin",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
            "Cache-Control": "no-store",
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
