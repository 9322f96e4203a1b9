"""The flow computer: one station's tables and memory, run through the kernel."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwell.computer.reaches import RoutedReach
from stillwell.computer.readings import sensor_setup
from stillwell.kernel import levels as level_loops
from stillwell.kernel import points as point_loops
from stillwell.kernel.loader import Kernel
from stillwell.record import ADJUSTMENT, FLOW, LEVEL, Channels, Records
from stillwell.sensors.settings import Sensor
from stillwell.tables.table import PackedTables, Table, pack

_LATEST_FIELDS = ("clock", "step", "flags", "level", "u_random", "u_systematic")
_NO_ADJUSTMENTS = np.zeros(0, ADJUSTMENT)


@dataclass
class Remembered:
    """What the kernel knows of one sensor or point. It holds while `identity` is unchanged."""

    identity: str
    state: dict[str, Any]
    latest: dict[str, Any] = field(default_factory=dict)


@dataclass
class Memory:
    """What a computer hands on to the next, over a reload or a restart. It is stored."""

    # The boot that its clocks belong to, that boot's offset as stamped, and its last clock.
    boot: str = ""
    offset: float = 0.0
    clock: float = -math.inf
    sensors: dict[str, Remembered] = field(default_factory=dict)
    points: dict[str, Remembered] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """A station as the kernel's arrays."""

    channels: Channels
    sensors: Mapping[str, Sensor]
    sensor_rows: Records
    points: Records
    periods: Records
    reaches: Sequence[RoutedReach] = ()


def _identity(sensor: Sensor) -> str:
    """All that a level depends on. A new limit for a check changes nothing that is known."""
    identity = repr((sensor_setup(sensor), sensor.datum, sensor.measures, sensor.window))
    return f"{identity} inverted" if sensor.inverted else identity


def _fields_of(row: np.void, names: Sequence[str]) -> dict[str, Any]:
    return {name: row[name].tolist() for name in names}


