"""The names, types and values of an edge node's metrics. No connection here."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from stillwell.formats.records_json import json_bytes
from stillwell.publishers.contract import Summary, is_namesake
from stillwell.publishers.payloads import packed
from stillwell.publishers.sparkplug_codec import DataType
from stillwell.record import (
    QUALITY_NAMES,
    REGIME_NAMES,
    SI_UNITS,
    Channels,
    Cycle,
    Event,
    flag_names,
)
from stillwell.status import HEALTH_STATES


class Form(NamedTuple):
    """What a birth declares of a metric."""

    datatype: DataType
    unit: str | None = None


class Value(NamedTuple):
    """A metric's value, which is None if unknown, and its time in seconds since 1970."""

    name: str
    value: Any
    time: float


STATUS = "status"
# They hold whole JSON messages.
JSON_METRICS = (STATUS, "event/spill", "event/daily", "event/alarm", "event/sampler")

_TEXT = Form(DataType.STRING)
_SWITCH = Form(DataType.BOOLEAN)
_NUMBER = Form(DataType.DOUBLE)
_RATE = Form(DataType.DOUBLE, "m3/s")
_METRES = Form(DataType.DOUBLE, "m")
_VOLUME = Form(DataType.DOUBLE, "m3")
_OF_SENSOR = Form(DataType.DOUBLE, "the sensor's")

HEALTH_FORMS = {"health/state": _TEXT, "health/code": Form(DataType.INT64), "health/reasons": _TEXT}
# Bytes. A birth cannot be cut, and the `status` has all the reasons.
_ROOM_FOR_REASONS = 600

_COMMON = {"quality": _TEXT, "flags": _TEXT, "id": Form(DataType.INT64)}
_RECORDS = {
    "level": {"level": _METRES, "raw": _METRES, **_COMMON},
    "value": {"value": _OF_SENSOR, **_COMMON},
    "flow": {
        **dict.fromkeys(("flow", "low", "high", "u_random", "u_systematic"), _RATE),
        **{"head": _METRES, "tail": _METRES, "volume": _VOLUME, "regime": _TEXT},
        **_COMMON,
    },
}
_SUMMARY_COMMON = {"start": _TEXT, "coverage": _NUMBER, "quality": _TEXT, "flags": _TEXT}
_SUMMARIES = {
    "level": dict.fromkeys(("level", "lowest", "highest"), _METRES) | _SUMMARY_COMMON,
    "value": dict.fromkeys(("value", "lowest", "highest"), _OF_SENSOR) | _SUMMARY_COMMON,
    "flow": {
        **dict.fromkeys(("flow", "low", "high", "peak"), _RATE),
        "volume": _VOLUME,
        **_SUMMARY_COMMON,
    },
}
_EVENTS = {
    "alarm": {"active": _SWITCH},
    "spill": {"active": _SWITCH, "volume": _VOLUME, "duration": Form(DataType.DOUBLE, "s")},
}
_AS_TEXT: dict[str, Callable[[int], str | None]] = {
    "quality": QUALITY_NAMES.__getitem__,
    "regime": REGIME_NAMES.__getitem__,
    "flags": lambda bits: "|".join(flag_names(bits)),
}


def prefix_of(kind: str, name: str) -> str:
    return f"{kind}/{name.replace('%', '%25').replace('/', '%2F')}/"


def _summary_prefix(kind: str, name: str, points: Container[str]) -> str:
    prefix = prefix_of("summary", name)
    return f"{prefix}sensor/" if is_namesake(kind, name, points) else prefix


def _channel_forms(
    kind: str, name: str, unit: str | None, summarised_points: Container[str] | None
) -> dict[str, Form]:
    if summarised_points is None:
        prefix = prefix_of(kind, name)
        forms = _RECORDS[kind]
    else:
        prefix = _summary_prefix(kind, name, summarised_points)
        forms = _SUMMARIES[kind]
    own = Form(DataType.DOUBLE, unit or None)
    return {prefix + field: own if form is _OF_SENSOR else form for field, form in forms.items()}


def record_forms(
    channels: Channels, summarised_points: Container[str] | None = None
) -> dict[str, Form]:
    """Those of summaries, if `summarised_points` names today's points."""
    forms: dict[str, Form] = {}
    for name, measured in channels.measured.items():
        kind = "level" if measured == "level" else "value"
        forms |= _channel_forms(kind, name, SI_UNITS[measured], summarised_points)
    for name in channels.points:
        forms |= _channel_forms("flow", name, None, summarised_points)
    return forms


def summary_forms(summary: Summary, points: Container[str]) -> dict[str, Form]:
    unit = SI_UNITS.get(summary.fields.get("measures", ""))
    return _channel_forms(summary.kind, summary.name, unit, points)


def event_forms(subjects: Iterable[tuple[str, str]]) -> dict[str, Form]:
    return {
        prefix_of(kind, name) + field: form
        for kind, name in sorted(subjects)
        for field, form in _EVENTS.get(kind, {}).items()
    }


def record_values(cycle: Cycle) -> Iterator[Value]:
    channels = cycle.channels
    parts = [("level", channels.sensors, cycle.only_levels().levels)]
    if channels.measures:
        parts.append(("value", channels.sensors, cycle.values))
    parts.append(("flow", channels.points, cycle.flows))
    for kind, names, records in parts:
        stored = ["level" if field == "value" else field for field in _RECORDS[kind]]
        for channel, seconds, *row in records[["channel", "time", *stored]].tolist():
            prefix = prefix_of(kind, names[channel])
            for field, value in zip(_RECORDS[kind], row, strict=True):
                if field in _AS_TEXT:
                    yield Value(prefix + field, _AS_TEXT[field](value), seconds)
                else:
                    yield Value(prefix + field, None if math.isnan(value) else value, seconds)


def summary_values(summary: Summary, points: Container[str]) -> Iterator[Value]:
    prefix = _summary_prefix(summary.kind, summary.name, points)
    for field in _SUMMARIES[summary.kind]:
        value = summary.fields[field]
        yield Value(prefix + field, "|".join(value) if field == "flags" else value, summary.end)


def health_values(status: Mapping[str, Any], seconds: float) -> Iterator[Value]:
    if health := status.get("health"):
        texts = (own.encode(errors="replace") for own in health["reasons"])
        reasons: list[bytes] = next(packed(texts, _ROOM_FOR_REASONS), [])
        yield Value("health/state", health["state"], seconds)
        yield Value("health/code", HEALTH_STATES.index(health["state"]), seconds)
        yield Value("health/reasons", b"\n".join(reasons).decode(), seconds)


def event_text(event: Event) -> Value:
    return Value(f"event/{event.kind}", json_bytes(event.fields).decode(), event.time)


def event_values(event: Event) -> Iterator[Value]:
    """Those of the metrics that its own alarm or point has."""
    fields = event.fields
    if fields.get("event") == "start":
        # A spill has no volume until it ends.
        fields = {"active": True}
    elif event.kind == "spill":
        fields = fields | {"active": None if fields.get("cut_short") else False}
    for field, form in _EVENTS.get(event.kind, {}).items():
        value = fields.get(field)
        if form.datatype == DataType.DOUBLE and value is not None:
            value = float(value)
        yield Value(prefix_of(event.kind, event.name) + field, value, event.time)
