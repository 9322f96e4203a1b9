"""A spell's volume by the fills.

The inflow goes on as in the fills on either side, and what did not stay in the well was pumped.
"""

import math

from stillwell.totals.calendar import HOUR
from stillwell.totals.wells.evidence import Evidence
from stillwell.totals.wells.marks import Mark
from stillwell.totals.wells.memory import OFF, Finding
from stillwell.totals.wells.spells import Spell

# These are our choices, set on stations routed by SWMM. Uncertainties are standard and relative.
_U_INFLOW = 0.01  # during a run
_U_INFLOW_PER_HOUR = 0.25  # more, with the run's length
_LONGEST_SPELL = 2 * HOUR
_RUN_UP = 20.0  # s for which the level goes on rising after a start


def _do_fills_apply(evidence: Evidence, spell: Spell) -> bool:
    """Whether a fill lies on each side, and nothing between them shows another inflow."""
    for index in (spell.first, spell.last):
        if evidence.running[index] != OFF or evidence.marks[index].is_blind:
            return False
    if evidence.seconds_in(spell) > _LONGEST_SPELL:
        return False
    ceiling = evidence.flows.high_water + _RUN_UP * evidence.marks[spell.first].rise
    for index in spell.links:
        mark = evidence.marks[index]
        pumps_running = (evidence.running[index] or OFF).bit_count()
        if mark.highest > ceiling or mark.spill_unknown or pumps_running > 1:
            return False
    return True


def _quickening(draw: list[Mark]) -> float:
    """In m³/s. A draw that quickens shows an inflow that came and went within it."""
    steady = [mark for mark in draw if not mark.is_blind]
    if not steady:
        return 0.0
    fastest = min(mark.rate + 2 * mark.u_rate for mark in steady)
    return max(steady[0].rate - 2 * steady[0].u_rate - fastest, 0.0)


def volume_by_fills(evidence: Evidence, spell: Spell) -> Finding | None:
    if not _do_fills_apply(evidence, spell):
        return None
    before = evidence.marks[spell.first]
    after = evidence.marks[spell.last]
    draw = evidence.marks[spell.first + 1 : spell.last]
    seconds = evidence.seconds_in(spell)
    inflow = (before.rate + after.rate) / 2
    swing = max(abs(before.rate - after.rate), evidence.conditions.swing)
    u_inflow = math.hypot(
        _quickening(draw) / 2,
        swing / 2,
        math.hypot(before.u_rate, after.u_rate) / 2,
        inflow * (_U_INFLOW + _U_INFLOW_PER_HOUR * seconds / HOUR),
    )
    gain = sum(evidence.marks[index].gain for index in spell.links)
    return Finding(max(inflow * seconds - gain, 0.0), max(u_inflow * seconds, 1e-6))