class Computer:
    """Turns readings into level and flow records, the same way live and from a file."""

    def __init__(self, kernel: Kernel, plan: Plan) -> None:
        self.kernel = kernel  # may be swapped between calls: all state lives in the arrays
        self.channels = plan.channels
        self.reaches = plan.reaches
        self._plan = plan
        # Those whose uncertainty depends on the reading, by channel.
        self._banded = {
            channel: sensor
            for channel, sensor in enumerate(plan.sensors.values())
            if any(term.between for term in sensor.terms)
        }
        self._tables: PackedTables | None = None
        self._latest = np.zeros(len(plan.sensors), LEVEL)
        self._latest["level"] = np.nan
        self._place = Memory()

    def load(self, tables: Sequence[Table]) -> None:
        self._tables = pack(tables)

    @property
    def has_tables(self) -> bool:
        return self._tables is not None

    def make_levels(
        self, levels: Records, adjustments: Records | None = None, as_published: bool = False
    ) -> None:
        """Complete, in place, records that hold a channel, times, a step, a reading and flags.

        `adjustments` are the logbook's, one for each record. A live record is `as_published`:
        rounded before anything is made of it.
        """
        if adjustments is None:
            adjustments = _NO_ADJUSTMENTS
        assert len(adjustments) in (0, len(levels))
        self.kernel.call("make_levels", levels, self._plan.sensor_rows, adjustments, as_published)
        for channel, sensor in self._banded.items():
            own = (levels["channel"] == channel) & ~np.isnan(levels["level"])
            random, systematic = sensor.uncertainties(levels["raw"][own])
            levels["u_random"][own] = random
            share = sensor.u_relative * levels["level"][own]
            if len(adjustments):
                systematic = np.hypot(systematic, adjustments["uncertainty"][own])
            levels["u_systematic"][own] = np.hypot(systematic, share)
        if len(levels):
            self._place.clock = float(levels["clock"][-1])

    def make_flows(
        self,
        levels: Records,
        round_ends: NDArray[np.int64] | None = None,
        as_published: bool = False,
    ) -> Records:
        """The flows that complete levels give, once the tables are loaded. They have no volume yet.

        The levels are in order of time, in rounds that end at `round_ends`; by default, one round.
        """
        if round_ends is None:
            round_ends = np.array([len(levels)], np.int64)
        flows = self._steady_flows(levels, round_ends)
        for reach in self.reaches:
            reach.route(levels, round_ends, flows)
        if as_published:
            self.kernel.call("round_flows", flows)
        return flows

    def _steady_flows(self, levels: Records, round_ends: NDArray[np.int64]) -> Records:
        assert self._tables is not None
        plan = self._plan
        flows = np.zeros(len(round_ends) * len(plan.points), FLOW)
        station = (plan.sensor_rows, self._latest, plan.points, plan.periods)
        count = self.kernel.call("make_flows", levels, round_ends, *station, *self._tables, flows)
        return flows[:count] if count < len(flows) else flows

    def catch_up_points(self, rounds: Iterable[Records]) -> None:
        """Bring their switches and checks up to date with levels whose flows are stored already."""
        for levels in rounds:
            self._steady_flows(levels, np.array([len(levels)], np.int64))

    def note_latest(self, levels: Records) -> None:
        """For levels whose flows are stored already."""
        self._latest[levels["channel"]] = levels

    def note_rounds(self, rounds: Iterable[Records]) -> None:
        """Bring the water of the reaches up to date with levels whose flows are stored already."""
        for levels in rounds if self.reaches else ():
            for reach in self.reaches:
                reach.catch_up(levels)

    def restart_reaches(self, sensors: set[str]) -> None:
        """Their levels are about to step with no movement of the water, so no wave must start."""
        for reach in self.reaches:
            if sensors.intersection(reach.sensors):
                reach.restart()

    def follow_clock(self, boot: str, offset: float, clock: float) -> float:
        """Get ready for a reading of this boot. Returns by how much earlier clocks have moved."""
        place = self._place
        shift = 0.0
        if boot != place.boot and math.isfinite(place.clock):
            # By the times as first stamped, so that a recomputation makes the very same checks.
            outage = max((clock + offset) - (place.clock + place.offset), 0.0)
            shift = clock - outage - place.clock
            self._latest["clock"] += shift
            for name in level_loops.CLOCK_FIELDS:
                self._plan.sensor_rows[name] += shift
            for name in point_loops.CLOCK_FIELDS:
                self._plan.points[name] += shift
            for reach in self.reaches:
                reach.move_clocks(shift)
            place.clock += shift
        place.boot = boot
        place.offset = offset
        return shift

    def _point_identity(self, row: np.void) -> str:
        sensors = list(self._plan.sensors.values())
        identity = _identity(sensors[row["upstream"]])
        if row["switch"] != level_loops.NO_SENSOR:
            identity += _identity(sensors[row["switch"]])
        return identity

    def _reach_identity(self, reach: RoutedReach) -> str:
        sensors = self._plan.sensors
        return reach.identity + "".join(_identity(sensors[name]) for name in reach.sensors)

    def memory(self) -> Memory:
        """Only of the sensors and points for which the past matters."""
        plan = self._plan
        memory = Memory(self._place.boot, self._place.offset, self._place.clock)
        read_later = set(plan.sensor_rows["fallback"].tolist())
        read_later.update(np.flatnonzero(plan.sensor_rows["is_compared"]).tolist())
        for role in ("downstream", "velocity", "switch"):
            read_later.update(plan.points[role].tolist())
        has_switch = plan.points["switch"] != level_loops.NO_SENSOR
        read_later.update(plan.points["upstream"][has_switch].tolist())
        for channel, (name, sensor) in enumerate(plan.sensors.items()):
            if sensor.has_memory or channel in read_later:
                state = _fields_of(plan.sensor_rows[channel], level_loops.STATE_FIELDS)
                latest = _fields_of(self._latest[channel], _LATEST_FIELDS)
                memory.sensors[name] = Remembered(_identity(sensor), state, latest)
        steady_rates = plan.periods["fastest_steady_rate"]
        for name, row in zip(plan.channels.points, plan.points, strict=True):
            own_rates = steady_rates[row["first_period"] :][: row["period_count"]]
            if row["switch"] != level_loops.NO_SENSOR or np.isfinite(own_rates).any():
                state = _fields_of(row, point_loops.STATE_FIELDS)
                memory.points[name] = Remembered(self._point_identity(row), state)
        for reach in self.reaches:
            memory.points[reach.key] = Remembered(self._reach_identity(reach), reach.state())
        return memory

    def recall(self, memory: Memory) -> None:
        """Take up what is known of unchanged sensors, renamed or not, and of their points."""
        plan = self._plan
        self._place = Memory(memory.boot, memory.offset, memory.clock)
        by_identity = {own.identity: own for own in memory.sensors.values()}
        for channel, sensor in enumerate(plan.sensors.values() if by_identity else ()):
            if remembered := by_identity.get(_identity(sensor)):
                for field_name, value in remembered.state.items():
                    plan.sensor_rows[channel][field_name] = value
                for field_name, value in remembered.latest.items():
                    self._latest[channel][field_name] = value
        for name, row in zip(plan.channels.points, plan.points, strict=True):
            remembered = memory.points.get(name)
            if remembered and remembered.identity == self._point_identity(row):
                for field_name, value in remembered.state.items():
                    row[field_name] = value
        by_identity = {own.identity: own for own in memory.points.values()}
        for reach in self.reaches:
            if remembered := by_identity.get(self._reach_identity(reach)):
                reach.recall(remembered.state)
