"""Enters what a well did in its hours."""

import math

from stillwell.record import Sums
from stillwell.totals import sums as keys
from stillwell.totals.wells import reasons, sums
from stillwell.totals.wells.by_steps import Share
from stillwell.totals.wells.evidence import Evidence
from stillwell.totals.wells.marks import Mark
from stillwell.totals.wells.memory import OFF, Activity
from stillwell.totals.wells.runs import Run, note_activity, runs_over
from stillwell.totals.wells.samples import Sample
from stillwell.totals.wells.spells import Spell
from stillwell.totals.wells.sums import Ledger

# Our choice, with no source: what no check on the data would show.
U_METHOD = 0.015
_HIGHEST_URGENCY = 1000.0


def _u_balance(evidence: Evidence) -> float:
    return math.hypot(evidence.settings.u_area, U_METHOD)


def brim_of(evidence: Evidence, spell: Spell) -> float:
    """The level above which water may leave by an overflow that is not measured."""
    if evidence.settings.overflow:
        return math.inf
    if evidence.settings.spill_level is not None:
        return evidence.settings.spill_level
    if evidence.flows.start_level is None:
        return math.inf
    # No overflow lies under a level at which a pump starts.
    starts = [step.lesser_level for step in spell.steps]
    return max([evidence.flows.start_level, *starts]) + 0.3


def _meter_shortfall(evidence: Evidence, spell: Spell, shares: list[Share]) -> float:
    """The balance less the meter, in m³/s, if their intervals do not account for it."""
    links = [evidence.marks[index] for index in spell.links]
    metered = sum(mark.metered for mark in links)
    if math.isnan(metered) or any(share.volume is None for share in shares):
        return 0.0
    balance = sum(share.volume or 0.0 for share in shares)
    doubt = math.hypot(
        _u_balance(evidence) * balance,
        sum(share.u_flow + share.unseen / 2 for share in shares),
        math.sqrt(sum(share.variance for share in shares)),
        sum(mark.u_metered for mark in links),
        math.sqrt(sum(mark.meter_variance for mark in links)),
        # A fill takes in the last of a run's flow.
        0.02 * sum(abs(mark.gain) for mark in links),
    )
    if abs(balance - metered) <= 3 * doubt:
        return 0.0
    return (balance - metered) / sum(map(evidence.seconds, spell.links))


def _by_meter(mark: Mark, share: Share, shortfall: float) -> Sums:
    """Nothing says whether the meter or the balance is wrong, so the interval takes in both."""
    amounts = {
        "volume": mark.metered,
        "model": mark.u_metered,
        "variance": mark.meter_variance,
        keys.UNSEEN: 1.1 * max(shortfall, 0.0),
        "doubtful": 1.1 * max(-shortfall, 0.0),
    }
    if share.volume is not None:
        amounts[sums.COMPARED_METER] = mark.metered
        amounts[sums.COMPARED_BALANCE] = share.volume
    return amounts


def _by_balance(evidence: Evidence, share: Share) -> Sums:
    if share.volume is None:
        return {}
    return {
        "volume": share.volume,
        "model": _u_balance(evidence) * share.volume,
        "parameter": share.u_flow,
        "variance": share.variance,
        keys.UNSEEN: share.unseen,
    }


def _run_amounts(runs: dict[str, Run], is_measured: bool) -> Sums:
    amounts = {
        sums.RUN_SECONDS: sum(run.seconds for run in runs.values()),
        sums.STARTS: sum(run.starts for run in runs.values()),
    }
    if not is_measured:
        amounts[sums.UNMEASURED_RUN_SECONDS] = amounts[sums.RUN_SECONDS]
    for name, run in runs.items():
        amounts[sums.RUN_SECONDS_OF + name] = run.seconds
        amounts[sums.STARTS_OF + name] = run.starts
    return amounts


def _note_urgency(ledger: Ledger, evidence: Evidence, index: int, volume: float) -> None:
    """How soon the well would have spilled, had the pumps stopped at this link's highest level."""
    crest = evidence.settings.spill_level
    mark = evidence.marks[index]
    if crest is None:
        return
    inflow = (volume + mark.gain) / evidence.seconds(index)
    if evidence.running[index - 1] == OFF and not evidence.marks[index - 1].is_blind:
        inflow = evidence.marks[index - 1].rate
    room = evidence.settings.volume_between(mark.highest, crest)
    urgency = inflow / room if room > 0 else _HIGHEST_URGENCY
    ledger.note_urgency(mark.time - evidence.seconds(index) / 2, urgency)


def enter_spell(
    ledger: Ledger, activity: Activity, evidence: Evidence, spell: Spell, shares: list[Share]
) -> None:
    shortfall = _meter_shortfall(evidence, spell, shares)
    brim = brim_of(evidence, spell)
    for index, share in zip(spell.links, shares, strict=True):
        mark = evidence.marks[index]
        seconds = evidence.seconds(index)
        if math.isnan(mark.metered):
            amounts = _by_balance(evidence, share)
            flags = {*share.flags, reasons.METER_UNKNOWN if evidence.settings.meter else None}
        else:
            amounts = _by_meter(mark, share, shortfall * seconds)
            flags = {evidence.contact_fault(index), reasons.METER_DISAGREES if shortfall else None}
        is_measured = bool(amounts)
        if is_measured:
            amounts["covered"] = seconds
            amounts[sums.CHECKED] = seconds
            amounts["interpolated"] = mark.gap
            amounts[sums.INFLOW] = amounts["volume"] + mark.gain
            stored = mark.gain - mark.spilled
            amounts[sums.U_INFLOW] = amounts["model"] + _u_balance(evidence) * stored
            amounts[sums.U_SPILLED] = mark.u_spilled
            if spell.is_pumping:
                _note_urgency(ledger, evidence, index, amounts["volume"])
        else:
            amounts[sums.DECLINED] = seconds
        if mark.spill_unknown or mark.highest > brim:
            flags.add(reasons.SPILL_UNMEASURED)
            amounts[sums.INFLOW_UNKNOWN] = seconds
        runs = runs_over(evidence, index, share.volume)
        note_activity(activity, evidence, index, runs)
        if runs is not None:
            amounts[sums.TIMED] = seconds
            amounts |= _run_amounts(runs, is_measured)
        for flag in sorted(filter(None, flags)):
            amounts[keys.SECONDS_UNDER + flag] = seconds
        amounts[keys.SECONDS_UNDER + keys.UNSYNCED] = mark.doubted
        ledger.over(evidence.marks[index - 1].time, mark.time, amounts, is_even=not mark.bend)


def enter_without_level(ledger: Ledger, earlier: Sample, later: Sample, reason: str) -> None:
    """Only a meter can then say what was pumped."""
    seconds = later.time - earlier.time
    amounts = {keys.SECONDS_UNDER + reason: seconds}
    if math.isnan(earlier.meter + later.meter) or reason == reasons.SLOW_READINGS:
        amounts[sums.DECLINED] = seconds
    else:
        amounts["volume"] = (earlier.meter + later.meter) / 2 * seconds
        amounts["model"] = (earlier.u_meter + later.u_meter) / 2 * seconds
        amounts["variance"] = ((later.meter - earlier.meter) * seconds) ** 2 / 12
        amounts["covered"] = seconds
        amounts[sums.CHECKED] = seconds
        amounts[sums.INFLOW_UNKNOWN] = seconds
    ledger.over(earlier.time, later.time, amounts)
