"""A client's side of a WebSocket (RFC 6455) that carries a stream of bytes. No I/O."""

import os
import struct
from base64 import b64encode
from hashlib import sha1
from urllib.parse import quote

from stillwell.publishers.mqtt.packets import ProtocolError
from stillwell.publishers.mqtt_settings import BrokerAddress

_PROOF_SUFFIX = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
_END_OF_HEADERS = b"\r\n\r\n"
_LONGEST_HEADERS = 16_384

_FINAL = 0x80
_OPCODE_BITS = 0x0F
_CONTINUATION = 0x0
_BINARY = 0x2
_CLOSE = 0x8
_PING = 0x9
_PONG = 0xA
_MASKED = 0x80
_MASK_SIZE = 4
# In place of a length, these say that it follows in two bytes, or in eight.
_MEDIUM = 126
_LONG = 127
_LENGTH_SIZES = {_MEDIUM: 2, _LONG: 8}


def _frame(opcode: int, payload: bytes) -> bytes:
    size = len(payload)
    if size < _MEDIUM:
        head = struct.pack(">BB", _FINAL | opcode, _MASKED | size)
    elif size < 2**16:
        head = struct.pack(">BBH", _FINAL | opcode, _MASKED | _MEDIUM, size)
    else:
        head = struct.pack(">BBQ", _FINAL | opcode, _MASKED | _LONG, size)
    mask = os.urandom(_MASK_SIZE)
    repeated = (mask * (size // _MASK_SIZE + 1))[:size]
    masked = int.from_bytes(payload) ^ int.from_bytes(repeated)
    return head + mask + masked.to_bytes(size)


class WebSocket:
    """What it has to say for itself gathers in `outgoing`, which starts with its request."""

    def __init__(self, address: BrokerAddress) -> None:
        self.is_open = False
        self.is_closed = False  # by the server
        self._key = b64encode(os.urandom(16))
        self._unread = bytearray()
        host = address.host.encode("idna").decode()
        if ":" in host:
            host = f"[{host}]"
        lines = [
            f"GET {quote(address.path or '/', safe='/%:@!$&()*+,;=')} HTTP/1.1",
            f"Host: {host}:{address.port}",
            "Upgrade: websocket",
            "Connection: Upgrade",
            f"Sec-WebSocket-Key: {self._key.decode()}",
            "Sec-WebSocket-Version: 13",
            "Sec-WebSocket-Protocol: mqtt",
        ]
        self.outgoing = bytearray("\r\n".join(lines).encode() + _END_OF_HEADERS)

    def wrapped(self, data: bytes) -> bytes:
        return _frame(_BINARY, data)

    def receive(self, data: bytes) -> bytes:
        """What these bytes carry. Raises ProtocolError."""
        self._unread += data
        if not self.is_open:
            self._take_answer()
        carried = b""
        while self.is_open and (frame := self._next_frame()):
            opcode, payload = frame
            if opcode in (_BINARY, _CONTINUATION):
                carried += payload
            elif opcode == _PING:
                self.outgoing += _frame(_PONG, payload)
            elif opcode == _CLOSE:
                self.is_closed = True
            elif opcode != _PONG:
                raise ProtocolError("it sends text on the WebSocket")
        return carried

    def _take_answer(self) -> None:
        headers, found, rest = self._unread.partition(_END_OF_HEADERS)
        if not found:
            if len(headers) > _LONGEST_HEADERS:
                raise ProtocolError("its answer is not HTTP")
            return
        status, *lines = headers.decode("latin-1").split("\r\n")
        if status.split()[1:2] != ["101"]:
            raise ProtocolError(f"it answers {status[:60]!a}")
        pairs = (line.partition(":") for line in lines)
        fields = {name.lower(): value.strip() for name, _, value in pairs}
        proof = b64encode(sha1(self._key + _PROOF_SUFFIX, usedforsecurity=False).digest())
        if fields.get("sec-websocket-accept") != proof.decode():
            raise ProtocolError("its answer is not to our request for a WebSocket")
        self._unread = rest
        self.is_open = True

    def _next_frame(self) -> tuple[int, bytes] | None:
        unread = self._unread
        if len(unread) < 2:
            return None
        size = unread[1]
        if size & _MASKED:
            raise ProtocolError("it masks its frames, which only a client may")
        start = 2 + _LENGTH_SIZES.get(size, 0)
        if size in _LENGTH_SIZES:
            size = int.from_bytes(unread[2:start])
        if len(unread) < start + size:
            return None
        frame = (unread[0] & _OPCODE_BITS, bytes(unread[start : start + size]))
        del unread[: start + size]
        return frame
