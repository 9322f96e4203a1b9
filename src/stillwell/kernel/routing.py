"""Routes a point's two levels through its reach, and puts that flow in place of the steady one.

The reach follows from the levels alone, so that it can be brought up to date before any table is
loaded. Only stations with such a law compile this module.
"""

from math import inf, isnan, nan, sqrt
from typing import Any

import numpy as np

from stillwell.hydraulics.law import GRAVITY
from stillwell.kernel.common import (
    BACKFLOW,
    BELOW_CUTOFF,
    BEYOND_TABLE,
    FALLBACK,
    FREE,
    INTERVALS_OF_GRACE,
    REVERSED,
    SATURATED,
    UNSTEADY,
    Array,
    FlowRow,
    LevelRow,
    apply_cutoff,
    quadrature,
    quality_of,
    sum_systematic,
)
from stillwell.kernel.saint_venant import (
    RUNAWAY,
    WATER,
    Grid,
    WaterRow,
    advance,
    area_at,
    celerity,
    node_at,
    settle,
)
from stillwell.record import COVERAGE_FACTOR, Flag

SMALL_FALL = int(Flag.SMALL_FALL)
NOT_SUBCRITICAL = int(Flag.NOT_SUBCRITICAL)
# What the steady law says of two levels that a wave lies between.
_STEADY_VERDICTS = SMALL_FALL | NOT_SUBCRITICAL | UNSTEADY | BACKFLOW | BELOW_CUTOFF

# The reach is solved four times over: as measured, and with each source of error moved.
AS_MEASURED = 0
HEAD_RAISED = 1
TAIL_RAISED = 2
SMOOTHER = 3
VARIANTS = 4
_LEAST_RAISE = 0.001  # m
_SMOOTHING = 0.05

# A start takes the water as steady. Its standard uncertainty is the greater of these shares: of the
# critical flow, and of the most that the flow has since moved.
_U_START_OF_CRITICAL = 0.1
_U_START_OF_CHANGE = 0.5
# The flow is flagged until no more than this share of that is left.
_FORGOTTEN = 0.1
_LONGEST_MEMORY = 600.0  # s
# A logger's step of "30 s" is seldom just that.
_JITTER = 1.05
# Standard uncertainties: of the routed flow, as a share of its change since the last reading; and
# of the steady flow, while the level moves fast.
_U_TIMING = 0.3
_U_UNSTEADY = 0.15
# What a supercritical front adds to the relative uncertainty of the model.
_U_FRONT = 0.1
# The front of a surge is often supercritical. If that lasts this many s, so is the reach.
_LONGEST_FRONT = 60.0

_SETTINGS: list[Any] = [
    ("point", "<i8"),  # a channel, like the next two
    ("upstream", "<i8"),
    ("downstream", "<i8"),
    ("start", "<f8"),  # s since 1970: the rating's period
    ("end", "<f8"),
    ("datum", "<f8"),  # m
    ("cutoff", "<f8"),  # m³/s
    ("cells", "<i8"),
    ("length", "<f8"),  # m
    ("slope", "<f8"),
    ("dry_depth", "<f8"),  # m
    ("full_depth", "<f8"),  # m
    ("smallest_fall", "<f8"),  # m
    ("highest_froude", "<f8"),
    ("longest_interval", "<f8"),  # s
    ("u_model", "<f8"),  # relative
    ("u_strickler", "<f8"),
]
_STATE: list[Any] = [
    ("tail_clock", "<f8"),  # s, of the downstream sensor's last reading
    ("tail_level", "<f8"),  # m; NaN if it cannot be used
    ("tail_random", "<f8"),
    ("tail_systematic", "<f8"),
    ("clock", "<f8"),  # s that the water has been brought to; −∞ if it must start again
    ("start_flow", "<f8"),  # m³/s
    ("u_start", "<f8"),  # m³/s
    ("start_share", "<f8"),  # how much of that the water still holds
    ("fast_seconds", "<f8"),  # for which an end has been supercritical, less those since
    ("froude", "<f8"),  # the greater of the two ends
    ("is_believed", "<i8"),  # at the upstream sensor's last reading
    ("flow", "<f8"),  # m³/s at `clock`, like the next four
    ("u_random", "<f8"),
    ("u_upstream", "<f8"),
    ("u_downstream", "<f8"),
    ("u_parameter", "<f8"),
    ("flows", "<f8", (VARIANTS,)),
]
REACH = np.dtype(_SETTINGS + _STATE)
ReachRow = Any
# These names are stored, with those of WATER. A change to either, or to the grid, takes a new
# version; a reach that was saved under another starts again.
STATE_VERSION = 1
STATE_FIELDS = [name for name, *_ in _STATE]
WATER_FIELDS = WATER.names or ()
CLOCK_FIELDS = ("tail_clock", "clock")


