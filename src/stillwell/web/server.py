"""A small HTTP server that can only read, and that no client can make wait or grow.

It reads its requests itself, since `http.server` would add most of a mebibyte to the daemon.
"""

import logging
import re
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

log = logging.getLogger(__name__)

Query = Mapping[str, str]

MOST_CLIENTS = 16
_CLIENT_SECONDS = 10
_LONGEST_LINE = 65536
_MOST_HEADERS = 100
_REQUEST_LINE = re.compile(r"(?P<method>\S+) +(?P<target>\S+)( +HTTP/1\.\d)?\s*")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"
)


class Response(NamedTuple):
    """What a route answers."""

    content_type: str
    body: bytes
    code: HTTPStatus = HTTPStatus.OK
    file_name: str | None = None  # of a download
    retry_after: int | None = None  # seconds


Route = Callable[[Query], Response]


class RefusalError(Exception):
    """A request that is not served. Its text says why, and what to do."""

    def __init__(self, code: HTTPStatus, text: str, retry_after: int | None = None) -> None:
        super().__init__(text)
        self.code = code
        self.retry_after = retry_after


def _head_of(response: Response) -> bytes:
    lines = [
        f"HTTP/1.0 {response.code.value} {response.code.phrase}",
        "Server: Stillwell",
        f"Date: {time.strftime('%a, %d %b %Y %H:%M:%S GMT', time.gmtime())}",
        f"Content-Type: {response.content_type}; charset=utf-8",
        f"Content-Length: {len(response.body)}",
        "Cache-Control: no-store",
        f"Content-Security-Policy: {_POLICY}",
        "X-Content-Type-Options: nosniff",
    ]
    if response.retry_after:
        lines.append(f"Retry-After: {response.retry_after}")
    if response.file_name:
        plain_name = re.sub(r"[^A-Za-z0-9._-]+", "_", response.file_name)
        lines.append(f'Content-Disposition: attachment; filename="{plain_name}"')
    return "\r\n".join([*lines, "", ""]).encode()


class _Handler(socketserver.StreamRequestHandler):
    """Answers one request. None is logged: a page that polls would wear out the card."""

    server: "WebServer"
    timeout = _CLIENT_SECONDS

    def handle(self) -> None:
        method = None
        try:
            method, target = self._read_request()
            response = self._answer(method, target)
        except RefusalError as refusal:
            text = f"{refusal}\n".encode(errors="replace")
            response = Response("text/plain", text, refusal.code, retry_after=refusal.retry_after)
        self.wfile.write(_head_of(response))
        if method != "HEAD":
            self.wfile.write(response.body)

    def _read_line(self) -> str:
        line = self.rfile.readline(_LONGEST_LINE + 1)
        if len(line) > _LONGEST_LINE:
            raise RefusalError(HTTPStatus.BAD_REQUEST, "a line of the request is too long")
        return line.decode("latin-1")

    def _read_request(self) -> tuple[str, str]:
        """Its method and its target. No header changes an answer, so they are passed over."""
        request = _REQUEST_LINE.fullmatch(self._read_line())
        if request is None:
            raise RefusalError(HTTPStatus.BAD_REQUEST, "this is no request of HTTP/1; use http://")
        for _ in range(_MOST_HEADERS + 1):
            if not self._read_line().strip():
                return request["method"], request["target"]
        raise RefusalError(HTTPStatus.BAD_REQUEST, "the request has too many headers")

    def _answer(self, method: str, target: str) -> Response:
        if method not in ("GET", "HEAD"):
            raise RefusalError(HTTPStatus.NOT_IMPLEMENTED, "the page is read-only; use GET")
        path, _, query = target.partition("?")
        # A script may join an address that ends in a slash to a route that starts with one.
        route = self.server.routes.get("/" + path.lstrip("/"))
        if route is None:
            raise RefusalError(HTTPStatus.NOT_FOUND, "not found")
        return route(dict(parse_qsl(query)))


class WebServer(socketserver.ThreadingTCPServer):
    """It serves from when it is made until `close`, each client from a thread of its own."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, routes: Mapping[str, Route]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.routes = routes
        self._clients: dict[socket.socket, None] = {}
        self._clients_lock = threading.Lock()
        threading.Thread(target=self.serve_forever, name="web", daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        # The oldest makes way, so that idle connections cannot lock the page.
        with self._clients_lock:
            self._clients[request] = None
            if len(self._clients) > MOST_CLIENTS:
                oldest = next(iter(self._clients))
                del self._clients[oldest]
                with suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
        return True

    def close_request(self, request: Any) -> None:
        with self._clients_lock:
            self._clients.pop(request, None)
            request.close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request to the status page failed", exc_info=True)

    def close(self) -> None:
        self.shutdown()
        self.server_close()
