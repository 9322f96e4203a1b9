"""The reaches of a station's `saint-venant` ratings, and the water that each remembers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwell.hydraulics.channel_law import RoutedLaw, Routing
from stillwell.kernel import routing as loops
from stillwell.kernel.router import ROUTER
from stillwell.kernel.saint_venant import MOST_CELLS, SECTION, WATER
from stillwell.record import FLOW, Records
from stillwell.station.model import Rating, StationFile

# Seconds after which the water has forgotten a changed reading, or a start.
LONGEST_CARRY = 3000.0

_SECTION_ROWS = 1024
_CELL_LENGTH = 6.0
_FEWEST_CELLS = 6
# Above the greatest depth that is believed, for the variant whose level is raised.
_HEADROOM = 1.08
_NO_FLOWS = np.zeros(0, FLOW)


def _section_table(routing: Routing) -> Records:
    reach = routing.reach
    depths = _HEADROOM * routing.full_depth * np.linspace(0, 1, 8 * _SECTION_ROWS) ** 2
    areas = reach.section.geometry(depths).area
    table = np.zeros(_SECTION_ROWS, SECTION)
    table["area"] = areas[-1] * np.linspace(0, 1, _SECTION_ROWS) ** 2
    table["depth"] = np.interp(table["area"], areas, depths)
    # The mean over the rise to each row, so that waves run as the table's own slopes make them.
    table["width"][1:] = np.diff(table["area"]) / np.diff(table["depth"])
    table["conveyance"] = reach.conveyance(table["depth"])
    return table


class RoutedReach:
    """One rating's reach, as the arrays of `kernel.routing`."""

    def __init__(self, station: StationFile, name: str, rating: Rating) -> None:
        point = station.points[name]
        assert isinstance(rating.law, RoutedLaw)
        routing = rating.law.routing
        length = routing.reach.length
        self.identity = repr((loops.STATE_VERSION, routing, rating.datum, rating.start))
        self._section = _section_table(routing)
        self._waters = np.zeros(loops.VARIANTS, WATER)
        self._rows = np.zeros(1, loops.REACH)
        row = self._rows[0]
        sensors = list(station.sensors)
        self.sensors = (point.settings.upstream, str(point.settings.downstream))
        row["point"] = list(station.points).index(name)
        row["upstream"] = sensors.index(self.sensors[0])
        row["downstream"] = sensors.index(self.sensors[1])
        row["start"] = rating.start
        row["end"] = rating.end
        row["datum"] = rating.datum
        row["cutoff"] = point.settings.cutoff
        row["cells"] = min(max(round(length / _CELL_LENGTH), _FEWEST_CELLS), MOST_CELLS)
        row["length"] = length
        row["slope"] = routing.reach.slope
        for limit, value in vars(routing).items():
            if limit != "reach":
                row[limit] = value
        self.key = f"reach of {name} from {rating.start}"
        self.restart()

    def restart(self) -> None:
        """The next two levels are taken as steady flow, which is flagged until it is forgotten."""
        self._rows["tail_level"] = math.nan
        for clock in loops.CLOCK_FIELDS:
            self._rows[clock] = -math.inf

    def route(self, levels: Records, round_ends: NDArray[np.int64], flows: Records) -> None:
        """Amend, in place, the flows that the steady law made of these levels."""
        kernel = ROUTER.kernel_for(len(round_ends))
        arrays = (self._rows, self._waters, self._section)
        kernel.call("route_reach", levels, round_ends, *arrays, flows)

    def catch_up(self, levels: Records) -> None:
        """For one round of levels whose flows are stored already."""
        self.route(levels, np.array([len(levels)], np.int64), _NO_FLOWS)

    def move_clocks(self, shift: float) -> None:
        for name in loops.CLOCK_FIELDS:
            self._rows[name] += shift

    def state(self) -> dict[str, Any]:
        state = {name: self._rows[0][name].tolist() for name in loops.STATE_FIELDS}
        return state | {
            "waters": {name: self._waters[name].tolist() for name in loops.WATER_FIELDS}
        }

    def recall(self, state: dict[str, Any]) -> None:
        for name in loops.STATE_FIELDS:
            self._rows[0][name] = state[name]
        for name in loops.WATER_FIELDS:
            self._waters[name] = state["waters"][name]


def reaches_of(station: StationFile) -> list[RoutedReach]:
    return [
        RoutedReach(station, name, rating)
        for name, point in station.points.items()
        for rating in point.ratings
        if isinstance(rating.law, RoutedLaw)
    ]
