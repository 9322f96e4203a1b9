"""The one integrator: flows added up into running volumes, hours and spills.

Each point follows three things, each from its own last known moment: its records, which carry
flags; its head or its switch, which says whether it spills; and its flow, which makes volume. Each
is joined to the next by a straight line, unless that is longer than `max_gap`, or the logbook has
excluded any of it.
"""

from math import floor, inf, isnan
from typing import NamedTuple

from stillwell.kernel.common import (
    DOWNSTREAM_MISSING,
    EXCLUDED,
    SATURATED,
    Array,
    FlowRow,
)
from stillwell.kernel.spills import (
    HEAD_DRY,
    HEAD_UNKNOWN,
    HEAD_WET,
    add_last_fall,
    begin_spill,
    end_spill,
    follow_spill,
    judge_head,
    lost_seconds,
)
from stillwell.kernel.total_rows import (
    BOUNDED,
    CONFIRMED,
    COVERED,
    DOUBTFUL,
    DOWNSTREAM,
    FIGURE_COUNT,
    FLAG_BITS,
    HEAD_RETURNED,
    INTERPOLATED,
    LONGEST_WAIT,
    LOST,
    MODEL,
    NEXT_FLOW,
    NO_SPILL,
    NOISE_BIAS,
    PARAMETER,
    PEAK,
    RATE_COUNT,
    REVERSIBLE,
    SKEW,
    SPILL_CUT_SHORT,
    UPSTREAM,
    VARIANCE,
    VOLUME,
    WATCHED,
    Output,
    SumsRow,
    TotalRow,
    close_hour,
    emit,
    joined,
    max_gap_at,
)
from stillwell.record import COVERAGE_FACTOR


class Joins(NamedTuple):
    """What one record adds. Each length is in seconds up to it, and 0 if none is joined."""

    record: float
    head: float
    flow: float
    step: float
    variance: float  # of the volume along `flow`
    lost: float  # of the seconds along `head`


def enter_hour(total: TotalRow, time: float, output: Output) -> None:
    start = floor((time - total["phase"]) / total["span"]) * total["span"] + total["phase"]
    if start != total["hour_start"]:
        close_hour(total, output)
        total["hour_start"] = start
        total["hour_from"] = time
        total["hour_until"] = time
    total["hour_from"] = min(total["hour_from"], time)
    total["hour_until"] = max(total["hour_until"], time)


def add_to_flags(amounts: Array, flags: int, amount: float) -> None:
    if flags:
        for index in range(len(FLAG_BITS)):
            if flags & FLAG_BITS[index]:
                amounts[index] += amount


def add_part(
    sums: SumsRow, total: TotalRow, record: FlowRow, joins: Joins, ago: tuple[float, float]
) -> float:
    """Add what lies between two moments, in seconds before the record. Returns its volume.

    The records at the two ends of a line share its seconds and its volume, each for its flags.
    """
    earlier, later = ago
    values = sums["values"]
    seconds = min(earlier, joins.record) - later
    if seconds > 0:
        own = 1 - (later + 0.5 * seconds) / joins.record
        add_to_flags(sums["flag_seconds"], total["record_flags"], (1 - own) * seconds)
        add_to_flags(sums["flag_seconds"], record["flags"], own * seconds)
    seconds = min(earlier, joins.head) - later
    if seconds > 0:
        values[WATCHED] += seconds
        values[LOST] += joins.lost * seconds / joins.head
        values[LONGEST_WAIT] = max(values[LONGEST_WAIT], joins.head)
    seconds = min(earlier, joins.flow) - later
    if not seconds > 0:
        return 0.0
    own = 1 - (later + 0.5 * seconds) / joins.flow
    before = total["rates"]
    after = total["new_rates"]
    for index in range(RATE_COUNT):
        values[index] += (before[index] + own * (after[index] - before[index])) * seconds
    values[VARIANCE] += joins.variance * seconds / joins.flow
    values[COVERED] += seconds
    if joins.flow > 1.5 * joins.step:
        values[INTERPOLATED] += seconds
    if total["flow_is_bound"] or not isnan(record["bound"]):
        values[BOUNDED] += seconds
    if record["low"] < 0 or before[VOLUME] < 0:
        values[REVERSIBLE] += seconds
    add_to_flags(sums["flag_volumes"], total["flow_flags"], (1 - own) * before[VOLUME] * seconds)
    add_to_flags(sums["flag_volumes"], record["flags"], own * after[VOLUME] * seconds)
    return (before[VOLUME] + own * (after[VOLUME] - before[VOLUME])) * seconds


