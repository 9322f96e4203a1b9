"""Each pump's starts and run time."""

from typing import NamedTuple

from stillwell.totals.calendar import HOUR
from stillwell.totals.wells.evidence import Evidence
from stillwell.totals.wells.memory import Activity, Start
from stillwell.totals.wells.sums import ANY_PUMP


class Run(NamedTuple):
    """What a pump did over one link."""

    seconds: float
    starts: float
    is_running: bool  # at its end


def _switch_time(evidence: Evidence, index: int) -> float:
    if index in evidence.turns:
        return evidence.turns[index].time
    return evidence.marks[index].time - evidence.seconds(index) / 2


def runs_over(evidence: Evidence, index: int, volume: float | None) -> dict[str, Run] | None:
    """By pump, over the link that pumped `volume`. None if it is not known which ran."""
    mark = evidence.marks[index]
    before = evidence.running[index - 1]
    after = evidence.running[index]
    if before is None or after is None or evidence.contact_fault(index):
        return None
    if pumps := evidence.settings.pumps:
        return {
            name: Run(mark.run_seconds[bit], mark.starts[bit], bool(after >> bit & 1))
            for bit, name in enumerate(pumps)
        }
    if volume and not (before or after):
        # A run so short that no mark lies in it.
        flow = evidence.flows.at(1, mark.level)
        return {ANY_PUMP: Run(volume / flow.value if flow else mark.hidden, 1, False)}
    switch = _switch_time(evidence, index)
    seconds = before.bit_count() * (switch - evidence.marks[index - 1].time)
    seconds += after.bit_count() * (mark.time - switch)
    return {ANY_PUMP: Run(seconds, max(after.bit_count() - before.bit_count(), 0), bool(after))}


def note_activity(
    activity: Activity, evidence: Evidence, index: int, runs: dict[str, Run] | None
) -> None:
    now = evidence.marks[index].time
    if runs is None:
        activity.known_since = None
        activity.running_since = {}
        return
    if activity.known_since is None:
        activity.known_since = evidence.marks[index - 1].time
    activity.running_since = {
        name: activity.running_since.get(name, now - run.seconds)
        for name, run in runs.items()
        if run.is_running
    }
    for name, run in runs.items():
        if run.starts:
            recent = [start for start in activity.starts if start.time > now - HOUR]
            start = Start(round(_switch_time(evidence, index)), name, round(run.starts, 2))
            activity.starts = [*recent, start]
            if run.is_running and name != ANY_PUMP:
                activity.running_since[name] = now - run.seconds / max(run.starts, 1)
