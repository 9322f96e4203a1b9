"""The records that flow from the kernel to the journal and the publishers. Always SI."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import IntEnum, IntFlag
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Records = NDArray[np.void]

# Standard uncertainties to a 95 % interval.
COVERAGE_FACTOR = 1.96
# 2026-01-01. No clock that reads earlier than this release can be right.
EARLIEST_PLAUSIBLE = 1_767_225_600.0

# The published precision: significant digits of a flow, and decimal places of the rest.
DIGITS = 7
MOST_PLACES = 22  # a double holds the powers of ten exactly up to here
TIME_PLACES = 3
LEVEL_PLACES = 5
VALUE_PLACES = 8  # of a velocity, a measured flow or a depth of rain
VOLUME_PLACES = 6


class Quality(IntEnum):
    """The verdict on a value."""

    GOOD = 0
    UNCERTAIN = 1  # a value, with flags
    BAD = 2  # no value


class Regime(IntEnum):
    """How water passes a structure."""

    UNKNOWN = 0
    DRY = 1
    FREE = 2
    DROWNED = 3
    FULL = 4
    TRANSITION = 5
    BACKFLOW = 6


class Spilling(IntEnum):
    """What a flow record says of a spill, where something other than its head decides."""

    BY_HEAD = 0
    UNKNOWN = 1
    NO = 2
    STOPPING = 3  # the switch has opened, but may only be bouncing
    STARTING = 4  # likewise, it has closed
    YES = 5


class Flag(IntFlag):
    """Why a value is uncertain or absent. The journal stores these bits: never renumber one."""

    # Drivers
    NO_REPLY = 1 << 0
    BAD_REPLY = 1 << 1
    DEVICE_FAULT = 1 << 2
    DEVICE_WARNING = 1 << 3
    DEVICE_MISMATCH = 1 << 4
    LOST_ECHO = 1 << 5
    BROKEN_LOOP = 1 << 6
    SENSOR_UNDER_RANGE = 1 << 7
    SENSOR_OVER_RANGE = 1 << 8
    MISSING = 1 << 9
    # The logbook
    EXCLUDED = 1 << 15
    # Signal checks
    IMPLAUSIBLE = 1 << 16
    RATE_OF_CHANGE = 1 << 17
    SPIKE = 1 << 18
    STUCK = 1 << 19
    FALLBACK = 1 << 20
    FAR_ABOVE_CREST = 1 << 21
    FAR_BELOW_CREST = 1 << 22
    SENSORS_DISAGREE = 1 << 23
    # Laws
    BELOW_RANGE = 1 << 24
    ABOVE_RANGE = 1 << 25
    BEYOND_TABLE = 1 << 26
    OUTSIDE_LIMITS = 1 << 27
    DEEPLY_DROWNED = 1 << 28
    BACKFLOW = 1 << 29
    DOWNSTREAM_MISSING = 1 << 30
    DOWNSTREAM_STALE = 1 << 31
    SMALL_FALL = 1 << 32
    NOT_SUBCRITICAL = 1 << 33
    UNSTEADY = 1 << 34
    FLAP_VALVE = 1 << 35
    NO_RATING = 1 << 36
    PAST_MODULAR_LIMIT = 1 << 37
    BELOW_CUTOFF = 1 << 38
    VELOCITY_MISSING = 1 << 39
    TOO_SHALLOW = 1 << 40
    SWITCH_MISSING = 1 << 41
    SWITCH_DISAGREES = 1 << 42
    # Time
    CLOCK_UNSYNCED = 1 << 48
    CLOCK_RESTAMPED = 1 << 49


# What a sensor can measure, and the unit of its records.
SI_UNITS = {"level": "m", "velocity": "m/s", "flow": "m3/s", "contact": "", "rain": "m"}

QUALITY_NAMES = tuple(quality.name.lower() for quality in Quality)
REGIME_NAMES = tuple(regime.name.lower() if regime else None for regime in Regime)


@lru_cache(maxsize=1024)
def flag_names(bits: int) -> tuple[str, ...]:
    """The published names of the flags set in `bits`, such as ("no-reply",)."""
    return tuple(str(flag.name).lower().replace("_", "-") for flag in Flag if bits & flag)


_COMMON_FIELDS = [
    ("id", "<i8"),  # given by the journal
    ("time", "<f8"),  # seconds since 1970, UTC
    ("clock", "<f8"),  # monotonic seconds: what volumes are integrated on
    ("step", "<f8"),  # the usual seconds between its sensor's readings
    ("flags", "<i8"),
    ("channel", "<i4"),  # index into Channels.sensors or Channels.points
    ("quality", "i1"),
]

# An unknown value is NaN. A sensor that measures no level has these records too, with its value in
# `level`, and SI units in place of metres: see `Channels.measures`.
LEVEL = np.dtype(
    [
        *_COMMON_FIELDS,
        ("level", "<f8"),  # m above the station datum
        ("raw", "<f8"),  # m: the reading, before datum and checks
        ("u_random", "<f8"),
        ("u_systematic", "<f8"),
        ("given", "<f8"),  # the number that the device gave
        ("given_unit", "S8"),  # its unit, if the device says; else the station file does
    ],
    align=True,
)

# What the logbook makes of one reading.
ADJUSTMENT = np.dtype(
    [
        ("correction", "<f8"),  # m, added to the level
        ("uncertainty", "<f8"),  # m: the correction's own, which is systematic
        ("withheld", "<i8"),  # the flags for which it gives no level
    ]
)

# The fields of a flow record that are in m³/s. They lie side by side.
RATE_FIELDS = (
    "flow",
    "low",
    "high",
    "bound",  # what flows at least, where only that is known
    "u_random",
    "u_systematic",  # the root sum of squares of the next four, which volumes need one by one
    "u_upstream",
    "u_downstream",
    "u_model",
    "u_parameter",
)
FLOW = np.dtype(
    [
        *_COMMON_FIELDS,
        ("regime", "i1"),
        ("spilling", "i1"),  # a Spilling
        ("is_repeat", "i1"),  # made for a change of the spill switch, from no new level
        *((name, "<f8") for name in RATE_FIELDS),
        ("head", "<f8"),  # m above the point's datum
        ("tail", "<f8"),
        ("volume", "<f8"),  # m³: the running total
    ],
    align=True,
)

# Amounts by name, of which one that is left out is zero. They add up, but for these extremes.
Sums = dict[str, float]
_EXTREMES = {
    **dict.fromkeys(("peak", "longest_wait", "untimed_lead", "until", "highest"), max),
    **dict.fromkeys(("from", "lowest"), min),
}


@dataclass(frozen=True)
class Channels:
    """The names behind the `channel` field of level and flow records."""

    sensors: tuple[str, ...]
    points: tuple[str, ...]
    # For each sensor, a key of SI_UNITS. Empty if all are levels.
    measures: tuple[str, ...] = ()

    @cached_property
    def measured(self) -> dict[str, str]:
        """What each sensor measures, by name."""
        measures = self.measures or ("level",) * len(self.sensors)
        return dict(zip(self.sensors, measures, strict=True))

    @cached_property
    def is_level(self) -> NDArray[np.bool_]:
        """By channel."""
        if not self.measures:
            return np.ones(len(self.sensors), bool)
        return np.array(self.measures) == "level"


class Cycle(NamedTuple):
    """The records of one round of polling: at most one for each sensor and each point."""

    channels: Channels
    levels: Records
    flows: Records

    def only_levels(self) -> "Cycle":
        """Without the records of sensors that measure something else."""
        if not self.channels.measures:
            return self
        return self._replace(levels=self.levels[self.channels.is_level[self.levels["channel"]]])

    @property
    def values(self) -> Records:
        """The records of those sensors."""
        return self.levels[~self.channels.is_level[self.levels["channel"]]]


class Event(NamedTuple):
    """Something that happened, such as the start of a spill. It is sent ahead of any backlog."""

    kind: str  # "spill", "daily", "alarm" or "sampler"
    name: str  # of the point, well, rain gauge or alarm
    time: float
    fields: dict[str, Any]


class Correction(Event):
    """A revised event about something older than the latest of its kind and name."""

    __slots__ = ()


# The kind of the hours that hold a sensor's levels. No figure is made from them.
LEVEL_HOURS = "level"


class Hour(NamedTuple):
    """Sums over one hour, or over part of it: parts with the same start add up."""

    kind: str  # "point", "well", "rain" or LEVEL_HOURS
    name: str
    start: float
    sums: Sums


@dataclass(frozen=True)
class Spill:
    """A spill that has ended, or one as it stands at its last known head."""

    point: str
    key: str  # the boot and the monotonic time of its first wet reading
    start: float
    end: float
    sums: Sums
    is_running: bool = False
    cut_short: bool = False
    unknown_until: float | None = None  # if it was cut short: when a head was next known


def added(*parts: Sums) -> Sums:
    total: Sums = {}
    for part in parts:
        if not total:
            total = dict(part)
            continue
        for key, value in part.items():
            if key not in total:
                total[key] = value
            elif key in _EXTREMES:
                total[key] = _EXTREMES[key](total[key], value)
            else:
                total[key] += value
    return total


def merged_hours(parts: Iterable[Hour]) -> list[Hour]:
    """One for each hour of each point and well."""
    sums: dict[tuple[str, str, float], Sums] = {}
    for part in parts:
        key = (part.kind, part.name, part.start)
        sums[key] = added(sums[key], part.sums) if key in sums else part.sums
    return [Hour(*key, own) for key, own in sums.items()]


def offset_of(layout: np.dtype[np.void], name: str) -> int:
    assert layout.fields is not None
    return layout.fields[name][1]


_STRUCT_CODES = {"<f8": "d", "<i8": "q", "<i4": "i", "|i1": "b", "|S8": "8s"}


def struct_of(layout: np.dtype[np.void], names: Sequence[str]) -> struct.Struct:
    """A record as these fields, which lie in this order. For one cycle it is quicker than numpy."""
    codes = "<"
    for name in names:
        gap = offset_of(layout, name) - struct.calcsize(codes)
        codes += f"{gap}x{_STRUCT_CODES[layout[name].str]}"
    return struct.Struct(f"{codes}{layout.itemsize - struct.calcsize(codes)}x")


def places_among(names: Sequence[str], among: Sequence[str | None]) -> NDArray[np.int64]:
    """For each name, its channel among other names, or −1 if it is not there."""
    places = {name: place for place, name in enumerate(among)}
    return np.array([places.get(name, -1) for name in names], np.int64)


def with_channels(records: Records, places: NDArray[np.int64]) -> Records:
    """A copy of those whose channel has a new place, as `places_among` gives them."""
    channels = places[records["channel"]]
    kept = records[channels >= 0]
    kept["channel"] = channels[channels >= 0]
    return kept


def concatenated(parts: Iterable[Records], layout: np.dtype[np.void]) -> Records:
    """Many times quicker than numpy's own, which compares the layouts of every pair."""
    return np.frombuffer(bytearray(b"".join(part.tobytes() for part in parts)), layout)


@lru_cache(maxsize=16)
def iso_time(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
