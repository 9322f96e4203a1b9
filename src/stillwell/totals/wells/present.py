"""A well's live figures. Each is None unless it is known now."""

import math
from dataclasses import dataclass

from stillwell.station.well_settings import WellSettings
from stillwell.status import PumpStatus, WellNow
from stillwell.totals.calendar import HOUR
from stillwell.totals.wells import capacity, reasons
from stillwell.totals.wells.analysis import Analysis
from stillwell.totals.wells.balance import Outlook, lack_in
from stillwell.totals.wells.booking import brim_of
from stillwell.totals.wells.by_steps import share_of_usual_flow
from stillwell.totals.wells.marks import Mark
from stillwell.totals.wells.memory import OFF, Activity, PumpHistory, Running, brief
from stillwell.totals.wells.samples import Sample
from stillwell.totals.wells.sums import ANY_PUMP
from stillwell.totals.wells.volumes import MOST_SLOWING, is_held

# The last steady rate stands for this long, while a pump may be changing speed.
_LONGEST_UNSTEADY = 45.0
_MOST_UNCERTAIN = 0.2


@dataclass
class _Pumping:
    """What the pumps do, and if their flow is not known, why."""

    running: Running | None = None
    flow: float | None = None
    reason: str | None = None


def _steady_mark(analysis: Analysis, sample: Sample) -> Mark | None:
    """The last, if its rate still holds."""
    before, last = analysis.evidence.marks[-2:]
    is_recent = last.hidden <= max(_LONGEST_UNSTEADY, sample.step) and not last.gap
    has_switched = before.contacts != last.contacts or any(last.starts)
    return before if is_recent and not (before.is_blind or has_switched) else None


def _pumping(analysis: Analysis, sample: Sample, level: float) -> _Pumping:
    """With their flow at this level."""
    evidence = analysis.evidence
    spell = analysis.spells[-1]
    running = evidence.running[-1]
    if evidence.settings.pumps and (running is None or math.isnan(sample.contacts)):
        return _Pumping(reason=evidence.contact_fault(-1) or reasons.CONTACT_UNKNOWN)
    if running is None:
        return _Pumping(reason=reasons.PUMPS_UNSEEN)
    if spell.first in evidence.held and not spell.is_pumping:
        return _Pumping(reason=reasons.LEVEL_HELD)
    if running == OFF:
        return _Pumping(OFF, 0.0)
    if is_held(evidence, spell):
        return _Pumping(running, reason=reasons.LEVEL_HELD)
    if evidence.conditions.slowing > MOST_SLOWING:
        return _Pumping(running, reason=reasons.STORAGE)
    if evidence.flows.has_drive:
        return _Pumping(running, reason=reasons.VARIABLE_SPEED)
    flow = evidence.flows.at(running, level)
    if flow is None or flow.u_value > _MOST_UNCERTAIN * flow.value:
        return _Pumping(running, reason=reasons.FLOW_UNKNOWN)
    if not evidence.settings.pumps and evidence.was_high(spell):
        return _Pumping(running, flow.value, reasons.PUMPS_UNCOUNTED)
    if not evidence.flows.steps_seen(running):
        return _Pumping(running, flow.value, reasons.FLOW_ASSUMED)
    return _Pumping(running, flow.value * share_of_usual_flow(evidence, spell))


def _inflow(analysis: Analysis, sample: Sample, mark: Mark, notes: set[str | None]) -> float | None:
    """Over the last steady stretch."""
    evidence = analysis.evidence
    last = evidence.marks[-1]
    if last.spill_unknown or sample.level > brim_of(evidence, analysis.spells[-1]):
        notes.add(reasons.SPILL_UNMEASURED)
        return None
    if evidence.conditions.slowing > MOST_SLOWING:
        notes.add(reasons.STORAGE)
        return None
    pumped = _pumping(analysis, sample, mark.level).flow
    if not math.isnan(last.metered):
        pumped = last.metered / evidence.seconds(-1)
    return None if pumped is None else brief(max(mark.rate + pumped, 0.0))


def _time_to_spill(settings: WellSettings, level: float, rate: float | None) -> float | None:
    if settings.spill_level is None:
        return None
    room = settings.volume_between(level, settings.spill_level)
    if room <= 0:
        return 0.0
    return round(room / rate, 1) if rate and rate > 0 else None


def _pump_status(
    name: str, is_running: bool | None, history: PumpHistory, activity: Activity, now: float
) -> PumpStatus:
    is_one_pump = name != ANY_PUMP
    running_seconds = None
    starts = None
    if is_running is not None and activity.known_since is not None:
        running_seconds = round(now - activity.running_since.get(name, now), 1)
        recent = [own for own in activity.starts if own.pump == name and own.time > now - HOUR]
        starts = round(sum(own.number for own in recent))
    return PumpStatus(
        running=is_running,
        running_seconds=running_seconds,
        starts_last_hour=starts,
        starts_at_least=activity.known_since is None or activity.known_since > now - HOUR,
        capacity=capacity.capacity_of(history.results),
        last_capacity=history.results[-1] if history.results else None,
        usual_capacity=capacity.usual_of(history, is_one_pump),
        trend=capacity.trend_of(history.days),
        ragging=history.is_ragging,
    )


def _pump_statuses(
    settings: WellSettings, outlook: Outlook, running: Running | None, now: float
) -> dict[str, PumpStatus]:
    statuses = {}
    for bit, name in enumerate(settings.pumps or (ANY_PUMP,)):
        is_running = None if running is None else bool(running >> bit & 1)
        history = outlook.memory.pumps.get(name, PumpHistory())
        statuses[name] = _pump_status(name, is_running, history, outlook.memory.activity, now)
    return statuses


def _rise(mark: Mark) -> float:
    return brief(mark.rise) if abs(mark.rate) > 2 * mark.u_rate or mark.spilled else 0.0


def figures_now(settings: WellSettings, outlook: Outlook, sample: Sample | None) -> WellNow:
    """`sample` is the latest, or None if the readings have stopped."""
    figures = WellNow()
    notes: set[str | None] = set()
    if sample is None:
        pumping = _Pumping(reason=reasons.NO_LEVEL)
    elif lack_in(sample) or outlook.analysis is None:
        pumping = _Pumping(reason=lack_in(sample) or reasons.UNSTEADY)
    else:
        pumping = _pumping(outlook.analysis, sample, sample.level)
        filling = None
        if mark := _steady_mark(outlook.analysis, sample):
            figures.rise = _rise(mark)
            figures.inflow = _inflow(outlook.analysis, sample, mark, notes)
            filling = mark.rate if figures.rise > 0 else None
        elif not pumping.reason:
            notes.add(reasons.UNSTEADY)
        figures.time_to_spill = _time_to_spill(settings, sample.level, filling)
        figures.time_to_spill_stopped = _time_to_spill(settings, sample.level, figures.inflow)

    if sample and not math.isnan(sample.meter):
        figures.pumped_flow = brief(sample.meter)
    else:
        figures.pumped_flow = None if pumping.flow is None else brief(pumping.flow)
        notes.add(reasons.METER_UNKNOWN if settings.meter else None)
    if pumping.running is not None:
        figures.pumps_running = pumping.running.bit_count()
    if pumping.running is None or figures.inflow is None or not settings.meter:
        notes.add(pumping.reason)
    figures.pumps = _pump_statuses(settings, outlook, pumping.running, sample.time if sample else 0)
    figures.reasons = sorted(filter(None, notes))
    return figures
