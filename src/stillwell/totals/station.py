"""Feeds a station's records to its points and wells: live, from the journal, or from a file."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from stillwell.journal.timeline import SMALLEST_STEP, Placement
from stillwell.kernel.loader import Kernel, kernel_for
from stillwell.record import Cycle, Hour, Records, Spill, places_among, with_channels
from stillwell.totals.points import Output, PointTotals
from stillwell.totals.rain import RainGauge
from stillwell.totals.rain_counter import CounterState
from stillwell.totals.rules import Rules
from stillwell.totals.state import PointState, TotalsState

if TYPE_CHECKING:
    from stillwell.totals.wells.well import Well

# Moves a clock so far back that nothing is joined to it.
_APART = -1e9
# A clock that is kept on the disk is behind, after a reboot, by the outage and up to an hour more.
_SAVED_CLOCK_LAG = 2 * 3600.0


def records_of(records: Records, names: tuple[str, ...], name: str) -> Records:
    channel = names.index(name) if name in names else -1
    return records[records["channel"] == channel]


def _shift_across_boots(state: TotalsState, placement: Placement, clock: float) -> float | None:
    """What puts the last boot's clocks on this one's, which has its first record at `clock`.

    None if the two have no known distance at all.
    """
    by_times = state.offset - placement.offset
    outage = clock - (state.clock + by_times)
    is_near = abs(outage) <= _SAVED_CLOCK_LAG
    if outage >= 0 and not placement.doubted and (is_near or not state.doubted):
        return by_times
    # The outage is not known, so no volume is counted in it. But a spill goes on if it is still
    # wet: the time usually comes within seconds, and settles that.
    if is_near or (placement.doubted and not state.doubted):
        return clock - state.clock
    return None


def _wells_of(state: TotalsState, rules: Rules, phase: float) -> dict[str, "Well"]:
    if not rules.wells:
        return {}
    # Only a station with a well spends a mebibyte on this code.
    from stillwell.totals.wells.well import Well

    return {
        name: Well(name, own, phase, state.wells.get(name)) for name, own in rules.wells.items()
    }


class StationTotals:
    """It works on the state that it is given, and brings that up to date at each `flush`."""

    def __init__(self, state: TotalsState, rules: Rules, phase: float, kernel: Kernel) -> None:
        self.state = state
        self.rules = rules
        self.kernel = kernel
        self.phase = phase
        self.points = PointTotals(rules.points, phase, state.points)
        self.points.set_boot(state.boot)
        self.wells = _wells_of(state, rules, phase)
        self.gauges = {
            name: RainGauge(name, own, phase, state.gauges.setdefault(name, CounterState()))
            for name, own in rules.gauges.items()
        }
        for hour in state.open_hours:
            self.enter(hour)
        if state.open_hours:
            state.open_hours = []
            self.points.flush()

    @property
    def output(self) -> Output:
        return self.points.output

    def take_output(self) -> Output:
        output = self.points.output
        self.points.output = Output()
        return output

    def enter(self, hour: Hour) -> None:
        """Take in an hour that was added up elsewhere."""
        if hour.kind == "point":
            self.points.enter(hour, self.state.points.setdefault(hour.name, PointState()))
        else:
            self.output.hours.append(hour)

    def under(self, rules: Rules, phase: float) -> "StationTotals":
        """The same totals, carried on under other settings."""
        self.flush()
        for name in set(self.points.names) - rules.points.keys():
            self.points.break_off(name)
        for name, own in self.rules.wells.items():
            if name not in rules.wells or rules.wells[name].identity != own.identity:
                self.wells[name].break_off()
        self.flush()
        for name, gauge in self.rules.gauges.items():
            # A count in other units, or of another gauge, cannot be compared with the last.
            now = rules.gauges.get(name)
            if now is None or (now.is_total, now.wraps) != (gauge.is_total, gauge.wraps):
                del self.state.gauges[name]
        successor = StationTotals(self.state, rules, phase, self.kernel)
        successor.points.output = self.take_output()
        return successor

    def follow_clock(self, boot: str, placement: Placement, clock: float) -> None:
        """Get ready for records of this boot, of which the first is at `clock`."""
        state = self.state
        if boot:
            has_rebooted = boot != state.boot
        else:
            # Journal format 1 names no boot.
            has_stepped = abs(placement.offset - state.offset) > SMALLEST_STEP
            has_rebooted = has_stepped and clock < state.clock - SMALLEST_STEP
        if has_rebooted:
            are_times_joined = not (placement.doubted or state.doubted)
        else:
            are_times_joined = abs(placement.offset - state.offset) <= SMALLEST_STEP
        if not are_times_joined:
            for well in self.wells.values():
                well.break_off()
        if has_rebooted and math.isfinite(state.clock):
            shift = _shift_across_boots(state, placement, clock)
            if shift is None:
                self.points.flush()
                for name in self.points.names:
                    self.points.break_off(name)
                shift = _APART
            self.points.move_clocks(shift)
            state.clock = clock
            for counter in state.gauges.values():
                counter.move_clocks(shift)
        if boot and has_rebooted:
            state.boot = boot
            self.points.set_boot(boot)
        state.offset = placement.offset
        state.doubted = placement.doubted

    def add(self, records: Cycle) -> None:
        """Writes each flow record's running volume, if the records are those of these points."""
        flows = records.flows
        if records.channels.points != self.points.names:
            flows = with_channels(flows, places_among(records.channels.points, self.points.names))
        self.points.add(self.kernel, flows)
        for well in self.wells.values():
            self.output.hours += well.add(records)
        for name, gauge in self.gauges.items():
            self.output.hours += gauge.add(
                records_of(records.levels, records.channels.sensors, name)
            )
        if len(last := records.flows if len(records.flows) else records.levels):
            clocks = last["clock"]
            self.state.clock = clocks.item(clocks.argmax())

    def flush(self) -> None:
        """Hand over the open hours as they stand, and bring the state up to date."""
        self.points.flush()
        for name, well in self.wells.items():
            self.output.hours += well.take_hours()
            self.state.wells[name] = well.saved()
        for gauge in self.gauges.values():
            self.output.hours += gauge.take_open_hour()

    def open_hours(self) -> list[Hour]:
        hours = self.points.open_hours()
        for well in self.wells.values():
            hours += well.open_hours()
        for gauge in self.gauges.values():
            hours += gauge.open_hour()
        return hours

    def open_spills(self) -> list[Spill]:
        return self.points.open_spills()

    def last_times(self) -> dict[str, float]:
        """Up to when each point, well and rain gauge has been added up."""
        times = self.points.last_times()
        times |= {name: well.last_time for name, well in self.wells.items()}
        return times | {name: gauge.last_time for name, gauge in self.gauges.items()}


def with_volumes(rules: Rules, cycles: Iterable[Cycle]) -> Iterator[Cycle]:
    """A file's records with their running volumes, and no other figure."""
    points = PointTotals(rules.points, 0.0, {})
    count = 0
    kernel = kernel_for(count)
    for cycle in cycles:
        count += len(cycle.flows)
        if kernel.mode == "interpreted":
            kernel = kernel_for(count)
        points.count_volumes(kernel, cycle.flows)
        yield cycle
