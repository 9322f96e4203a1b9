"""From one or two levels to a flow, with its interval and its uncertainties."""

from math import inf, isfinite, nan
from typing import NamedTuple

import numpy as np

from stillwell.hydraulics.law import Downstream
from stillwell.kernel.common import (
    BACKFLOW,
    BAD,
    BEYOND_TABLE,
    DOWNSTREAM_MISSING,
    MISSING,
    REVERSED,
    SAME_LEVEL,
    UNKNOWN,
    Array,
    FlowRow,
    quadrature,
    quality_of,
    sum_systematic,
)
from stillwell.kernel.look_up import (
    Place,
    Table,
    drowned_flow,
    flow_at,
    is_backflow,
    locate,
    look_up,
)
from stillwell.record import COVERAGE_FACTOR

TAIL_REQUIRED = int(Downstream.REQUIRED)

# One sample for a table, in metres: levels above the datum, and the standard uncertainties of each.
LEVEL_PAIR = np.dtype(
    [
        ("head", "<f8"),
        ("head_random", "<f8"),
        ("head_systematic", "<f8"),
        ("tail", "<f8"),
        ("tail_random", "<f8"),
        ("tail_systematic", "<f8"),
    ]
)


class Errors(NamedTuple):
    """A level's standard uncertainties, in metres."""

    random: float
    systematic: float


class Level(NamedTuple):
    """A head or a tail, and its whole standard uncertainty."""

    metres: float
    uncertainty: float


class Spread(NamedTuple):
    """The flows at the ends of the levels' 95 % interval, and each level's share of that spread."""

    low: float
    high: float
    head_share: float
    tail_share: float


def store_unknown(record: FlowRow, regime: int, flags: int) -> None:
    record["flow"] = nan
    record["low"] = nan
    record["high"] = nan
    record["bound"] = nan
    record["u_random"] = nan
    record["u_systematic"] = nan
    record["u_upstream"] = nan
    record["u_downstream"] = nan
    record["u_model"] = nan
    record["u_parameter"] = nan
    record["regime"] = regime
    record["flags"] |= flags
    record["quality"] = BAD


def store_bound(record: FlowRow, flow: float) -> None:
    """The record has no value. It keeps the four sources, for the volume that its bound makes."""
    record["bound"] = flow
    record["flow"] = nan
    record["low"] = nan
    record["high"] = nan
    record["u_random"] = nan
    record["u_systematic"] = nan
    record["regime"] = UNKNOWN
    record["flags"] |= BEYOND_TABLE
    record["quality"] = BAD


def level_spread(table: Table, place: Place, flow: float, head: Level, tail: Level) -> Spread:
    """Both levels move at once, each by as much as it matters.

    That stays right where the flow follows the square root of their difference, which separate
    steps would not.
    """
    head_step = COVERAGE_FACTOR * head.uncertainty
    tail_step = COVERAGE_FACTOR * tail.uncertainty
    if not tail.metres + tail_step > table.header["lowest_tail"]:
        low = locate(table, head.metres - head_step).free_flow
        high = locate(table, head.metres + head_step).free_flow
        return Spread(low, high, 1.0, 0.0)
    towards = -1.0 if flow > 0 else 1.0
    by_head = abs(flow_at(table, head.metres + towards * head_step, tail.metres) - flow)
    by_tail = abs(drowned_flow(table, place, head.metres, tail.metres - towards * tail_step) - flow)
    if by_head == 0 and by_tail == 0:
        by_head = head.uncertainty
        if tail.metres > table.header["first_head"]:
            by_tail = tail.uncertainty
    both = quadrature(by_head, by_tail)
    if both == 0:
        return Spread(flow, flow, 1.0, 0.0)
    head_share = by_head / both
    tail_share = by_tail / both
    head_step *= head_share
    tail_step *= tail_share
    low = flow_at(table, head.metres - head_step, tail.metres + tail_step)
    high = flow_at(table, head.metres + head_step, tail.metres - tail_step)
    return Spread(min(low, flow - max(by_head, by_tail)), high, head_share, tail_share)


