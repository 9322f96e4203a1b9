"""A spell's volume by the steps: each pump gives the flow that its steps have shown."""

import math
from dataclasses import dataclass

from stillwell.totals.calendar import HOUR
from stillwell.totals.wells import reasons
from stillwell.totals.wells.evidence import Evidence
from stillwell.totals.wells.flows import Flow
from stillwell.totals.wells.memory import is_part_of
from stillwell.totals.wells.spells import Spell

# These are our choices, set on stations routed by SWMM. Uncertainties are standard and relative.
_U_DRIVE = 0.2
_U_UNCOUNTED = 0.15
_U_SHARED_MAIN = 0.05  # of a pump's flow alone, where another may have run with it
_U_HIDDEN = 0.1  # of a flow, over the time between two steady legs
_U_PER_HOUR = 0.01  # of a flow, with the time since a step last showed it
_MOST_U_WITH_TIME = 0.1
_UNCOUNTED_PUMP = 0.5  # what one more may have added
_FLAGGED_IMBALANCE = 0.05
_START_DOUBT = 30.0  # s of a pump's flow, for each of many short runs
_TIMING_DOUBT = 45.0  # s by which a ramp and slow readings can put a contact off the flow
# Seconds outside any steady leg, beyond which a link is taken to hold many short cycles.
LONGEST_HIDDEN = 600.0


@dataclass(slots=True)
class Share:
    """What was pumped over one link, in m³. With no volume, `flags` says why."""

    volume: float | None
    u_flow: float = 0.0  # standard uncertainty that errs the same way in link after link
    variance: float = 0.0
    unseen: float = 0.0  # what more may have been pumped
    flags: tuple[str, ...] = ()


def share_of_usual_flow(evidence: Evidence, spell: Spell) -> float:
    """That a pump gave in this run. It is 1 unless both its steps differ, and in the same way."""
    shares = []
    for step in (spell.start, spell.stop):
        if step is None:
            return 1.0
        usual = evidence.flows.at(step.greater, step.greater_level)
        if usual is None:
            return 1.0
        by_chance = 2.5 * step.u_size * evidence.flows.scatter(step.greater)
        if abs(step.size - usual.value) < by_chance:
            return 1.0
        shares.append(step.size / usual.value)
    if max(shares) < 1 or min(shares) > 1:
        return sum(shares) / 2
    return 1.0


def _of_short_cycles(evidence: Evidence, index: int) -> Share:
    """Each pump's run time, at its flow alone."""
    mark = evidence.marks[index]
    flags = (reasons.SHORT_CYCLES,)
    if not evidence.settings.pumps:
        return Share(None, flags=flags)
    is_high = evidence.flows.start_level is None or mark.highest > evidence.flows.high_water
    u_sharing = _U_UNCOUNTED if is_high else _U_SHARED_MAIN
    volume = 0.0
    u_flow = 0.0
    variance = 0.0
    for pump, seconds in enumerate(mark.run_seconds):
        if not seconds:
            continue
        flow = evidence.flows.at(1 << pump, mark.level)
        if flow is None:
            return Share(None, flags=flags)
        volume += flow.value * seconds
        u_flow += math.hypot(flow.u_value, u_sharing * flow.value) * seconds
        variance += mark.starts[pump] * (flow.value * _START_DOUBT) ** 2
    return Share(volume, u_flow, variance, flags=flags)


def _volume_by_run_times(evidence: Evidence, index: int) -> float | None:
    """Of a link in which the contacts show pumps only starting, or only stopping."""
    mark = evidence.marks[index]
    before = evidence.running[index - 1]
    after = evidence.running[index]
    if not mark.starts or before is None or after is None or mark.gap:
        return None
    is_one_way = is_part_of(before, after) or is_part_of(after, before)
    newly_running = after & ~before
    if not is_one_way or round(sum(mark.starts)) != newly_running.bit_count():
        return None
    # Then the pump that ran least did so with all the others.
    runs = sorted((seconds, pump) for pump, seconds in enumerate(mark.run_seconds) if seconds)
    running = before | after
    volume = 0.0
    seconds_counted = 0.0
    for seconds, pump in runs:
        flow = evidence.flows.at(running, mark.level)
        if flow is None:
            return None
        volume += flow.value * (seconds - seconds_counted)
        seconds_counted = seconds
        running &= ~(1 << pump)
    return volume


def _may_hold_a_switch(evidence: Evidence, index: int) -> bool:
    mark = evidence.marks[index]
    if evidence.running[index - 1] != evidence.running[index]:
        return True
    do_contacts_deny_it = bool(evidence.settings.pumps) and not (mark.gap or any(mark.starts))
    return bool(mark.hidden) and not do_contacts_deny_it


