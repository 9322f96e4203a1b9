"""A line for `check` on each part of a station that is no flow point."""

from collections.abc import Iterator

from stillwell.commissioning.traffic import traffic_of
from stillwell.commissioning.wells import alarm_condition, well_lines
from stillwell.publishers.mqtt_settings import MqttSettings
from stillwell.record import COVERAGE_FACTOR, Floats
from stillwell.sensors.quantities import spelled_value
from stillwell.sensors.settings import Sensor
from stillwell.station.model import StationFile
from stillwell.station.settings import (
    AlarmSettings,
    ContactAlarm,
    FlowAlarm,
    RainAlarm,
    SensorAlarm,
)
from stillwell.station.well_alarms import WellAlarm
from stillwell.units import spelled_duration, spelled_flow


def signal_checks(sensor: Sensor) -> list[str]:
    """The keys of those that are switched on."""
    checks = ("plausible", "max_rate", "spike", "stuck_after")
    return [check for check in checks if check in sensor.model_fields_set]


def sensor_in_words(sensor: Sensor, spread: Floats) -> str:
    """`spread` has the half-widths of its 95 % interval, apart from `u_relative`."""
    if sensor.measures == "contact":
        return f"a contact, on when it reads {0 if sensor.inverted else 1}"
    if sensor.measures == "rain":
        one = spelled_value("rain", sensor.conversion()[0])
        how = "as a running total" if sensor.counts == "total" else "since the reading before"
        return f"rain {how}, where a reading of 1 is {one}"
    sizes = (spread.min(), spread.max())
    if sensor.quantity == "level":
        return f"{' to '.join(dict.fromkeys(f'±{size * 1e3:.1f}' for size in sizes))} mm at 95 %"
    parts = [f"±{spelled_value(sensor.measures, sizes[1])}"] if sizes[1] else []
    if sensor.u_relative or not parts:
        parts.append(f"±{100 * COVERAGE_FACTOR * sensor.u_relative:.1f} %")
    return f"a {sensor.measures}, {' and '.join(parts)} at 95 %"


def _alarm(station: StationFile, alarm: AlarmSettings) -> str:
    side = alarm.side
    limit = alarm.limit
    if isinstance(alarm, FlowAlarm):
        condition = f"the flow at {alarm.point} is {side} {spelled_flow(limit)}"
    elif isinstance(alarm, WellAlarm):
        condition = alarm_condition(alarm)
    elif isinstance(alarm, ContactAlarm):
        condition = f"{alarm.sensor} is {'on' if side == 'above' else 'off'}"
    else:
        assert isinstance(alarm, SensorAlarm)
        quantity = station.sensors[alarm.sensor].quantity
        condition = f"the {quantity} of {alarm.sensor} is {side} {spelled_value(quantity, limit)}"
    if isinstance(alarm, RainAlarm):
        condition += f" within {spelled_duration(alarm.within)}"
    delay = f" for {spelled_duration(alarm.delay)}" if alarm.delay else ""
    return f"raised when {condition}{delay}"


def _publisher(station: StationFile, name: str) -> str:
    publisher = station.publishers[name]
    words = "every record"
    if publisher.summary_seconds:
        words = f"a summary every {spelled_duration(publisher.summary_seconds)}"
    if publisher.deadband is not None:
        heartbeat = spelled_duration(publisher.heartbeat)
        words = (
            f"a record for each change of {1000 * publisher.deadband:g} mm, or every {heartbeat},"
        )
    if not isinstance(publisher, MqttSettings):
        return words.removesuffix(",")
    user = f" as {publisher.username}" if publisher.username else ""
    words += f" to {publisher.url}{user}, {'with' if publisher.uses_tls else 'without'} TLS"
    if traffic := traffic_of(station, name):
        bound = "about" if publisher.deadband is None else "at most"
        words += f"; {bound} {float(f'{traffic.megabytes_a_month:.2g}'):,g} MB a month"
    return words


def other_parts(station: StationFile) -> Iterator[str]:
    for name in station.wells:
        yield from well_lines(station, name)
    for name, alarm in station.alarms.items():
        yield f"alarm {name}: {_alarm(station, alarm)}"
    for name in station.publishers:
        yield f"publisher {name}: {_publisher(station, name)}"
    if not station.publishers:
        yield "no publisher: records stay in the journal"
    for name, output in station.outputs.items():
        summary, *details = output.describe() or [type(output).__name__]
        yield f"output {name}: {summary}"
        yield from (f"  {line}" for line in details)
    if station.web:
        yield f"status page: on {station.web.host}, port {station.web.port}"
    else:
        yield "no status page: add a [web] table for one"
