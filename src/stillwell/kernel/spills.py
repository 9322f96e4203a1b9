"""The integrator's rules for a spill: when one starts, when it counts, and when it has ended."""

from math import floor, inf, isnan

from stillwell.kernel.common import (
    NOT_SPILLING,
    REVERSED,
    SAME_LEVEL,
    SPILL_BY_HEAD,
    SPILL_STARTING,
    SPILL_STOPPING,
    SPILL_UNKNOWN,
    Array,
    FlowRow,
)
from stillwell.kernel.points import NO_PERIOD, period_at
from stillwell.kernel.total_rows import (
    CONFIRMED,
    COVERED,
    LOST,
    NO_SPILL,
    ON_TRIAL,
    RATE_COUNT,
    SPILL_CUT_SHORT,
    SPILL_ENDED,
    SPILL_STARTED,
    VARIANCE,
    VOLUME,
    Output,
    TotalRow,
    clear,
    close_hour,
    emit,
    joined,
)

# What a head says of spilling.
HEAD_UNKNOWN = 0
HEAD_DRY = 1
HEAD_WET = 2
HEAD_HIGH = 3  # at or above `spill_start`


def judge_verdict(total: TotalRow, record: FlowRow) -> int:
    """For a record whose switch, velocity or measured flow has said whether it spills."""
    verdict = record["spilling"]
    if verdict == SPILL_UNKNOWN:
        return HEAD_UNKNOWN
    if verdict == NOT_SPILLING or total["spill_end"] == inf:
        return HEAD_DRY
    if verdict == SPILL_STOPPING:
        if total["stage"] != CONFIRMED:
            return HEAD_DRY
        total["stop_clock"] = min(total["stop_clock"], record["clock"])
        return HEAD_WET
    total["stop_clock"] = inf
    return HEAD_WET if verdict == SPILL_STARTING else HEAD_HIGH


def judge_head(total: TotalRow, record: FlowRow, thresholds: Array) -> int:
    if record["spilling"] != SPILL_BY_HEAD:
        return judge_verdict(total, record)
    period = period_at(thresholds, total["first_period"], total["period_count"], record["time"])
    if isnan(record["head"]) or period == NO_PERIOD:
        return HEAD_UNKNOWN
    if record["regime"] == REVERSED:
        return HEAD_DRY
    rise = record["head"] - thresholds[period]["first_head"]
    if rise <= SAME_LEVEL or rise < total["spill_end"] - SAME_LEVEL:
        # A sensor that saturates under the crest cannot see over it.
        if not isnan(record["bound"]) and total["spill_end"] < inf:
            return HEAD_UNKNOWN
        return HEAD_DRY
    return HEAD_HIGH if rise >= total["spill_start"] - SAME_LEVEL else HEAD_WET


def begin_spill(total: TotalRow, record: FlowRow) -> None:
    total["stage"] = ON_TRIAL
    total["passed_start"] = False
    total["wet_readings"] = 0
    total["spill_time"] = record["time"]
    total["spill_clock"] = record["clock"]
    total["spill_boot"] = total["boot"]
    total["spill_mark"] = floor(record["clock"] * 1000 + 0.5)
    clear(total["spill"])


def end_spill(total: TotalRow, kind: int, clock: float, output: Output) -> None:
    if total["stage"] == CONFIRMED:
        close_hour(total, output)
        # By the monotonic clock, so that a step of the wall clock changes no duration.
        duration = min(clock, total["stop_clock"]) - total["spill_clock"]
        emit(output, kind, total["spill_time"] + duration, total)
        total["awaits_head"] = kind == SPILL_CUT_SHORT
    total["stage"] = NO_SPILL
    total["stop_clock"] = inf
    total["hour_in_spill"] = 0.0


def add_last_fall(total: TotalRow, clock: float, max_gap: float) -> None:
    """For a spill that its switch ends between two levels: the flow falls to nothing by then."""
    values = total["spill"]["values"]
    end = min(clock, total["stop_clock"])
    if total["flow_clock"] < total["spill_clock"]:
        # It came and went with no level read.
        lost = max(end - total["spill_clock"] - values[LOST], 0.0)
        values[LOST] += lost
        total["hour"]["values"][LOST] += lost
        return
    seconds = joined(end - total["flow_clock"], max_gap)
    for index in range(RATE_COUNT):
        values[index] += 0.5 * total["rates"][index] * seconds
    values[VARIANCE] += (total["rates"][VOLUME] * seconds) ** 2 / 12
    values[COVERED] += seconds
    total["hour_in_spill"] += 0.5 * total["rates"][VOLUME] * seconds


def follow_spill(total: TotalRow, record: FlowRow, head: int, step: float, output: Output) -> None:
    """A spill runs from its first wet reading to its first dry one."""
    if head != HEAD_DRY and not record["is_repeat"]:
        total["wet_readings"] += 1
    if head == HEAD_HIGH:
        total["passed_start"] = True
    # It will last until the next reading at least, so slow readings need not wait for that.
    lasts = max(record["clock"] - total["spill_clock"], step)
    if total["stage"] == ON_TRIAL and total["passed_start"] and lasts >= total["min_duration"]:
        total["stage"] = CONFIRMED
        emit(output, SPILL_STARTED, record["time"], total)
    if head == HEAD_DRY:
        end_spill(total, SPILL_ENDED, record["clock"], output)


def lost_seconds(total: TotalRow, has_flow: bool, seconds: float, step: float) -> float:
    """Of the `seconds` between two known heads in a spill, those that had no measured flow."""
    lost = 0.0
    if seconds > 1.5 * step:
        lost = seconds - step
    share = 0.5 * (seconds - lost)
    if not has_flow:
        lost += share
    if not total["head_had_flow"]:
        lost += share
    return lost
