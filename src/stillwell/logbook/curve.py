"""One sensor's correction over time, from its checks and shifts. See docs/logbook.md."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stillwell.record import Floats


class Mark(NamedTuple):
    """A check or a shift, as far as it bears on figures. It is stored with the books."""

    time: float
    sensor: str
    is_check: bool
    amount: float | None  # m: the staff less the reading, or the rise if that is known
    uncertainty: float
    datum: float


def is_same_datum(first: float, second: float) -> bool:
    return abs(first - second) < 1e-6


def _exact_zero(at: Mark) -> Mark:
    return at._replace(is_check=True, amount=0.0, uncertainty=0.0)


def marks_under(marks: Sequence[Mark], datum: float) -> list[Mark]:
    """Those that correct levels made with this datum. The first is a check.

    Writing a new datum in the station file says where the zero now is. So the corrections of the
    old one end, and the next check is prorated from nothing.
    """
    places = [at for at, mark in enumerate(marks) if is_same_datum(mark.datum, datum)]
    if not places:
        return []
    own = [marks[at] for at in places]
    if not own[0].is_check:
        own.insert(0, _exact_zero(own[0]))
    elif places[0]:
        own.insert(0, _exact_zero(marks[places[0] - 1]))
    following = places[-1] + 1
    if own[-1].amount is None and following < len(marks):
        # The check that sizes this shift may have come after the datum was changed.
        later = marks[following]
        if later.is_check and later.amount is not None:
            own.append(later._replace(amount=later.amount + later.datum - datum))
    return own


def _between(
    first: Mark, shifts: Sequence[Mark], last: Mark | None, times: Floats
) -> tuple[Floats, Floats]:
    """The correction and its variance, from one check to the next or for ever."""
    known = [shift for shift in shifts if shift.amount is not None]
    unsized = [shift for shift in shifts if shift.amount is None]
    start = first.amount or 0.0
    change = 0.0
    share: Floats = np.zeros(len(times))
    variance = np.zeros(len(times))
    if last is not None:
        change = (last.amount or 0.0) - start - sum(shift.amount or 0.0 for shift in known)
        if unsized:
            share = np.mean([times >= shift.time for shift in unsized], axis=0)
        else:
            share = (times - first.time) / (last.time - first.time)
        # The second term is for a change that came all at once, at an unknown moment.
        variance = (share * last.uncertainty) ** 2 + share * (1 - share) * change**2
    correction = start + share * change
    variance += ((1 - share) * first.uncertainty) ** 2
    for shift in known:
        has_moved = times >= shift.time
        correction += has_moved * (shift.amount or 0.0)
        # The next check takes up an error in the amount.
        variance += ((has_moved - share) * shift.uncertainty) ** 2
    return correction, variance


def curve_at(marks: Sequence[Mark], times: Floats) -> tuple[Floats, Floats]:
    """The correction at each time, and its standard uncertainty. Both are 0 before any mark."""
    correction = np.zeros(len(times))
    variance = np.zeros(len(times))
    earliest = times.min(initial=math.inf)
    latest = times.max(initial=-math.inf)
    checks = [at for at, mark in enumerate(marks) if mark.is_check]
    for at, following in zip(checks, [*checks[1:], None], strict=False):
        first = marks[at]
        last = None if following is None else marks[following]
        if first.time > latest or (last and last.time <= earliest):
            continue
        within = times >= first.time
        if last:
            within &= times < last.time
        if within.any():
            shifts = marks[at + 1 : following]
            correction[within], variance[within] = _between(first, shifts, last, times[within])
    return correction, np.sqrt(variance)


def curve_for_any_datum(
    marks: Sequence[Mark], datum: float, times: Floats
) -> tuple[Floats, Floats]:
    """For readings of any age that are all given this datum, as those of a file are.

    A mark that was made under another datum still says where the zero was at its time. The datum
    is taken to have been changed just after the last of them.
    """
    correction = np.zeros(len(times))
    uncertainty = np.zeros(len(times))
    datums = np.array([*(mark.datum for mark in marks), datum])
    next_marks = np.searchsorted([mark.time for mark in marks], times, side="right")
    datums_then = datums[next_marks]
    if marks and marks[0].is_check:
        datums_then[next_marks == 0] = datum
    for then in np.unique(datums_then).tolist():
        own = datums_then == then
        correction[own], uncertainty[own] = curve_at(marks_under(marks, then), times[own])
        correction[own] += then - datum
    return correction, uncertainty
