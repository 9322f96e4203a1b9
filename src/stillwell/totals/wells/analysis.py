"""One pass over the marks that are not yet in the books. It changes nothing that it is given."""

import math

from stillwell.station.well_settings import WellSettings
from stillwell.totals.calendar import HOUR
from stillwell.totals.wells import capacity, sums
from stillwell.totals.wells.booking import enter_spell
from stillwell.totals.wells.conditions import conditions_of, held_until, still_until
from stillwell.totals.wells.contacts import running_by_contacts, suspicions_of
from stillwell.totals.wells.evidence import Evidence
from stillwell.totals.wells.flows import Flows, recent_steps
from stillwell.totals.wells.inference import pump_counts
from stillwell.totals.wells.marks import Mark
from stillwell.totals.wells.memory import OFF, Memory, PumpHistory, Running, first_pumps
from stillwell.totals.wells.spells import Spell, is_up_to_speed, spells_of
from stillwell.totals.wells.sums import ANY_PUMP, Ledger
from stillwell.totals.wells.switching import SWITCHES_KEPT, control_of, switches_of
from stillwell.totals.wells.turns import turns_of
from stillwell.totals.wells.volumes import Estimate, estimate_of

# A spell waits this long for what later cycles will teach, if it has to.
_LONGEST_WAIT = 24 * HOUR
# A spell that goes on for this long is booked as far as it has come, if its flows are known.
_LONGEST_OPEN = 6 * HOUR
# Bounds the work of one analysis, and the saved state.
_MOST_MARKS_WAITING = 400
# A storm is over once the level has kept under high water for this long.
_CALM = 1.5 * HOUR
_CYCLES_KEPT = 30
_CYCLES_TO_LEARN = 12
_STEPS_TO_LEARN = 2


def _start_of_storm(marks: list[Mark], high_water: float) -> float:
    """Of one that may still be on. How many pumps ran in it shows best once it is over."""
    start = math.inf
    latest = marks[-1].time
    for mark in reversed(marks):
        if latest - mark.time > _CALM:
            break
        if mark.highest > high_water:
            start = mark.time
            latest = mark.time
    return start


def _held_spells(
    settings: WellSettings,
    marks: list[Mark],
    running: list[Running | None],
    spells: list[Spell],
    flows: Flows,
) -> dict[int, float]:
    """By its first mark, until when a drive held the level in each spell in which one did."""
    if settings.variable_speed is False:
        return {}
    area = settings.volume_between(marks[0].level, marks[0].level + 0.1) / 0.1
    held = {}
    for spell in spells:
        time = None
        if spell.is_pumping:
            time = held_until(marks, running, spell, flows, area)
        elif not settings.pumps:
            time = still_until(marks, spell)
        if time:
            held[spell.first] = time
    return held


