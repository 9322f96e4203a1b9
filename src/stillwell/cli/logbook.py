"""`stillwell logbook`."""

import math
import sys
import time
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stillwell.cli.common import FromOption, JsonOption, StationArgument, ToOption, quantity
from stillwell.cli.output import note, print_columns, print_json
from stillwell.cli.times import check_order, time_range
from stillwell.errors import InputError
from stillwell.units import is_bare

if TYPE_CHECKING:
    from stillwell.logbook.store import Logbook

logbook = typer.Typer(
    no_args_is_help=True, help="Staff checks, moved sensors, visits and notes. Nothing is deleted."
)

# Seconds.
_DAY = 86400.0
_LONGEST_HOLD = _DAY

SensorArgument = Annotated[str, typer.Argument(metavar="SENSOR", help="The name after `sensor.`.")]
WhoOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Who says so; default: your login.")
]
WhyOption = Annotated[str, typer.Option(metavar="TEXT", help="The reason, for the report.")]
WhenOption = Annotated[
    str | None,
    typer.Option(
        "--at", metavar="TIME", help="Such as 2026-03-01T08:00, in station time; default: now."
    ),
]
UncertaintyOption = Annotated[
    str, typer.Option(metavar="LENGTH", help="The standard uncertainty of what you measured.")
]


@logbook.command()
def check(
    station: StationArgument,
    sensor: SensorArgument,
    staff: Annotated[
        str, typer.Option(metavar="LEVEL", help="The true level, on the station datum.")
    ],
    reading: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL",
            help="The sensor's level then, before any correction; default: from the journal.",
        ),
    ] = None,
    at: WhenOption = None,
    uncertainty: UncertaintyOption = "3 mm",
    why: WhyOption = "staff check",
    who: WhoOption = None,
) -> None:
    """A staff-gauge check. The difference is prorated back to the check before, and then held."""
    import numpy as np

    from stillwell.cli import entering
    from stillwell.logbook import doubts
    from stillwell.logbook.corrections import Corrections
    from stillwell.logbook.entries import Check
    from stillwell.logbook.store import read_logbook
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    doubts.level_sensor(file, sensor)
    when = entering.past_time(at, file)
    true = doubts.Written.of("--staff", staff)
    u_check = entering.given_uncertainty(uncertainty)
    if reading is None:
        read, then = entering.read_for_check(file, sensor, None if at is None else when)
        own = doubts.Written("--reading", "", round(read.level, 5))
        u_check = round(math.hypot(u_check, read.uncertainty), 5)
    else:
        own = doubts.Written.of("--reading", reading)
        then = entering.sensor_at(file, sensor, when)

    before = Corrections.of(read_logbook(file.settings.state_folder).entries)
    earlier = [mark for mark in before.marks_of(sensor) if mark.time <= when]
    expected = float(
        before.adjustments(sensor, np.array([when]), then.datum, True)["correction"][0]
    )
    awaits_size = bool(earlier) and earlier[-1].amount is None
    doubts.refuse_unlikely_check(true, own, expected, awaits_size)
    doubts.refuse_impossible_level(then, true)
    entry = Check(
        **entering.signed(who, why),
        sensor=sensor,
        time=when,
        staff=true.metres,
        reading=own.metres,
        uncertainty=u_check,
        datum=then.datum,
    )
    book = entering.enter(file, lambda _: entry)
    change = true.metres - own.metres - expected
    entering.say_what_changes(file, earlier, change)
    entering.say_what_holds(file, book, sensor)
    if abs(change) > doubts.SURPRISING_CHANGE and not awaits_size:
        note("warning: that is much for drift; if the sensor was moved, enter a `shift` too")


