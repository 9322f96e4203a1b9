"""Divides marks into fills and spells of pumping, and finds the steps that pumps make."""

import math
from dataclasses import dataclass, field

from stillwell.totals.wells.marks import Mark
from stillwell.totals.wells.memory import OFF, Finding, Running, Step, brief, is_part_of
from stillwell.totals.wells.turns import Turn

# Our choice: what ripples and the end of a ramp leave in a step.
_U_STEP = 0.02
# A fall of the level between two rising legs, which only a short run can have made.
_HIDDEN_DRAW = 0.08
_LONGEST_RUN_UP = 30.0


@dataclass
class Spell:
    """The links from the mark `first` to the mark `last`: a fill, or all between two fills."""

    first: int
    last: int
    is_pumping: bool
    steps: list[Step] = field(default_factory=list)
    start: Step | None = None  # if one pump began it
    stop: Step | None = None  # if it is that pump's run alone
    is_helped: bool = False  # whether more than one pump ran in it
    start_level: float | None = None
    slope: Finding | None = None
    slowing: Finding | None = None

    @property
    def links(self) -> range:
        """A link has the index of the mark that ends it."""
        return range(self.first + 1, self.last + 1)


def is_up_to_speed(mark: Mark) -> bool:
    """Whether every pump that started in its link has had time to be."""
    runs = zip(mark.run_seconds, mark.starts, strict=True)
    return all(seconds >= _LONGEST_RUN_UP for seconds, starts in runs if starts)


def _step(marks: list[Mark], running: list[Running | None], turn: Turn) -> Step | None:
    before = running[turn.index - 1]
    after = running[turn.index]
    if before is None or after is None or before == after:
        return None
    earlier = marks[turn.index - 1]
    later = marks[turn.index]
    # A blocked pump's contact closes with no step at all, as does that of one still speeding up.
    if later.starts and abs(turn.jump) < 0.1 * abs(earlier.rate) + 3 * turn.u_jump:
        if not turn.is_close or not is_up_to_speed(later):
            return None
    elif not turn.is_sharp:
        return None
    added = max(after.bit_count() - before.bit_count(), 0)
    if later.starts and round(sum(later.starts)) != added:
        return None
    if later.spill_unknown:
        return None
    u_spill = later.u_spilled / (later.time - earlier.time)
    u_size = brief(math.hypot(turn.u_jump, turn.drift, _U_STEP * turn.jump, 2 * u_spill))
    time = round(turn.time)
    levels = (round(earlier.level, 3), round(later.level, 3))
    if is_part_of(before, after):
        return Step(time, before, after, *levels, brief(turn.jump), u_size)
    if is_part_of(after, before):
        return Step(time, after, before, *levels[::-1], brief(-turn.jump), u_size)
    return None


def _is_rest(marks: list[Mark], running: list[Running | None], index: int) -> bool:
    if running[index - 1] != OFF or running[index] != OFF:
        return False
    mark = marks[index]
    if mark.fall > _HIDDEN_DRAW or mark.gap > 60:
        return False
    return not any(mark.run_seconds)


def _reconciled(start: Step, stop: Step) -> tuple[Step, Step]:
    """No pump gains flow as the well empties, so a small start is spoilt by the inflow.

    That can happen cycle after cycle, where it is another station's discharge that sets a pump off.
    """
    excess = stop.size - start.size
    if excess < 0.1 * stop.size + 2 * math.hypot(start.u_size, stop.u_size):
        return start, stop
    return (
        start._replace(u_size=brief(math.hypot(start.u_size, excess))),
        stop._replace(u_size=brief(math.hypot(stop.u_size, excess / 6))),
    )


def _slope(start: Step, stop: Step) -> Finding | None:
    height = start.greater_level - stop.greater_level
    if height < 0.1 or min(start.size, stop.size) <= 0:
        return None
    scale = height * (start.size + stop.size) / 2
    return Finding(
        brief((start.size - stop.size) / scale),
        brief(math.hypot(start.u_size, stop.u_size) / scale),
    )


def _slowing(low: Mark, high: Mark, next_low: Mark) -> Finding | None:
    """The fills on both sides of the top of one take out the inflow's own trend."""
    share = (high.time - low.time) / (next_low.time - low.time)
    expected = low.rate + share * (next_low.rate - low.rate)
    mean = (expected + high.rate) / 2
    if high.level - max(low.level, next_low.level) < 0.1 or not mean > 3 * high.u_rate:
        return None
    noise = math.hypot(high.u_rate, max(low.u_rate, next_low.u_rate)) / mean
    return Finding(brief((expected - high.rate) / mean), brief(math.hypot(noise, 0.05)))


def _describe(
    spell: Spell, marks: list[Mark], running: list[Running | None], fill: Spell | None
) -> None:
    """Of a spell of pumping, which follows this fill."""
    inside = set(running[spell.first + 1 : spell.last])
    spell.is_helped = any(own and own.bit_count() > 1 for own in inside)
    if running[spell.first] != OFF or running[spell.last] != OFF or len(inside) > 1:
        return
    if spell.start and len(spell.steps) == 2:
        spell.start, spell.stop = _reconciled(*spell.steps)
        spell.steps = [spell.start, spell.stop]
        spell.slope = _slope(spell.start, spell.stop)
    if fill:
        spell.slowing = _slowing(marks[fill.first], marks[spell.first], marks[spell.last])


def spells_of(
    marks: list[Mark], running: list[Running | None], turns: dict[int, Turn]
) -> list[Spell]:
    spells: list[Spell] = []
    for index in range(1, len(marks)):
        is_pumping = not _is_rest(marks, running, index)
        goes_on_resting = bool(spells) and not (is_pumping or spells[-1].is_pumping)
        if not spells or (running[index - 1] == OFF and not goes_on_resting):
            spells.append(Spell(index - 1, index, is_pumping))
        spell = spells[-1]
        spell.last = index
        if index in turns and (step := _step(marks, running, turns[index])):
            spell.steps.append(step)
            is_opening = index == spell.first + 1 and step.lesser == OFF
            if is_opening and turns[index].is_sharp:
                spell.start_level = round(turns[index].level, 3)
            if is_opening and step.greater.bit_count() == 1:
                spell.start = step
    fill = None
    for spell in spells:
        if spell.is_pumping:
            _describe(spell, marks, running, fill)
        fill = None if spell.is_pumping else spell
    return spells
