"""A running station's status, and the figures in it. The field names are its JSON keys.

None is unknown. Volumes are in m³, flows in m³/s, levels in m and durations in seconds.
They are not frozen, which would treble the cost of a large station's status; change none.
"""

from dataclasses import dataclass, field
from typing import Any

OK = "ok"
ATTENTION = "attention"
FAILURE = "failure"
# Registers and metrics give a state's place in this.
HEALTH_STATES = (OK, ATTENTION, FAILURE)


@dataclass
class Volume:
    """A volume and its 95 % interval."""

    volume: float | None
    low: float | None
    high: float | None
    at_least: bool  # whether it is only a lower bound; `high` is then None


@dataclass
class Total(Volume):
    """A volume over some time."""

    coverage: float  # the share of that time that was measured
    interpolated_seconds: float


@dataclass
class Resettable(Total):
    """The total since the last reset."""

    since: str


@dataclass
class PointPeriod(Total):
    """An hour, a day or any run of them, at a flow point."""

    peak: float | None
    flags: dict[str, float]  # seconds under each
    flag_volumes: dict[str, float]
    clock_doubt_seconds: float
    spill_coverage: float  # the share of the time in which it was known whether it spilled
    volume_outside_spills: float | None
    longest_wait: float | None  # between two known heads: a shorter spill can have been missed


@dataclass
class PointDay(PointPeriod):
    """A point's day, as the `daily` message, the status and the report all give it."""

    date: str
    spill_seconds: float | None
    spill_day: bool | None
    spill_lost_seconds: float | None


@dataclass
class PumpPeriod:
    """What one pump of a well did over some time."""

    starts: int
    run_seconds: float
    capacity: float | None  # its mean flow in the runs that it made alone
    ragging: bool | None  # whether it was found ragged at any time


@dataclass
class WellPeriod(Total):
    """An hour, a day or any run of them, at a wet well. Its volume is what was pumped."""

    inflow_volume: float | None
    inflow_low: float | None
    inflow_high: float | None
    starts: int | None
    run_seconds: float | None
    pump_flow: float | None
    pump_flow_low: float | None
    pump_flow_high: float | None
    clock_doubt_seconds: float
    inflow_at_least: bool
    run_coverage: float  # the share of the time in which starts and run time were counted
    flags: dict[str, float]  # seconds under each
    least_time_to_spill: float | None  # had all pumps stopped
    meter_ratio: float | None  # the meter's volume to that of the well's own balance
    pumps: dict[str, PumpPeriod]


@dataclass
class WellDay(WellPeriod):
    """A wet well's day."""

    date: str


@dataclass
class RainPeriod:
    """The rain of an hour, a day or any run of them."""

    depth: float | None
    at_least: bool  # whether part of the time was not measured
    coverage: float
    unplaced_depth: float  # more, that fell in a gap that began before this period
    flags: dict[str, float]
    longest_wait: float | None


@dataclass
class RainDay(RainPeriod):
    """A rain gauge's day."""

    date: str


@dataclass
class SpillTimes:
    """When a spill began and ended. It has no end while it runs."""

    start: str
    end: str | None


@dataclass
class PointStatus:
    """A flow point."""

    today: PointDay
    coverage_so_far: float  # of the part of today that has passed
    total: Total
    resettable: Resettable
    spilling: bool | None
    flow_at_least: float | None  # while only a bound on its flow is known
    spills: list[SpillTimes]  # today's last few


@dataclass
class PumpStatus:
    """One pump of a wet well, or all those of a well without contacts."""

    running: bool | None
    running_seconds: float | None  # of its present run
    starts_last_hour: int | None
    starts_at_least: bool  # whether part of that hour was not watched
    capacity: float | None  # over its last five runs
    last_capacity: float | None
    usual_capacity: float | None
    trend: float | None  # the share by which its capacity changes in 30 days
    ragging: bool | None


@dataclass
class WellNow:
    """A wet well's live figures."""

    inflow: float | None = None
    pumped_flow: float | None = None
    pumps_running: int | None = None
    rise: float | None = None  # of the level, in m/s
    time_to_spill: float | None = None  # None too while the level does not rise
    time_to_spill_stopped: float | None = None  # were all pumps to stop
    reasons: list[str] = field(default_factory=list)  # why a figure is unknown
    pumps: dict[str, PumpStatus] = field(default_factory=dict)


@dataclass(kw_only=True)
class WellStatus(WellNow):
    """A wet well."""

    today: WellDay


@dataclass
class SensorStatus:
    """A sensor."""

    quality: str
    flags: tuple[str, ...]
    level: float | None
    detail: str
    failures: int
    last_good: str | None
    measures: str
    value: float | None  # of a sensor that measures no level


@dataclass
class SensorStanding:
    """A sensor, by the logbook."""

    correction: float  # that its levels are now given
    excluded_until: str | None
    last_check: str | None
    check_due: str | None
    check_overdue: bool


@dataclass
class LogbookStatus:
    """The logbook, as the daemon has read it."""

    last_entry: int
    problem: str | None
    sensors: dict[str, SensorStanding]  # those that are corrected, excluded or due to be checked


@dataclass
class ClockStatus:
    """The wall clock."""

    synchronised: bool
    steps: int


@dataclass
class JournalStatus:
    """The journal and its disk."""

    bytes: int | None
    days_of_room: float | None
    dropped: dict[str, int]
    alarms: list[str]


@dataclass
class PublisherStatus:
    """One publisher's link."""

    connected: bool
    backlog: int  # cycles not yet accepted, those on their way included
    problem: str | None


@dataclass
class OutputStatus:
    """One output."""

    working: bool
    problem: str | None


@dataclass
class Health:
    """Whether the station's figures can be trusted and delivered."""

    state: str  # one of HEALTH_STATES
    reasons: list[str]  # the gravest first; each says what to do


HANGING = (
    "the recorder has stood still, and measures nothing while it does: check the disk and the "
    "log, and restart the service if it lasts"
)
# A status with this very verdict is the last that could be made: its figures are not current.
HUNG = Health(FAILURE, [HANGING])
STOPPED = Health(FAILURE, ["the daemon is not running, so nothing is measured: start it"])


@dataclass
class Status:
    """The whole station."""

    station: str
    version: str
    time: str
    health: Health
    uptime: int
    kernel: str
    preparing: bool
    rebuilding: bool  # whether past figures are being added up again
    clock: ClockStatus
    settings_problem: str | None
    polls_missed: int
    sensors: dict[str, SensorStatus]
    journal: JournalStatus
    publishers: dict[str, PublisherStatus]
    outputs: dict[str, OutputStatus]
    points: dict[str, PointStatus]
    wells: dict[str, WellStatus]
    alarms: dict[str, bool | None]
    blind_alarms: dict[str, bool | None]  # those that are not known now, as they last were
    rain: dict[str, RainDay]  # today's, by gauge
    logbook: LogbookStatus


_SCALARS = {float, int, bool, str, type(None)}


def _plain(value: object) -> object:
    if value is None or isinstance(value, (float, int, str)):
        return value
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return as_json(value)


def as_json(value: object) -> dict[str, Any]:
    """A dataclass as plain dicts and lists. `dataclasses.asdict` would copy every number too."""
    fields = value if isinstance(value, dict) else vars(value)
    return {name: own if type(own) in _SCALARS else _plain(own) for name, own in fields.items()}