def _of_link(evidence: Evidence, index: int, before: Flow | None, after: Flow | None) -> Share:
    """`before` and `after` are the pumped flows at its two marks."""
    earlier = evidence.marks[index - 1]
    later = evidence.marks[index]
    if later.hidden > LONGEST_HIDDEN:
        return _of_short_cycles(evidence, index)
    if evidence.running[index - 1] is None or evidence.running[index] is None:
        return Share(None, flags=(reasons.PUMPS_UNSEEN,))
    if before is None or after is None:
        return Share(None, flags=(reasons.FLOW_UNKNOWN,))
    seconds = evidence.seconds(index)
    volume = (before.value + after.value) / 2 * seconds
    u_flow = (before.u_value + after.u_value) / 2 * seconds
    if not _may_hold_a_switch(evidence, index):
        return Share(volume, u_flow)

    # The inflow is the same on both sides of a switch, so the water in hand says when it came.
    variance = 0.0
    ends = ((earlier, before), (later, after))
    inflows = [mark.rate + flow.value for mark, flow in ends if not mark.is_blind]
    if inflows and not later.spill_unknown:
        volume = max(sum(inflows) / len(inflows) * seconds - later.gain, 0.0)
        variance = ((inflows[0] - inflows[-1]) * seconds / 4) ** 2

    # That fails where a storm arrives within the link, but the contacts then still tell.
    greater_flow = max(before.value, after.value)
    if later.hidden > _TIMING_DOUBT:
        timed = _volume_by_run_times(evidence, index)
        leeway = _TIMING_DOUBT * greater_flow
        if timed is not None and abs(volume - timed) > leeway:
            volume = timed
            variance = (leeway / 2) ** 2
    variance += (_U_HIDDEN * greater_flow * later.hidden) ** 2
    return Share(volume, u_flow, variance)


def _u_blockage(evidence: Evidence, spell: Spell) -> float:
    """In m³/s. A step that is unlike its pumps' may show that one has just been blocked."""
    if spell.stop:
        # Both steps of one pump judge each other: see `share_of_usual_flow`.
        return 0.0
    worst = 0.0
    for step in spell.steps:
        lesser = evidence.flows.at(step.lesser, step.lesser_level)
        greater = evidence.flows.at(step.greater, step.greater_level)
        if lesser and greater:
            miss = abs(step.size - (greater.value - lesser.value))
            one_pump = greater.value / step.greater.bit_count()
            if miss > 4 * step.u_size + 0.25 * one_pump:
                worst = max(worst, miss)
    return worst / 1.5


def _widen(evidence: Evidence, spell: Spell, shares: list[Share]) -> None:
    """For what the steps cannot vouch for."""
    flows = evidence.flows
    imbalance = evidence.conditions.imbalance
    is_long = evidence.seconds_in(spell) > HOUR
    is_uncounted = evidence.was_high(spell) and not evidence.settings.pumps
    u_blockage = _u_blockage(evidence, spell)
    step_times = [step.time for step in spell.steps] or [evidence.marks[spell.first].time - HOUR]
    for index, share in zip(spell.links, shares, strict=True):
        if not share.volume:
            continue
        relative_doubts = [imbalance, u_blockage * evidence.seconds(index) / share.volume]
        if imbalance > _FLAGGED_IMBALANCE:
            share.flags += (reasons.IMBALANCE,)
        if is_long:
            from_step = min(abs(evidence.marks[index].time - time) for time in step_times)
            relative_doubts.append(min(_U_PER_HOUR * from_step / HOUR, _MOST_U_WITH_TIME))
        if flows.has_drive:
            relative_doubts.append(_U_DRIVE)
            share.flags += (reasons.VARIABLE_SPEED,)
        if is_uncounted:
            relative_doubts.append(_U_UNCOUNTED)
            # A further pump's step is small, and more often missed than imagined.
            share.unseen = _UNCOUNTED_PUMP * share.volume
            share.flags += (reasons.PUMPS_UNCOUNTED,)
        running = evidence.running[index]
        if running and not flows.steps_seen(running):
            share.flags += (reasons.FLOW_ASSUMED,)
        share.u_flow = math.hypot(share.u_flow, math.hypot(*relative_doubts) * share.volume)


def shares_by_steps(evidence: Evidence, spell: Spell) -> list[Share]:
    """One for each link of a spell of pumping."""
    share_of_usual = share_of_usual_flow(evidence, spell)
    flows: dict[int, Flow | None] = {}  # by mark
    for index in range(spell.first, spell.last + 1):
        usual = evidence.flows.at(evidence.running[index], evidence.marks[index].level)
        flows[index] = Flow(share_of_usual * usual.value, usual.u_value) if usual else None
    shares = [_of_link(evidence, index, flows[index - 1], flows[index]) for index in spell.links]
    _widen(evidence, spell, shares)
    return shares
