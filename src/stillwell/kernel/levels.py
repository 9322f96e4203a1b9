"""From readings to levels: the datum, the signal checks and smoothing.

A velocity, a flow, a contact or a depth of rain goes the same way, in its own SI unit.
"""

from math import isfinite, nan, sqrt
from typing import Any

import numpy as np

from stillwell.kernel.common import (
    CLOCK_FLAGS,
    FAR_ABOVE_CREST,
    IMPLAUSIBLE,
    INTERVALS_OF_GRACE,
    MISSING,
    OVER_RANGE,
    RATE_OF_CHANGE,
    SAME_LEVEL,
    SATURATED,
    SPIKE,
    STUCK,
    UNDER_RANGE,
    Array,
    LevelRow,
    quality_of,
)
from stillwell.kernel.comparison import comparison_flags
from stillwell.kernel.rounding import rounded_at
from stillwell.sensors.settings import LONGEST_WINDOW

NO_SENSOR = -1
RECENT_COUNT = 3

# A check that is off has an infinite limit.
_SETTINGS: list[Any] = [
    ("fallback", "<i8"),  # the channel that stands in, or NO_SENSOR
    ("window", "<i8"),  # levels smoothed over; 1 for none
    ("median", "<i8"),  # whether by their median, not their mean
    ("datum", "<f8"),  # m
    ("sign", "<f8"),  # −1 for a distance
    ("scale", "<f8"),  # its published precision is 1 / scale
    ("u_random", "<f8"),  # m
    ("u_systematic", "<f8"),  # m
    ("u_relative", "<f8"),  # a further systematic part, as a share of the reading
    ("is_contact", "<i8"),
    ("is_one_way", "<i8"),  # whether it is a velocity or a flow whose range starts at zero or more
    ("least_reading", "<f8"),  # m: at or past these two, it is saturated
    ("greatest_reading", "<f8"),
    ("high_water_flag", "<i8"),  # which end of its range the water meets as it rises
    ("lowest", "<f8"),  # m
    ("highest", "<f8"),  # m
    ("far_above", "<f8"),  # m: over it a level is kept, but the set-up is in doubt
    ("max_rate", "<f8"),  # m/s
    ("spike", "<f8"),  # m
    ("stuck_after", "<f8"),  # s
    ("stuck_within", "<f8"),  # m
    ("is_compared", "<i8"),  # whether it has a partner, or is one
    ("partner", "<i8"),  # the channel that it is compared with, or NO_SENSOR
    ("compare_within", "<f8"),  # m; 0 to take it from the two uncertainties
    ("compare_for", "<f8"),  # s
]
_STATE: list[Any] = [
    ("just_read", "<i8"),  # whether in the round being rated
    ("last_clock", "<f8"),  # s, of the last plausible level
    ("good_clock", "<f8"),  # s, of the last level that passed every check
    ("good_level", "<f8"),  # m
    ("still_clock", "<f8"),  # s, since when it has not moved
    ("still_level", "<f8"),  # m
    ("recent_count", "<i8"),
    ("recent", "<f8", (RECENT_COUNT,)),  # m: a ring of the last plausible levels
    ("accepted_count", "<i8"),
    ("accepted", "<f8", (LONGEST_WINDOW,)),  # m: a ring of the last good ones
    ("seen_clock", "<f8"),  # s, of the last level that could be compared
    ("seen_step", "<f8"),  # s
    ("seen_level", "<f8"),  # m
    ("seen_variance", "<f8"),  # m²
    ("disagree_clock", "<f8"),  # s, since when its partner differs; infinite if it does not
]
SENSOR = np.dtype(_SETTINGS + _STATE)
SensorRow = Any
# These names are stored.
STATE_FIELDS = [name for name, *_ in _STATE]
CLOCK_FIELDS = ("last_clock", "good_clock", "still_clock", "seen_clock", "disagree_clock")


