"""Moves figures to a corrected time when their samples are gone, and cannot be added up again."""

from collections.abc import Iterator
from dataclasses import replace

from stillwell.journal.timeline import Placement
from stillwell.record import Hour, Spill, Sums, added
from stillwell.totals import sums as keys
from stillwell.totals.calendar import HOUR, hour_start
from stillwell.totals.levels import HIGHEST, LOWEST
from stillwell.totals.points import boot_number, spill_key
from stillwell.totals.state import TotalsState

_DOUBT = keys.SECONDS_UNDER + keys.UNSYNCED
_NOT_SHARED = ("peak", "longest_wait", keys.UNTIMED_LEAD, LOWEST, HIGHEST)


def _reflagged(sums: Sums, before: Placement, after: Placement) -> Sums:
    result = dict(sums)
    for prefix, whole in ((keys.SECONDS_UNDER, "covered"), (keys.VOLUME_UNDER, "volume")):
        if before.doubted != after.doubted:
            result[prefix + keys.UNSYNCED] = sums.get(whole, 0.0) if after.doubted else 0.0
        if before.offset != after.offset:
            result[prefix + keys.RESTAMPED] = sums.get(whole, 0.0)
    return result


def moved_hour(hour: Hour, before: Placement, after: Placement, phase: float) -> Iterator[Hour]:
    """One that comes to lie across two hours is shared between them by time, and is in doubt."""
    shift = after.offset - before.offset
    start = hour.sums.get(keys.FROM, hour.start) + shift
    end = hour.sums.get(keys.UNTIL, hour.start + HOUR) + shift
    sums = _reflagged(keys.without_extent(hour.sums), before, after)
    first = hour_start(start, phase)
    second = first + HOUR
    if end <= second:
        yield hour._replace(start=first, sums=sums | {keys.FROM: start, keys.UNTIL: end})
        return
    sums[_DOUBT] = sums.get("covered", 0.0)
    for own_hour, own_start, own_end in ((first, start, second), (second, second, end)):
        share = (own_end - own_start) / (end - start)
        part = {key: value if key in _NOT_SHARED else share * value for key, value in sums.items()}
        extent = {keys.FROM: own_start, keys.UNTIL: own_end}
        yield hour._replace(start=own_hour, sums=added(part, extent))


def _began_in(spill: Spill, boot: str) -> bool:
    return spill.key.startswith(spill_key(boot_number(boot), 0)[:-1])


def moved_spill(spill: Spill, boot: str, before: Placement, after: Placement) -> Spill:
    """One that began in an earlier boot is dated by that boot."""
    if not _began_in(spill, boot):
        return spill
    shift = after.offset - before.offset
    return replace(
        spill,
        start=round(spill.start + shift, 3),
        end=round(spill.end + shift, 3),
        unknown_until=None if spill.unknown_until is None else spill.unknown_until + shift,
        sums=_reflagged(spill.sums, before, after),
    )


def move_state(state: TotalsState, after: Placement) -> None:
    before = Placement(state.offset, state.doubted)
    shift = after.offset - before.offset
    for point in state.points.values():
        point.integrator.record_time += shift
        if point.integrator.spill_boot == boot_number(state.boot):
            point.integrator.spill_time += shift
            point.spill = _reflagged(point.spill, before, after)
        if point.unfinished:
            point.unfinished = moved_spill(point.unfinished, state.boot, before, after)
        if (
            point.since is not None
            and point.total.get(_DOUBT, 0) >= point.total.get("covered", 0) - 1
        ):
            point.since += shift
        for share in (*point.shares.uncredited, *point.shares.early):
            share[0] += round(shift / HOUR) * HOUR
    if shift:
        for well in state.wells.values():
            well.unbooked = None
    state.offset = after.offset
    state.doubted = after.doubted