def take_rates(rates: Array, record: FlowRow, flow: float) -> None:
    rates[VOLUME] = flow
    # An error that is a share of the flow turns round with it. One in a velocity's zero does not.
    direction = -1.0 if flow < 0 else 1.0
    rates[UPSTREAM] = direction * record["u_upstream"]
    rates[DOWNSTREAM] = record["u_downstream"]
    rates[MODEL] = direction * record["u_model"]
    rates[PARAMETER] = direction * record["u_parameter"]
    rates[SKEW] = 0.0
    rates[DOUBTFUL] = 0.0
    rates[NOISE_BIAS] = 0.0
    is_at_most = record["flags"] & SATURATED and record["low"] == 0
    if record["flags"] & DOWNSTREAM_MISSING or is_at_most:
        rates[DOUBTFUL] = flow
        return
    random = record["u_random"] ** 2
    systematic = record["u_systematic"] ** 2
    lopsided = 0.5 * (record["low"] + record["high"]) - flow
    if random + systematic > 0 and not isnan(lopsided):
        # The systematic share of a lopsided interval survives the adding up. The random share
        # is the law's curvature over ±1.96 u, and so gives the mean error that noise makes.
        rates[SKEW] = lopsided * systematic / (random + systematic)
        if record["step"] > 0:
            share = random / (random + systematic)
            rates[NOISE_BIAS] = max(lopsided, 0.0) * share / COVERAGE_FACTOR**2


def break_lines(total: TotalRow, has_head: bool, has_flow: bool, output: Output) -> None:
    """What an excluded record lacks is not bridged, however soon it is known again."""
    if not has_head:
        end_spill(total, SPILL_CUT_SHORT, total["head_clock"], output)
        total["head_clock"] = -inf
    if not has_flow:
        total["flow_clock"] = -inf


def noise_of(record: FlowRow) -> float:
    return 0.0 if isnan(record["u_random"]) else record["u_random"]


def volume_variance(total: TotalRow, record: FlowRow, seconds: float, step: float) -> float:
    variance = 0.5 * (total["u_random"] ** 2 + noise_of(record) ** 2) * seconds**2
    # The change could have come at any moment between the readings. Records of journal format 1
    # give no step, and keep the interval that they were published with.
    if record["step"] > 0 or seconds > 1.5 * step:
        change = total["new_rates"][VOLUME] - total["rates"][VOLUME]
        variance += (change * seconds) ** 2 / 12
    return variance


def add_to_hours(total: TotalRow, record: FlowRow, joins: Joins, output: Output) -> None:
    time = record["time"]
    earlier = max(joins.record, joins.head, joins.flow)
    moment = time - earlier
    while moment < time:
        enter_hour(total, moment, output)
        moment = min(time, total["hour_start"] + total["span"])
        total["hour_until"] = max(total["hour_until"], moment)
        volume = add_part(total["hour"], total, record, joins, (earlier, time - moment))
        earlier = time - moment
        total["volume"] += volume
        if total["stage"] != NO_SPILL:
            total["hour_in_spill"] += volume
    enter_hour(total, time, output)


