"""The overflow pipe of a pumping station, after Vazquez et al. (2014)."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from stillwell.hydraulics.backwater import Reach
from stillwell.hydraulics.channel_law import ReachLaw
from stillwell.hydraulics.discharge import TRANSITION_STEP, Discharge
from stillwell.hydraulics.head_chart import HeadChart, chart_flows, chart_tails, ramped
from stillwell.hydraulics.law import GRAVITY, Downstream, RelativeUncertainty
from stillwell.hydraulics.sections import Circular
from stillwell.record import Flag, Floats, Regime
from stillwell.settings import Length, Settings

HIGHEST_FREE_FILLING = 1.69
DROWNING_RATIO = 0.73
TAPER_RATIO = 0.98
U_FREE = 0.015
U_DROWNED = 0.05
U_FULL = 0.10
# Our choice, with no source: the bridge to full flow spans this share of the fall, 0.1 D with a
# free inlet and outlet.
FULL_BRIDGE = 0.06
VALVE_BRIDGE = 0.01
# The guide takes a pipe of "a few metres" as free (2.1). These figures for it are our choices: the
# lengths that are wholly short and no longer short, and the slope under which that matters.
SHORT_LENGTHS = (4.0, 8.0)
MILD_SLOPE = 0.01
# Its model of a level pipe 3 m long is within 5 % of the free inlet (table 4).
U_SHORT = 0.03
# Flows this close to a branch are on it; the chart is no more exact.
_ON_BRANCH = 0.002


def free_inlet_flow(head: Floats, diameter: float) -> Floats:
    """Flow, in m³/s, into a pipe whose inlet is free (equation 1).

    Q = 0.7157 · √(g D⁵) · 0.5^x · x^2.1747, with x = h/D up to 1.69
    """
    filling = head / diameter
    return 0.7157 * math.sqrt(GRAVITY * diameter**5) * 0.5**filling * filling**2.1747


def drowning_factor(ratio: Floats) -> Floats:
    """What a drowned inlet passes of the free flow (equation 7), for r = h_av / h.

    The fit is 0.988 at r = 0.73 and 0.157 at r = 1. It is joined to 1 between r = 0.73 and 0.74,
    and tapered to 0 from r = 0.98 (both our choices, with no source).
    """
    bridge_end = DROWNING_RATIO + 0.01
    fitted = np.clip(ratio, bridge_end, TAPER_RATIO)
    fit = np.polyval([-92.108, 261.67, -280.15, 133.71, -22.965], fitted)
    drowned = np.clip((ratio - DROWNING_RATIO) / (bridge_end - DROWNING_RATIO), 0, 1)
    return (1 + drowned * (fit - 1)) * np.clip((1 - ratio) / (1 - TAPER_RATIO), 0, 1)


class FlapValve(Settings):
    """A flap valve on the outlet. The defaults come from a single site, with a 400 mm pipe."""

    opening_head: Length = Field(0.15, ge=0, le=2, description="head below which it stays shut")
    hysteresis_head: Length | None = Field(
        None, gt=0, description="head above which it has hysteresis; default: one diameter"
    )
    hysteresis: RelativeUncertainty = Field(0.3, description="± share of the flow above that head")


def _switch_as_table(written: object) -> object:
    if written is True:
        return {}
    return None if written is False else written


class _Modes(NamedTuple):
    chart: HeadChart
    filling_heads: Floats  # for each of the chart's tails, the head at which the pipe fills


class OverflowPipe(ReachLaw):
    """A circular pipe leaving a wet well: free, drowned or full (Vazquez et al. 2014)."""

    diameter: Length = Field(ge=0.05, le=5, description="inside diameter")
    flap_valve: Annotated[FlapValve | None, BeforeValidator(_switch_as_table)] = Field(
        None, description="`true` for a flap valve with the default settings, or its own table"
    )

    @model_validator(mode="after")
    def _outlet_is_within_reach(self) -> Self:
        if self.lowest_tail > 5 * self.diameter:
            raise ValueError(
                f"with this slope the outlet is {self.lowest_tail:.2f} m above the inlet; "
                "a pipe that falls towards its outlet has a positive slope"
            )
        return self

    @property
    def downstream(self) -> Downstream:
        return Downstream.OPTIONAL

    @property
    def first_head(self) -> float:
        return max(super().first_head, self.flap_valve.opening_head if self.flap_valve else 0.0)

    @property
    def default_max_head(self) -> float:
        return self.first_head + max(8 * self.diameter, 3.0)

    def knots(self) -> list[float]:
        return [HIGHEST_FREE_FILLING * self.diameter, self.first_head + VALVE_BRIDGE]

    def warnings(self) -> list[str]:
        return self.outside("diameter", self.diameter, 0.2, 0.6)

    @cached_property
    def _resistance(self) -> float:
        """Head lost per Q² in the full pipe: 0.5 v²/2g in, friction, and 1.0 v²/2g out."""
        area = math.pi * self.diameter**2 / 4
        friction = self.length / (self.strickler**2 * (self.diameter / 4) ** (4 / 3))
        return (1.5 / (2 * GRAVITY) + friction) / area**2

    def _outlet_level(self, tail: Floats) -> Floats:
        return np.maximum(tail, self.lowest_tail + self.diameter / 2)

    def full_pipe_flow(self, head: Floats, tail: Floats) -> Floats:
        """Equations 11 and 12, with a free outlet discharging at its centre."""
        return np.sqrt(np.maximum(head - self._outlet_level(tail), 0.0) / self._resistance)

    def _open_heads(self, flows: Floats, free_heads: Floats, inside: Floats) -> Floats:
        """The head that passes each flow through the inlet, for a depth `inside` just behind it."""
        heads = np.repeat(free_heads[:, None], inside.shape[1], axis=1)
        drowned = inside > DROWNING_RATIO * heads
        depth = inside[drowned]
        flow = np.broadcast_to(flows[:, None], heads.shape)[drowned]
        # Bisect on log(1 − r), since a trickle needs r within a hair of 1.
        low = np.full(depth.shape, -25.0)
        span = 25.0 + math.log(1 - DROWNING_RATIO)
        for _ in range(24):
            span /= 2
            ratio = 1 - np.exp(low + span)
            passed = free_inlet_flow(depth / ratio, self.diameter) * drowning_factor(ratio)
            low[passed < flow] += span
        heads[drowned] = depth / (1 - np.exp(low))
        return heads

    @property
    def _shortness(self) -> float:
        """1 for a pipe that the jet from the inlet crosses without a jump, 0 for a long one."""
        return float(np.interp(self.length, SHORT_LENGTHS, [1, 0])) if self.slope >= 0 else 0.0

    def _depths_inside(self, flows: Floats, tails: Floats) -> Floats:
        """h_av for each flow and tail."""
        section = Circular(diameter=self.diameter)
        outlet_depths = tails - self.lowest_tail
        reach = Reach(section, self.slope, self.length, self.strickler)
        profile = reach.upstream_depths(flows, outlet_depths)
        if not self._shortness:
            return profile
        # A short pipe has no profile of its own until the tail rises past the critical depth.
        ladder = self.diameter * np.geomspace(1e-6, 0.97, 500)
        critical = np.interp(flows, section.critical_flow(ladder), ladder)
        backed_up = np.clip(2 * (outlet_depths / critical[:, None] - 1), 0, 1)
        own_rise = np.maximum(profile - np.maximum(tails, 0.0), 0.0)
        return profile - self._shortness * (1 - backed_up) * own_rise

    @property
    def _u_free(self) -> float:
        if self._shortness and self.slope < MILD_SLOPE:
            return U_DROWNED + self._shortness * (U_SHORT - U_DROWNED)
        return U_FREE

    @cached_property
    def _modes(self) -> _Modes:
        diameter = self.diameter
        lowest = self.lowest_tail
        top = max(self.last_head, self.first_head + 2 * diameter)
        ladder = HIGHEST_FREE_FILLING * diameter * np.geomspace(1e-5, 1, 3000)
        free_ladder = free_inlet_flow(ladder, diameter)
        greatest = float(self.full_pipe_flow(np.array(top), np.array(lowest)))
        flows = np.union1d(chart_flows(max(greatest, 1.1 * free_ladder[-1])), free_ladder[-1:])
        tails = chart_tails(lowest, max(lowest, 0.0) + diameter, top)
        tails = np.union1d(tails, np.round([lowest + diameter / 2], 9))
        still = np.maximum(tails, 0.0)

        # While the inlet is open to the air: free, or drowned by the profile in the pipe.
        open_flows = flows[flows <= free_ladder[-1]]
        inside = self._depths_inside(open_flows, tails)
        free_heads = np.exp(np.interp(np.log(open_flows), np.log(free_ladder), np.log(ladder)))
        open_heads = self._open_heads(open_flows, free_heads, np.minimum(inside, 1.2 * diameter))
        # Near critical depth a free and a drowned flow can both fit one head; the free one stands.
        open_heads = still + ramped(open_flows, tails, open_heads - still, keep_higher_flow=True)

        # The pipe fills when the depth behind the inlet reaches its crown, or at x = 1.69.
        heads = np.empty((len(flows), len(tails)))
        filling_heads = np.empty(len(tails))
        full_heads = self._outlet_level(tails) + self._resistance * flows[:, None] ** 2
        for column, tail in enumerate(tails):
            open_column = open_heads[:, column]
            depths = np.maximum.accumulate(inside[:, column])
            filled = min(np.interp(diameter, depths, open_column), ladder[-1])
            if still[column] >= diameter:
                filled = still[column]
            filling_heads[column] = filled
            filling_flow = np.interp(filled, [still[column], *open_column], [0, *open_flows])
            band = FULL_BRIDGE * (filled - still[column])
            step = max(self.full_pipe_flow(filled + band, tail) - filling_flow, 1e-12)
            bridge = filled + band * np.clip((flows - filling_flow) / step, 0, 1)
            heads[:, column] = np.maximum(full_heads[:, column], bridge)
            count = np.count_nonzero(open_flows <= filling_flow * (1 + 1e-9))
            heads[:count, column] = open_column[:count]
        return _Modes(HeadChart.of(flows, tails, heads), filling_heads)

    def _open_discharge(self, flow: Floats, head: Floats) -> Discharge:
        free_flow = free_inlet_flow(
            np.minimum(head, HIGHEST_FREE_FILLING * self.diameter), self.diameter
        )
        free = flow > (1 - _ON_BRANCH) * free_flow
        result = Discharge.of(
            flow,
            np.where(free, self._u_free, U_DROWNED),
            regime=np.where(free, Regime.FREE, Regime.DROWNED),
        )
        tapered = flow < drowning_factor(np.array(TAPER_RATIO)) * free_flow
        return result.flagged(tapered, Flag.DEEPLY_DROWNED, 0.5)

    def _full_discharge(
        self, flow: Floats, head: Floats, tail: Floats, filled: Floats
    ) -> Discharge:
        full_flow = self.full_pipe_flow(head, tail)
        on_bridge = np.abs(flow - full_flow) > _ON_BRANCH * full_flow
        open_flow = np.where(on_bridge, self._modes.chart.flow(filled, tail), flow)
        # Between half full and well covered, the outlet is neither free nor drowned.
        velocity_head = (flow / (math.pi * self.diameter**2 / 4)) ** 2 / (2 * GRAVITY)
        cover = tail - self.lowest_tail
        between = (cover > self.diameter / 2) & (cover < self.diameter + velocity_head)
        free_outlet = self.full_pipe_flow(head, np.where(between, self.lowest_tail, tail))
        result = Discharge.of(flow, U_FULL, regime=Regime.FULL)
        result.regime[between] = Regime.TRANSITION
        # A bridge from no flow at all is the first trickle under a drowned outlet, not a step.
        open_flow = np.where(open_flow > TRANSITION_STEP * flow, open_flow, flow)
        result = result.covering(
            np.where(on_bridge & (open_flow != flow), full_flow, flow), open_flow
        )
        return result.covering(np.where(between, free_outlet, flow))

    def discharge(self, head: Floats, tail: Floats) -> Discharge:
        chart, filling_heads = self._modes
        flow = chart.flow(head, tail)
        filled = np.interp(tail, chart.tails, filling_heads)
        result = self._open_discharge(flow, head).where(
            head > filled + 1e-9, self._full_discharge(flow, head, tail, filled)
        )
        if (valve := self.flap_valve) is None:
            return result
        swinging = head > (valve.hysteresis_head or self.diameter)
        result = result.flagged(swinging, Flag.FLAP_VALVE, valve.hysteresis)
        if valve.opening_head == 0:
            return result
        shut = replace(result, flow=np.zeros_like(flow))
        return shut.bridged(result, (head - valve.opening_head) / VALVE_BRIDGE)
