"""Gives a live cycle's records their ids, and each flow the `volume` that may be published."""

from math import isnan
from typing import Any

import numpy as np

from stillwell.kernel.common import Array, FlowRow
from stillwell.kernel.rounding import rounded_at
from stillwell.record import VOLUME_PLACES

# The most flow, in seconds, by which a power cut can put a published volume ahead of the total.
LONGEST_LEAD = 12.5
_VOLUME_SCALE = 10.0**VOLUME_PLACES

# One point. Volumes are in m³, at their published precision.
COUNT = np.dtype(
    [
        ("id", "<i8"),
        ("published", "<f8"),
        ("ceiling", "<f8"),  # the most that the ledger allows to be published
        ("measured", "<f8"),  # its total
        ("has_total", "<i8"),  # whether that is known yet
        ("flow", "<f8"),  # m³/s: its last, or zero if that was unknown or reversed
        ("step", "<f8"),  # s
        ("was_reversed", "<i8"),  # at its last known flow
    ]
)
CountRow = Any

# How the volumes stand to their ceilings.
CLEAR = 0
NEAR = 1  # the next cycle may well pass one that could be raised now
OVER = 2


def publish_volume(count: CountRow, record: FlowRow) -> None:
    """It holds until the measured total catches up. Only water that flows back lowers it."""
    measured = rounded_at(record["volume"], _VOLUME_SCALE)
    is_reversed = record["flow"] < 0
    if (is_reversed or count["was_reversed"]) and count["has_total"]:
        fall = max(count["measured"] - measured, 0.0)
        count["published"] = rounded_at(count["published"] - fall, _VOLUME_SCALE)
    if not (isnan(record["flow"]) or record["is_repeat"]):
        count["was_reversed"] = is_reversed
    count["measured"] = measured
    count["has_total"] = True
    count["published"] = max(count["published"], measured)
    record["volume"] = count["published"]


def standing_of(count: CountRow) -> int:
    if count["published"] > count["ceiling"]:
        return OVER
    expected = rounded_at(count["measured"] + 1.5 * count["step"] * count["flow"], _VOLUME_SCALE)
    if expected > count["ceiling"] and count["step"] <= LONGEST_LEAD / 3:
        return NEAR
    return CLEAR


def number_records(levels: Array, level_ids: Array, flows: Array, counts: Array) -> int:
    """Returns the worst standing of these flows' points."""
    for index in range(len(levels)):
        channel = levels[index]["channel"]
        level_ids[channel] += 1
        levels[index]["id"] = level_ids[channel]
    standing = CLEAR
    for index in range(len(flows)):
        record = flows[index]
        count = counts[record["channel"]]
        count["id"] += 1
        record["id"] = count["id"]
        publish_volume(count, record)
        count["step"] = record["step"]
        count["flow"] = 0.0
        if record["flow"] > 0:
            count["flow"] = record["flow"]
        elif record["bound"] > 0:
            count["flow"] = record["bound"]
        standing = max(standing, standing_of(count))
    return standing
