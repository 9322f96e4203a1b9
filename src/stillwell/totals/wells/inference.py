"""Tells from the level alone how many pumps run.

Each choice of a count for every mark implies an inflow. A choice has a cost for every jump in that
inflow, and for every switch at a level where a pump would not switch. The cheapest choice is taken
(the algorithm of Viterbi). Costs are minus the logarithm of a likelihood; their sizes are ours.
"""

import math
from itertools import pairwise
from typing import NamedTuple

from stillwell.totals.wells.marks import Mark
from stillwell.totals.wells.switching import Control
from stillwell.totals.wells.turns import Turn, is_falling

_MOST_PUMPS = 3
# What each further pump adds, as a share of what the one before added: all on separate mains.
_SHARES_ADDED = (0.2, 0.4, 0.65, 1.0)
# Further pumps start at least this far above the first.
_NEXT_START = 0.05
_LONGEST_UNSTEADY = 60.0

_FIRST_PUMP_SWITCHES = 1.0
_FURTHER_PUMP_SWITCHES = 3.0
_UNLIKELY = 6.0
_ALL_BUT_IMPOSSIBLE = 12.0
_PUMP_RUNS = 0.01  # breaks ties


class _Path(NamedTuple):
    cost: float
    pumps: int
    before: "_Path | None"


def _beyond(distance: float) -> float:
    """The cost of being this many metres on the wrong side of a switching level."""
    return min((max(distance, 0.0) / 0.03) ** 2, _UNLIKELY)


class _Costs:
    """Under one guess of what each number of pumps delivers."""

    def __init__(self, control: Control, least_flow: float, flows: list[float]) -> None:
        self._control = control
        self._least_flow = least_flow
        self.flows = flows

    def of_mark(self, mark: Mark, count: int) -> float:
        control = self._control
        cost = _PUMP_RUNS * count
        if count:
            cost += _beyond(control.stop_level - 0.1 - mark.level) / 3
        else:
            cost += _beyond(mark.level - control.start_level - 0.05 - 3 * mark.noise)
        # A pump can be stronger than guessed, but the inflow is never negative.
        inflow = mark.rate + 1.2 * self.flows[count]
        if inflow < 0:
            doubt = math.hypot(mark.u_rate, 0.03 * control.flow, 0.1 * self.flows[count])
            cost += min((inflow / doubt) ** 2 / 2, _ALL_BUT_IMPOSSIBLE)
        return cost

    def _of_start(self, turn: Turn, earlier: Mark, later: Mark, before: int, after: int) -> float:
        level = turn.level if turn.is_sharp else later.highest
        height = level - self._control.start_level
        cost = _UNLIKELY if is_falling(earlier) else 0.0
        if before == 0:
            # Several pumps that start together may do so at any level above the first's.
            distance = abs(height) if after == 1 else -height
            cost += _FIRST_PUMP_SWITCHES + _beyond(distance - turn.slack)
        if earlier.spilled:
            cost += _ALL_BUT_IMPOSSIBLE
        further = after - max(before, 1)
        if further:
            highest = max(level, later.highest) - self._control.start_level
            too_low_by = (after - 1) * _NEXT_START - highest
            cost += further * (_FURTHER_PUMP_SWITCHES + 2 * _beyond(too_low_by))
        return cost

    def _of_stop(self, turn: Turn, earlier: Mark, after: int) -> float:
        if not turn.is_sharp and earlier.rate > 0:
            return _UNLIKELY / 2
        cost = _UNLIKELY if earlier.rate > 2 * earlier.u_rate else 0.0
        if after:
            return cost + _FURTHER_PUMP_SWITCHES
        height = turn.level - self._control.stop_level
        return cost + _FIRST_PUMP_SWITCHES + _beyond(height - turn.slack)

    def of_turn(self, turn: Turn, earlier: Mark, later: Mark, before: int, after: int) -> float:
        step = self.flows[after] - self.flows[before]
        steady = math.hypot(turn.u_jump, turn.drift, 0.04 * self._control.flow)
        doubt = math.hypot(steady, 0.15 * step)
        # Student's distribution, since an inflow does jump now and then.
        cost = 2 * math.log(1 + ((turn.jump - step) / doubt) ** 2 / 3) + math.log(doubt / steady)
        if step and abs(turn.jump) < self._least_flow:
            cost += _ALL_BUT_IMPOSSIBLE
        if after > before:
            cost += self._of_start(turn, earlier, later, before, after)
        elif after < before:
            cost += self._of_stop(turn, earlier, after)
        return cost


def _cheapest(
    marks: list[Mark], turns: dict[int, Turn], stretch: range, costs: _Costs, first: int | None
) -> _Path:
    counts = range(len(costs.flows))
    paths = [_Path(0.0 if first in (None, count) else _UNLIKELY, count, None) for count in counts]
    for index in stretch:
        mark = marks[index]
        turn = turns.get(index) if index > stretch.start else None
        following = []
        for count in counts:
            best = paths[count]
            cost = best.cost
            if turn:
                totals = [
                    path.cost + costs.of_turn(turn, marks[index - 1], mark, path.pumps, count)
                    for path in paths
                ]
                cost = min(totals)
                best = paths[totals.index(cost)]
            following.append(_Path(cost + costs.of_mark(mark, count), count, best))
        paths = following
    return min(paths, key=lambda path: path.cost)


def _counts_along(path: _Path) -> list[int]:
    counts = []
    while path.before:
        counts.append(path.pumps)
        path = path.before
    return counts[::-1]


def _stretches(marks: list[Mark]) -> list[range]:
    """The runs of marks that have a rate."""
    blind = [-1, *(index for index, mark in enumerate(marks) if mark.is_blind), len(marks)]
    return [range(low + 1, high) for low, high in pairwise(blind) if high > low + 1]


def _guesses(marks: list[Mark], control: Control, first_count: int | None) -> list[list[float]]:
    """Of the flow of no pump, one pump, and so on."""
    was_high = max(mark.highest for mark in marks) > control.start_level + 2 * _NEXT_START
    if not (was_high or (first_count or 0) > 1):
        return [[0.0, control.flow]]
    guesses = []
    for share in _SHARES_ADDED:
        added = [share**rank for rank in range(_MOST_PUMPS)]
        guesses.append([control.flow * sum(added[:count]) for count in range(_MOST_PUMPS + 1)])
    return guesses


def pump_counts(
    marks: list[Mark],
    turns: dict[int, Turn],
    control: Control | None,
    least_flow: float,
    first_count: int | None,
) -> list[int | None]:
    """How many pumps run at each mark, or None."""
    counts: list[int | None] = [None] * len(marks)
    if control is None:
        return counts
    for stretch in _stretches(marks):
        first = first_count if stretch.start == 0 else None
        paths = [
            _cheapest(marks, turns, stretch, _Costs(control, least_flow, flows), first)
            for flows in _guesses(marks[stretch.start : stretch.stop], control, first)
        ]
        found = _counts_along(min(paths, key=lambda path: path.cost))
        # Until a pump switches, a fill looks like a storm that a pump cannot keep up with.
        if first is None and len(set(found)) == 1:
            continue
        counts[stretch.start : stretch.stop] = found
        if stretch.start and marks[stretch.start].hidden <= _LONGEST_UNSTEADY:
            counts[stretch.start - 1] = found[0]
        if stretch.stop < len(marks) and marks[stretch.stop].hidden <= _LONGEST_UNSTEADY:
            counts[stretch.stop] = found[-1]
    return counts
