"""The packets of MQTT 3.1.1 and 5.0 (OASIS), for a clean session at QoS 0 and 1. No I/O."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

# A packet's first byte: its type, and the flags that the type demands.
_CONNECT = 0x10
_CONNACK = 0x20
_PUBLISH = 0x30
_PUBACK = 0x40
_SUBSCRIBE = 0x82
_SUBACK = 0x90
_UNSUBSCRIBE = 0xA2
_UNSUBACK = 0xB0
_PINGREQ = 0xC0
_PINGRESP = 0xD0
_DISCONNECT = 0xE0
_TYPE_BITS = 0xF0
_RETAIN = 0x01
_QOS_1 = 0x02
_QOS_2 = 0x04

# The flags of a CONNECT.
_CLEAN_SESSION = 0x02
_HAS_WILL = 0x04
_WILL_QOS_1 = 0x08
_WILL_RETAIN = 0x20
_HAS_PASSWORD = 0x40
_HAS_USERNAME = 0x80

_MORE = 0x80  # in a variable-length integer
_LONGEST_INTEGER = 4
_SHORT = struct.Struct(">H")
LONGEST_TEXT = 0xFFFF
LAST_PACKET_ID = 0xFFFF

# Reason codes are those of MQTT 5. From this one up, they are failures.
FIRST_FAILURE = 0x80
_DISCONNECT_WITH_WILL = 0x04
_REASONS_OF_VERSION_3 = {0: 0x00, 1: 0x84, 2: 0x85, 3: 0x88, 4: 0x86, 5: 0x87}

# The properties of a CONNACK: the bytes of each number, and how many strings each other one has.
_KEEPALIVE = 0x13
_RECEIVE_MAXIMUM = 0x21
_MAXIMUM_QOS = 0x24
_RETAIN_AVAILABLE = 0x25
_MAXIMUM_PACKET_SIZE = 0x27
_NUMBER_SIZES = {
    **dict.fromkeys((_MAXIMUM_QOS, _RETAIN_AVAILABLE, 0x28, 0x29, 0x2A), 1),
    **dict.fromkeys((_KEEPALIVE, _RECEIVE_MAXIMUM, 0x22), 2),
    **dict.fromkeys((_MAXIMUM_PACKET_SIZE, 0x11), 4),
}
_STRING_COUNTS = {**dict.fromkeys((0x12, 0x15, 0x16, 0x1A, 0x1C, 0x1F), 1), 0x26: 2}

PING = bytes([_PINGREQ, 0])


class ProtocolError(Exception):
    """What came is not MQTT."""


class Message(NamedTuple):
    """One MQTT message."""

    topic: str
    payload: bytes
    retain: bool = False


@dataclass(frozen=True)
class Connect:
    """A request to connect."""

    client_id: str
    keepalive: int
    will: Message | None = None
    will_qos: int = 0
    username: str | None = None
    password: str | None = None


@dataclass(frozen=True)
class Greeting:
    """The answer to it, with the limits that the broker states."""

    reason: int
    most_in_flight: int | None = None
    largest_packet: int | None = None
    keepalive: int | None = None
    takes_retained: bool = True
    takes_qos_1: bool = True


class Answer(NamedTuple):
    """To a message, a subscription, or the end of one."""

    packet_id: int
    reason: int


class Delivery(NamedTuple):
    """A message from the broker."""

    message: Message
    packet_id: int | None  # if it wants an acknowledgement


class Parting(NamedTuple):
    """The broker is about to close the connection."""

    reason: int


class Pong:
    """The answer to a ping."""


Incoming = Greeting | Answer | Delivery | Parting | Pong


def variable_integer(number: int) -> bytes:
    """Seven bits to a byte, the lowest first. Protobuf's varint is the same."""
    encoded = bytearray()
    while number >= _MORE:
        encoded.append(number % _MORE | _MORE)
        number //= _MORE
    encoded.append(number)
    return bytes(encoded)


def _integer_at(content: bytes | bytearray, start: int) -> tuple[int, int]:
    """It, and where it ends. Raises IndexError if it is not all there."""
    number = 0
    for place in range(_LONGEST_INTEGER):
        byte = content[start + place]
        number += byte % _MORE * _MORE**place
        if byte < _MORE:
            return number, start + place + 1
    raise ProtocolError("a length has over four bytes")


def _sized(content: bytes) -> bytes:
    return _SHORT.pack(len(content)) + content


def _sized_at(content: bytes, start: int) -> tuple[bytes, int]:
    end = start + _SHORT.size + _SHORT.unpack_from(content, start)[0]
    if end > len(content):
        raise ProtocolError("a string is cut short")
    return content[start + _SHORT.size : end], end


