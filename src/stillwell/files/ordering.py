"""Puts a file's rows in order of time, with one for each instant."""

import math

import numpy as np

from stillwell.errors import InputError
from stillwell.files.readings import UNREAD
from stillwell.files.series import MOST_SERIES
from stillwell.files.spool import Spool
from stillwell.files.table_file import TableFile
from stillwell.files.time_column import TimeColumn
from stillwell.files.timestamps import DAY
from stillwell.record import Floats, Records

_CLASHING = "times that come twice with different readings, which are taken as missing"
_LAST_STEP_OF_DAY = 6 * 3600


def _is_newest_first(spool: Spool, times: TimeColumn) -> bool:
    rising = 0
    falling = 0
    for _, rows in spool.batches():
        steps = np.diff(times.local_times(rows))
        rising += int(np.sum(steps > 0))
        falling += int(np.sum(steps < 0))
    return falling > 2 * rising


def _late_midnights(local: Floats, before: float) -> np.ndarray:
    """Where the day's last reading is written as 0:00 with that day's date."""
    ahead = local + DAY
    since = ahead - np.append(before, local[:-1])
    until = np.append(local[1:], math.nan) - ahead
    is_between = (since > 0) & (since <= _LAST_STEP_OF_DAY) & ~(until <= 0)
    return np.flatnonzero(is_between & (local % DAY == 0))


def _check_twelve_hours(table: TableFile, local: Floats, lines: np.ndarray) -> None:
    """A clock that goes from 12 to 1 on one date, and never past 13, has lost its AM and PM."""
    hours = local % DAY // 3600
    turns = (hours[:-1] == 12) & (hours[1:] == 1) & (np.diff(local // DAY) == 0)
    if turns.any() and hours.min() >= 1 and hours.max() <= 12:
        raise InputError(
            f"{table.path}: line {lines[1:][turns][0]}: its clock goes from 12 to 1 with no AM or "
            "PM; name the columns that hold the whole time with --time HEADER, or export it again"
        )


def _to_utc(spool: Spool, table: TableFile, times: TimeColumn, turns: set[int]) -> bool:
    """Replace each row's `seconds` by its time in UTC. Returns whether they all rise.

    The lines at which time turns back are added to `turns`.
    """
    last_line = 0
    last_local = math.nan
    last = -math.inf
    is_rising = True
    for start, rows in spool.batches():
        local = times.local_times(rows)
        _check_twelve_hours(table, local, rows["line"])
        if len(late := _late_midnights(local, last_local)):
            local[late] += DAY
            reason = "rows at 0:00 that follow the same day's evening, taken as the next midnight"
            table.skipped.add_lines(reason, rows["line"][late])
        last_local = local[-1]
        rows["seconds"] = times.utc_times(rows, local)
        steps = np.diff(rows["seconds"], prepend=last)
        is_rising &= bool((steps > 0).all())
        if len(back := np.flatnonzero(steps < 0)) and not (rows["flags"] == UNREAD).any():
            reason = "rows are earlier than the row before, and were put in order"
            table.skipped.add_lines(reason, rows["line"][back])
            if len(turns) <= MOST_SERIES:
                later = np.maximum(rows["line"], np.append(last_line, rows["line"][:-1]))
                turns.update(later[back].tolist())
        last = rows["seconds"][-1]
        last_line = rows["line"][-1]
        spool.write(rows, start)
    times.finish()
    return is_rising


class _Merger:
    """Makes one row of those that share a time."""

    def __init__(self, table: TableFile) -> None:
        self._table = table
        self.readings = 0
        self.distinct = 0
        self.clashing = 0

    def merged(self, rows: Records) -> Records:
        is_first = np.diff(rows["seconds"], prepend=-math.inf) > 0
        starts = np.flatnonzero(is_first)
        is_read = rows["flags"] != UNREAD
        least = np.fmin.reduceat(rows["values"], starts)
        most = np.fmax.reduceat(rows["values"], starts)
        # The same reading in two units differs in its last digits.
        clashes = most - least > 1e-9
        merged = rows[is_first]
        merged["values"] = np.where(clashes, np.nan, least)
        flags = np.bitwise_or.reduceat(np.where(is_read, rows["flags"], 0), starts)
        merged["flags"] = np.where(np.logical_or.reduceat(is_read, starts), flags, UNREAD)
        has_value = ~np.isnan(rows["values"])
        repeats = np.add.reduceat(has_value.astype(np.int64), starts).max(axis=1, initial=1)
        self.readings += int(repeats.sum())
        self.distinct += len(merged)
        clashing = clashes.any(axis=1)
        self.clashing += int(repeats[clashing].sum())
        self._table.skipped.add_lines(_CLASHING, merged["line"][clashing])
        if (repeats > 1).any():
            line = rows["line"][starts[repeats > 1][0] + 1]
            reason = "rows merged with another of the same time"
            self._table.skipped.add(reason, line, "", int((repeats - 1).sum()))
        return merged


def _check_one_series(table: TableFile, turns: set[int], changes: dict[str, set[int]]) -> None:
    """Where time starts again just as a column changes, that column names a series."""
    for header, lines in changes.items():
        is_free = header not in table.account.used
        if is_free and 2 * len(turns & lines) > max(len(turns), len(lines)):
            how = table.options.how("where", header, "VALUE")
            raise InputError(
                f'{table.path}: line {min(turns & lines)}: time starts again where "{header}" '
                f"changes, so these seem to be several series; keep one with {how}, or repeat "
                "that option to join them"
            )


def in_order(
    spool: Spool, table: TableFile, times: TimeColumn, changes: dict[str, set[int]]
) -> Spool:
    """The same rows with their times in UTC, in `spool` if they were in order, else in another."""
    if _is_newest_first(spool, times):
        spool.reverse()
    turns: set[int] = set()
    if _to_utc(spool, table, times, turns):
        return spool
    _check_one_series(table, turns, changes)
    ordered = Spool(spool.row)
    merger = _Merger(table)
    for rows in spool.in_order():
        ordered.write(merger.merged(rows))
    spool.close()
    if 2 * merger.clashing > merger.readings or merger.readings > 4 * merger.distinct:
        ordered.close()
        raise InputError(
            f"{table.path}: most rows share their time with another: {merger.readings} have "
            f"{merger.distinct} times under {times.layout.names}; name the columns that hold the "
            "whole time with --time HEADER, or if there are several series, keep one with "
            "--where HEADER=VALUE"
        )
    return ordered