def add_record(total: TotalRow, record: FlowRow, thresholds: Array, output: Output) -> None:
    clock = record["clock"]
    own_step = record["step"] if record["step"] > 0 else total["step"]
    step = max(own_step, total["head_step"])
    max_gap = total["max_gap"] or max_gap_at(step, total["gap_cap"])
    if not 0 <= clock - total["head_clock"] <= max_gap:
        end_spill(total, SPILL_CUT_SHORT, total["head_clock"], output)

    was_spilling = total["stage"] != NO_SPILL and total["stop_clock"] == inf
    head = judge_head(total, record, thresholds)
    flow = record["bound"] if isnan(record["flow"]) else record["flow"]
    is_rated = not isnan(flow)
    has_flow = is_rated and not record["is_repeat"]
    if record["flags"] & EXCLUDED:
        break_lines(total, head != HEAD_UNKNOWN, is_rated, output)
    since_head = 0.0
    lost = 0.0
    if head != HEAD_UNKNOWN:
        since_head = joined(clock - total["head_clock"], max_gap)
        if was_spilling:
            lost = lost_seconds(total, is_rated or head == HEAD_DRY, since_head, step)
        if total["awaits_head"]:
            total["awaits_head"] = False
            emit(output, HEAD_RETURNED, record["time"], total)
    since_flow = 0.0
    variance = 0.0
    if has_flow:
        take_rates(total["new_rates"], record, flow)
        since_flow = joined(clock - total["flow_clock"], max_gap)
        variance = volume_variance(total, record, since_flow, step)
    since_record = joined(clock - total["record_clock"], max_gap)
    joins = Joins(since_record, since_head, since_flow, step, variance, lost)

    if total["stage"] == NO_SPILL and head >= HEAD_WET:
        begin_spill(total, record)
    add_to_hours(total, record, joins, output)
    if has_flow:
        total["hour"]["values"][PEAK] = max(total["hour"]["values"][PEAK], flow)
    if total["stage"] != NO_SPILL:
        add_part(total["spill"], total, record, joins, (max_gap, 0.0))
        if has_flow:
            total["spill"]["values"][PEAK] = max(total["spill"]["values"][PEAK], flow)

    total["record_clock"] = clock
    total["record_time"] = record["time"]
    total["record_flags"] = record["flags"]
    if has_flow:
        total["flow_clock"] = clock
        total["flow_flags"] = record["flags"]
        total["flow_is_bound"] = not isnan(record["bound"])
        total["u_random"] = noise_of(record)
        for index in range(RATE_COUNT):
            total["rates"][index] = total["new_rates"][index]
    if head != HEAD_UNKNOWN:
        total["head_clock"] = clock
        total["head_step"] = own_step
        total["head_had_flow"] = is_rated
        if total["stage"] == CONFIRMED and head == HEAD_DRY and record["is_repeat"]:
            add_last_fall(total, clock, max_gap)
        if total["stage"] != NO_SPILL:
            follow_spill(total, record, head, own_step, output)
    record["volume"] = total["volume"]


def most_figures(total: TotalRow, step: float) -> float:
    """That one record can make: an hour for each that it bridges, and a few for spills."""
    max_gap = total["max_gap"] or max_gap_at(max(step, total["head_step"]), total["gap_cap"])
    return max_gap / total["span"] + 10


def add_up(flows: Array, totals: Array, thresholds: Array, figures: Array, progress: Array) -> int:
    """Add flows to their points' totals, and give each its running `volume`.

    It starts at `progress[NEXT_FLOW]`, and leaves there the first flow for whose figures it had no
    room. Returns the number of figures written.
    """
    progress[FIGURE_COUNT] = 0
    while progress[NEXT_FLOW] < len(flows):
        record = flows[progress[NEXT_FLOW]]
        total = totals[record["channel"]]
        step = record["step"] if record["step"] > 0 else total["step"]
        if progress[FIGURE_COUNT] + most_figures(total, step) > len(figures):
            break
        progress[NEXT_FLOW] += 1
        add_record(total, record, thresholds, Output(figures, progress, record["channel"]))
    return int(progress[FIGURE_COUNT])
