"""Says which gaps in a file of readings were bridged, since the file's own steps decide that."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from stillwell.kernel.total_rows import max_gap_at
from stillwell.record import Cycle
from stillwell.station.model import StationFile
from stillwell.totals.rules import rules_of
from stillwell.units import spelled_duration


@dataclass
class _Steps:
    shortest: float = np.inf
    longest: float = 0.0


def _range(least: float, most: float) -> str:
    return " to ".join(dict.fromkeys(map(spelled_duration, (least, most))))


class GapsInForce:
    """Watches a file's records go by."""

    def __init__(self, station: StationFile) -> None:
        self._rules = rules_of(station).points
        self._steps = {name: _Steps() for name in station.points}

    def watching(self, cycles: Iterable[Cycle]) -> Iterator[Cycle]:
        for cycle in cycles:
            channels = cycle.flows["channel"]
            has_reading = ~(np.isnan(cycle.flows["head"]) & np.isnan(cycle.flows["flow"]))
            all_steps = cycle.flows["step"]
            for channel, steps in enumerate(self._steps.values()):
                own = all_steps[has_reading & (channels == channel)]
                steps.shortest = min(steps.shortest, own.min(initial=np.inf))
                steps.longest = max(steps.longest, own.max(initial=0.0))
            yield cycle

    def notes(self) -> Iterator[str]:
        points_by_text: dict[str, list[str]] = {}
        for name, steps in self._steps.items():
            if steps.longest:
                rules = self._rules[name]
                if rules.max_gap:
                    gap = f"{spelled_duration(rules.max_gap)}, as the station file says"
                else:
                    gaps = (
                        max_gap_at(own, rules.gap_cap) for own in (steps.shortest, steps.longest)
                    )
                    gap = f"{_range(*gaps)}, inferred from that"
                text = f"a reading every {_range(steps.shortest, steps.longest)}; max_gap is {gap}"
                points_by_text.setdefault(text, []).append(name)
        for text, names in points_by_text.items():
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            yield f"{', '.join(names[:3])}{more}: {text}"
