"""A flow point: which sensors it reads now, and which of its ratings applies."""

from math import isnan, nan
from typing import Any, NamedTuple

import numpy as np

from stillwell.hydraulics.law import Method
from stillwell.kernel.common import (
    CLOCK_FLAGS,
    DOWNSTREAM_STALE,
    DRY,
    EXCLUDED,
    FALLBACK,
    FAR_BELOW_CREST,
    FREE,
    INTERVALS_OF_GRACE,
    MISSING,
    NO_RATING,
    NOT_SPILLING,
    REVERSED,
    SAME_LEVEL,
    SATURATED,
    SPILL_BY_HEAD,
    SPILLING,
    TOO_SHALLOW,
    UNKNOWN,
    UNSTEADY,
    VELOCITY_MISSING,
    Array,
    FlowRow,
    LevelRow,
    apply_cutoff,
    quadrature,
)
from stillwell.kernel.flows import Errors, rate, store_unknown
from stillwell.kernel.latest import (
    AS_READ,
    HIGHER,
    LOWER,
    Sensors,
    has_fresh_level,
    saturation,
    stand_in,
)
from stillwell.kernel.levels import NO_SENSOR
from stillwell.kernel.look_up import Table
from stillwell.kernel.switch import (
    CLEARLY_DRY,
    CLEARLY_WET,
    NO_OPINION,
    apply_switch,
    opinion_of_rise,
    switch_verdict,
)
from stillwell.kernel.velocity import (
    apply_velocity,
    is_forward,
    open_signed_interval,
    signed_reading,
    take_metered,
)
from stillwell.record import COVERAGE_FACTOR

# Seconds over which a level's rate of change is taken, so that ripples do not count.
STEADY_WINDOW = 60.0
NO_PERIOD = -1
NO_TABLE = -1

# How a rating comes to a flow.
BY_LEVELS = int(Method.LEVELS)
BY_VELOCITY = int(Method.VELOCITY)
BY_METER = int(Method.METER)

# A level is repeated for a change of the spill switch until it is this many steps old.
_STEPS_REPEATED = 1.5

_SETTINGS: list[Any] = [
    ("upstream", "<i8"),  # a channel
    ("downstream", "<i8"),  # a channel, or NO_SENSOR
    ("velocity", "<i8"),  # likewise
    ("switch", "<i8"),  # likewise
    ("first_period", "<i8"),
    ("period_count", "<i8"),
    ("cutoff", "<f8"),  # m³/s
    ("max_tail_age", "<f8"),  # s; 0 to infer it from the sensor's step
    ("closing_delay", "<f8"),  # s for which the switch must stay closed
    ("opening_delay", "<f8"),  # s
    ("switch_tolerance", "<f8"),  # m about the crest, within which it may be either
    ("switch_patience", "<f8"),  # s for which it may disagree with the water
]
_STATE: list[Any] = [
    ("anchor_clock", "<f8"),  # s, of the level that steadiness is judged against
    ("anchor_level", "<f8"),  # m
    ("unsteady_until", "<f8"),  # s
    ("switch_position", "<f8"),  # 1 or 0; NaN before its first reading
    ("switch_clock", "<f8"),  # s, since when
    ("last_verdict", "<i8"),  # the Spilling of the last record
    ("disagree_clock", "<f8"),  # s, since when switch and water differ; infinite if they do not
]
POINT = np.dtype(_SETTINGS + _STATE)
PointRow = Any
PeriodRow = Any
# These names are stored.
STATE_FIELDS = [name for name, *_ in _STATE]
CLOCK_FIELDS = ("anchor_clock", "unsteady_until", "switch_clock", "disagree_clock")

# One rating of a point.
PERIOD = np.dtype(
    [
        ("table", "<i8"),
        ("datum", "<f8"),  # m
        ("start", "<f8"),  # s since 1970
        ("end", "<f8"),
        ("fastest_steady_rate", "<f8"),  # m/s
        ("lowest_head", "<f8"),  # m: under it, the set-up is in doubt
        ("method", "<i8"),
        ("least_wetting_head", "<f8"),  # m: under it, the velocity cannot be believed
        ("fallback_table", "<i8"),  # for when there is no velocity, or NO_TABLE
        ("u_model", "<f8"),  # relative, for a meter
    ]
)


class Station(NamedTuple):
    """A station's sensors, ratings and tables."""

    sensors: Sensors
    periods: Array
    headers: Array
    buckets: Array
    nodes: Array
    cells: Array
    corners: Array


def is_unsteady(point: PointRow, upstream: LevelRow, fastest_rate: float) -> bool:
    elapsed = upstream["clock"] - point["anchor_clock"]
    change = abs(upstream["level"] - point["anchor_level"]) - 4 * upstream["u_random"]
    if change > fastest_rate * max(elapsed, STEADY_WINDOW):
        point["unsteady_until"] = upstream["clock"] + STEADY_WINDOW
    if elapsed >= STEADY_WINDOW and not isnan(upstream["level"]):
        point["anchor_clock"] = upstream["clock"]
        point["anchor_level"] = upstream["level"]
    return upstream["clock"] < point["unsteady_until"]


