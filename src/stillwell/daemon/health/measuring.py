"""What is wrong with the measuring: sensors, points, wells' levels, and the alarms on them."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from stillwell.daemon.health import advice
from stillwell.daemon.health.concerns import USUAL_HOLD, Concern, Key
from stillwell.daemon.sensor_health import LastReading
from stillwell.hydraulics.channel_law import RoutedLaw
from stillwell.record import Flag, Records
from stillwell.station.model import StationFile
from stillwell.station.settings import AlarmSettings, FlowAlarm, SensorAlarm
from stillwell.station.well_alarms import WellAlarm
from stillwell.status import ATTENTION, FAILURE

# Seconds.
_SHORTEST_DELAY = 5.0
_LONG_DELAY = 150.0
_SECONDS_LATE = 2.0
# A sensor is unreliable if it goes bad this often within this many readings.
_MANY_FAILURES = 8
_READINGS_COUNTED = 100
# Runs of bad readings are to be expected of it, and it has been reported: its delay is longer.
_PATIENCE_WITH_UNRELIABLE = 4
_LOST = "lost"
_EXCLUDED = int(Flag.EXCLUDED)
_DOUBTS_OF_SENSOR = advice.any_of(advice.OF_DOUBTFUL_SENSOR)
_DOUBTS_OF_FLOW = advice.any_of(advice.OF_DOUBTFUL_FLOW)
_TOO_SHALLOW = int(Flag.TOO_SHALLOW)
_FALLBACK = int(Flag.FALLBACK)


def delay_at(step: float) -> float:
    """Past the third bad reading in a row, or the second where they are minutes apart."""
    return max(_SHORTEST_DELAY, min(2.5 * step, max(_LONG_DELAY, 1.5 * step)))


def _longest_age(step: float) -> float:
    return step + max(step / 2, _SECONDS_LATE)


def is_overdue(age: float, step: float) -> bool:
    return age > _longest_age(step)


class Measuring:
    """For one station file. Times are monotonic."""

    def __init__(self, station: StationFile, now: float, earlier: "Measuring | None") -> None:
        self._station = station
        self._began = now
        self._steps = {name: station.period(name) for name in station.sensors}
        # No reading is overdue until it is this many seconds old.
        self.least_overdue_age = _longest_age(min(self._steps.values(), default=math.inf))
        self._routed = {
            name: point.sensors
            for name, point in station.points.items()
            if any(isinstance(rating.law, RoutedLaw) for rating in point.ratings)
        }
        self._high_water = {
            name: int(Flag.SENSOR_OVER_RANGE if own.rises_with_water else Flag.SENSOR_UNDER_RANGE)
            for name, own in station.sensors.items()
        }
        keys = {Key("sensor", name, _LOST) for name in station.sensors}
        keys |= {Key("flow", name, _LOST) for name in station.points}
        self._keys: set[Key] = keys
        # Those that have had no value yet.
        self.untried: set[Key] = keys - (earlier._keys - earlier.untried) if earlier else set(keys)
        self._failure_counts: dict[str, int] = {}
        self._failure_times: dict[str, deque[float]] = {}
        self._unreliable: set[str] = set()  # at some time in the last readings counted
        # At this look: the sensors and points that have no value, and of sensors, why.
        self._lost_sensors: dict[str, str] = {}
        self._excluded: set[str] = set()
        self._lost_points: set[str] = set()
        self.first_overdue_at = math.inf  # should no more readings come

    def concerns(
        self, readings: Sequence[LastReading], flows: Records | None, now: float
    ) -> list[Concern]:
        """`flows` has each point's last record, or is None while there are no tables."""
        self._lost_sensors = {}
        self._excluded = set()
        self._lost_points = set()
        self.first_overdue_at = math.inf
        concerns = list(self._of_sensors(readings, now))
        if flows is not None:
            concerns += self._of_points(flows, now)
        if self._lost_sensors or self._lost_points:
            concerns += self._of_wells()
            concerns += self._of_alarms()
        return concerns

    def _passing(self, key: Key, text: str, sensor: str, state: str = ATTENTION) -> Concern:
        """One that can come and go with this sensor's readings."""
        is_untried = Key("sensor", sensor, _LOST) in self.untried or key in self.untried
        delay = _SHORTEST_DELAY if is_untried else delay_at(self._steps[sensor])
        if sensor in self._unreliable:
            delay *= _PATIENCE_WITH_UNRELIABLE
        return Concern(key, text, state, delay, USUAL_HOLD)

    def _of_sensors(self, readings: Sequence[LastReading], now: float) -> Iterator[Concern]:
        for name, flags, value, clock, failures in readings:
            is_unread = math.isnan(clock)
            since = self._began if is_unread else clock
            overdue_at = since + _longest_age(self._steps[name])
            self.first_overdue_at = min(self.first_overdue_at, overdue_at)
            if now > overdue_at:
                yield self._lost(name, "is not being read in time: check its bus, and see the log")
            elif is_unread:
                continue
            elif flags & _EXCLUDED:
                yield self._on_hold(name)
            elif math.isnan(value):
                otherwise = "gives no value: run `stillwell probe`"
                yield self._lost(name, advice.advice_for(flags, advice.OF_FAILED_SENSOR, otherwise))
            else:
                if self.untried:
                    self.untried.discard(Key("sensor", name, _LOST))
                if flags:
                    yield from self._doubts_of_sensor(name, flags)
            if failures and self._is_unreliable(name, failures, now):
                text = f'sensor "{name}" fails often: check its wiring, its supply and its mounting'
                hold = _READINGS_COUNTED * self._steps[name]
                yield Concern(Key("sensor", name, "unreliable"), text, hold=max(hold, USUAL_HOLD))

    def _lost(self, name: str, why: str) -> Concern:
        text = f'sensor "{name}" {why}'
        self._lost_sensors[name] = text
        # Where no flow is worked out, the readings are the station's figures.
        state = ATTENTION if self._station.points or self._station.wells else FAILURE
        return self._passing(Key("sensor", name, _LOST), text, name, state)

    def _on_hold(self, name: str) -> Concern:
        text = (
            f'sensor "{name}" is excluded by the logbook, so its readings are not used: '
            "see `stillwell logbook list`, and end the hold when the work is done"
        )
        self._lost_sensors[name] = text
        self._excluded.add(name)
        self.untried.discard(Key("sensor", name, _LOST))
        return Concern(Key("sensor", name, "excluded"), text)

    def _doubts_of_sensor(self, name: str, flags: int) -> Iterator[Concern]:
        if flags & _DOUBTS_OF_SENSOR:
            text = f'sensor "{name}" {advice.advice_for(flags, advice.OF_DOUBTFUL_SENSOR)}'
            yield self._passing(Key("sensor", name, "doubt"), text, name)
        if flags & self._high_water[name]:
            text = (
                f'sensor "{name}" is at the end of its range, so the truth may be higher: '
                "if that recurs, move it or fit one with more range"
            )
            yield self._passing(Key("sensor", name, "saturated"), text, name)

    def _is_unreliable(self, name: str, failures: int, now: float) -> bool:
        if name not in self._failure_times:
            self._failure_times[name] = deque(maxlen=_MANY_FAILURES)
        times = self._failure_times[name]
        times += [now] * min(failures - self._failure_counts.get(name, failures), _MANY_FAILURES)
        self._failure_counts[name] = failures
        window = _READINGS_COUNTED * self._steps[name]
        is_unreliable = len(times) == _MANY_FAILURES and now - times[0] <= window
        if is_unreliable:
            self._unreliable.add(name)
        elif times and now - times[-1] > window:
            self._unreliable.discard(name)
        return is_unreliable

    def _of_points(self, flows: Records, now: float) -> Iterator[Concern]:
        columns = (flows[field].tolist() for field in ("id", "clock", "flags", "flow", "bound"))
        for (name, point), number, clock, flags, flow, bound in zip(
            self._station.points.items(), *columns, strict=True
        ):
            sensor = point.settings.upstream
            is_late = is_overdue(now - (clock if number else self._began), self._steps[sensor])
            if is_late or (number and math.isnan(flow) and math.isnan(bound)):
                self._lost_points.add(name)
                yield from self._unmeasured(name, 0 if is_late else flags)
            elif number:
                if self.untried:
                    self.untried.discard(Key("flow", name, _LOST))
                if flags:
                    yield from self._doubts_of_point(name, flags, math.isnan(flow))

    def _unmeasured(self, name: str, flags: int) -> Iterator[Concern]:
        point = self._station.points[name]
        key = Key("flow", name, _LOST)
        lost = [own for own in point.sensors if own in self._lost_sensors]
        if flags & _EXCLUDED and self._excluded.issuperset(lost):
            self.untried.discard(key)
            return
        if lost:
            why = self._lost_sensors[lost[0]]
        else:
            otherwise = "it gives no flow: run `stillwell probe`"
            why = advice.advice_for(flags, advice.OF_UNKNOWN_FLOW, otherwise)
        text = f'point "{name}" cannot be measured, because {why}'
        yield self._passing(key, text, lost[0] if lost else point.settings.upstream, FAILURE)

    def _doubts_of_point(self, name: str, flags: int, is_bound: bool) -> Iterator[Concern]:
        sensor = self._station.points[name].settings.upstream
        if is_bound:
            text = (
                f'point "{name}" has only a lower bound on its flow, since the water is above its '
                "table or its sensor's range: if that recurs, raise `max_head` or the range"
            )
            yield self._passing(Key("flow", name, "bound"), text, sensor)
        if flags & _TOO_SHALLOW:
            # A fallback law is there for shallow water.
            flags &= ~_FALLBACK
        if name in self._routed and not self._lost_sensors.keys() & self._routed[name]:
            # Steady flow stands in after each start, and in a dry or full reach: nothing is broken.
            flags &= ~_FALLBACK
        if flags & _DOUBTS_OF_FLOW and not flags & _EXCLUDED:
            text = f'point "{name}" {advice.advice_for(flags, advice.OF_DOUBTFUL_FLOW)}'
            yield self._passing(Key("flow", name, "doubt"), text, sensor)

    def _of_wells(self) -> Iterator[Concern]:
        for name, well in self._station.wells.items():
            if well.sensor in self._lost_sensors and well.sensor not in self._excluded:
                text = (
                    f'well "{name}" cannot be measured, because {self._lost_sensors[well.sensor]}'
                )
                yield self._passing(Key("well", name, _LOST), text, well.sensor, FAILURE)

    def _sensors_watched(self, alarm: AlarmSettings) -> list[str]:
        if isinstance(alarm, SensorAlarm):
            return [alarm.sensor]
        if not isinstance(alarm, WellAlarm):
            return []
        well = self._station.wells[alarm.well]
        if alarm.watch == "time-to-spill":
            return [well.sensor]
        return [well.sensor, *well.pumps]

    def _of_alarms(self) -> Iterator[Concern]:
        for name, alarm in self._station.alarms.items():
            lost = [own for own in self._sensors_watched(alarm) if own in self._lost_sensors]
            if lost:
                sensor = lost[0]
                cause = f'sensor "{sensor}" has no value'
            elif isinstance(alarm, FlowAlarm) and alarm.point in self._lost_points:
                sensor = self._station.points[alarm.point].settings.upstream
                cause = f'point "{alarm.point}" has no flow'
            else:
                continue
            text = f'alarm "{name}" is blind while {cause}: watch the site by other means'
            yield self._passing(Key("alarm", name, "blind"), text, sensor)