class Analysis:
    """All its marks teach, and then as many as are ready are booked."""

    def __init__(self, settings: WellSettings, memory: Memory, marks: list[Mark]) -> None:
        self._settings = settings
        self._memory = memory
        self._now = marks[-1].time
        turns = turns_of(marks)
        peaks, troughs = switches_of(list(turns.values()), settings.least_pump_flow)
        control = control_of(memory.peaks + peaks, memory.troughs + troughs)
        self._counts = pump_counts(marks, turns, control, settings.least_pump_flow, memory.count)
        suspicions = suspicions_of(marks, turns, self._counts, control, memory.suspicion)
        if settings.pumps:
            running = list(map(running_by_contacts, marks, suspicions))
        else:
            running = list(map(first_pumps, self._counts))
        self.spells = spells_of(marks, running, turns)

        taught = self._taught_by(self.spells)
        self._cycles = len(taught.start_levels)
        flows = Flows(settings, taught, self._now)
        held = _held_spells(settings, marks, running, self.spells, flows)
        if held:
            taught.held_at = max(held.values())
            flows = Flows(settings, taught, self._now)
        conditions = conditions_of(taught)
        self.evidence = Evidence(
            settings, marks, turns, running, suspicions, flows, conditions, held
        )
        self._unsure_from = math.inf if settings.pumps else _start_of_storm(marks, flows.high_water)
        if len(memory.imbalances) < _CYCLES_TO_LEARN:
            # A young memory cannot judge these spells, so they judge themselves.
            _note_checks(taught, [estimate_of(self.evidence, spell) for spell in self.spells])
            self.evidence.conditions = conditions_of(taught)

    def _taught_by(self, spells: list[Spell]) -> Memory:
        memory = self._memory.copy()
        memory.steps = memory.steps + [step for spell in spells for step in spell.steps]
        memory.slopes = memory.slopes + [spell.slope for spell in spells if spell.slope]
        memory.slowings = memory.slowings + [spell.slowing for spell in spells if spell.slowing]
        levels = [spell.start_level for spell in spells if spell.start_level is not None]
        memory.start_levels = memory.start_levels + levels
        return memory

    def _is_ready(self, spell: Spell) -> bool:
        evidence = self.evidence
        age = self._now - evidence.marks[spell.first].time
        if age > _LONGEST_WAIT or len(evidence.marks) - spell.first > _MOST_MARKS_WAITING:
            return True
        if self._cycles < _CYCLES_TO_LEARN:
            return False
        if evidence.marks[spell.last].time > self._unsure_from:
            return False
        if not spell.is_pumping:
            # Without contacts, a fill is known for one only once it has ended.
            is_over = spell is not self.spells[-1]
            return bool(self._settings.pumps) or is_over or age > _LONGEST_OPEN
        combinations = set(evidence.running[spell.first : spell.last + 1])
        if None in combinations:
            return age > _LONGEST_OPEN
        if any(evidence.flows.steps_seen(own) < _STEPS_TO_LEARN for own in combinations if own):
            return False
        return evidence.running[spell.last] == OFF or age > _LONGEST_OPEN

    def book(self, ledger: Ledger, is_last: bool) -> tuple[Memory, int]:
        """Enter the spells that are ready, or all of them if no mark will follow.

        Returns the memory after them, and the index of the last mark that is now in the books.
        """
        spells = []
        for spell in self.spells:
            if not (is_last or self._is_ready(spell)):
                break
            spells.append(spell)
        if not spells:
            return self._memory, 0
        evidence = self.evidence
        memory = self._taught_by(spells)
        estimates = [estimate_of(evidence, spell) for spell in spells]
        for spell, estimate in zip(spells, estimates, strict=True):
            enter_spell(ledger, memory.activity, evidence, spell, estimate.shares)
            self._note_capacity(memory, spell, ledger)
            memory.held_at = evidence.held.get(spell.first, memory.held_at)
        _note_checks(memory, estimates)
        last = spells[-1].last
        turns = [turn for turn in evidence.turns.values() if turn.index <= last]
        peaks, troughs = switches_of(turns, self._settings.least_pump_flow)
        memory.peaks = (memory.peaks + peaks)[-SWITCHES_KEPT:]
        memory.troughs = (memory.troughs + troughs)[-SWITCHES_KEPT:]
        memory.steps = recent_steps(memory.steps)
        memory.slopes = memory.slopes[-_CYCLES_KEPT:]
        memory.slowings = memory.slowings[-_CYCLES_KEPT:]
        memory.start_levels = memory.start_levels[-_CYCLES_KEPT:]
        memory.suspicion = evidence.suspicions[last]
        memory.count = self._counts[last]
        return memory, last

    def _note_capacity(self, memory: Memory, spell: Spell, ledger: Ledger) -> None:
        if spell.start is None or self.evidence.flows.has_drive:
            return
        pumps = self._settings.pumps
        if spell.is_helped and not (pumps and is_up_to_speed(self.evidence.marks[spell.first + 1])):
            return
        name = pumps[spell.start.greater.bit_length() - 1] if pumps else ANY_PUMP
        history = memory.pumps.setdefault(name, PumpHistory())
        swing = self.evidence.conditions.swing
        result = capacity.result_of(spell, history, swing)
        if result is None:
            return
        capacity.add_result(history, result, spell.start.time, is_one_pump=bool(pumps))
        amounts = {
            sums.CAPACITIES_OF + name: result,
            sums.RESULTS_OF + name: 1.0,
            sums.JUDGED_OF + name: float(history.is_ragging is not None),
            sums.RAGGED_OF + name: float(bool(history.is_ragging)),
        }
        ledger.at(spell.start.time, amounts)


def _note_checks(memory: Memory, estimates: list[Estimate]) -> None:
    swings = [own.swing for own in estimates if own.swing is not None]
    imbalances = [own.imbalance for own in estimates if own.imbalance]
    memory.swings = (memory.swings + swings)[-_CYCLES_KEPT:]
    memory.imbalances = (memory.imbalances + imbalances)[-_CYCLES_KEPT:]