def is_usable(reach: ReachRow, reading: LevelRow) -> bool:
    is_slow = reading["step"] > _JITTER * reach["longest_interval"]
    return not (isnan(reading["level"]) or reading["flags"] & SATURATED or is_slow)


def take_tail(reach: ReachRow, reading: LevelRow) -> None:
    reach["tail_clock"] = reading["clock"]
    reach["tail_level"] = reading["level"] if is_usable(reach, reading) else nan
    reach["tail_random"] = reading["u_random"]
    reach["tail_systematic"] = reading["u_systematic"]


def raise_for(random: float, systematic: float) -> float:
    """Across the level's interval, since a small fall makes the flow far from linear."""
    return max(COVERAGE_FACTOR * quadrature(random, systematic), _LEAST_RAISE)


def froude(section: Array, area: float, flow: float) -> float:
    return abs(flow) / (area * celerity(node_at(section, area)))


def is_sound(reach: ReachRow, waters: Array, section: Array) -> bool:
    """Whether the scheme can go on: the reach is nowhere full, and nothing has run away."""
    full_area = area_at(section, reach["full_depth"])
    areas = waters[AS_MEASURED]["areas"]
    is_part_full = True
    for index in range(reach["cells"] + 1):
        is_part_full = is_part_full and areas[index] <= full_area
    for variant in range(VARIANTS):
        if not waters[variant]["speed"] < RUNAWAY or isnan(reach["flows"][variant]):
            return False
    return is_part_full


def weigh_errors(
    reach: ReachRow, section: Array, reading: LevelRow, area: float, seconds: float
) -> None:
    flows = reach["flows"]
    flow = flows[AS_MEASURED]
    head_raise = raise_for(reading["u_random"], reading["u_systematic"])
    tail_raise = raise_for(reach["tail_random"], reach["tail_systematic"])
    per_head = abs(flows[HEAD_RAISED] - flow) / head_raise
    per_tail = abs(flows[TAIL_RAISED] - flow) / tail_raise
    reach["u_upstream"] = per_head * reading["u_systematic"]
    reach["u_downstream"] = per_tail * reach["tail_systematic"]
    reach["u_parameter"] = abs(flows[SMOOTHER] - flow) / _SMOOTHING * reach["u_strickler"]

    # Noise starts a small wave at the upper sensor, and jostles the whole column of water.
    node = node_at(section, area)
    head_noise = reading["u_random"]
    tail_noise = reach["tail_random"]
    wave = (celerity(node) * node.width + abs(flow) / area * node.width) * head_noise
    jolt = 0.5 * GRAVITY * area * seconds / reach["length"]
    column = jolt * (per_head * head_noise * head_noise + per_tail * tail_noise * tail_noise)
    timing = _U_TIMING * (flow - reach["flow"])
    reach["u_random"] = sqrt(wave * wave + column + timing * timing)
    reach["flow"] = flow


def note_start(reach: ReachRow, section: Array, area: float) -> None:
    reach["flow"] = reach["flows"][AS_MEASURED]
    critical = area * celerity(node_at(section, area))
    reach["u_start"] = _U_START_OF_CRITICAL * critical
    reach["start_flow"] = reach["flow"]
    reach["start_share"] = 1.0
    reach["fast_seconds"] = _LONGEST_FRONT