@logbook.command()
def shift(
    station: StationArgument,
    sensor: SensorArgument,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH",
            help='How far it was raised; "-30 mm" if lowered. Default: what the next check shows.',
        ),
    ] = None,
    at: WhenOption = None,
    uncertainty: UncertaintyOption = "3 mm",
    why: WhyOption = "",
    who: WhoOption = None,
) -> None:
    """A sensor was moved at a known time. The correction steps there."""
    from stillwell.cli import entering
    from stillwell.logbook import doubts
    from stillwell.logbook.corrections import Corrections
    from stillwell.logbook.entries import Shift
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    doubts.level_sensor(file, sensor)
    when = entering.past_time(at, file)
    rise = None if by is None else doubts.Written.of("--by", by)
    datum = entering.sensor_at(file, sensor, when - 1e-3).datum
    if rise:
        doubts.refuse_unlikely_rise(
            rise, datum - entering.sensor_at(file, sensor, when - _DAY).datum
        )
    entry = Shift(
        **entering.signed(who, why),
        sensor=sensor,
        time=when,
        rise=rise.metres if rise else None,
        uncertainty=entering.given_uncertainty(uncertainty),
        datum=datum,
    )
    book = entering.enter(file, lambda _: entry)
    marks = Corrections.of(book.entries).marks_of(sensor)
    if rise or any(mark.is_check and mark.time >= when for mark in marks):
        entering.say_what_holds(file, book, sensor)
    else:
        note("warning: its levels since then are wrong until you enter a check")


@logbook.command()
def exclude(
    station: StationArgument,
    sensors: Annotated[list[str], typer.Argument(metavar="SENSOR", help="One, or several.")],
    start: Annotated[
        str,
        typer.Option("--from", metavar="TIME", help="Such as 2026-03-01T08:00, in station time."),
    ],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The end, which is left out.")],
    why: WhyOption,
    who: WhoOption = None,
) -> None:
    """Strike a period out. It becomes unmeasured, and its spills are withdrawn."""
    from stillwell.cli import entering
    from stillwell.logbook.doubts import known_sensor
    from stillwell.logbook.entries import Exclusion
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    for name in sensors:
        known_sensor(file, name)
    first = entering.given_time("--from", start, file)
    last = entering.given_time("--to", end, file)
    check_order(first, last)
    entry = Exclusion(
        **entering.signed(who, why), sensors=sorted(set(sensors)), start=first, end=last
    )
    if not entry.why:
        raise InputError("--why: say why these readings are wrong; the report shows it")
    entering.enter(file, lambda _: entry)
    if last > entry.made + entering.CLOCK_SLACK:
        note("warning: part of this period has yet to come, and will not be measured")


@logbook.command()
def hold(
    station: StationArgument,
    sensors: Annotated[
        list[str] | None, typer.Argument(metavar="SENSOR", help="Default: every sensor.")
    ] = None,
    duration: Annotated[
        str, typer.Option("--for", metavar="DURATION", help="It then ends by itself; 24 h at most.")
    ] = "1 h",
    end: Annotated[bool, typer.Option("--end", help="End a hold now, before its time.")] = False,
    why: WhyOption = "visit",
    who: WhoOption = None,
) -> None:
    """For a visit: from now, readings make no flow, spill or alarm."""
    from stillwell.cli import entering
    from stillwell.logbook.corrections import end_of
    from stillwell.logbook.doubts import known_sensor
    from stillwell.logbook.entries import Hold, Release, standing
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    names = list(dict.fromkeys(sensors or file.sensors))
    for name in names:
        known_sensor(file, name)
    signed = entering.signed(who, why)
    now = signed["made"]

    def release(book: "Logbook") -> Release:
        entries = standing(book.entries)
        holds = [own for own in entries if isinstance(own, Hold)]
        held = {name for own in holds for name in own.sensors if end_of(own, name, entries) > now}
        if not held.intersection(names):
            raise InputError("there is no hold to end; `stillwell logbook list` shows the last")
        return Release(**signed, sensors=[name for name in names if name in held])

    if end:
        entering.enter(file, release)
        return
    seconds = quantity("--for", duration, "duration")
    if not 0 < seconds <= _LONGEST_HOLD:
        raise InputError('--for: a hold lasts up to 24 h, as in "45 min"; for longer, `exclude`')
    entering.enter(file, lambda _: Hold(**signed, sensors=names, start=now, end=now + seconds))
    if is_bare(duration):
        note(f'warning: a bare number is in seconds; for minutes, write "{seconds:g} min"')