def period_at(periods: Array, first: int, count: int, time: float) -> int:
    for index in range(first, first + count):
        if periods[index]["start"] <= time < periods[index]["end"]:
            return index
    return NO_PERIOD


def take_tail(record: FlowRow, point: PointRow, sensors: Sensors, datum: float) -> Errors:
    channel = stand_in(sensors, point["downstream"], record["clock"])
    downstream = sensors.latest[channel]
    if isnan(downstream["level"]):
        record["flags"] |= downstream["flags"] & EXCLUDED
        return Errors(0.0, 0.0)
    max_age = point["max_tail_age"] or INTERVALS_OF_GRACE * downstream["step"]
    if channel != point["downstream"]:
        record["flags"] |= FALLBACK
    elif record["clock"] - downstream["clock"] > max_age:
        record["flags"] |= DOWNSTREAM_STALE
        return Errors(0.0, 0.0)
    record["tail"] = downstream["level"] - datum
    record["flags"] |= downstream["flags"]
    return Errors(downstream["u_random"], downstream["u_systematic"])


def start_record(record: FlowRow, point: PointRow, sensors: Sensors) -> int:
    """Give it its times and its sensors' flags. Returns the channel that gives the head."""
    own = sensors.latest[point["upstream"]]
    record["time"] = own["time"]
    record["clock"] = own["clock"]
    record["step"] = own["step"]
    record["flags"] = own["flags"]
    record["head"] = nan
    record["tail"] = nan
    channel = stand_in(sensors, point["upstream"], own["clock"])
    if channel != point["upstream"]:
        record["flags"] |= FALLBACK | sensors.latest[channel]["flags"]
    return channel


def open_interval(record: FlowRow, point: PointRow, sensors: Sensors) -> None:
    """A saturated sensor gives a bound, so the interval loses one of its ends."""
    head = saturation(sensors, point["upstream"], record["clock"])
    tail = AS_READ
    if not isnan(record["tail"]):
        tail = saturation(sensors, point["downstream"], record["clock"])
    if head == LOWER or tail == HIGHER:
        record["low"] = 0.0
    is_held_back = record["regime"] != FREE and record["regime"] != DRY
    if head == HIGHER or (tail == LOWER and is_held_back):
        record["bound"] = record["flow"]
        record["high"] = nan


def lack_of_velocity(record: FlowRow, point: PointRow, period: PeriodRow, sensors: Sensors) -> int:
    """The flags that say why the velocity cannot be used; none if it can."""
    if record["head"] < period["least_wetting_head"] - SAME_LEVEL:
        return TOO_SHALLOW
    channel = stand_in(sensors, point["velocity"], record["clock"])
    if has_fresh_level(sensors, channel, record["clock"]):
        return 0
    flags: int = sensors.latest[channel]["flags"] & ~CLOCK_FLAGS & ~SATURATED
    return VELOCITY_MISSING | flags


def use_velocity(record: FlowRow, point: PointRow, sensors: Sensors) -> None:
    clock = record["clock"]
    velocity = signed_reading(sensors, point["velocity"], clock)
    channel = stand_in(sensors, point["velocity"], clock)
    record["flags"] |= sensors.latest[channel]["flags"] & ~CLOCK_FLAGS
    if channel != point["velocity"]:
        record["flags"] |= FALLBACK
    apply_velocity(record, velocity)
    apply_cutoff(record, point["cutoff"])
    if not isnan(record["flow"]):
        open_signed_interval(record, velocity, saturation(sensors, point["upstream"], clock))
    if not is_forward(velocity):
        # Water that stands in a pipe, or comes back up it, is no spill.
        record["spilling"] = NOT_SPILLING


def rate_levels(
    record: FlowRow, point: PointRow, period: PeriodRow, station: Station, upstream: LevelRow
) -> None:
    sensors = station.sensors
    record["head"] = upstream["level"] - period["datum"]
    if record["head"] < period["lowest_head"]:
        record["flags"] |= FAR_BELOW_CREST
    if is_unsteady(point, upstream, period["fastest_steady_rate"]):
        record["flags"] |= UNSTEADY
    index = period["table"]
    uses_velocity = period["method"] == BY_VELOCITY
    lack = 0
    # A dry conduit needs no velocity.
    if uses_velocity and record["head"] > station.headers[index]["first_head"] + SAME_LEVEL:
        lack = lack_of_velocity(record, point, period, sensors)
    if lack:
        if period["fallback_table"] == NO_TABLE:
            store_unknown(record, UNKNOWN, lack)
            return
        record["flags"] |= lack | FALLBACK
        index = period["fallback_table"]
        uses_velocity = False
    header = station.headers[index]
    table = Table(header, station.buckets, station.nodes, station.cells, station.corners)
    has_tail_sensor = point["downstream"] != NO_SENSOR and table.header["downstream"] > 0
    tail_errors = Errors(0.0, 0.0)
    if has_tail_sensor:
        tail_errors = take_tail(record, point, sensors, period["datum"])
    head_errors = Errors(upstream["u_random"], upstream["u_systematic"])
    rate(record, table, head_errors, tail_errors, has_tail_sensor)
    if uses_velocity and record["regime"] != DRY and not isnan(record["head"]):
        use_velocity(record, point, sensors)
        return
    apply_cutoff(record, point["cutoff"])
    if record["flags"] & SATURATED and not isnan(record["flow"]):
        open_interval(record, point, sensors)


