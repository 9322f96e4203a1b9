"""The steps that the logbook's commands share. It is imported only when one of them runs."""

import getpass
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from stillwell.cli.common import journal_of, quantity
from stillwell.cli.output import note
from stillwell.cli.times import written_time
from stillwell.commissioning.staff import levels_now
from stillwell.errors import InputError
from stillwell.journal.questions import ask
from stillwell.journal.reader import JournalReader
from stillwell.logbook.corrections import Corrections
from stillwell.logbook.curve import Mark
from stillwell.logbook.doubts import one_line
from stillwell.logbook.entries import Entry
from stillwell.logbook.readings import Read, read_at, sensor_then
from stillwell.logbook.store import Logbook, append_entry, read_logbook
from stillwell.logbook.wording import entry_rows, listed, local_minute, millimetres
from stillwell.reports.sources import totals_only_until
from stillwell.sensors.settings import Sensor
from stillwell.station.model import StationFile
from stillwell.totals.figures import Period

# Seconds by which a watch may be ahead of this machine.
CLOCK_SLACK = 60.0
# Metres.
_WIDEST_SPREAD = 0.1
_GREATEST_UNCERTAINTY = 0.5


def signed(who: str | None, why: str) -> dict[str, Any]:
    """What every entry has."""
    login = os.environ.get("SUDO_USER") or f"user {os.getuid()}"
    with suppress(KeyError, OSError):
        login = os.environ.get("SUDO_USER") or getpass.getuser()
    return {
        "made": round(time.time(), 3),
        "who": one_line("--who", who or "") or login,
        "why": one_line("--why", why),
    }


def given_time(option: str, written: str | None, station: StationFile) -> float:
    if written is None:
        return round(time.time(), 3)
    found = written_time(option, written, station)
    first, second = (station.settings.timestamp(found.replace(fold=fold)) for fold in (0, 1))
    if found.tzinfo is None and first != second:
        fault = "came twice" if first < second else "was skipped"
        offset = found.replace(tzinfo=station.settings.zone).isoformat()
        raise InputError(
            f"{option}: {written} {fault} when the clocks changed; give its offset, as in {offset}"
        )
    if not 1900 < found.year < 2200:
        raise InputError(f"{option}: {written} is in the year {found.year}; check it")
    return round(station.settings.timestamp(found), 3)


def past_time(written: str | None, station: StationFile) -> float:
    at = given_time("--at", written, station)
    if at > time.time() + CLOCK_SLACK:
        raise InputError(
            f"--at: {written} has yet to come; a time with no zone is in "
            f"{station.settings.timezone}"
        )
    return at


def given_uncertainty(written: str) -> float:
    uncertainty = quantity("--uncertainty", written)
    if not 0 <= uncertainty <= _GREATEST_UNCERTAINTY:
        raise InputError(f'--uncertainty: {uncertainty:g} m cannot be; write it as "3 mm"')
    return uncertainty


@contextmanager
def _journal_if_any(station: StationFile) -> Iterator[JournalReader | None]:
    with ExitStack() as stack:
        reader = None
        with suppress(InputError):
            reader = stack.enter_context(journal_of(station))
        yield reader


def _with_what_it_cannot_reach(station: StationFile, book: Logbook, entry: Entry) -> Entry:
    """The entry, with the time up to which stored totals have no samples to be made again from."""
    after = Corrections.of([*book.entries, replace(entry, number=sys.maxsize)])
    reaches = after.differences(Corrections.of(book.entries))
    with _journal_if_any(station) as reader:
        if not (reader and reaches):
            return entry
        period = Period(min(own.start for own in reaches), max(own.end for own in reaches))
        return replace(entry, unapplied_until=totals_only_until(reader, period))


def enter(station: StationFile, make: Callable[[Logbook], Entry]) -> Logbook:
    """Append the entry that `make` gives for the logbook as it stands, and say what it does."""
    folder = station.settings.state_folder
    zone = station.settings.zone
    # A refusal must not so much as make the folder.
    make(read_logbook(folder))
    book = append_entry(folder, lambda own: _with_what_it_cannot_reach(station, own, make(own)))
    number, when, sensors, what, _, _ = entry_rows(listed(book.entries), zone)[-1]
    subject = f"{sensors}, {what}" if sensors else what
    print(f"Entry {number}, {when} ({station.settings.timezone}): {subject}")
    if until := book.entries[-1].unapplied_until:
        note(
            f"warning: the journal's figures up to {local_minute(until, zone)} stay as they are, "
            "since their samples are gone or were added up by 0.1.0; `report --recompute` and "
            "`report --levels` apply the entry to whatever readings there are"
        )
    with suppress(InputError):
        if ask(folder, "logbook") is not None:
            print("The daemon has taken it up.")
    return book


def read_for_check(station: StationFile, name: str, at: float | None) -> tuple[Read, Sensor]:
    """From the journal. For a check made now, from the sensor itself if the journal has none."""
    sensor = station.sensors[name]
    moment = time.time() if at is None else at
    read = None
    with _journal_if_any(station) as reader:
        if reader:
            sensor = sensor_then(station, reader, name, moment)
            read = read_at(reader, name, sensor, moment, station.period(name))
    if read is None and at is None and (levels := levels_now(station, name)):
        sensor = station.sensors[name]
        read = Read.mean_of(levels)
    if read is None:
        raise InputError(
            f'there is no sound reading of sensor "{name}" for that time; give its level with '
            "--reading, or check --at"
        )
    if read.spread > _WIDEST_SPREAD:
        raise InputError(
            f'sensor "{name}" moved by {read.spread:.2f} m around that time; give its level with '
            "--reading, or check again in still water"
        )
    return read, sensor


def sensor_at(station: StationFile, name: str, at: float) -> Sensor:
    with _journal_if_any(station) as reader:
        return sensor_then(station, reader, name, at) if reader else station.sensors[name]


def say_what_holds(station: StationFile, book: Logbook, name: str) -> None:
    correction, _ = Corrections.of(book.entries).held(name, station.sensors[name].datum)
    print(
        f"From now on its levels are corrected by {millimetres(correction)}. "
        "Leave `datum` as it is in the station file."
    )


def say_what_changes(station: StationFile, earlier: list[Mark], change: float) -> None:
    """For a check that follows these marks."""
    if not earlier:
        print(
            "This is its first check, so earlier levels stay as they are. To prorate the drift, "
            "add a check for the time when it was last right."
        )
        return
    how = "made as a step, at the shift of"
    since = earlier[-1]
    if since.amount is not None:
        how = "prorated back to"
        since = next((mark for mark in reversed(earlier) if mark.is_check), earlier[0])
    when = local_minute(since.time, station.settings.zone)
    print(f"The change of {millimetres(change)} is {how} {when}.")