def forget_start(reach: ReachRow, water: WaterRow, section: Array, seconds: float) -> None:
    """An error in the start lasts until waves have crossed the reach and friction has damped it."""
    middle = reach["cells"] // 2
    node = node_at(section, water["areas"][middle])
    damping = GRAVITY * node.area * abs(water["flows"][middle]) / node.conveyance / node.conveyance
    rate = max(min(damping, celerity(node) / reach["length"]), 1 / _LONGEST_MEMORY)
    moved = abs(reach["flows"][AS_MEASURED] - reach["start_flow"])
    reach["u_start"] = max(reach["u_start"], _U_START_OF_CHANGE * moved)
    reach["start_share"] /= 1 + rate * seconds
    if reach["start_share"] < _FORGOTTEN * _FORGOTTEN:
        reach["start_share"] = 0.0


def take_head(reach: ReachRow, waters: Array, section: Array, reading: LevelRow) -> None:
    """Bring the reach up to this reading of its upstream sensor."""
    clock = reading["clock"]
    seconds = clock - reach["clock"]
    if seconds == 0:
        return
    reach["is_believed"] = False
    has_tail = clock - reach["tail_clock"] <= _JITTER * reach["longest_interval"]
    is_in_force = reach["start"] <= reading["time"] < reach["end"]
    if isnan(reach["tail_level"]) or not (has_tail and is_in_force and is_usable(reach, reading)):
        return
    head = reading["level"] - reach["datum"]
    tail = reach["tail_level"] - reach["datum"] + reach["slope"] * reach["length"]
    is_wet = min(head, tail) >= reach["dry_depth"]
    longest = min((INTERVALS_OF_GRACE + 0.5) * reading["step"], reach["longest_interval"])
    is_starting = not 0 < seconds <= max(longest, 1.5 * reading["step"])
    first_area = area_at(section, head)
    uniform_flow = node_at(section, first_area).conveyance * sqrt(max(reach["slope"], 0.0))
    is_mild = froude(section, first_area, uniform_flow) <= reach["highest_froude"]
    if max(head, tail) > reach["full_depth"] or (is_starting and not is_mild):
        reach["clock"] = -inf
        return

    cells = reach["cells"]
    for variant in range(VARIANTS):
        upper = head
        lower = tail
        smoothness = 1.0
        if variant == HEAD_RAISED:
            upper += raise_for(reading["u_random"], reading["u_systematic"])
        elif variant == TAIL_RAISED:
            lower += raise_for(reach["tail_random"], reach["tail_systematic"])
        elif variant == SMOOTHER:
            smoothness += _SMOOTHING
        grid = Grid(section, cells, reach["length"] / cells, reach["slope"], smoothness)
        upper = area_at(section, upper)
        lower = area_at(section, lower)
        if is_starting:
            reach["flows"][variant] = settle(waters[variant], grid, upper, lower)
        else:
            reach["flows"][variant] = advance(waters[variant], grid, seconds, upper, lower)
    if not is_sound(reach, waters, section):
        reach["clock"] = -inf
        return
    reach["clock"] = clock
    water = waters[AS_MEASURED]
    if is_starting:
        note_start(reach, section, first_area)
        return
    forget_start(reach, water, section, seconds)
    weigh_errors(reach, section, reading, first_area, seconds)
    reach["froude"] = max(
        froude(section, first_area, reach["flow"]),
        froude(section, area_at(section, tail), water["flows"][cells - 1]),
    )
    if reach["froude"] > reach["highest_froude"]:
        reach["fast_seconds"] = min(reach["fast_seconds"] + seconds, 2 * _LONGEST_FRONT)
    else:
        reach["fast_seconds"] = max(reach["fast_seconds"] - seconds, 0.0)
    is_subcritical = is_mild and reach["fast_seconds"] <= _LONGEST_FRONT
    reach["is_believed"] = is_wet and is_subcritical


def keep_steady(record: FlowRow, reach: ReachRow) -> None:
    """The steady law's flow, with an interval that allows for the water's not being steady."""
    record["flags"] |= FALLBACK
    flow = record["flow"]
    record["quality"] = quality_of(flow, record["flags"])
    if isnan(flow) or isnan(record["high"]):
        return
    doubt = _U_UNSTEADY * flow if record["flags"] & UNSTEADY else 0.0
    if reach["clock"] == record["clock"] and record["regime"] == FREE:
        doubt = max(doubt, abs(reach["flow"] - flow) / COVERAGE_FACTOR)
    more = COVERAGE_FACTOR * doubt
    below = flow - record["low"]
    above = record["high"] - flow
    record["low"] = max(flow - quadrature(below, more), 0.0)
    record["high"] = flow + quadrature(above, more)
    record["u_model"] = quadrature(record["u_model"], doubt)
    sum_systematic(record)


