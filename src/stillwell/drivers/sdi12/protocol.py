"""SDI-12 replies: bytes in, values out. No port or clock here. Clauses are those of version 1.4."""

import re
import string
from enum import Enum, auto
from typing import NamedTuple

ADDRESSES = string.digits + string.ascii_uppercase + string.ascii_lowercase
# The longest reply is 81 characters; an adapter may add a few of its own.
LONGEST_LINE = 128

# 4.4.8: a sign, then one to seven digits with an optional point.
_VALUE = re.compile(r"[+-](?:[0-9]+\.?[0-9]*|\.[0-9]+)")
_START = re.compile(r"([0-9]{3})([0-9]{1,2})")
_CRC_LENGTH = 3
_LONGEST_VALUE = 8  # without its point
# CR with the even parity bit, from an adapter that passes that bit on.
_RETURN_WITH_PARITY = b"\x8d"
_DAMAGED = 0


class ProtocolError(Exception):
    """The sensor's reply breaks the protocol."""


class SilenceError(ProtocolError):
    """The sensor does not reply."""


class CutShortError(ProtocolError):
    """The sensor has given up its measurement."""


def silence(address: str) -> SilenceError:
    return SilenceError(f"no reply from address {address}; check its power, wiring and `address`")


class Identity(NamedTuple):
    """What a sensor answers when asked who it is."""

    version: str
    vendor: str
    model: str
    text: str  # all of it after the version, since some makers stray from the fixed widths


def _characters(line: bytes) -> str:
    """A character that fails its parity becomes a null, as it does in the kernel."""
    if line.endswith(_RETURN_WITH_PARITY):
        checked = (_DAMAGED if byte.bit_count() % 2 else byte & 0x7F for byte in line)
    else:
        checked = (_DAMAGED if byte & 0x80 else byte for byte in line)
    return bytes(checked).decode("ascii")


class LineBuffer:
    """Cuts what arrives into lines, however it is split. A null in a line marks damage."""

    def __init__(self) -> None:
        self._rest = b""

    @property
    def unfinished(self) -> str:
        # A break reads back as a null.
        return bytes(byte & 0x7F for byte in self._rest).decode("ascii").lstrip("\0")

    def feed(self, received: bytes) -> list[str]:
        *ended, rest = (self._rest + received).split(b"\n")
        self._rest = rest[-LONGEST_LINE:]
        lines = (_characters(line[-LONGEST_LINE:]).lstrip("\0") for line in ended)
        return [line[:-1] if line.endswith("\r") else f"{line}\0" for line in lines]


def crc(text: str) -> str:
    """4.4.12: CRC-16/ARC as three characters. Two of them may be DEL."""
    remainder = 0
    for character in text:
        remainder ^= ord(character)
        for _ in range(8):
            remainder = remainder >> 1 ^ (0xA001 if remainder & 1 else 0)
    return "".join(chr(0x40 | remainder >> shift & 0x3F) for shift in (12, 6, 0))


def _body(line: str, address: str) -> str:
    if not line.startswith(address):
        raise ProtocolError("the reply comes from another address, or is garbled")
    return line[1:]


def parse_values(line: str, address: str, with_crc: bool = False) -> list[float]:
    """The reply to D or R."""
    if with_crc:
        check = line[-_CRC_LENGTH:]
        line = line[:-_CRC_LENGTH]
        if check != crc(line):
            raise ProtocolError("the reply fails its CRC; check the wiring")
    body = _body(line, address)
    values = _VALUE.findall(body)
    if "".join(values) != body:
        raise ProtocolError("the reply's values are garbled; check the wiring")
    # Some sensors do send more digits. Without a CRC, that could be two values run together.
    if not with_crc and any(len(value.replace(".", "")) > _LONGEST_VALUE for value in values):
        raise ProtocolError(
            'a value has more than seven digits; if the sensor means that, use command "MC" or "CC"'
        )
    return [float(value) for value in values]


def parse_start(line: str, address: str) -> tuple[int, int]:
    """The reply to M or C: the seconds until the values are ready, and how many there will be."""
    start = _START.fullmatch(_body(line, address))
    if not start:
        raise ProtocolError("the reply to the measurement command is garbled; check the wiring")
    return int(start[1]), int(start[2])


def _is_identity(body: str) -> bool:
    """It has at least two digits of version and eight characters of vendor."""
    return len(body) >= 10 and body[:2].isdigit() and body.isprintable()


def parse_identity(line: str, address: str) -> Identity:
    """The reply to I."""
    body = _body(line, address)
    if not _is_identity(body):
        raise ProtocolError("the sensor's identification is garbled; check the wiring")
    return Identity(f"{body[0]}.{body[1]}", body[2:10].strip(), body[10:16].strip(), body[2:])


class Shape(Enum):
    """All that a reply tells of the command that it answers."""

    IDENTITY = auto()
    START = auto()
    VALUES = auto()
    ADDRESS = auto()  # a service request, or no values


def shape_asked(command: str) -> Shape:
    """For a whole command, such as "0D1!"."""
    shapes = {"I": Shape.IDENTITY, "M": Shape.START, "C": Shape.START}
    return shapes.get(command[1], Shape.VALUES)


def _has_crc(line: str) -> bool:
    return len(line) > _CRC_LENGTH and line[-_CRC_LENGTH:] == crc(line[:-_CRC_LENGTH])


def shape_of(line: str) -> Shape | None:
    """None for a line that is no sound reply, from any address."""
    if not line or line[0] not in ADDRESSES:
        return None
    body = line[1:]
    if not body:
        return Shape.ADDRESS
    if _START.fullmatch(body):
        return Shape.START
    if "".join(_VALUE.findall(body)) == body or _has_crc(line):
        return Shape.VALUES
    return Shape.IDENTITY if _is_identity(body) else None


def without_noise(line: str, address: str) -> str:
    """The line from its address on, if what comes before that cannot be part of a reply."""
    if shape_of(line):
        return line
    for start in (at for at, character in enumerate(line) if character == address):
        before = line[:start]
        if _has_crc(line[start:]) or not any(c in "+-.0123456789" for c in before):
            return line[start:]
    return line
