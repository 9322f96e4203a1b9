import socket
from contextlib import closing
from email.utils import parsedate_to_datetime
from http.client import HTTPResponse

import pytest

from stillwell.web.server import Response, WebServer


@pytest.fixture(scope="module")
def port():
    routes = {"/echo": lambda query: Response("text/plain", query.get("say", "").encode())}
    with closing(WebServer("127.0.0.1", 0, routes)) as server:
        yield server.server_address[1]


@pytest.mark.parametrize(
    ("sent", "code", "body"),
    [
        (b"GET /echo?say=%C3%A9+1 HTTP/1.1\r\nHost: x\r\n\r\n", 200, "é 1"),
        (b"GET //echo?say=a HTTP/1.0\n\n", 200, "a"),
        (b"GET /echo?say=a\r\n\r\n", 200, "a"),
        (b"GET /echo?say=a HTTP/1.1\r\n" + b"A: b\r\n" * 100 + b"\r\n", 200, "a"),
        (b"GET /other HTTP/1.1\r\n\r\n", 404, "not found"),
        (b"PUT /echo HTTP/1.1\r\n\r\n", 501, "read-only"),
        (b"\x16\x03\x01\x02\xff\n", 400, "use http://"),
        (b"GET /".ljust(65537, b"a"), 400, "too long"),
        (b"GET /echo HTTP/1.1\r\n" + b"A: b\r\n" * 101, 400, "too many headers"),
    ],
    ids=range(9),
)
def test_the_standard_client_reads_each_answer(port, sent, code, body):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
        client.sendall(sent)
        with closing(HTTPResponse(client)) as answer:
            answer.begin()
            assert answer.status == code
            assert parsedate_to_datetime(answer.headers["Date"]).tzinfo
            assert body in answer.read().decode()


def test_a_head_that_comes_byte_by_byte_gets_the_length_and_no_body(port):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
        for byte in b"HEAD /echo?say=abc HTTP/1.1\r\nHost: x\r\n\r\n":
            client.sendall(bytes([byte]))
        with client.makefile("rb") as file:
            answer = file.read()
    assert b"\r\nContent-Length: 3\r\n" in answer
    assert answer.endswith(b"\r\n\r\n")