def surveyed_share(record: FlowRow, reach: ReachRow) -> float:
    """The relative uncertainty that `u_dimensions` gives the steady flow at these levels."""
    if not record["flow"] > 0:
        return 0.0
    share = min(record["u_parameter"] / record["flow"], 1.0)
    return sqrt(max(share * share - reach["u_strickler"] * reach["u_strickler"], 0.0))


def store_routed(record: FlowRow, reach: ReachRow) -> None:
    flow = reach["flow"]
    surveyed = surveyed_share(record, reach) * flow
    record["u_random"] = reach["u_random"]
    record["u_upstream"] = reach["u_upstream"]
    record["u_downstream"] = reach["u_downstream"]
    record["u_parameter"] = quadrature(reach["u_parameter"], surveyed)
    record["u_model"] = reach["u_model"] * abs(flow)
    record["flags"] &= ~_STEADY_VERDICTS
    if reach["froude"] > reach["highest_froude"]:
        record["flags"] |= NOT_SUBCRITICAL
        record["u_model"] += _U_FRONT * abs(flow)
    start = reach["start_share"] * reach["u_start"]
    record["u_model"] = quadrature(record["u_model"], start)
    if reach["start_share"] > _FORGOTTEN:
        record["flags"] |= FALLBACK
    sum_systematic(record)
    random = record["u_random"]
    systematic = record["u_systematic"]
    half_width = COVERAGE_FACTOR * quadrature(random, systematic)
    record["flow"] = flow
    record["low"] = flow - half_width
    record["high"] = flow + half_width
    record["regime"] = REVERSED if flow < 0 else FREE
    if abs(record["head"] - record["tail"]) < reach["smallest_fall"]:
        record["flags"] |= SMALL_FALL
    elif flow > 0 and record["head"] > record["tail"]:
        record["low"] = max(record["low"], 0.0)
    if record["high"] < 0:
        record["flags"] |= BACKFLOW
    apply_cutoff(record, reach["cutoff"])
    record["quality"] = quality_of(flow, record["flags"])


def amend(record: FlowRow, reach: ReachRow) -> None:
    """A record that the steady law has completed."""
    is_in_force = reach["start"] <= record["time"] < reach["end"]
    if isnan(record["head"]) or isnan(record["tail"]) or not is_in_force:
        return
    if reach["is_believed"] and not record["flags"] & (FALLBACK | BEYOND_TABLE | SATURATED):
        store_routed(record, reach)
    else:
        keep_steady(record, reach)


def route_reach(  # noqa: PLR0913 (compiled code takes only flat arrays)
    levels: Array, round_ends: Array, reaches: Array, waters: Array, section: Array, flows: Array
) -> int:
    """For the first of `reaches`. `flows` are those that `make_flows` gave, or none."""
    reach = reaches[0]
    start = 0
    cursor = 0
    # One turn more, for the records that a spill switch has made since the last level.
    for turn in range(len(round_ends) + 1):
        is_last = turn == len(round_ends)
        end = start if is_last else round_ends[turn]
        head_index = -1
        for index in range(start, end):
            if levels[index]["channel"] == reach["downstream"]:
                take_tail(reach, levels[index])
            if levels[index]["channel"] == reach["upstream"]:
                head_index = index
        start = end
        is_due = head_index >= 0
        while is_due or (is_last and cursor < len(flows)):
            has_record = cursor < len(flows)
            is_own = has_record and flows[cursor]["channel"] == reach["point"]
            if is_due and (not has_record or (is_own and not flows[cursor]["is_repeat"])):
                take_head(reach, waters, section, levels[head_index])
                is_due = False
            if is_own:
                amend(flows[cursor], reach)
            cursor += 1
    return 0