def rate_point(record: FlowRow, point: PointRow, station: Station) -> int:
    """Complete a record from the latest readings. Returns what the water says to a switch."""
    sensors = station.sensors
    upstream = sensors.latest[start_record(record, point, sensors)]
    index = period_at(station.periods, point["first_period"], point["period_count"], record["time"])
    if index == NO_PERIOD:
        store_unknown(record, UNKNOWN, NO_RATING)
        return NO_OPINION
    period = station.periods[index]
    if period["method"] == BY_METER:
        reading = signed_reading(sensors, point["upstream"], record["clock"])
        take_metered(record, reading, period["u_model"])
        apply_cutoff(record, point["cutoff"])
        if record["flow"] == 0:
            record["spilling"] = NOT_SPILLING
        if isnan(record["flow"]):
            return NO_OPINION
        return CLEARLY_WET if record["spilling"] == SPILLING else CLEARLY_DRY
    rate_levels(record, point, period, station, upstream)
    if point["switch"] == NO_SENSOR:
        return NO_OPINION
    rise = record["head"] - station.headers[period["table"]]["first_head"]
    uncertainty = quadrature(upstream["u_random"], upstream["u_systematic"])
    opinion = opinion_of_rise(rise, point["switch_tolerance"] + COVERAGE_FACTOR * uncertainty)
    is_held_back = record["regime"] == REVERSED or record["spilling"] != SPILL_BY_HEAD
    if opinion == CLEARLY_WET and is_held_back:
        return NO_OPINION
    if opinion == CLEARLY_DRY and not isnan(record["bound"]):
        return NO_OPINION
    return opinion


def is_due_for_switch(point: PointRow, sensors: Sensors) -> bool:
    """Whether a reading of its switch needs a record, in a round without its upstream sensor."""
    if point["switch"] == NO_SENSOR or not sensors.rows[point["switch"]]["just_read"]:
        return False
    clock = sensors.latest[point["switch"]]["clock"]
    has_changed = switch_verdict(point, sensors, clock) != point["last_verdict"]
    return has_changed or is_overdue(sensors.latest[point["upstream"]], clock)


def is_overdue(upstream: LevelRow, clock: float) -> bool:
    return not abs(clock - upstream["clock"]) < _STEPS_REPEATED * upstream["step"]


def date_by_switch(record: FlowRow, point: PointRow, sensors: Sensors) -> None:
    switch = sensors.latest[point["switch"]]
    record["time"] = switch["time"]
    record["clock"] = switch["clock"]
    record["step"] = max(record["step"], switch["step"])
    record["is_repeat"] = True
    if is_overdue(sensors.latest[point["upstream"]], switch["clock"]):
        record["flags"] = 0
        record["head"] = nan
        record["tail"] = nan
        store_unknown(record, UNKNOWN, MISSING)
    record["flags"] = record["flags"] & ~CLOCK_FLAGS | switch["flags"] & CLOCK_FLAGS


def make_flows(  # noqa: PLR0913 (compiled code takes only flat arrays)
    levels: Array,
    round_ends: Array,
    sensor_rows: Array,
    latest: Array,
    points: Array,
    periods: Array,
    headers: Array,
    buckets: Array,
    nodes: Array,
    cells: Array,
    corners: Array,
    flows: Array,
) -> int:
    """Write a flow record for each reading of a point's upstream sensor, and return how many.

    A point with a spill switch also gets one when that changes, or is all that is being read.

    `levels` come in rounds, which end at the indices in `round_ends`. A round's readings all count
    as the latest before its flows are worked out.
    """
    sensors = Sensors(sensor_rows, latest)
    station = Station(sensors, periods, headers, buckets, nodes, cells, corners)
    count = 0
    start = 0
    for end in round_ends:
        for index in range(start, end):
            latest[levels[index]["channel"]] = levels[index]
            sensor_rows[levels[index]["channel"]]["just_read"] = True
        for channel in range(len(points)):
            point = points[channel]
            has_level = sensor_rows[point["upstream"]]["just_read"]
            if not (has_level or is_due_for_switch(point, sensors)):
                continue
            record = flows[count]
            count += 1
            record["channel"] = channel
            opinion = rate_point(record, point, station)
            if not has_level:
                date_by_switch(record, point, sensors)
            if point["switch"] != NO_SENSOR:
                verdict = switch_verdict(point, sensors, record["clock"])
                record["flags"] |= latest[point["switch"]]["flags"] & EXCLUDED
                apply_switch(record, point, verdict, opinion if has_level else NO_OPINION)
        for index in range(start, end):
            sensor_rows[levels[index]["channel"]]["just_read"] = False
        start = end
    return count