def failed_checks(sensor: SensorRow, record: LevelRow, as_read: float, level: float) -> int:
    """The flags of the signal checks that a new level fails. `as_read` has no correction."""
    clock = record["clock"]
    if not sensor["lowest"] <= level <= sensor["highest"]:
        return IMPLAUSIBLE
    if sensor["is_contact"] and level != 0 and level != 1:
        return IMPLAUSIBLE
    if clock - sensor["last_clock"] > INTERVALS_OF_GRACE * record["step"]:
        sensor["recent_count"] = 0
        sensor["accepted_count"] = 0
    sensor["last_clock"] = clock
    flags = 0
    # A saturated sensor stands still for a reason, and still gives a bound.
    has_moved = not abs(as_read - sensor["still_level"]) <= sensor["stuck_within"]
    if has_moved or record["flags"] & SATURATED:
        sensor["still_clock"] = clock
        sensor["still_level"] = as_read
    elif clock - sensor["still_clock"] > sensor["stuck_after"]:
        flags |= STUCK
    # Against the last good level, so that a true jump is accepted once there has been time for it.
    jump = abs(level - sensor["good_level"]) - 4 * sensor["u_random"]
    if jump > sensor["max_rate"] * (clock - sensor["good_clock"]):
        flags |= RATE_OF_CHANGE
    # Against levels good or not, so that a true step is accepted at its third reading.
    recent = sensor["recent"]
    median = max(min(recent[0], recent[1]), min(max(recent[0], recent[1]), recent[2]))
    if sensor["recent_count"] >= RECENT_COUNT and abs(level - median) > sensor["spike"]:
        flags |= SPIKE
    recent[sensor["recent_count"] % RECENT_COUNT] = level
    sensor["recent_count"] += 1
    if not flags:
        sensor["good_clock"] = clock
        sensor["good_level"] = level
    return flags


def nth_smallest(values: Array, count: int, rank: int) -> float:
    """Among the first `count` values, from rank 0. Sorting them would need an allocation."""
    found = nan
    for index in range(count):
        smaller = 0
        for other in range(count):
            if values[other] < values[index]:
                smaller += 1
        if smaller <= rank and not values[index] <= found:
            found = values[index]
    return found


def smoothed(sensor: SensorRow, level: float) -> float:
    accepted = sensor["accepted"]
    accepted[sensor["accepted_count"] % sensor["window"]] = level
    sensor["accepted_count"] += 1
    count = min(sensor["accepted_count"], sensor["window"])
    if sensor["median"]:
        lower = nth_smallest(accepted, count, (count - 1) // 2)
        upper = nth_smallest(accepted, count, count // 2)
        return 0.5 * lower + 0.5 * upper
    mean = 0.0
    for index in range(count):
        mean += accepted[index] / count
    return mean


def make_levels(levels: Array, sensors: Array, adjustments: Array, as_published: bool) -> int:
    """Complete level records that hold a channel, times, a step, a raw reading and its flags.

    There is an adjustment for each record, or none at all.
    """
    for index in range(len(levels)):
        record = levels[index]
        sensor = sensors[record["channel"]]
        record["level"] = nan
        record["u_random"] = nan
        record["u_systematic"] = nan
        if as_published:
            record["raw"] = rounded_at(record["raw"], sensor["scale"])
        correction = 0.0
        u_correction = 0.0
        withheld = 0
        if len(adjustments):
            correction = adjustments[index]["correction"]
            u_correction = adjustments[index]["uncertainty"]
            withheld = adjustments[index]["withheld"]
        if withheld:
            # The checks and the smoothing must not learn from it. Its reading is kept.
            record["flags"] |= withheld
        elif isfinite(record["raw"]):
            if record["raw"] >= sensor["greatest_reading"] - SAME_LEVEL:
                record["flags"] |= OVER_RANGE
            elif record["raw"] <= sensor["least_reading"] + SAME_LEVEL:
                record["flags"] |= UNDER_RANGE
            as_read = sensor["datum"] + sensor["sign"] * record["raw"]
            level = as_read + correction
            failed = failed_checks(sensor, record, as_read, level)
            record["flags"] |= failed
            if not failed:
                record["level"] = smoothed(sensor, level) if sensor["window"] > 1 else level
                record["u_random"] = sensor["u_random"]
                record["u_systematic"] = sensor["u_systematic"]
                if sensor["u_relative"] > 0:
                    share = sensor["u_relative"] * record["level"]
                    record["u_systematic"] = sqrt(sensor["u_systematic"] ** 2 + share**2)
                if u_correction > 0:
                    record["u_systematic"] = sqrt(record["u_systematic"] ** 2 + u_correction**2)
                if level > sensor["far_above"]:
                    record["flags"] |= FAR_ABOVE_CREST
                if sensor["is_compared"]:
                    record["flags"] |= comparison_flags(sensors, record)
        else:
            record["raw"] = nan
            if not record["flags"] & ~CLOCK_FLAGS:
                record["flags"] |= MISSING
        if as_published:
            record["level"] = rounded_at(record["level"], sensor["scale"])
        record["quality"] = quality_of(record["level"], record["flags"])
    return 0
