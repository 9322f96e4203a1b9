"""The published precision, for runs of records.

The kernel rounds a live record in the same way, before anything is made of it. So what is stored
is exactly what was counted and sent, and it has no random digits that would not compress.
"""

from functools import lru_cache

import numpy as np

from stillwell.record import (
    DIGITS,
    FLOW,
    LEVEL_PLACES,
    MOST_PLACES,
    RATE_FIELDS,
    VALUE_PLACES,
    VOLUME_PLACES,
    Channels,
    Cycle,
    Floats,
    Records,
    offset_of,
)

POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(MOST_PLACES + 1)])
# From each of these up, a value has one decimal place fewer.
_DECADES = np.array([float(f"1e{DIGITS - places}") for places in range(MOST_PLACES, 0, -1)])
_FIRST_RATE = offset_of(FLOW, RATE_FIELDS[0])


def rounded(values: Floats, places: int | np.ndarray) -> Floats:
    scale = POWERS_OF_TEN[places]
    # Adding zero turns −0 into 0.
    return np.rint(values * scale) / scale + 0.0


@lru_cache(maxsize=256)
def significant(value: float) -> float:
    return float(f"{value:.{DIGITS}}")


def _reading_places(channels: Channels, levels: Records) -> int | np.ndarray:
    if not channels.measures:
        return LEVEL_PLACES
    return np.where(channels.is_level, LEVEL_PLACES, VALUE_PLACES)[levels["channel"]]


def significant_places(values: Floats) -> np.ndarray:
    """For each value, the decimal places that make up its significant digits."""
    return len(_DECADES) - _DECADES.searchsorted(np.abs(values), side="right")


def round_flows(flows: Records) -> None:
    if not len(flows):
        return
    # The head and the tail follow the rates.
    shape = (len(flows), len(RATE_FIELDS) + 2)
    values: Floats = np.ndarray(shape, np.float64, flows, _FIRST_RATE, (FLOW.itemsize, 8))
    places = significant_places(values)
    places[:, len(RATE_FIELDS) :] = LEVEL_PLACES
    scales = POWERS_OF_TEN[places]
    values[:] = np.rint(values * scales) / scales + 0.0


def at_published_precision(cycle: Cycle) -> Cycle:
    """A copy. Records from a file, or of journal format 1, have every digit of a double."""
    levels = cycle.levels.copy()
    for name in ("level", "raw"):
        levels[name] = rounded(levels[name], _reading_places(cycle.channels, levels))
    flows = cycle.flows.copy()
    round_flows(flows)
    flows["volume"] = rounded(flows["volume"], VOLUME_PLACES)
    return Cycle(cycle.channels, levels, flows)
