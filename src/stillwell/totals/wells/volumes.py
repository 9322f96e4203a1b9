"""The volume that a spell of pumping delivered, from its two estimates.

That by the fills is good for short runs whatever the pump does, and that by the steps for long ones
whatever the inflow does. They are weighted by their uncertainties, and each checks the other.
"""

import math
from dataclasses import dataclass

from stillwell.totals.calendar import HOUR
from stillwell.totals.wells import reasons
from stillwell.totals.wells.by_fills import volume_by_fills
from stillwell.totals.wells.by_steps import LONGEST_HIDDEN, Share, shares_by_steps
from stillwell.totals.wells.evidence import Evidence
from stillwell.totals.wells.memory import Finding, brief
from stillwell.totals.wells.spells import Spell

# These are our choices, set on stations routed by SWMM. Uncertainties are standard and relative.
_U_ONE_RUN = 0.03  # of one run's flow about its pump's usual one
_MOST_UNCERTAIN = 0.35  # of a volume that rests on the fills alone
_LONGEST_IN_BAND = 3 * HOUR
MOST_SLOWING = 0.3


@dataclass
class Estimate:
    """A share for each of a spell's links, and what the spell adds to the checks."""

    shares: list[Share]
    swing: float | None = None
    imbalance: Finding | None = None


def is_held(evidence: Evidence, spell: Spell) -> bool:
    """Whether a drive held the level in a spell of pumping."""
    flows = evidence.flows
    if spell.first in evidence.held:
        return True
    if flows.is_proven_fixed or flows.has_drive or flows.start_level is None:
        return False
    # A drive that follows the level keeps it within the band for hours, if not still.
    seconds_in_band = sum(
        evidence.seconds(index)
        for index in spell.links
        if evidence.marks[index].level < flows.start_level and evidence.running[index]
    )
    return seconds_in_band > _LONGEST_IN_BAND


def _held_shares(spell: Spell) -> list[Share]:
    return [Share(None, flags=(reasons.LEVEL_HELD,)) for _ in spell.links]


def _spread(
    evidence: Evidence, spell: Spell, fills: Finding, flags: tuple[str, ...]
) -> list[Share]:
    """A volume that rests on the fills alone, shared among the links by their length."""
    shares = []
    for index in spell.links:
        part = evidence.seconds(index) / evidence.seconds_in(spell)
        u_flow = part * fills.u_value / 3
        shares.append(Share(part * fills.value, u_flow, part * fills.u_value**2, flags=flags))
    return shares


def _blend(evidence: Evidence, shares: list[Share], fills: Finding) -> Finding | None:
    """Move the shares towards the volume by the fills. Returns how the two differed, relatively."""
    by_steps = sum(share.volume or 0.0 for share in shares)
    if by_steps <= 0:
        return None
    u_run = _U_ONE_RUN
    if not evidence.settings.pumps:
        u_run = max(_U_ONE_RUN, evidence.flows.spread())
    u_steps = math.hypot(sum(share.u_flow for share in shares), u_run * by_steps)
    difference = fills.value - by_steps
    u_difference = math.hypot(u_steps, fills.u_value)
    # A shower can come and go within a run, and leave no sign in the fills.
    distrust = max(abs(difference) / (2.5 * u_difference), 1.0)
    fills_weight = u_steps**2 / (u_steps**2 + (distrust * fills.u_value) ** 2)
    steps_weight = 1 - fills_weight
    volume = by_steps + fills_weight * difference
    variance = (fills_weight * distrust * fills.u_value) ** 2
    variance += (steps_weight * u_run * by_steps) ** 2
    for share in shares:
        part = (share.volume or 0.0) / by_steps
        share.volume = part * volume
        share.u_flow *= steps_weight
        share.variance = steps_weight**2 * share.variance + part * variance
        if evidence.flows.has_drive:
            share.u_flow += fills_weight * part * fills.u_value / 3
    u_relative = math.hypot(fills.u_value / by_steps, _U_ONE_RUN)
    return Finding(brief(difference / by_steps), brief(u_relative))


def _of_pumping(evidence: Evidence, spell: Spell) -> Estimate:
    was_held = is_held(evidence, spell)
    shares = _held_shares(spell) if was_held else shares_by_steps(evidence, spell)
    fills = volume_by_fills(evidence, spell)
    if fills is None:
        return Estimate(shares)
    swing = brief(evidence.marks[spell.last].rate - evidence.marks[spell.first].rate)
    # A spell of one link has no mark at which a pump ran.
    if len(shares) > 1 and all(share.volume is not None for share in shares):
        imbalance = _blend(evidence, shares, fills)
        return Estimate(shares, swing, imbalance)
    is_brief = evidence.seconds_in(spell) < 2 * LONGEST_HIDDEN
    if is_brief or fills.u_value < _MOST_UNCERTAIN * fills.value:
        flags = (reasons.VARIABLE_SPEED,) if was_held else ()
        shares = _spread(evidence, spell, fills, flags)
    return Estimate(shares, swing)


def _allow_for_storage(share: Share, slowing: float) -> None:
    share.flags += (reasons.STORAGE,)
    if slowing > MOST_SLOWING:
        share.volume = None
    elif share.volume:
        # Water stored in the sewer is missed; a well that narrows at the bottom gives too much.
        share.unseen += 2.5 * slowing * share.volume
        share.u_flow = math.hypot(share.u_flow, slowing * share.volume / 4)


def estimate_of(evidence: Evidence, spell: Spell) -> Estimate:
    if spell.is_pumping:
        estimate = _of_pumping(evidence, spell)
    elif spell.first in evidence.held:
        estimate = Estimate(_held_shares(spell))
    else:
        estimate = Estimate([Share(0.0) for _ in spell.links])
    for index, share in zip(spell.links, estimate.shares, strict=True):
        if fault := evidence.contact_fault(index):
            share.volume = None
            share.flags = (fault,)
        elif evidence.conditions.slowing:
            _allow_for_storage(share, evidence.conditions.slowing)
    return estimate
