"""One wet well: takes a station's records, and gives hours, live figures and a state to save."""

import math

from stillwell.kernel.total_rows import max_gap_at
from stillwell.record import Channels, Cycle, Flag, Hour, Records
from stillwell.station.well_settings import WellSettings
from stillwell.status import WellNow
from stillwell.totals.rules import WellRules
from stillwell.totals.state import WellState
from stillwell.totals.wells.balance import ANALYSED_AFTER, Balance, Outlook
from stillwell.totals.wells.memory import Memory
from stillwell.totals.wells.present import figures_now
from stillwell.totals.wells.samples import FIRST_CONTACT, METER, SPILL, Reading, Sampler, Value

# A level with one of these flags no longer follows the water.
_SATURATED = int(Flag.SENSOR_UNDER_RANGE | Flag.SENSOR_OVER_RANGE)
_OVER_RANGE = int(Flag.SENSOR_OVER_RANGE)
# A level sensor that stands for a contact fails these checks whenever it switches.
_JUMPED = int(Flag.IMPLAUSIBLE | Flag.RATE_OF_CHANGE | Flag.SPIKE)
_UNSYNCED = int(Flag.CLOCK_UNSYNCED)
_EXCLUDED = int(Flag.EXCLUDED)
_SENSOR_FIELDS = ["channel", "time", "step", "flags", "level", "raw", "u_systematic"]
_FLOW_FIELDS = ["channel", "time", "step", "flow", "u_systematic"]


class Well:
    """Hours come some time after their readings: until then they are among the `open_hours`."""

    def __init__(self, name: str, rules: WellRules, phase: float, state: WellState | None) -> None:
        self._name = name
        self._identity = rules.identity
        self.settings = WellSettings.model_validate(rules.settings)
        self._sampler = Sampler(len(self.settings.pumps))
        self._balance = Balance(self.settings, max_gap_at(rules.step, math.inf), phase)
        self._outlook: Outlook | None = None
        self._time_before = -math.inf  # the `last_time` before the last records
        self._channels: Channels | None = None
        self._level_channel = -1
        self._input_places: dict[int, list[int]] = {}  # by channel
        if state and state.identity == self._identity:
            self._balance.memory = Memory.from_json(state.memory)
            if state.unbooked:
                self._sampler.restore(state.unbooked["sampler"])
                self._balance.restore(state.unbooked["balance"])
            else:
                self._balance.memory.lose_track()

    def _find_channels(self, channels: Channels) -> None:
        self._channels = channels
        numbers = {name: channel for channel, name in enumerate(channels.sensors)}
        self._level_channel = numbers.get(self.settings.sensor, -1)
        self._input_places = {}
        for place, name in [
            (METER, self.settings.meter),
            *enumerate(self.settings.pumps, FIRST_CONTACT),
        ]:
            if name in numbers:
                self._input_places.setdefault(numbers[name], []).append(place)

    def _input_value(self, place: int, channel: int, flags: int, value: float, raw: float) -> float:
        assert self._channels is not None
        if place == METER:
            return math.nan if flags & _OVER_RANGE else value
        if not self._channels.is_level[channel]:
            return value
        # A level sensor can stand for a contact: any reading but 0 is then on.
        has_failed = math.isnan(value) and not flags & _JUMPED
        return math.nan if has_failed else float(raw != 0)

    def _add_spills(self, records: Cycle) -> None:
        points = records.channels.points
        for channel, time, step, flow, u_flow in records.flows[_FLOW_FIELDS].tolist():
            if points[channel] == self.settings.overflow:
                self._sampler.add_value(SPILL, Value(time, step, flow, u_flow))

    def _add_inputs(self, records: Records) -> list[Reading]:
        """Returns the readings of the level."""
        readings = []
        for channel, time, step, flags, level, raw, u_value in records[_SENSOR_FIELDS].tolist():
            if channel == self._level_channel:
                known = math.nan if flags & _SATURATED else level
                is_excluded = bool(flags & _EXCLUDED)
                readings.append(Reading(time, step, known, bool(flags & _UNSYNCED), is_excluded))
            for place in self._input_places.get(channel, ()):
                value = self._input_value(place, channel, flags, level, raw)
                self._sampler.add_value(place, Value(time, step, value, u_value))
        return readings

    def add(self, records: Cycle) -> list[Hour]:
        """Returns what has been booked, a few times an hour."""
        if records.channels is not self._channels:
            self._find_channels(records.channels)
        self._outlook = None
        if self.settings.overflow:
            self._add_spills(records)
        self._time_before = self.last_time
        for sample in self._sampler.add_readings(self._add_inputs(records.levels)):
            if sample is None:
                self._balance.close()
            else:
                self._balance.add(sample)
        return self.take_hours() if self.has_just_passed(ANALYSED_AFTER) else []

    def has_just_passed(self, period: float) -> bool:
        """Whether the last records took it past a multiple of this many seconds."""
        return self._time_before < self.last_time // period * period

    def break_off(self) -> None:
        """Book everything, since the next readings cannot be joined to these."""
        if sample := self._sampler.open_sample():
            self._balance.add(sample)
        self._balance.close()
        self._time_before = -math.inf
        self._sampler = Sampler(len(self.settings.pumps))
        self._outlook = None

    @property
    def last_time(self) -> float:
        return self._balance.last_time

    def take_hours(self) -> list[Hour]:
        booked = self._balance.ledger.hours
        hours = [Hour("well", self._name, start, sums) for start, sums in booked.items()]
        booked.clear()
        return hours

    def _looked_ahead(self) -> Outlook:
        if self._outlook is None:
            self._outlook = self._balance.outlook(self._sampler.open_sample())
        return self._outlook

    def open_hours(self) -> list[Hour]:
        hours = [*self._balance.ledger.hours.items(), *self._looked_ahead().hours.items()]
        return [Hour("well", self._name, start, dict(sums)) for start, sums in hours]

    def look(self) -> WellNow:
        """At the last reading."""
        return figures_now(self.settings, self._looked_ahead(), self._sampler.open_sample())

    def figures_at(self, now: float) -> WellNow:
        sample = self._sampler.open_sample()
        if sample and now - sample.time > max(3 * sample.step, 10.0):
            sample = None
        return figures_now(self.settings, self._looked_ahead(), sample)

    def saved(self) -> WellState:
        """Take the hours first."""
        unbooked = {"sampler": self._sampler.saved(), "balance": self._balance.unbooked()}
        return WellState(self._identity, self._balance.memory.to_json(), unbooked)
