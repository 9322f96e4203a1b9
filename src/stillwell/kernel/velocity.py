"""Flows that have a direction: a velocity times an area, and what a flow meter reads."""

from math import isnan, nan, sqrt
from typing import NamedTuple

from stillwell.kernel.common import (
    BACKFLOW,
    DRY,
    FULL,
    MISSING,
    NOT_SPILLING,
    REVERSED,
    SPILL_UNKNOWN,
    SPILLING,
    UNKNOWN,
    FlowRow,
    quadrature,
    quality_of,
    sum_systematic,
)
from stillwell.kernel.flows import store_unknown
from stillwell.kernel.latest import AS_READ, HIGHER, LOWER, Sensors, saturation, stand_in
from stillwell.record import COVERAGE_FACTOR


class Signed(NamedTuple):
    """A velocity or a flow, with its standard uncertainties."""

    value: float
    random: float
    offset: float  # systematic, and the same whichever way the water flows
    relative: float  # systematic, as a share of the value
    truth: int  # AS_READ; or HIGHER or LOWER, if the sensor is at the end of its range
    is_one_way: bool


def signed_reading(sensors: Sensors, channel: int, clock: float) -> Signed:
    read = stand_in(sensors, channel, clock)
    latest = sensors.latest[read]
    row = sensors.rows[read]
    value = latest["level"]
    share = row["u_relative"] * value
    offset = sqrt(max(latest["u_systematic"] ** 2 - share**2, 0.0))
    truth = saturation(sensors, channel, clock)
    is_one_way = row["is_one_way"] != 0
    if truth == LOWER and is_one_way and value < 0:
        value = 0.0
    return Signed(value, latest["u_random"], offset, row["u_relative"], truth, is_one_way)


def is_forward(reading: Signed) -> bool:
    """Whether it is surely above zero. Noise must seldom pass for that, however long it lasts."""
    return reading.value > 4 * reading.random + COVERAGE_FACTOR * reading.offset


def finish(record: FlowRow) -> None:
    sum_systematic(record)
    if record["flow"] < 0:
        record["regime"] = REVERSED
    if record["high"] < 0:
        record["flags"] |= BACKFLOW
    record["quality"] = quality_of(record["flow"], record["flags"])


def open_signed_interval(record: FlowRow, reading: Signed, depth_truth: int) -> None:
    """A saturated sensor gives a bound. Only bounds on a forward flow can be published."""
    if record["regime"] == FULL and depth_truth == HIGHER:
        depth_truth = AS_READ
    if reading.truth == AS_READ and depth_truth == AS_READ:
        return
    may_be_less = reading.truth == LOWER or depth_truth == LOWER
    may_be_more = reading.truth == HIGHER or depth_truth == HIGHER
    if reading.value < 0 or (reading.truth == LOWER and not reading.is_one_way):
        store_unknown(record, UNKNOWN, 0)
        return
    if may_be_less:
        record["low"] = 0.0
    if may_be_more:
        record["bound"] = record["flow"]
        record["high"] = nan


def apply_velocity(record: FlowRow, velocity: Signed) -> None:
    """Q = k v A, for a record that has been rated with the table of k A.

    A dry record stays as it is: with no velocity to go by, its interval is that of 1 m/s.
    """
    is_beyond = isnan(record["flow"])
    area = record["bound"] if is_beyond else record["flow"]
    if isnan(area) or record["regime"] == DRY:
        return
    speed = abs(velocity.value)
    record["u_random"] *= speed
    record["u_upstream"] *= speed
    record["u_model"] *= speed
    record["u_parameter"] *= speed
    record["u_model"] = quadrature(record["u_model"], velocity.relative * speed * area)
    # The velocity is the point's second sensor, and takes the place of a downstream level.
    record["u_downstream"] = velocity.offset * area
    if is_beyond:
        record["bound"] = area * velocity.value
        if velocity.value < 0:
            store_unknown(record, UNKNOWN, 0)
        return
    record["u_random"] = quadrature(record["u_random"], velocity.random * area)
    u_velocity = quadrature(quadrature(velocity.random, velocity.offset), velocity.relative * speed)
    by_velocity = COVERAGE_FACTOR * u_velocity * area
    weaker = quadrature((area - record["low"]) * speed, by_velocity)
    stronger = quadrature((record["high"] - area) * speed, by_velocity)
    flow = area * velocity.value
    record["flow"] = flow
    if velocity.value >= 0:
        record["low"] = flow - weaker
        record["high"] = flow + stronger
    else:
        record["low"] = flow - stronger
        record["high"] = flow + weaker
    if is_forward(velocity):
        record["low"] = max(record["low"], 0.0)
    finish(record)


def take_metered(record: FlowRow, reading: Signed, u_model: float) -> None:
    """A flow meter's reading as a flow. It has no head, so the flow says whether it spills."""
    if isnan(reading.value):
        store_unknown(record, UNKNOWN, 0 if record["flags"] else MISSING)
        record["spilling"] = SPILL_UNKNOWN
        return
    record["flow"] = reading.value
    record["bound"] = nan
    record["regime"] = UNKNOWN
    record["u_random"] = reading.random
    record["u_upstream"] = 0.0
    # The one source that does not turn round with the flow: see `totals.take_rates`.
    record["u_downstream"] = reading.offset
    record["u_model"] = quadrature(reading.relative, u_model) * abs(reading.value)
    record["u_parameter"] = 0.0
    systematic = quadrature(reading.offset, record["u_model"])
    half_width = COVERAGE_FACTOR * quadrature(reading.random, systematic)
    record["low"] = reading.value - half_width
    record["high"] = reading.value + half_width
    record["spilling"] = SPILLING if is_forward(reading) else NOT_SPILLING
    finish(record)
    open_signed_interval(record, reading, AS_READ)