def _packet(first_byte: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return b"%c%b%b" % (first_byte, variable_integer(len(body)), body)


def _numeric_properties(body: bytes, start: int) -> dict[int, int]:
    length, position = _integer_at(body, start)
    end = position + length
    if end > len(body):
        raise ProtocolError("the properties are cut short")
    numbers = {}
    while position < end:
        key = body[position]
        position += 1
        if size := _NUMBER_SIZES.get(key):
            numbers[key] = int.from_bytes(body[position : position + size], "big")
            position += size
        elif key in _STRING_COUNTS:
            for _ in range(_STRING_COUNTS[key]):
                _, position = _sized_at(body, position)
        else:
            raise ProtocolError(f"property {key} is unknown")
    return numbers


class Codec:
    """For one connection: makes its packets, and finds the broker's in the bytes that come."""

    def __init__(self, is_version_5: bool) -> None:
        self._is_version_5 = is_version_5
        self._no_properties = b"\0" if is_version_5 else b""
        self._unread = bytearray()

    def connect(self, request: Connect) -> bytes:
        flags = _CLEAN_SESSION
        payload = [_sized(request.client_id.encode())]
        if will := request.will:
            flags |= _HAS_WILL
            if request.will_qos:
                flags |= _WILL_QOS_1
            if will.retain:
                flags |= _WILL_RETAIN
            payload += [self._no_properties, _sized(will.topic.encode()), _sized(will.payload)]
        if request.username:
            flags |= _HAS_USERNAME
            payload.append(_sized(request.username.encode()))
            if request.password is not None:
                flags |= _HAS_PASSWORD
                # One from the environment need not be UTF-8.
                payload.append(_sized(request.password.encode(errors="surrogateescape")))
        level = 5 if self._is_version_5 else 4
        head = _sized(b"MQTT") + struct.pack(">BBH", level, flags, request.keepalive)
        return _packet(_CONNECT, head, self._no_properties, *payload)

    def publish(self, message: Message, packet_id: int | None) -> bytes:
        """At QoS 1, or with no id at QoS 0."""
        first_byte = _PUBLISH | _RETAIN if message.retain else _PUBLISH
        head = _sized(message.topic.encode())
        if packet_id is not None:
            first_byte |= _QOS_1
            head += _SHORT.pack(packet_id)
        return _packet(first_byte, head, self._no_properties, message.payload)

    def acknowledge(self, packet_id: int) -> bytes:
        return _packet(_PUBACK, _SHORT.pack(packet_id))

    def subscribe(self, topic: str, packet_id: int) -> bytes:
        """At QoS 1."""
        head = _SHORT.pack(packet_id) + self._no_properties
        return _packet(_SUBSCRIBE, head, _sized(topic.encode()), b"\1")

    def unsubscribe(self, topic: str, packet_id: int) -> bytes:
        head = _SHORT.pack(packet_id) + self._no_properties
        return _packet(_UNSUBSCRIBE, head, _sized(topic.encode()))

    def disconnect(self, with_will: bool) -> bytes:
        """Only MQTT 5 can ask for the will."""
        if with_will and self._is_version_5:
            return _packet(_DISCONNECT, bytes([_DISCONNECT_WITH_WILL]))
        return _packet(_DISCONNECT)

    def receive(self, data: bytes) -> list[Incoming]:
        """The packets that these bytes complete. Raises ProtocolError."""
        unread = self._unread
        unread += data
        packets = []
        start = 0
        while start + 1 < len(unread):
            length = unread[start + 1]
            body_start = start + 2
            if length >= _MORE:
                try:
                    length, body_start = _integer_at(unread, start + 1)
                except IndexError:
                    break
            end = body_start + length
            if end > len(unread):
                break
            try:
                packets.append(self._decoded(unread[start], bytes(unread[body_start:end])))
            except (IndexError, struct.error):
                raise ProtocolError("a packet is cut short") from None
            start = end
        del unread[:start]
        return packets

    def _decoded(self, first_byte: int, body: bytes) -> Incoming:
        if first_byte == _PUBACK:
            (packet_id,) = _SHORT.unpack_from(body)
            return Answer(packet_id, body[_SHORT.size] if len(body) > _SHORT.size else 0)
        if first_byte == _UNSUBACK:
            # It serves only to show what has arrived before it, so a refusal will do as well.
            return Answer(_SHORT.unpack_from(body)[0], 0)
        if first_byte == _SUBACK:
            reason = body[self._after_properties(body, _SHORT.size)]
            return Answer(_SHORT.unpack_from(body)[0], reason)
        if first_byte & _TYPE_BITS == _PUBLISH and not first_byte & _QOS_2:
            return self._delivery(first_byte, body)
        if first_byte == _CONNACK:
            return self._greeting(body)
        if first_byte == _PINGRESP:
            return Pong()
        if first_byte == _DISCONNECT:
            return Parting(body[0] if body else 0)
        raise ProtocolError(f"a packet begins with {first_byte:#04x}")

    def _after_properties(self, body: bytes, start: int) -> int:
        if not self._is_version_5:
            return start
        length, first = _integer_at(body, start)
        return first + length

    def _delivery(self, first_byte: int, body: bytes) -> Delivery:
        topic, position = _sized_at(body, 0)
        packet_id = None
        if first_byte & _QOS_1:
            (packet_id,) = _SHORT.unpack_from(body, position)
            position += _SHORT.size
        payload = body[self._after_properties(body, position) :]
        message = Message(topic.decode(errors="replace"), payload, bool(first_byte & _RETAIN))
        return Delivery(message, packet_id)

    def _greeting(self, body: bytes) -> Greeting:
        code = body[1]
        # A broker that knows only 3.1.1 refuses version 5 with a code of its own version.
        reason = _REASONS_OF_VERSION_3.get(code, max(code, FIRST_FAILURE))
        if not (self._is_version_5 and body[2:]):
            return Greeting(reason)
        limits = _numeric_properties(body, 2)
        return Greeting(
            reason,
            most_in_flight=limits.get(_RECEIVE_MAXIMUM),
            largest_packet=limits.get(_MAXIMUM_PACKET_SIZE),
            keepalive=limits.get(_KEEPALIVE),
            takes_retained=limits.get(_RETAIN_AVAILABLE) != 0,
            takes_qos_1=limits.get(_MAXIMUM_QOS) != 0,
        )
