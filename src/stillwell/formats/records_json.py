"""Records as JSON."""

import json
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby, islice
from typing import Any

import orjson

from stillwell.formats.precision import at_published_precision, significant
from stillwell.record import (
    FLOW,
    LEVEL,
    QUALITY_NAMES,
    REGIME_NAMES,
    Cycle,
    concatenated,
    flag_names,
    struct_of,
)

JsonObject = dict[str, Any]

_LEVEL_FIELDS = struct_of(LEVEL, (
    "id", "time", "flags", "channel", "quality", "level", "raw", "u_random", "u_systematic",
))  # fmt: skip
_FLOW_FIELDS = struct_of(FLOW, (
    "id", "time", "flags", "channel", "quality", "regime", "flow", "low", "high", "u_random",
    "u_systematic", "head", "tail", "volume",
))  # fmt: skip


def json_bytes(value: object) -> bytes:
    """With null for NaN and the infinities."""
    try:
        return orjson.dumps(value, default=str, option=orjson.OPT_SERIALIZE_NUMPY)
    except TypeError:
        # Such as half a character, in a message from the system.
        plain = json.loads(json.dumps(value, default=str), parse_constant=lambda constant: None)
        return json.dumps(plain, separators=(",", ":")).encode()


def level_objects(cycle: Cycle) -> list[JsonObject]:
    """Of records at their published precision, as live ones are."""
    names = cycle.channels.sensors
    return [
        {
            "kind": "level",
            "time": _stamp(seconds),
            "sensor": names[channel],
            "level": level,
            "raw": raw,
            "u_random": significant(random),
            "u_systematic": significant(systematic),
            "quality": QUALITY_NAMES[quality],
            "flags": flag_names(flags) if flags else (),
            "id": number,
        }
        for number, seconds, flags, channel, quality, level, raw, random, systematic in (
            _LEVEL_FIELDS.iter_unpack(cycle.only_levels().levels.tobytes())
        )
    ]


def value_objects(cycle: Cycle) -> list[JsonObject]:
    """Of the sensors that measure no level, likewise."""
    channels = cycle.channels
    if not channels.measures:
        return []
    return [
        {
            "kind": "value",
            "time": _stamp(seconds),
            "sensor": channels.sensors[channel],
            "measures": channels.measures[channel],
            "value": value,
            "u_random": significant(random),
            "u_systematic": significant(systematic),
            "quality": QUALITY_NAMES[quality],
            "flags": flag_names(flags) if flags else (),
            "id": number,
        }
        for number, seconds, flags, channel, quality, value, _, random, systematic in (
            _LEVEL_FIELDS.iter_unpack(cycle.values.tobytes())
        )
    ]


def flow_objects(cycle: Cycle) -> list[JsonObject]:
    """Of records at their published precision, as live ones are."""
    names = cycle.channels.points
    return [
        {
            "kind": "flow",
            "time": _stamp(seconds),
            "point": names[channel],
            "flow": flow,
            "low": low,
            "high": high,
            "u_random": random,
            "u_systematic": systematic,
            "head": head,
            "tail": tail,
            "regime": REGIME_NAMES[regime],
            "quality": QUALITY_NAMES[quality],
            "flags": flag_names(flags) if flags else (),
            "volume": volume,
            "id": number,
        }
        for (
            number, seconds, flags, channel, quality, regime, flow, low, high, random,
            systematic, head, tail, volume,
        ) in _FLOW_FIELDS.iter_unpack(cycle.flows.tobytes())
    ]  # fmt: skip


def record_objects(cycles: Sequence[Cycle]) -> Iterator[JsonObject]:
    """Each cycle's levels, values and flows, whatever their precision."""
    for channels, group in groupby(cycles, lambda cycle: cycle.channels):
        # Rounded together, which is many times quicker.
        run = list(group)
        all_levels = concatenated((cycle.levels for cycle in run), LEVEL)
        all_flows = concatenated((cycle.flows for cycle in run), FLOW)
        whole = at_published_precision(Cycle(channels, all_levels, all_flows))
        levels = iter(level_objects(whole))
        values = iter(value_objects(whole))
        flows = iter(flow_objects(whole))
        for cycle in run:
            level_count = len(cycle.only_levels().levels)
            yield from islice(levels, level_count)
            yield from islice(values, len(cycle.levels) - level_count)
            yield from islice(flows, len(cycle.flows))


def level_texts(cycle: Cycle) -> list[bytes]:
    """One for each level record, whatever its precision."""
    return [json_bytes(own) for own in level_objects(at_published_precision(cycle))]


def value_texts(cycle: Cycle) -> list[bytes]:
    """One for each value record, whatever its precision."""
    return [json_bytes(own) for own in value_objects(at_published_precision(cycle))]


def flow_texts(cycle: Cycle) -> list[bytes]:
    """One for each flow record, whatever its precision."""
    return [json_bytes(own) for own in flow_objects(at_published_precision(cycle))]


@lru_cache(maxsize=256)
def _stamp(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{_date_and_time(whole)}.{milliseconds:03}Z"


@lru_cache(maxsize=16)
def _date_and_time(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))
