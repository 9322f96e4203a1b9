"""`stillwell export`."""

import json
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stillwell.cli.common import (
    FromOption,
    RecomputeOption,
    StationArgument,
    ToOption,
    journal_of,
    note_rating_tables,
    note_recomputation,
    prepare,
)
from stillwell.cli.level_options import PointsOption
from stillwell.cli.output import note, print_json
from stillwell.cli.times import time_range
from stillwell.errors import InputError, suggest

if TYPE_CHECKING:
    from stillwell.journal.entries import Message
    from stillwell.journal.reader import JournalReader
    from stillwell.record import Cycle, Event
    from stillwell.station.model import StationFile
    from stillwell.totals.figures import Period


def _only(cycle: "Cycle", what: str, names: set[str]) -> "Cycle":
    """With the records of these points, or of these sensors."""
    import numpy as np

    channels = cycle.channels.points if what == "flows" else cycle.channels.sensors
    wanted = [at for at, name in enumerate(channels) if name in names]
    if what == "flows":
        return cycle._replace(flows=cycle.flows[np.isin(cycle.flows["channel"], wanted)])
    return cycle._replace(levels=cycle.levels[np.isin(cycle.levels["channel"], wanted)])


def _write_csv(cycles: Iterable["Cycle"], what: str, with_id: bool) -> None:
    from stillwell.formats import records_csv

    header = {
        "levels": records_csv.LEVEL_HEADER,
        "values": records_csv.VALUE_HEADER,
        "flows": records_csv.FLOW_HEADER,
    }[what]
    output = sys.stdout.buffer
    output.write(f"{header}{',id' if with_id else ''}\n".encode())
    for cycle in cycles:
        channels = cycle.channels
        if what == "levels":
            lines = records_csv.level_lines(cycle.only_levels().levels, channels.sensors, with_id)
        elif what == "values":
            lines = records_csv.value_lines(cycle.values, channels, with_id)
        else:
            lines = records_csv.flow_lines(cycle.flows, channels.points, with_id)
        output.write(lines)


def _write_json(cycles: Iterable["Cycle"], what: str) -> None:
    from stillwell.formats import records_json

    texts_of = {
        "levels": records_json.level_texts,
        "values": records_json.value_texts,
        "flows": records_json.flow_texts,
    }[what]
    output = sys.stdout.buffer
    output.write(b"[")
    separator = b"\n"
    for cycle in cycles:
        for text in texts_of(cycle):
            output.write(separator + text)
            separator = b",\n"
    output.write(b"\n]\n")


def _write(
    cycles: Iterable["Cycle"], what: str, as_json: bool, with_id: bool, names: set[str]
) -> None:
    if names:
        cycles = (_only(cycle, what, names) for cycle in cycles)
    if as_json:
        _write_json(cycles, what)
    else:
        _write_csv(cycles, what, with_id)


def _write_settings(reader: "JournalReader", period: "Period", as_json: bool) -> None:
    from stillwell.record import iso_time

    changes = [own for own in reader.changes() if period.start <= own.time < period.end]
    if as_json:
        print_json([{"time": iso_time(own.time), "settings": own.text} for own in changes])
    else:
        print("\n".join(f"# In force from {iso_time(own.time)}\n{own.text}" for own in changes))


def _messages(reader: "JournalReader", period: "Period") -> Iterator["Message"]:
    number = -1
    while messages := reader.store.messages_after(number, 1000):
        number, _ = messages[-1]
        for message in messages:
            # A day is stamped with its end, and belongs to the time before that.
            time = message.event.time - (1 if message.event.kind == "daily" else 0)
            if period.start <= time < period.end:
                yield message


def _write_events(events: Iterable["Event"], as_json: bool) -> None:
    from stillwell.formats.records_csv import text_cell
    from stillwell.record import iso_time

    if as_json:
        print_json(
            [
                {
                    "time": iso_time(own.time),
                    "kind": own.kind,
                    "name": own.name,
                    "fields": own.fields,
                }
                for own in events
            ]
        )
        return
    print("time,kind,name,fields")
    for event in events:
        fields = json.dumps(event.fields, ensure_ascii=False)
        print(iso_time(event.time), event.kind, text_cell(event.name), text_cell(fields), sep=",")


