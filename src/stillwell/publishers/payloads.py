"""Fitting what is sent into messages of a limited size."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from stillwell.formats.records_json import json_bytes

SHORT_STATUS = (
    "the status is too large for `largest_message` or for the broker, and goes without its "
    "details; raise the limit"
)
# The parts of a status that are left out if it must be shorter, the largest first.
_DETAILS = (
    "points",
    "wells",
    "sensors",
    "rain",
    "publishers",
    "blind_alarms",
    "alarms",
    "journal",
    "clock",
    "health",
)


def packed(parts: Iterable[bytes], room: int, separator: bytes = b"") -> Iterator[list[bytes]]:
    """Runs of them that fit in `room` bytes once joined. One that is larger is a run by itself."""
    run: list[bytes] = []
    size = 0
    for part in parts:
        if run and size + len(part) > room:
            yield run
            run = []
            size = 0
        run.append(part)
        size += len(part) + len(separator)
    if run:
        yield run


def fitted_health(health: Mapping[str, Any], room: int) -> bytes:
    """As JSON, with as many of its reasons as fit."""
    reasons = list(health["reasons"])
    while len(text := json_bytes({**health, "reasons": reasons})) > room and reasons:
        reasons.pop()
    return text


def fitted_status(status: Mapping[str, object], room: int) -> tuple[bytes, bool]:
    """As JSON, and whether it is whole. If not, its key `left_out` lists what it lacks."""
    text = json_bytes(status)
    left_out: list[str] = []
    for key in _DETAILS:
        if len(text) > room and key in status:
            left_out.append(key)
            kept = {name: own for name, own in status.items() if name not in left_out}
            text = json_bytes(kept | {"left_out": left_out})
    return text, not left_out
