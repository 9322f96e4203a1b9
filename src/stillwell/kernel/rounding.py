"""Rounds live records to their published precision: see formats/precision.py, which agrees."""

import numpy as np

from stillwell.kernel.common import Array
from stillwell.record import DIGITS, LEVEL_PLACES, MOST_PLACES, TIME_PLACES

_TIME_SCALE = 10.0**TIME_PLACES
_LEVEL_SCALE = 10.0**LEVEL_PLACES
# By the number of decimal places: the scale, and the value from which they are too many.
_SCALES = np.array([float(10**places) for places in range(MOST_PLACES + 1)])
_LIMITS = np.array([float(f"1e{DIGITS - places}") for places in range(MOST_PLACES + 1)])

# What the wall clock says of a cycle.
STAMP = np.dtype([("offset", "<f8"), ("flags", "<i8")])


def rounded_at(value: float, scale: float) -> float:
    """To a whole number of 1 / `scale`. Adding zero turns −0 into 0."""
    return np.rint(value * scale) / scale + 0.0


def significant(value: float) -> float:
    if value == 0:
        return 0.0
    places = 0
    while places < MOST_PLACES and abs(value) < _LIMITS[places + 1]:
        places += 1
    return rounded_at(value, _SCALES[places])


def stamp_levels(levels: Array, stamps: Array) -> int:
    """Give readings their `time`, from their `clock` and the one stamp."""
    for index in range(len(levels)):
        record = levels[index]
        record["clock"] = rounded_at(record["clock"], _TIME_SCALE)
        record["time"] = rounded_at(record["clock"] + stamps[0]["offset"], _TIME_SCALE)
        record["flags"] |= stamps[0]["flags"]
    return 0


def round_flows(flows: Array) -> int:
    for index in range(len(flows)):
        record = flows[index]
        record["flow"] = significant(record["flow"])
        record["low"] = significant(record["low"])
        record["high"] = significant(record["high"])
        record["bound"] = significant(record["bound"])
        record["u_random"] = significant(record["u_random"])
        record["u_systematic"] = significant(record["u_systematic"])
        record["u_upstream"] = significant(record["u_upstream"])
        record["u_downstream"] = significant(record["u_downstream"])
        record["u_model"] = significant(record["u_model"])
        record["u_parameter"] = significant(record["u_parameter"])
        record["head"] = rounded_at(record["head"], _LEVEL_SCALE)
        record["tail"] = rounded_at(record["tail"], _LEVEL_SCALE)
    return 0
