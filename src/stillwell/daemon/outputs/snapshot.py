"""The snapshot that outputs get. It holds records, and judges their age whenever it is asked."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stillwell.daemon.health.measuring import is_overdue
from stillwell.kernel.common import SATURATED
from stillwell.outputs import Condition, PointNow, SensorNow, Snapshot, StationNow, WellNow
from stillwell.record import COVERAGE_FACTOR, Quality, flag_names
from stillwell.station.model import StationFile
from stillwell.status import Health
from stillwell.totals.present import TotalsStatus

# The recorder comes round each second. After this long, a failure could be going unseen.
LONGEST_SILENCE = 5.0
_CONDITIONS = {
    Quality.GOOD: Condition.GOOD,
    Quality.UNCERTAIN: Condition.FLAGGED,
    Quality.BAD: Condition.FAILED,
}


class LatestFlow(NamedTuple):
    """A point's last record, and what it said of a spill."""

    record: np.void
    spilling: bool | None


class Today(NamedTuple):
    """The figures that take adding up, and so are made only every few seconds."""

    totals: TotalsStatus
    share_passed: float  # of the day
    volumes: dict[str, float]  # as last published, for points with no record since the start

    def so_far(self, coverage: float) -> float:
        """From a share of the whole day."""
        return min(coverage / max(self.share_passed, 1e-9), 1.0)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _or_now(clock: float | None) -> float:
    return time.monotonic() if clock is None else clock


@dataclass(frozen=True)
class RecordedSnapshot(Snapshot):
    """Nothing in it is changed once it is made."""

    file: StationFile
    levels: dict[str, np.void]
    flows: dict[str, LatestFlow]
    today: Today
    heartbeat: int
    clock_synchronised: bool
    trusted_until: float  # monotonic
    verdict: Callable[[], Health]  # as it is now

    def _is_overdue(self, record: np.void, clock: float) -> bool:
        return clock > self.trusted_until or is_overdue(clock - record["clock"], record["step"])

    def point(self, name: str, clock: float | None = None) -> PointNow:
        clock = _or_now(clock)
        point = self._measured_point(name, clock)
        status = self.today.totals.points.get(name)
        if status is None:
            return point
        is_bound = point.flow_at_least is not None
        if status.total.volume is not None:
            point = point._replace(volume_at_least=status.total.at_least or is_bound)
        if clock > self.trusted_until:
            return point
        point = point._replace(today_coverage=status.coverage_so_far)
        if status.today.volume is None:
            return point
        return point._replace(
            today_volume=status.today.volume, today_at_least=status.today.at_least or is_bound
        )

    def _measured_point(self, name: str, clock: float) -> PointNow:
        if name not in self.flows:
            return PointNow(volume=self.today.volumes.get(name))
        record, spilling = self.flows[name]
        overdue = PointNow(
            condition=Condition.OVERDUE,
            id=int(record["id"]),
            time=float(record["time"]),
            age=max(clock - float(record["clock"]), 0.0),
            volume=_known(record["volume"]),
        )
        if self._is_overdue(record, clock):
            return overdue
        quality = Quality(record["quality"])
        bound = _known(record["bound"])
        return overdue._replace(
            quality=quality,
            condition=_CONDITIONS[quality] if bound is None else Condition.BOUND,
            flags=flag_names(int(record["flags"])),
            flow=_known(record["flow"]),
            low=_known(record["low"]),
            high=_known(record["high"]),
            flow_at_least=bound,
            head=_known(record["head"]),
            tail=_known(record["tail"]),
            spilling=spilling,
        )

    def sensor(self, name: str, clock: float | None = None) -> SensorNow:
        clock = _or_now(clock)
        sensor = self._measured_sensor(name, clock)
        rain = self.today.totals.rain.get(name)
        if rain is None or clock > self.trusted_until:
            return sensor
        coverage = self.today.so_far(rain.coverage)
        return sensor._replace(today_rain=rain.depth, today_coverage=coverage)

    def _measured_sensor(self, name: str, clock: float) -> SensorNow:
        if name not in self.levels:
            return SensorNow()
        record = self.levels[name]
        overdue = SensorNow(
            condition=Condition.OVERDUE,
            id=int(record["id"]),
            time=float(record["time"]),
            age=max(clock - float(record["clock"]), 0.0),
        )
        if self._is_overdue(record, clock):
            return overdue
        quality = Quality(record["quality"])
        value = _known(record["level"])
        sensor = overdue._replace(
            quality=quality,
            condition=_CONDITIONS[quality],
            flags=flag_names(int(record["flags"])),
            value=value,
        )
        if value is None:
            return sensor
        if record["flags"] & SATURATED:
            return sensor._replace(condition=Condition.BOUND)
        measures = self.file.sensors[name].quantity
        if measures == "contact":
            return sensor._replace(is_on=bool(value))
        if measures == "rain":
            return sensor
        spread = COVERAGE_FACTOR * math.hypot(record["u_random"], record["u_systematic"])
        return sensor._replace(uncertainty=_known(spread))

    def well(self, name: str, clock: float | None = None) -> WellNow:
        clock = _or_now(clock)
        status = self.today.totals.wells.get(name)
        if status is None or name not in self.file.wells:
            return WellNow()
        level = self._measured_sensor(self.file.wells[name].sensor, clock)
        well = WellNow(condition=level.condition, age=level.age, level=level.value)
        if clock > self.trusted_until:
            return well
        today = status.today
        well = well._replace(
            today_volume=today.volume,
            today_at_least=None if today.volume is None else today.at_least,
            today_inflow=today.inflow_volume,
            today_inflow_at_least=None if today.inflow_volume is None else today.inflow_at_least,
            today_coverage=self.today.so_far(today.coverage),
            today_starts=today.starts,
            today_run_seconds=today.run_seconds,
        )
        # A well's status outlasts a few failed readings. Its registers must not.
        if level.value is None:
            return well
        well = well._replace(
            inflow=status.inflow,
            pumped_flow=status.pumped_flow,
            pumps_running=status.pumps_running,
            time_to_spill=status.time_to_spill,
            time_to_spill_stopped=status.time_to_spill_stopped,
        )
        if status.inflow is None or status.pumped_flow is None:
            return well._replace(condition=Condition.FAILED)
        if status.reasons:
            return well._replace(quality=Quality.UNCERTAIN, condition=Condition.FLAGGED)
        return well._replace(quality=level.quality)

    def station(self, clock: float | None = None) -> StationNow:
        state = self.verdict().state
        if _or_now(clock) > self.trusted_until:
            return StationNow(False, self.heartbeat, None, state)
        return StationNow(True, self.heartbeat, self.clock_synchronised, state)
