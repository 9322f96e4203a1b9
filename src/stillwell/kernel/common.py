"""What the kernel's loops share: the enums as plain integers, and a few rules for a record."""

from math import isnan, sqrt
from typing import Any

from stillwell.record import Flag, Quality, Regime, Spilling

# Record arrays and their rows, which no type checker can describe.
Array = Any
LevelRow = Any  # of record.LEVEL
FlowRow = Any  # of record.FLOW

GOOD = int(Quality.GOOD)
UNCERTAIN = int(Quality.UNCERTAIN)
BAD = int(Quality.BAD)

UNKNOWN = int(Regime.UNKNOWN)
DRY = int(Regime.DRY)
FREE = int(Regime.FREE)
FULL = int(Regime.FULL)
REVERSED = int(Regime.BACKFLOW)

SPILL_BY_HEAD = int(Spilling.BY_HEAD)
SPILL_UNKNOWN = int(Spilling.UNKNOWN)
NOT_SPILLING = int(Spilling.NO)
SPILL_STOPPING = int(Spilling.STOPPING)
SPILL_STARTING = int(Spilling.STARTING)
SPILLING = int(Spilling.YES)

UNDER_RANGE = int(Flag.SENSOR_UNDER_RANGE)
OVER_RANGE = int(Flag.SENSOR_OVER_RANGE)
SATURATED = UNDER_RANGE | OVER_RANGE
MISSING = int(Flag.MISSING)
EXCLUDED = int(Flag.EXCLUDED)
IMPLAUSIBLE = int(Flag.IMPLAUSIBLE)
RATE_OF_CHANGE = int(Flag.RATE_OF_CHANGE)
SPIKE = int(Flag.SPIKE)
STUCK = int(Flag.STUCK)
FALLBACK = int(Flag.FALLBACK)
FAR_ABOVE_CREST = int(Flag.FAR_ABOVE_CREST)
FAR_BELOW_CREST = int(Flag.FAR_BELOW_CREST)
SENSORS_DISAGREE = int(Flag.SENSORS_DISAGREE)
BEYOND_TABLE = int(Flag.ABOVE_RANGE | Flag.BEYOND_TABLE)
BACKFLOW = int(Flag.BACKFLOW)
DOWNSTREAM_MISSING = int(Flag.DOWNSTREAM_MISSING)
DOWNSTREAM_STALE = int(Flag.DOWNSTREAM_STALE)
UNSTEADY = int(Flag.UNSTEADY)
NO_RATING = int(Flag.NO_RATING)
BELOW_CUTOFF = int(Flag.BELOW_CUTOFF)
VELOCITY_MISSING = int(Flag.VELOCITY_MISSING)
TOO_SHALLOW = int(Flag.TOO_SHALLOW)
SWITCH_MISSING = int(Flag.SWITCH_MISSING)
SWITCH_DISAGREES = int(Flag.SWITCH_DISAGREES)
CLOCK_FLAGS = int(Flag.CLOCK_UNSYNCED | Flag.CLOCK_RESTAMPED)

# Levels this close are equal: subtracting datums leaves rounding errors.
SAME_LEVEL = 1e-9
# Lets two readings in a row go missing.
INTERVALS_OF_GRACE = 3


def quality_of(value: float, flags: int) -> int:
    if isnan(value):
        return BAD
    return UNCERTAIN if flags else GOOD


def quadrature(first: float, second: float) -> float:
    return sqrt(first * first + second * second)


def sum_systematic(record: FlowRow) -> None:
    record["u_systematic"] = sqrt(
        record["u_upstream"] * record["u_upstream"]
        + record["u_downstream"] * record["u_downstream"]
        + record["u_model"] * record["u_model"]
        + record["u_parameter"] * record["u_parameter"]
    )


def apply_cutoff(record: FlowRow, cutoff: float) -> None:
    if 0 < abs(record["flow"]) < cutoff:
        record["flow"] = 0.0
        record["low"] = min(record["low"], 0.0)
        if record["high"] < 0:
            record["high"] = 0.0
        record["flags"] |= BELOW_CUTOFF
        record["quality"] = UNCERTAIN