def rate(
    record: FlowRow, table: Table, head_errors: Errors, tail_errors: Errors, has_tail_sensor: bool
) -> None:
    """Complete a record whose head, tail and flags are set."""
    if not isfinite(record["head"]):
        store_unknown(record, UNKNOWN, 0 if record["flags"] else MISSING)
        return
    head = Level(record["head"], quadrature(head_errors.random, head_errors.systematic))
    tail = Level(-inf, 0.0)
    tail_missing = has_tail_sensor and not isfinite(record["tail"])
    if tail_missing:
        record["flags"] |= DOWNSTREAM_MISSING
    elif has_tail_sensor:
        tail = Level(record["tail"], quadrature(tail_errors.random, tail_errors.systematic))
    if table.header["downstream"] == TAIL_REQUIRED:
        if tail_missing:
            store_unknown(record, UNKNOWN, 0)
            return
        reversal = tail.metres - max(head.metres, table.header["first_head"]) - SAME_LEVEL
        if reversal > COVERAGE_FACTOR * quadrature(head.uncertainty, tail.uncertainty):
            store_unknown(record, REVERSED, BACKFLOW)
            return

    is_beyond = head.metres > table.header["last_head"] + SAME_LEVEL
    if is_beyond:
        if is_backflow(table, head.metres, tail.metres):
            store_unknown(record, REVERSED, BEYOND_TABLE | BACKFLOW)
            return
        # No law's flow falls as the head rises, so that at the top of the table is a bound.
        head = Level(table.header["last_head"], head.uncertainty)
    place = locate(table, head.metres)
    found = look_up(table, place, head.metres, tail.metres)
    flow = found.flow
    spread = level_spread(table, place, flow, head, tail)
    fall = max(flow - max(spread.low, 0.0), 0.0)
    rise = max(spread.high - flow, 0.0)
    record["flow"] = flow
    record["low"] = 0.0 if tail_missing else max(flow - quadrature(fall, found.below * flow), 0.0)
    record["high"] = flow + quadrature(rise, found.above * flow)

    # The table's slope is taken across the interval, so that it sees a crest just above the level.
    u_levels = (fall + rise) * (0.5 / COVERAGE_FACTOR)
    per_head = u_levels * spread.head_share / head.uncertainty if head.uncertainty > 0 else 0.0
    random = per_head * head_errors.random
    upstream = per_head * head_errors.systematic
    downstream = 0.0
    if tail.uncertainty > 0:
        per_tail = u_levels * spread.tail_share / tail.uncertainty
        random = quadrature(random, per_tail * tail_errors.random)
        downstream = per_tail * tail_errors.systematic
    record["u_random"] = random
    record["u_upstream"] = upstream
    record["u_downstream"] = downstream
    record["u_model"] = found.u_model * flow
    record["u_parameter"] = found.u_parameter * flow
    sum_systematic(record)
    record["bound"] = nan
    if is_beyond:
        store_bound(record, flow)
        return
    record["regime"] = found.regime
    record["flags"] |= found.flags
    record["quality"] = quality_of(flow, record["flags"])


def rate_each(pairs: Array, has_tail: bool, table: Table, flows: Array) -> None:
    for index in range(len(pairs)):
        pair = pairs[index]
        record = flows[index]
        record["head"] = pair["head"]
        record["tail"] = pair["tail"]
        record["flags"] = 0
        head_errors = Errors(pair["head_random"], pair["head_systematic"])
        tail_errors = Errors(pair["tail_random"], pair["tail_systematic"])
        rate(record, table, head_errors, tail_errors, has_tail)


def rate_pairs(  # noqa: PLR0913 (compiled code takes only flat arrays)
    pairs: Array,
    has_tail: bool,
    headers: Array,
    buckets: Array,
    nodes: Array,
    cells: Array,
    corners: Array,
    flows: Array,
) -> int:
    """Rate each pair of levels with the first table, apart from any time or volume."""
    table = Table(headers[0], buckets, nodes, cells, corners)
    # With a constant, the compiler makes a loop for one level that has none of the code for two.
    if has_tail:
        rate_each(pairs, True, table, flows)
    else:
        rate_each(pairs, False, table, flows)
    return 0
