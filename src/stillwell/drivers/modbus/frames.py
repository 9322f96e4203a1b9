"""Modbus read requests, and the search for their replies among whatever else has come. No I/O."""

import struct
from typing import NamedTuple

from stillwell.drivers.modbus.registers import Span

_EXCEPTION = 0x80
_EXCEPTION_FRAME = 5
# An RTU frame is its address, function and byte count, then the data, then the CRC.
_RTU_HEAD = 3
_CRC = 2
# A TCP frame is its transaction, protocol and length, then the unit address and the rest.
_TCP_HEAD = struct.Struct(">HHH")
_SHORTEST_TCP_BODY = 3
_LONGEST_TCP_BODY = 256

# The data that was asked for, or the code of an exception.
Reply = bytes | int


def _crc_of_byte(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (0xA001 if byte & 1 else 0)
    return byte


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def _crc(data: bytes) -> bytes:
    remainder = 0xFFFF
    for byte in data:
        remainder = remainder >> 8 ^ _CRC_TABLE[(remainder ^ byte) & 0xFF]
    return remainder.to_bytes(_CRC, "little")


def data_bytes(span: Span) -> int:
    return (span.length + 7) // 8 if span.holds_bits else 2 * span.length


def shape_of(span: Span) -> tuple[int, int]:
    """All that an RTU reply tells of its request."""
    return span.function, data_bytes(span)


def values_of(span: Span, data: bytes) -> list[int]:
    """The span's registers, or its bits."""
    if not span.holds_bits:
        return list(struct.unpack(f">{span.length}H", data))
    bits = int.from_bytes(data, "little")
    return [bits >> place & 1 for place in range(span.length)]


def as_registers(span: Span, data: bytes) -> bytes:
    """With a whole register for each bit."""
    return struct.pack(f">{span.length}H", *values_of(span, data)) if span.holds_bits else data


def rtu_request(address: int, span: Span) -> bytes:
    body = struct.pack(">BBHH", address, *span)
    return body + _crc(body)


def rtu_reply_length(span: Span) -> int:
    return _RTU_HEAD + data_bytes(span) + _CRC


def _checked_frame(received: bytes, head: bytes, length: int) -> bytes | None:
    """The last frame with this start and length whose CRC is right."""
    start = received.rfind(head)
    while start >= 0:
        frame = received[start : start + length]
        if len(frame) == length and _crc(frame[:-_CRC]) == frame[-_CRC:]:
            return frame
        start = received.rfind(head, 0, start + len(head) - 1)
    return None


def find_rtu_reply(received: bytes, address: int, span: Span) -> Reply | None:
    head = bytes([address, *shape_of(span)])
    if frame := _checked_frame(received, head, rtu_reply_length(span)):
        return frame[_RTU_HEAD:-_CRC]
    head = bytes([address, span.function | _EXCEPTION])
    if frame := _checked_frame(received, head, _EXCEPTION_FRAME):
        return frame[2]
    return None


def has_other_rtu_reply(received: bytes, address: int) -> bool:
    """Whether the device has sent a whole frame of data, of any shape."""
    return any(
        _checked_frame(received, head, _RTU_HEAD + head[2] + _CRC)
        for head in {received[at : at + _RTU_HEAD] for at in range(len(received) - _RTU_HEAD)}
        if head[0] == address
    )


def bytes_of_damaged_reply(received: bytes, address: int, span: Span) -> int:
    """How much has come of what looks like the reply, at most its whole length; 0 if none does."""
    length = rtu_reply_length(span)
    if has_other_rtu_reply(received, address):
        return 0
    function, count = shape_of(span)
    for start in range(len(received) - 1):
        head = received[start : start + _RTU_HEAD]
        agreeing = sum(a == b for a, b in zip(head, (address, function, count), strict=False))
        is_neighbours = head[0] != address and _checked_frame(received, head, length)
        if agreeing >= 2 and not is_neighbours:
            return min(length, len(received) - start)
    return length if len(received) == length and received[1] != function else 0


def tcp_request(transaction: int, address: int, span: Span) -> bytes:
    return struct.pack(">HHHBBHH", transaction, 0, 6, address, *span)


class TcpFrame(NamedTuple):
    """A Modbus TCP frame, whatever it answers."""

    transaction: int
    address: int
    function: int
    rest: bytes

    def reply_to(self, span: Span) -> Reply | None:
        """None if it is of another shape."""
        if self.function == span.function | _EXCEPTION:
            return self.rest[0]
        count = data_bytes(span)
        if self.function == span.function and self.rest[0] == count < len(self.rest):
            return self.rest[1 : 1 + count]
        return None


def split_tcp_frames(received: bytes) -> tuple[list[TcpFrame], bytes]:
    """The whole frames, and what follows the last. Bytes before a frame are passed over."""
    frames = []
    used = 0
    start = 0
    while len(received) - start >= _TCP_HEAD.size + _SHORTEST_TCP_BODY:
        transaction, protocol, length = _TCP_HEAD.unpack_from(received, start)
        body = received[start + _TCP_HEAD.size : start + _TCP_HEAD.size + length]
        is_head = protocol == 0 and _SHORTEST_TCP_BODY <= length <= _LONGEST_TCP_BODY
        if not (is_head and 1 <= body[1] & ~_EXCEPTION <= 4):
            start += 1
        elif len(body) < length:
            break
        else:
            frames.append(TcpFrame(transaction, body[0], body[1], body[2:]))
            start += _TCP_HEAD.size + length
            used = start
    return frames, received[used:]
