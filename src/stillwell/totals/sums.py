"""The names under which the kernel's sums are stored, and the others that are added to them."""

from itertools import compress

import numpy as np

from stillwell.kernel import total_rows as kernel
from stillwell.record import Flag, Sums, flag_names

# These names are stored: never change one.
_PLACES = {
    "volume": kernel.VOLUME,
    "upstream": kernel.UPSTREAM,
    "downstream": kernel.DOWNSTREAM,
    "model": kernel.MODEL,
    "parameter": kernel.PARAMETER,
    "skew": kernel.SKEW,
    "doubtful": kernel.DOUBTFUL,
    "noise_bias": kernel.NOISE_BIAS,
    "variance": kernel.VARIANCE,
    "covered": kernel.COVERED,
    "interpolated": kernel.INTERPOLATED,
    "bounded": kernel.BOUNDED,
    "watched": kernel.WATCHED,
    "lost": kernel.LOST,
    "reversible": kernel.REVERSIBLE,
    "peak": kernel.PEAK,
    "longest_wait": kernel.LONGEST_WAIT,
}
SPILLED = "spilled"  # m³ that belong to a spill
UNSEEN = "unseen"  # m³: how much more a spill may have carried between its few readings
DEPTH = "depth"  # m of rain
UNTIMED = "untimed"  # m of rain that fell at some time in a gap that ended in this hour
UNTIMED_LEAD = "untimed_lead"  # s before the hour at which that gap began
FROM = "from"  # the part of its hour that a sum is of
UNTIL = "until"
# Each followed by a flag's name.
SECONDS_UNDER = "seconds:"
VOLUME_UNDER = "volume:"
SINGLE_READING = "single-reading"
(UNSYNCED,) = flag_names(Flag.CLOCK_UNSYNCED)
(BACKFLOW,) = flag_names(Flag.BACKFLOW)
(RESTAMPED,) = flag_names(Flag.CLOCK_RESTAMPED)

_UNFLAGGED = {*_PLACES, SPILLED, UNSEEN, FROM, UNTIL}
_FLAG_NAMES = [flag_names(int(bit))[0] for bit in kernel.FLAG_BITS]
_FLAG_FIELDS = {"flag_seconds": SECONDS_UNDER, "flag_volumes": VOLUME_UNDER}
# A row is nothing but doubles, and these are their names.
_ROW_NAMES = [
    *sorted(_PLACES, key=_PLACES.__getitem__),
    *(prefix + name for prefix in _FLAG_FIELDS.values() for name in _FLAG_NAMES),
]


def sums_from_row(row: np.void) -> Sums:
    amounts = memoryview(row.tobytes()).cast("d").tolist()
    return dict(compress(zip(_ROW_NAMES, amounts, strict=True), amounts))


def sums_to_row(sums: Sums, row: np.void) -> Sums:
    """Returns those that a row has no place for."""
    rest = dict(sums)
    for name, place in _PLACES.items():
        row["values"][place] = rest.pop(name, 0.0)
    for field, prefix in _FLAG_FIELDS.items():
        row[field] = [rest.pop(prefix + name, 0.0) for name in _FLAG_NAMES]
    return rest


def under_flags(sums: Sums, prefix: str, places: int) -> dict[str, float]:
    if sums.keys() <= _UNFLAGGED:
        return {}
    own = sorted([key for key in sums if key.startswith(prefix)])
    amounts = {key.removeprefix(prefix): round(sums[key], places) for key in own}
    return {name: amount for name, amount in amounts.items() if amount}


def without_extent(sums: Sums) -> Sums:
    return {key: value for key, value in sums.items() if key not in (FROM, UNTIL)}
