"""The kernel's modules, and the functions through which it is entered."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from stillwell.kernel import (
    common,
    comparison,
    flows,
    latest,
    layouts,
    levels,
    look_up,
    numbering,
    points,
    rounding,
    routing,
    saint_venant,
    spills,
    switch,
    total_rows,
    totals,
    velocity,
)
from stillwell.record import ADJUSTMENT, FLOW, LEVEL

MODULES = (
    common,
    layouts,
    rounding,
    comparison,
    levels,
    latest,
    look_up,
    flows,
    velocity,
    switch,
    points,
    total_rows,
    spills,
    totals,
    numbering,
)


class Entry(NamedTuple):
    """An entry point. Its arguments are contiguous 1-D arrays of these types, or a bool."""

    function: Callable[..., int]
    arguments: tuple[Any, ...]


_TABLES = (layouts.TABLE, layouts.BUCKET, layouts.NODE, layouts.CELL, layouts.CORNER)
_INDICES = np.dtype(np.int64)

ENTRIES = {
    "stamp_levels": Entry(rounding.stamp_levels, (LEVEL, rounding.STAMP)),
    "make_levels": Entry(levels.make_levels, (LEVEL, levels.SENSOR, ADJUSTMENT, bool)),
    "make_flows": Entry(
        points.make_flows,
        (LEVEL, _INDICES, levels.SENSOR, LEVEL, points.POINT, points.PERIOD, *_TABLES, FLOW),
    ),
    "round_flows": Entry(rounding.round_flows, (FLOW,)),
    "add_up": Entry(
        totals.add_up, (FLOW, total_rows.TOTAL, total_rows.THRESHOLD, total_rows.FIGURE, _INDICES)
    ),
    "number_records": Entry(numbering.number_records, (LEVEL, _INDICES, FLOW, numbering.COUNT)),
    "rate_pairs": Entry(flows.rate_pairs, (flows.LEVEL_PAIR, bool, *_TABLES, FLOW)),
}


class Library(NamedTuple):
    """Loops that are compiled together."""

    modules: tuple[ModuleType, ...]
    entries: dict[str, Entry]


KERNEL = "kernel"
# Apart, so that only the stations that use it pay for compiling and loading it.
ROUTING = "routing"

_REACH = (routing.REACH, saint_venant.WATER, saint_venant.SECTION)
LIBRARIES = {
    KERNEL: Library(MODULES, ENTRIES),
    ROUTING: Library(
        (common, saint_venant, routing),
        {"route_reach": Entry(routing.route_reach, (LEVEL, _INDICES, *_REACH, FLOW))},
    ),
}
ALL_ENTRIES = {name: own for part in LIBRARIES.values() for name, own in part.entries.items()}