@logbook.command("note")
def add_note(
    station: StationArgument,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="What the report should say.")],
    sensor: Annotated[str | None, typer.Option(metavar="NAME", help="What it is about.")] = None,
    at: WhenOption = None,
    who: WhoOption = None,
) -> None:
    """A remark, which changes no figure."""
    from stillwell.cli import entering
    from stillwell.logbook.doubts import known_sensor
    from stillwell.logbook.entries import Note
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    if sensor is not None:
        known_sensor(file, sensor)
    entry = Note(
        **entering.signed(who, text), sensor=sensor, time=entering.given_time("--at", at, file)
    )
    if not entry.why:
        raise InputError("the note is empty; write its text, in quotes")
    entering.enter(file, lambda _: entry)


@logbook.command()
def undo(
    station: StationArgument,
    number: Annotated[int, typer.Argument(metavar="ENTRY", help="Its number, as listed.")],
    why: WhyOption = "",
    who: WhoOption = None,
) -> None:
    """Make an entry count no more. Both stay in the logbook."""
    from stillwell.cli import entering
    from stillwell.logbook.entries import Undo, undone_by
    from stillwell.station.reader import read_station_file

    def make(book: "Logbook") -> Undo:
        if number not in [entry.number for entry in book.entries]:
            raise InputError(f"there is no entry {number}; `stillwell logbook list` shows them")
        if later := undone_by(book.entries).get(number):
            raise InputError(f"entry {number} is undone already; to restore it, undo entry {later}")
        return Undo(**entering.signed(who, why), entry=number)

    entering.enter(read_station_file(station), make)


@logbook.command("list")
def list_entries(
    station: StationArgument,
    start: FromOption = None,
    end: ToOption = None,
    form: Annotated[
        Literal["text", "json", "csv"], typer.Option("--format", help="What to write.")
    ] = "text",
    as_json: JsonOption = False,
) -> None:
    """Every entry, and where each sensor stands now."""
    from stillwell.logbook import wording
    from stillwell.logbook.corrections import Corrections
    from stillwell.logbook.entries import times_of
    from stillwell.logbook.standing import overdue_warning, standings
    from stillwell.logbook.store import read_logbook
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    zone = file.settings.zone
    first, last = time_range(file, start, end)
    book = read_logbook(file.settings.state_folder)
    rows = []
    for row, entry in zip(wording.listed(book.entries), book.entries, strict=True):
        entry_start, entry_end = times_of(entry)
        if entry_start < last and entry_end >= first:
            rows.append(row)
    sensors = standings(file, Corrections.of(book.entries), time.time())
    if as_json or form == "json":
        print_json(rows)
    elif form == "csv":
        sys.stdout.buffer.write("".join(f"{line}\n" for line in wording.csv_lines(rows)).encode())
    elif not rows:
        print("The logbook has no entries" + (" in that range." if book.entries else "."))
    else:
        print_columns(wording.entry_rows(rows, zone), "><<<<<", indent=0)
        print(f"\nTimes are in {file.settings.timezone}.")
        for name, own in sensors.items():
            if own.excluded_until:
                print(f"{name} is excluded until {wording.local_minute(own.excluded_until, zone)}.")
            if own.correction:
                print(f"{name} is now corrected by {wording.millimetres(own.correction)}.")
    overdue = [overdue_warning(name, own) for name, own in sensors.items() if own.check_overdue]
    for warning in (*book.problems, *overdue):
        note(f"warning: {warning}")