def _resend(
    station: "StationFile", reader: "JournalReader", publisher: str, period: "Period"
) -> None:
    from stillwell.daemon.requests import ResendRequest, leave_request
    from stillwell.totals.rules import rules_of
    from stillwell.totals.summaries import longest_delay

    end = period.end
    if seconds := station.publishers[publisher].summary_seconds:
        # A summary goes with the cycle that completes it.
        end += seconds + longest_delay(rules_of(station))
    batches = reader.during(period.start, end)
    cycles = [number for batch in batches for number in (batch.first, batch.last)]
    events = [message.number for message in _messages(reader, period)]
    if not cycles and not events:
        raise InputError("the journal holds nothing in that range; check --from and --to")
    first, last = (cycles[0], cycles[-1]) if cycles else (0, 0)
    request = ResendRequest(publisher, first, last, (events[0], events[-1]) if events else None)
    leave_request(station.settings.state_folder, request)
    note(f"The daemon will send these cycles and their events again to {publisher}, as backlog.")


def _sensors_of(station: "StationFile", reader: "JournalReader", point: str) -> list[str]:
    """Those of a point that has left the station file are in the journal."""
    from stillwell.totals.rules import Rules

    if point in station.points:
        return station.points[point].inputs
    earlier = [Rules.from_json(own.rules).points for own in reader.timeline.settings.values()]
    found = [points[point] for points in earlier if point in points]
    if not found and point not in reader.store.point_names():
        station.point(point)  # which refuses it, and suggests another
    return [name for own in found for name in (own.upstream, own.downstream, own.rain) if name]


def _names_wanted(
    station: "StationFile", reader: "JournalReader", points: list[str], what: str
) -> set[str]:
    """Of the points, or of the sensors that they use. None at all stands for every one."""
    sensors = {name for point in points for name in _sensors_of(station, reader, point)}
    if what not in ("levels", "values"):
        return set(points)
    todays = [station.sensors[name] for name in sensors & station.sensors.keys()]
    return sensors | {sensor.fallback for sensor in todays if sensor.fallback}


def export(
    station: StationArgument,
    start: FromOption = None,
    end: ToOption = None,
    what: Annotated[
        Literal["flows", "levels", "values", "events", "settings"],
        typer.Option(
            metavar="KIND",
            help="flows; levels; values (velocities, meters, contacts and rain); events (spills, "
            "days and alarms, as sent); or settings (each change of the station file).",
        ),
    ] = "flows",
    point: PointsOption = None,
    recompute: RecomputeOption = False,
    resend: Annotated[
        str | None,
        typer.Option(metavar="PUBLISHER", help="Have the daemon send the range again, instead."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="A JSON array, not CSV.")] = False,
) -> None:
    """The stored records of a time range, as CSV or JSON. The daemon may be running."""
    from stillwell.computer.replay import Rerating
    from stillwell.journal.reader import between
    from stillwell.reports.sources import Recomputed
    from stillwell.station.reader import read_station_file
    from stillwell.totals.figures import Period

    file = read_station_file(station)
    period = Period(*time_range(file, start, end))
    if recompute and what == "events":
        raise InputError("--what events gives them as they were sent; use report --recompute")
    if resend is not None and resend not in file.publishers:
        raise InputError(
            f"--resend: there is no [publisher.{resend}]; {suggest(resend, file.publishers)}"
        )
    if resend and (recompute or point or what != "flows"):
        raise InputError(
            "--resend sends every original record of the range; give it only --from and --to"
        )
    with journal_of(file) as reader:
        names = _names_wanted(file, reader, point or [], what)
        if resend:
            _resend(file, reader, resend, period)
        elif what == "settings":
            _write_settings(reader, period, as_json)
        elif what == "events":
            events = (message.event for message in _messages(reader, period))
            _write_events((own for own in events if not names or own.name in names), as_json)
        elif recompute:
            note_rating_tables(file.points.values())
            recomputed = Recomputed(file, reader, prepare)
            records = recomputed.records(reader.during(*period))
            wanted = (between(own, *period) for own in records)
            _write(wanted, what, as_json, with_id=False, names=names)
            note_recomputation(recomputed.findings(period))
        else:
            batches = map(Rerating(file, prepare), reader.during(*period))
            wanted = (between(batch.records, *period) for batch in batches)
            _write(wanted, what, as_json, with_id=True, names=names)
