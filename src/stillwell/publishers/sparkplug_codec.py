"""Sparkplug B payloads, to and from protobuf bytes. No connection here."""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from stillwell.publishers.mqtt.packets import variable_integer

GOOD = 192
BAD = 0
REBIRTH = "Node Control/Rebirth"


class DataType(IntEnum):
    """Sparkplug's numbers for the types that are used here."""

    INT32 = 3
    INT64 = 4
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12


class _PayloadField(IntEnum):
    """Like the next two, the field numbers of a message of Sparkplug's schema."""

    TIMESTAMP = 1
    METRIC = 2
    SEQ = 3


class _MetricField(IntEnum):
    NAME = 1
    ALIAS = 2
    TIMESTAMP = 3
    DATATYPE = 4
    IS_HISTORICAL = 5
    IS_NULL = 7
    PROPERTIES = 9
    LONG = 11
    DOUBLE = 13
    BOOLEAN = 14
    STRING = 15


class _PropertyField(IntEnum):
    TYPE = 1
    INTEGER = 3
    STRING = 8


# The two fields of a set of properties.
_KEYS = 1
_VALUES = 2
# Protobuf's wire types, and the bytes of those that have a fixed size.
_VARINT = 0
_FIXED_64 = 1
_SIZED = 2
_FIXED_32 = 5
_INTEGERS = 2**64  # a negative number goes as its complement
_FIXED_SIZES = {_FIXED_64: 8, _FIXED_32: 4}


class Metric(NamedTuple):
    """What is None is left out of the payload; a value of None is sent as null."""

    value: float | bool | str | None
    milliseconds: int
    name: str | None = None
    alias: int | None = None
    datatype: DataType | None = None
    historical: bool = False
    quality: int | None = None
    unit: str | None = None


def _field(number: int, value: float | str | bytes | None) -> bytes:
    """Zero and false are written too: in proto2 their absence means something else."""
    if value is None:
        return b""
    if isinstance(value, int):
        return bytes([number << 3 | _VARINT]) + variable_integer(value % _INTEGERS)
    if isinstance(value, float):
        return struct.pack("<Bd", number << 3 | _FIXED_64, value)
    content = value.encode() if isinstance(value, str) else value
    return bytes([number << 3 | _SIZED]) + variable_integer(len(content)) + content


@lru_cache(maxsize=64)
def _properties(quality: int | None, unit: str | None) -> bytes | None:
    keys = b""
    values = b""
    if quality is not None:
        keys += _field(_KEYS, "Quality")
        kind = _field(_PropertyField.TYPE, DataType.INT32)
        values += _field(_VALUES, kind + _field(_PropertyField.INTEGER, quality))
    if unit is not None:
        keys += _field(_KEYS, "engUnit")
        kind = _field(_PropertyField.TYPE, DataType.STRING)
        values += _field(_VALUES, kind + _field(_PropertyField.STRING, unit))
    return keys + values or None


def _value_field(value: float | str) -> int:
    if isinstance(value, float):
        return _MetricField.DOUBLE
    if isinstance(value, str):
        return _MetricField.STRING
    return _MetricField.BOOLEAN if isinstance(value, bool) else _MetricField.LONG


def encode_metric(metric: Metric) -> bytes:
    parts = [
        _field(_MetricField.NAME, metric.name),
        _field(_MetricField.ALIAS, metric.alias),
        _field(_MetricField.TIMESTAMP, metric.milliseconds),
        _field(_MetricField.DATATYPE, metric.datatype),
    ]
    if metric.historical:
        parts.append(_field(_MetricField.IS_HISTORICAL, True))
    if metric.value is None:
        parts.append(_field(_MetricField.IS_NULL, True))
    parts.append(_field(_MetricField.PROPERTIES, _properties(metric.quality, metric.unit)))
    if metric.value is not None:
        parts.append(_field(_value_field(metric.value), metric.value))
    return _field(_PayloadField.METRIC, b"".join(parts))


def join_payload(milliseconds: int, encoded_metrics: Iterable[bytes], seq: int | None) -> bytes:
    stamp = _field(_PayloadField.TIMESTAMP, milliseconds)
    return stamp + b"".join(encoded_metrics) + _field(_PayloadField.SEQ, seq)


def encode_payload(milliseconds: int, metrics: Iterable[Metric], seq: int | None) -> bytes:
    return join_payload(milliseconds, map(encode_metric, metrics), seq)


def _fields(message: bytes) -> Iterator[tuple[int, int | bytes]]:
    at = 0

    def varint() -> int:
        nonlocal at
        number = 0
        for shift in range(0, 70, 7):
            number = number | (message[at] & 0x7F) << shift
            at = at + 1
            if message[at - 1] < 0x80:
                return number
        raise ValueError("a varint is too long")

    while at < len(message):
        number, wire_type = divmod(varint(), 8)
        if wire_type == _VARINT:
            yield number, varint()
            continue
        length = varint() if wire_type == _SIZED else _FIXED_SIZES[wire_type]
        if at + length > len(message):
            raise ValueError("a field is cut short")
        yield number, message[at : at + length]
        at += length


def asks_for_rebirth(command: bytes) -> bool:
    """Whether an NCMD payload sets Node Control/Rebirth. A malformed one does not."""
    try:
        metrics = [
            dict(_fields(value))
            for number, value in _fields(command)
            if number == _PayloadField.METRIC and isinstance(value, bytes)
        ]
    except (IndexError, KeyError, ValueError):
        return False
    rebirths = [own for own in metrics if own.get(_MetricField.NAME) == REBIRTH.encode()]
    return any(own.get(_MetricField.BOOLEAN) == 1 for own in rebirths)
