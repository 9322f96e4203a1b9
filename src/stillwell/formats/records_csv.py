"""Records as CSV, formatted a column at a time."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import orjson

from stillwell.formats.precision import rounded, significant_places
from stillwell.record import (
    LEVEL_PLACES,
    QUALITY_NAMES,
    REGIME_NAMES,
    VALUE_PLACES,
    VOLUME_PLACES,
    Channels,
    Floats,
    Records,
    flag_names,
)

FLOW_HEADER = "time,point,flow,low,high,u_random,u_systematic,head,tail,regime,quality,flags,volume"

LEVEL_HEADER = "time,sensor,level,raw,u_random,u_systematic,quality,flags"

VALUE_HEADER = "time,sensor,measures,value,u_random,u_systematic,quality,flags"


# From the last digit of a time stamp to the first of its hour: its place, and its base.
_TIME_DIGITS = {22: 10, 21: 10, 20: 10, 18: 10, 17: 6, 15: 10, 14: 6, 12: 10, 11: 10}


def text_cell(text: str) -> str:
    """Text that a spreadsheet will show as it is, and never run as a formula."""
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _significant(values: Floats) -> Floats:
    return rounded(values, significant_places(values))


def _numbers(*columns: Floats) -> list[bytes]:
    """Each row's numbers, joined by commas. orjson prints floats many times faster than Python."""
    text = orjson.dumps(np.column_stack(columns) + 0.0, option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].translate(None, b"nul").split(b"],[")


def _labels(codes: np.ndarray, label: Callable[[int], str]) -> list[bytes]:
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([label(int(code)).encode() for code in distinct], object)[places].tolist()


def _times(seconds: Floats) -> list[bytes]:
    days, milliseconds = np.divmod(np.rint(seconds * 1000).astype(np.int64), 86_400_000)
    distinct, places = np.unique(days, return_inverse=True)
    templates = [f"{day}T00:00:00.000Z" for day in distinct.astype("datetime64[D]")]
    stamps = np.array(templates, "S24")[places]
    characters = stamps.view(np.uint8).reshape(-1, 24)
    left = milliseconds.astype(np.int32)
    for place, base in _TIME_DIGITS.items():
        left, digit = np.divmod(left, base)
        characters[:, place] += digit.astype(np.uint8)
    return stamps.tolist()


def _verdict(code: int) -> str:
    return f"{QUALITY_NAMES[code & 3]},{'|'.join(flag_names(code >> 2))}"


def _lines(records: Records, names: Sequence[str], with_id: bool, *columns: list[bytes]) -> bytes:
    channels = _labels(records["channel"], lambda channel: text_cell(names[channel]))
    ids = [records["id"].astype("S").tolist()] if with_id else []
    rows = zip(_times(records["time"]), channels, *columns, *ids, strict=True)
    return b"\n".join(map(b",".join, rows)) + b"\n"


def flow_lines(flows: Records, points: Sequence[str], with_id: bool = False) -> bytes:
    if not len(flows):
        return b""
    figures = [
        _significant(flows[name]) for name in ("flow", "low", "high", "u_random", "u_systematic")
    ]
    codes = (flows["flags"] << 2 | flows["quality"]) << 3 | flows["regime"]
    return _lines(
        flows,
        points,
        with_id,
        _numbers(*figures, flows["head"].round(LEVEL_PLACES), flows["tail"].round(LEVEL_PLACES)),
        _labels(codes, lambda code: f"{REGIME_NAMES[code & 7] or ''},{_verdict(code >> 3)}"),
        _numbers(flows["volume"].round(VOLUME_PLACES)),
    )


def level_lines(levels: Records, sensors: Sequence[str], with_id: bool = False) -> bytes:
    if not len(levels):
        return b""
    figures = [
        levels["level"].round(LEVEL_PLACES),
        levels["raw"].round(LEVEL_PLACES),
        _significant(levels["u_random"]),
        _significant(levels["u_systematic"]),
    ]
    return _lines(
        levels,
        sensors,
        with_id,
        _numbers(*figures),
        _labels(levels["flags"] << 2 | levels["quality"], _verdict),
    )


def value_lines(values: Records, channels: Channels, with_id: bool = False) -> bytes:
    if not len(values):
        return b""
    figures = [
        values["level"].round(VALUE_PLACES),
        _significant(values["u_random"]),
        _significant(values["u_systematic"]),
    ]
    return _lines(
        values,
        channels.sensors,
        with_id,
        _labels(values["channel"], channels.measures.__getitem__),
        _numbers(*figures),
        _labels(values["flags"] << 2 | values["quality"], _verdict),
    )
