"""The flow of each combination of pumps at each level, from the steps that it has made."""

import math
from statistics import median
from typing import NamedTuple

from stillwell.station.well_settings import WellSettings
from stillwell.totals.calendar import DAY
from stillwell.totals.wells.means import is_consistent, robust_mean
from stillwell.totals.wells.memory import OFF, Finding, Memory, Running, Step

STEPS_KEPT = 24  # of each combination
# A centrifugal pump gains 1/(2·h) of its flow per metre of level, if its shut-off head is h above
# the static lift. This covers h from 2.5 m up.
_USUAL_SLOPE = Finding(0.08, 0.06)
_STEEPEST_PUMP = 0.3
_DRIVE_REMEMBERED = 2 * DAY
_LATEST = 6
_U_UNSEEN_PUMP = 0.2


class Flow(NamedTuple):
    """In m³/s, with its standard uncertainty."""

    value: float
    u_value: float


class _Curve(NamedTuple):
    flow: Flow  # at the first pump's start level
    height: float  # above that level, around which it was measured
    scatter: float
    steps: int


def _weighted(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    """The mean of two values by their uncertainties, with its own."""
    first, u_first = one
    second, u_second = other
    share = u_first**2 / (u_first**2 + u_second**2)
    return first + share * (second - first), math.sqrt(share) * u_second


def recent_steps(steps: list[Step]) -> list[Step]:
    counts: dict[Running, int] = {}
    kept = []
    for step in reversed(steps):
        counts[step.greater] = counts.get(step.greater, 0) + 1
        if counts[step.greater] <= STEPS_KEPT:
            kept.append(step)
    return kept[::-1]


class Flows:
    """What a memory says of the pumps."""

    def __init__(self, settings: WellSettings, memory: Memory, now: float) -> None:
        self._settings = settings
        self._steps: dict[Running, list[Step]] = {}
        for step in memory.steps:
            self._steps.setdefault(step.greater, []).append(step)
        self._curves: dict[Running, _Curve | None] = {}
        self.start_level = median(memory.start_levels) if memory.start_levels else None
        # Above this, the first pump alone has not kept up.
        self.high_water = math.inf if self.start_level is None else self.start_level + 0.12
        # The level that flows are referred to. Until a pump has switched, there is none.
        self._knee = self.start_level
        if self._knee is None:
            self._knee = max((step.greater_level for step in memory.steps), default=None)
        self._slope = _USUAL_SLOPE
        self._slope_above = _USUAL_SLOPE
        self.has_drive = now - memory.held_at < _DRIVE_REMEMBERED
        self.is_proven_fixed = False
        if memory.slopes:
            self._take_slope(memory.slopes)
        if settings.variable_speed is not None:
            self.has_drive = settings.variable_speed
            self.is_proven_fixed = not settings.variable_speed

    def _take_slope(self, slopes: list[Finding]) -> None:
        seen, u_seen, _ = robust_mean(slopes)
        # The inflow's trend errs the same way in cycle after cycle.
        u_seen = math.hypot(u_seen, 0.025)
        if seen - 2 * u_seen > _STEEPEST_PUMP and is_consistent(slopes, seen):
            self.has_drive = True
            self._slope = Finding(seen / (1 + seen / 4), math.hypot(u_seen, seen / 5))
            return
        self.is_proven_fixed = len(slopes) >= 3 and not self.has_drive
        value, u_value = _weighted(_USUAL_SLOPE, (seen, u_seen))
        self._slope = Finding(max(value, 0.0), math.hypot(u_value, min(value, 0.0)))
        self._slope_above = self._slope

    def _height(self, level: float) -> float:
        return 0.0 if self._knee is None else level - self._knee

    def _share_at(self, level: float) -> float:
        """Of the flow at the first pump's start level. Above that, a drive is at full speed."""
        height = self._height(level)
        if height > 0:
            return math.sqrt(1 + 2 * self._slope_above.value * height)
        return max(1 + self._slope.value * height, 0.15)

    def steps_seen(self, running: Running) -> int:
        return len(self._steps.get(running, ()))

    def scatter(self, running: Running) -> float:
        curve = self._curve(running)
        return curve.scatter if curve else 1.0

    def spread(self) -> float:
        """Relative: how much single runs differ, as they do where unnamed pumps take turns."""
        sizes = sorted(step.size for step in self._steps.get(1, ()))
        if len(sizes) < _LATEST:
            return 0.0
        middle = sizes[len(sizes) // 2]
        # A sixth lies beyond each, as beyond one standard deviation.
        small = sizes[len(sizes) // 6]
        large = sizes[-len(sizes) // 6]
        return (large - small) / 2 / middle if middle > 0 else 0.0

    def at(self, running: Running | None, level: float) -> Flow | None:
        if running == OFF:
            return Flow(0.0, 0.0)
        curve = None if running is None else self._curve(running)
        if curve is None:
            return None
        share = self._share_at(level)
        slope = self._slope_above if self._height(level) > 0 else self._slope
        reach = slope.u_value * (self._height(level) - curve.height) * curve.flow.value
        return Flow(share * curve.flow.value, math.hypot(share * curve.flow.u_value, reach))

    def _curve(self, running: Running) -> _Curve | None:
        if running not in self._curves:
            # While it is being worked out, nothing may rest on it.
            self._curves[running] = None
            self._curves[running] = self._with_prior(running, self._measured(running))
        return self._curves[running]

    def _measured(self, running: Running) -> _Curve | None:
        findings = []
        inherited = []
        heights = []
        for step in self._steps.get(running, ()):
            if lesser := self.at(step.lesser, step.lesser_level):
                share = self._share_at(step.greater_level)
                u_step = math.hypot(step.u_size, lesser.u_value)
                findings.append(((step.size + lesser.value) / share, u_step / share))
                inherited.append(lesser.u_value / share)
                heights.append(self._height(step.greater_level))
        if not findings:
            return None
        # A step can be spoilt without a sign of it, so none may outweigh the rest.
        least_doubt = sorted(u_step for _, u_step in findings)[len(findings) // 4]
        findings = [(flow, max(u_step, least_doubt)) for flow, u_step in findings]
        mean = robust_mean(findings)
        # A named pump is followed quickly when it rags, or is cleared.
        if self._settings.pumps and len(findings) >= 2 * _LATEST:
            latest = robust_mean(findings[-_LATEST:])
            if abs(latest.value - mean.value) > 0.08 * mean.value + 3 * latest.u_value:
                mean = latest
        # A step or two cannot show how much steps scatter.
        u_value = math.hypot(
            mean.u_value, sum(inherited) / len(inherited), 0.07 * mean.value / len(findings)
        )
        if mean.value < 3 * u_value:
            return None
        height = sum(heights) / len(heights)
        return _Curve(Flow(mean.value, u_value), height, mean.scatter, len(findings))

    def _with_prior(self, running: Running, measured: _Curve | None) -> _Curve | None:
        if measured and measured.steps >= _LATEST:
            return measured
        prior = self._rated(running) if running.bit_count() == 1 else self._combined(running)
        if prior is None:
            return measured
        if measured is None:
            return _Curve(prior, 0.0, 1.0, 0)
        if abs(prior.value - measured.flow.value) > 3 * prior.u_value + 3 * measured.flow.u_value:
            return measured
        return measured._replace(flow=Flow(*_weighted(prior, measured.flow)))

    def _rated(self, running: Running) -> Flow | None:
        rated = self._settings.rated_flow
        if not rated:
            return None
        if self._settings.pumps and len(rated) > 1:
            rated = (rated[running.bit_length() - 1],)
        mean = sum(rated) / len(rated)
        spread = (max(rated) - min(rated)) / 2
        return Flow(mean, math.hypot(self._settings.u_rated_flow * mean, spread))

    def _alone(self, running: Running) -> list[Flow | None]:
        if self._settings.pumps:
            singles = [1 << bit for bit in range(running.bit_length()) if running >> bit & 1]
        else:
            singles = [1] * running.bit_count()
        return [curve.flow if (curve := self._curve(single)) else None for single in singles]

    def _combined(self, running: Running) -> Flow | None:
        """Pumps together give more than the largest alone, and no more than their sum."""
        alone = [flow for flow in self._alone(running) if flow]
        if not alone:
            return None
        if unseen := running.bit_count() - len(alone):
            # One that only ever helps is taken to be much like the others.
            alone += [Flow(alone[0].value, _U_UNSEEN_PUMP * alone[0].value)] * unseen
        most = sum(flow.value for flow in alone)
        least = 1.1 * max(flow.value for flow in alone)
        inherited = sum(flow.u_value for flow in alone)
        # Other pumps of the same number lose about as much in the main.
        comparable = [] if unseen else list(self._steps)
        for other in comparable:
            if other != running and other.bit_count() == running.bit_count():
                theirs = [flow.value for flow in self._alone(other) if flow]
                curve = self._measured(other)
                if curve and len(theirs) == len(alone):
                    share = most / sum(theirs)
                    u_value = math.hypot(share * curve.flow.u_value, 0.05 * most, inherited / 2)
                    return Flow(share * curve.flow.value, u_value)
        return Flow((most + least) / 2, math.hypot((most - least) / 3, inherited))
