"""The status in Prometheus's text format. An unknown value is NaN, never 0."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from stillwell.record import QUALITY_NAMES
from stillwell.status import (
    HEALTH_STATES,
    HUNG,
    OutputStatus,
    PointStatus,
    PublisherStatus,
    PumpStatus,
    RainDay,
    SensorStatus,
    Status,
    WellStatus,
)
from stillwell.totals.calendar import DAY, seconds_of

Owner = TypeVar("Owner")
Labels = Mapping[str, str]

_QUALITIES = "0 good, 1 uncertain, 2 bad."


@dataclass(frozen=True)
class Metric(Generic[Owner]):
    """One whose name ends in `_total` is a counter."""

    name: str
    help: str
    value: Callable[[Owner], float | None]


def _timestamp(written: str | None) -> float | None:
    return None if written is None else seconds_of(written)


def _seconds_of_room(status: Status) -> float | None:
    days = status.journal.days_of_room
    return None if days is None else days * DAY


_OF_RECORDS: list[Metric[Mapping[str, Any]]] = [
    Metric("flow_cubic_metres_per_second", "Flow.", lambda record: record.get("flow")),
    Metric(
        "flow_low_cubic_metres_per_second",
        "Lower end of the 95 % interval.",
        lambda record: record.get("low"),
    ),
    Metric(
        "flow_high_cubic_metres_per_second",
        "Upper end of the 95 % interval.",
        lambda record: record.get("high"),
    ),
    Metric(
        "head_metres", "Upstream level above the point's datum.", lambda record: record.get("head")
    ),
    Metric("tail_metres", "Downstream level above it.", lambda record: record.get("tail")),
    Metric(
        "flow_quality", _QUALITIES, lambda record: QUALITY_NAMES.index(record.get("quality", "bad"))
    ),
    Metric(
        "flow_timestamp_seconds",
        "When the last record's level was read.",
        lambda record: _timestamp(record.get("time")),
    ),
]
_OF_POINTS: list[Metric[PointStatus]] = [
    Metric("volume_cubic_metres_total", "Permanent total.", lambda point: point.total.volume),
    Metric(
        "volume_at_least",
        "Whether that total is a lower bound.",
        lambda point: point.total.at_least,
    ),
    Metric(
        "today_coverage_ratio",
        "Share of today so far that was measured.",
        lambda point: point.coverage_so_far,
    ),
    Metric("spilling", "Whether a spill is running.", lambda point: point.spilling),
    Metric(
        "flow_at_least_cubic_metres_per_second",
        "A lower bound, while only that is known.",
        lambda point: point.flow_at_least,
    ),
    Metric("today_volume_cubic_metres", "Volume today.", lambda point: point.today.volume),
    Metric(
        "today_volume_low_cubic_metres",
        "Lower end of its 95 % interval.",
        lambda point: point.today.low,
    ),
    Metric(
        "today_volume_high_cubic_metres",
        "Upper end of its 95 % interval.",
        lambda point: point.today.high,
    ),
    Metric(
        "today_volume_at_least",
        "Whether today's volume is a lower bound.",
        lambda point: point.today.at_least,
    ),
    Metric(
        "today_spill_seconds", "Time spent spilling today.", lambda point: point.today.spill_seconds
    ),
]
# By what the sensor measures.
_OF_READINGS: dict[str, Metric[SensorStatus]] = {
    "level": Metric("level_metres", "Level above the station datum.", lambda own: own.level),
    "velocity": Metric("velocity_metres_per_second", "Velocity.", lambda own: own.value),
    "flow": Metric("metered_cubic_metres_per_second", "A meter's flow.", lambda own: own.value),
    "contact": Metric("contact_on", "Whether the contact is on.", lambda own: own.value),
    "rain": Metric("rain_reading_metres", "What the rain gauge reads.", lambda own: own.value),
}
_OF_RAIN: list[Metric[RainDay]] = [
    Metric("rain_today_metres", "Rain measured today.", lambda today: today.depth)
]
_OF_SENSORS: list[Metric[SensorStatus]] = [
    Metric(
        "sensor_failures_total", "Times that the sensor went bad.", lambda sensor: sensor.failures
    ),
    Metric("sensor_quality", _QUALITIES, lambda sensor: QUALITY_NAMES.index(sensor.quality)),
    Metric(
        "sensor_last_good_timestamp_seconds",
        "When it last gave a value.",
        lambda sensor: _timestamp(sensor.last_good),
    ),
]
_OF_WELLS: list[Metric[WellStatus]] = [
    Metric("inflow_cubic_metres_per_second", "Inflow to the well.", lambda well: well.inflow),
    Metric("pumped_cubic_metres_per_second", "Pumped flow.", lambda well: well.pumped_flow),
    Metric("pumps_running", "How many pumps run.", lambda well: well.pumps_running),
    Metric("today_pumped_cubic_metres", "Volume pumped today.", lambda well: well.today.volume),
    Metric("today_inflow_cubic_metres", "Inflow today.", lambda well: well.today.inflow_volume),
    Metric(
        "today_pumped_at_least",
        "Whether the volume pumped is a lower bound.",
        lambda well: well.today.at_least,
    ),
    Metric(
        "today_inflow_at_least",
        "Whether that inflow is a lower bound.",
        lambda well: well.today.inflow_at_least,
    ),
    Metric("today_pump_starts", "Starts of its pumps today.", lambda well: well.today.starts),
    Metric(
        "today_pump_run_seconds",
        "Time for which pumps ran today.",
        lambda well: well.today.run_seconds,
    ),
    Metric(
        "time_to_spill_seconds",
        "At the present rate; NaN too while the level does not rise.",
        lambda well: well.time_to_spill,
    ),
    Metric(
        "time_to_spill_stopped_seconds",
        "Were all pumps to stop.",
        lambda well: well.time_to_spill_stopped,
    ),
]
_OF_PUMPS: list[Metric[PumpStatus]] = [
    Metric("pump_running", "Whether the pump runs.", lambda pump: pump.running),
    Metric("pump_running_seconds", "Length of its present run.", lambda pump: pump.running_seconds),
    Metric(
        "pump_starts_last_hour",
        "Its starts in the last hour, if all of that was watched.",
        lambda pump: None if pump.starts_at_least else pump.starts_last_hour,
    ),
    Metric(
        "pump_capacity_cubic_metres_per_second",
        "Its flow when it runs alone.",
        lambda pump: pump.capacity,
    ),
    Metric("pump_capacity_trend_ratio", "Change of that in 30 days.", lambda pump: pump.trend),
    Metric(
        "pump_ragging", "Whether it gives well under its usual flow.", lambda pump: pump.ragging
    ),
]
_OF_PUBLISHERS: list[Metric[PublisherStatus]] = [
    Metric("publisher_connected", "Whether the link is up.", lambda link: link.connected),
    Metric("backlog_cycles", "Cycles not yet accepted.", lambda link: link.backlog),
    Metric(
        "publisher_problem", "Whether the status names a problem.", lambda link: bool(link.problem)
    ),
]
_OF_OUTPUTS: list[Metric[OutputStatus]] = [
    Metric("output_working", "Whether the output is open and up to date.", lambda own: own.working)
]
_OF_ALARMS: list[Metric[bool | None]] = [
    Metric("alarm_active", "Whether the alarm is raised.", lambda active: active)
]
_OF_STATION: list[Metric[Status]] = [
    Metric("uptime_seconds", "Time since the daemon started.", lambda status: status.uptime),
    Metric("preparing", "Whether flows wait for their tables.", lambda status: status.preparing),
    Metric(
        "rebuilding",
        "Whether past totals are being added up again.",
        lambda status: status.rebuilding,
    ),
    Metric(
        "settings_problem",
        "Whether a reload or a table has failed.",
        lambda status: bool(status.settings_problem),
    ),
    Metric("clock_steps_total", "Steps of the wall clock.", lambda status: status.clock.steps),
    Metric(
        "clock_synchronised",
        "Whether the clock is believed.",
        lambda status: status.clock.synchronised,
    ),
    Metric("journal_bytes", "Size of the journal.", lambda status: status.journal.bytes),
    Metric(
        "journal_days_of_room",
        "Days of outage that it can still hold.",
        lambda status: status.journal.days_of_room,
    ),
    Metric("journal_room_seconds", "The outage that it can still hold.", _seconds_of_room),
    Metric(
        "journal_alarms",
        "How many alarms the journal has.",
        lambda status: len(status.journal.alarms),
    ),
    Metric(
        "polls_missed_total",
        "Polls dropped because a bus was late.",
        lambda status: status.polls_missed,
    ),
]


def _heading(name: str, description: str) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP stillwell_{name} {description}\n# TYPE stillwell_{name} {kind}\n"


def _quoted(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _sample(name: str, labels: Labels, value: float | None) -> str:
    pairs = ",".join(f'{label}="{_quoted(text)}"' for label, text in labels.items())
    selector = f"{{{pairs}}}" if labels else ""
    number = "NaN" if value is None or math.isnan(value) else repr(float(value))
    return f"stillwell_{name}{selector} {number}\n"


def _lines(metrics: list[Metric[Owner]], label: str, owners: Mapping[str, Owner]) -> Iterator[str]:
    for metric in metrics:
        yield _heading(metric.name, metric.help)
        for name, owner in owners.items():
            yield _sample(metric.name, {label: name} if label else {}, metric.value(owner))


def _pump_lines(wells: Mapping[str, WellStatus]) -> Iterator[str]:
    for metric in _OF_PUMPS if wells else ():
        yield _heading(metric.name, metric.help)
        for name, well in wells.items():
            for pump, own in well.pumps.items():
                yield _sample(metric.name, {"well": name, "pump": pump}, metric.value(own))


def _flag_lines(name: str, label: str, flags: Mapping[str, Iterable[str]]) -> Iterator[str]:
    yield _heading(name, "1 for each flag of the last record; absent otherwise.")
    for owner, own in flags.items():
        yield from (_sample(name, {label: owner, "flag": flag}, 1) for flag in own)


def metric_lines(status: Status, records: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """`records` has each point's latest flow record, as it is published; empty if it has none."""
    yield _heading("info", "The station and its software.")
    yield _sample(
        "info", {"station": status.station, "version": status.version, "kernel": status.kernel}, 1
    )
    yield _heading("health", "The verdict: 0 ok, 1 attention, 2 failure.")
    yield _sample("health", {}, HEALTH_STATES.index(status.health.state))
    yield _heading("health_reason", "1 for each reason for the verdict; absent otherwise.")
    for reason in status.health.reasons:
        yield _sample("health_reason", {"reason": reason}, 1)
    if status.health is HUNG:
        return
    yield from _lines(_OF_RECORDS, "point", records)
    yield from _flag_lines(
        "flow_flag", "point", {name: own.get("flags", ()) for name, own in records.items()}
    )
    yield from _lines(_OF_POINTS, "point", status.points)
    for measures, metric in _OF_READINGS.items():
        sensors = {name: own for name, own in status.sensors.items() if own.measures == measures}
        if sensors:
            yield from _lines([metric], "sensor", sensors)
    if status.rain:
        yield from _lines(_OF_RAIN, "sensor", status.rain)
    yield from _lines(_OF_SENSORS, "sensor", status.sensors)
    yield from _flag_lines(
        "sensor_flag", "sensor", {name: own.flags for name, own in status.sensors.items()}
    )
    yield from _lines(_OF_WELLS, "well", status.wells)
    yield from _pump_lines(status.wells)
    yield from _lines(_OF_PUBLISHERS, "publisher", status.publishers)
    yield from _lines(_OF_OUTPUTS, "output", status.outputs)
    yield from _lines(_OF_ALARMS, "alarm", status.alarms)
    yield from _lines(_OF_STATION, "", {"": status})
    yield _heading("journal_dropped_total", "What the journal has had to give up.")
    for what, count in status.journal.dropped.items():
        yield _sample("journal_dropped_total", {"what": what}, count)
