"""The sums that only a well has, and what its figures take from them. The names are stored."""

from collections import defaultdict

from stillwell.record import Sums
from stillwell.status import PumpPeriod
from stillwell.totals import sums as keys
from stillwell.totals.calendar import HOUR, hour_start
from stillwell.totals.wells import reasons

SAMPLES = "samples"
INFLOW = "inflow"
U_INFLOW = "u_inflow"  # the part of `model` that bears on the inflow
U_SPILLED = "u_spilled"
CHECKED = "checked"  # the covered seconds that are not from the method of 0.1.0
DECLINED = "declined"  # seconds with readings but no figure
INFLOW_UNKNOWN = "inflow_unknown"  # covered seconds in which part of the inflow is missed
TIMED = "timed"  # seconds in which it was known which pumps ran
RUN_SECONDS = "run_seconds"
UNMEASURED_RUN_SECONDS = "unmeasured_run_seconds"
STARTS = "starts"
COMPARED_METER = "compared:meter"
COMPARED_BALANCE = "compared:balance"
# 1/s: the greatest inflow over the room left. It is a `peak`, since those are not added up.
URGENCY = "peak"
# Each followed by a pump's name.
RUN_SECONDS_OF = "run_seconds:"
STARTS_OF = "starts:"
CAPACITIES_OF = "capacities:"  # the sum of its results
RESULTS_OF = "results:"
JUDGED_OF = "judged:"  # the results that there was a history to compare with
RAGGED_OF = "ragged:"
# The name of every pump of a well without contacts.
ANY_PUMP = "any"

# Less than this is left out of a period as it would be by a gap, without making it a lower bound.
_SLIGHT_SHARE = 0.002


class Ledger:
    """Sums by the start of their hour."""

    def __init__(self, phase: float) -> None:
        self._phase = phase
        self.hours: dict[float, Sums] = defaultdict(dict)

    def at(self, time: float, amounts: Sums) -> None:
        hour = hour_start(time, self._phase)
        for key, amount in amounts.items():
            if amount:
                self.hours[hour][key] = self.hours[hour].get(key, 0.0) + amount

    def over(self, start: float, end: float, amounts: Sums, is_even: bool = True) -> None:
        """Shared among the hours by time. Unless the flow was even, that adds to their doubt."""
        hour = hour_start(start, self._phase)
        if end <= hour + HOUR:
            self.at(start, amounts)
            return
        while hour < end:
            part = (min(end, hour + HOUR) - max(start, hour)) / (end - start)
            self.at(hour, {key: part * amount for key, amount in amounts.items()})
            if not is_even:
                misplaced = amounts.get("volume", 0.0) * min(part, 1 - part)
                self.at(hour, {"variance": misplaced**2 / 2})
            hour += HOUR

    def note_urgency(self, time: float, urgency: float) -> None:
        sums = self.hours[hour_start(time, self._phase)]
        sums[URGENCY] = max(sums.get(URGENCY, 0.0), urgency)


def pumped_sums(sums: Sums) -> Sums:
    """As a point's. Time is declined mostly while pumps run, so the rest is only a lower bound."""
    covered = sums.get("covered", 0.0)
    declined = sums.get(DECLINED, 0.0)
    volume = sums.get("volume", 0.0)
    if not declined:
        return sums
    if volume <= 0:
        return {}
    if declined > _SLIGHT_SHARE * covered:
        return sums | {"bounded": declined}
    flow = volume / max(sums.get(RUN_SECONDS, 0.0), 0.05 * covered)
    return sums | {keys.UNSEEN: sums.get(keys.UNSEEN, 0.0) + 2 * flow * declined}


def inflow_sums(sums: Sums) -> Sums:
    pumped = pumped_sums(sums)
    inflow = {
        "covered": pumped.get("covered", 0.0),
        "volume": max(sums.get(INFLOW, 0.0), 0.0),
        "model": sums.get(U_INFLOW, 0.0),
        "upstream": sums.get(U_SPILLED, 0.0),
        "bounded": pumped.get("bounded", 0.0) + sums.get(INFLOW_UNKNOWN, 0.0),
    }
    # The hours of 0.1.0 keep the intervals that it gave them.
    return pumped | inflow if CHECKED in sums else inflow


def unchecked_seconds(sums: Sums) -> float:
    return round(sums.get("covered", 0.0) - sums.get(CHECKED, 0.0), 3)


def flags_of(sums: Sums) -> dict[str, float]:
    flags = keys.under_flags(sums, keys.SECONDS_UNDER, 3)
    if (seconds := unchecked_seconds(sums)) > 0:
        flags[reasons.UNCHECKED] = seconds
    return flags


def measured_run_seconds(sums: Sums) -> float:
    """The run time behind the volume; 0 if a meter went on measuring while that was unknown."""
    if sums.get(TIMED, 0.0) < 0.99 * sums.get(CHECKED, 0.0):
        return 0.0
    return sums.get(RUN_SECONDS, 0.0) - sums.get(UNMEASURED_RUN_SECONDS, 0.0)


def least_time_to_spill(sums: Sums) -> float | None:
    return float(round(1 / sums[URGENCY])) if sums.get(URGENCY) else None


def meter_ratio(sums: Sums) -> float | None:
    balance = sums.get(COMPARED_BALANCE)
    return round(sums.get(COMPARED_METER, 0.0) / balance, 4) if balance else None


def pump_periods(sums: Sums) -> dict[str, PumpPeriod]:
    """By name, of the pumps that ran."""
    prefixes = (RUN_SECONDS_OF, RESULTS_OF)
    names = {key.partition(":")[2] for key in sums if key.startswith(prefixes)}
    periods = {}
    for name in sorted(names):
        results = sums.get(RESULTS_OF + name, 0.0)
        periods[name] = PumpPeriod(
            starts=round(sums.get(STARTS_OF + name, 0.0)),
            run_seconds=round(sums.get(RUN_SECONDS_OF + name, 0.0), 1),
            capacity=round(sums.get(CAPACITIES_OF + name, 0.0) / results, 6) if results else None,
            ragging=RAGGED_OF + name in sums if JUDGED_OF + name in sums else None,
        )
    return periods
