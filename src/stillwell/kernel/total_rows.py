"""The arrays in which the integrator keeps a point's totals, and in which it hands figures over."""

from math import isnan, nan
from typing import Any, NamedTuple

import numpy as np

from stillwell.kernel.common import (
    INTERVALS_OF_GRACE,
    Array,
)
from stillwell.record import Flag

HOUR = 3600.0
SHORTEST_MAX_GAP = 300.0

# Rates, in m³/s, whose integrals are the first of the sums.
VOLUME = 0
UPSTREAM = 1  # the four systematic standard uncertainties
DOWNSTREAM = 2
MODEL = 3
PARAMETER = 4
SKEW = 5  # how lopsided the interval is
DOUBTFUL = 6  # what may not have flowed at all
NOISE_BIAS = 7  # what noise adds where the law curves
RATE_COUNT = 8
VARIANCE = 8  # m⁶: of noise, and of what happens between readings
COVERED = 9  # s in which the flow, or a bound on it, was known
INTERPOLATED = 10  # s of those that bridge missing readings
BOUNDED = 11  # s of those in which it was only a bound
WATCHED = 12  # s in which it was known whether the point spilled
LOST = 13  # s of a spill without a measured flow
REVERSIBLE = 14  # s in which the flow may have been negative
# The rest are extremes, not sums.
PEAK = 15  # m³/s
LONGEST_WAIT = 16  # s between two known heads
SUM_COUNT = 17

FLAG_BITS = np.array([flag.value for flag in Flag], np.int64)

SUMS = np.dtype(
    [
        ("values", "<f8", (SUM_COUNT,)),
        ("flag_seconds", "<f8", (len(FLAG_BITS),)),
        ("flag_volumes", "<f8", (len(FLAG_BITS),)),  # m³
    ]
)
SumsRow = Any

# A spill's stages. It is on trial until it has reached `spill_start` and lasted long enough.
NO_SPILL = 0
ON_TRIAL = 1
CONFIRMED = 2

_SETTINGS: list[Any] = [
    ("max_gap", "<f8"),  # s; 0 to infer it from each record's step
    ("gap_cap", "<f8"),  # s: the most that is inferred
    ("step", "<f8"),  # s, for records that give none
    ("span", "<f8"),  # s: the length of what is called an hour here, and is one but for summaries
    ("phase", "<f8"),  # s by which local hours lag those of UTC
    ("spill_start", "<f8"),  # m above the head at which water starts to flow
    ("spill_end", "<f8"),  # m; infinite where flow is no spill
    ("min_duration", "<f8"),  # s
    ("first_period", "<i8"),
    ("period_count", "<i8"),
    ("boot", "<i8"),  # a number for the boot that the clocks belong to
]
_STATE: list[Any] = [
    ("volume", "<f8"),  # m³: the running total
    ("record_clock", "<f8"),  # s, of the last record
    ("record_time", "<f8"),  # s since 1970
    ("record_flags", "<i8"),
    ("head_clock", "<f8"),  # s, of the last known head
    ("head_step", "<f8"),  # s
    ("head_had_flow", "<i8"),
    ("flow_clock", "<f8"),  # s, of the last known flow
    ("flow_flags", "<i8"),
    ("flow_is_bound", "<i8"),
    ("u_random", "<f8"),  # m³/s
    ("rates", "<f8", (RATE_COUNT,)),
    ("new_rates", "<f8", (RATE_COUNT,)),  # those of the record in hand
    ("stage", "<i8"),
    ("passed_start", "<i8"),
    ("wet_readings", "<i8"),
    ("spill_time", "<f8"),  # s since 1970, of its first wet reading
    ("spill_clock", "<f8"),  # s
    ("spill_boot", "<i8"),  # with the next, its name, which no correction of the clock changes
    ("spill_mark", "<i8"),
    ("stop_clock", "<f8"),  # s, at which its switch opened; infinite while that is closed
    ("awaits_head", "<i8"),  # whether none has been known since a spill was cut short
    ("spill", SUMS),
    ("hour_start", "<f8"),  # s since 1970; NaN while no hour is open
    ("hour_from", "<f8"),  # the part of it that has been added to
    ("hour_until", "<f8"),
    ("hour_in_spill", "<f8"),  # m³ of it that belong to the present spill
    ("hour", SUMS),
]
TOTAL = np.dtype(_SETTINGS + _STATE)
TotalRow = Any

# One rating of a point.
THRESHOLD = np.dtype([("start", "<f8"), ("end", "<f8"), ("first_head", "<f8")])

HOUR_CLOSED = 0
SPILL_STARTED = 1
SPILL_ENDED = 2
SPILL_CUT_SHORT = 3
HEAD_RETURNED = 4
# Something that the integrator hands over, with the point's totals as they then stood.
FIGURE = np.dtype([("channel", "<i8"), ("kind", "<i8"), ("time", "<f8"), ("total", TOTAL)])

# Places in `progress`.
NEXT_FLOW = 0
FIGURE_COUNT = 1


class Output(NamedTuple):
    """Where one point's figures go."""

    figures: Array
    progress: Array
    channel: int


def emit(output: Output, kind: int, time: float, total: TotalRow) -> None:
    figure = output.figures[output.progress[FIGURE_COUNT]]
    output.progress[FIGURE_COUNT] += 1
    figure["channel"] = output.channel
    figure["kind"] = kind
    figure["time"] = time
    figure["total"] = total


def clear(sums: SumsRow) -> None:
    for index in range(SUM_COUNT):
        sums["values"][index] = 0.0
    for index in range(len(FLAG_BITS)):
        sums["flag_seconds"][index] = 0.0
        sums["flag_volumes"][index] = 0.0


def close_hour(total: TotalRow, output: Output) -> None:
    if not isnan(total["hour_start"]):
        emit(output, HOUR_CLOSED, total["hour_start"], total)
    total["hour_start"] = nan
    total["hour_in_spill"] = 0.0
    clear(total["hour"])


def max_gap_at(step: float, gap_cap: float) -> float:
    """The longest gap that is bridged where readings are `step` apart, unless the user sets one."""
    return max(SHORTEST_MAX_GAP, min(INTERVALS_OF_GRACE * step, max(gap_cap, 1.1 * step)))


def joined(elapsed: float, max_gap: float) -> float:
    return elapsed if 0 <= elapsed <= max_gap else 0.0
