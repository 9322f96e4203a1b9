"""Arguments and steps that several commands share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwell.cli.output import Progress, note
from stillwell.errors import InputError
from stillwell.units import parse_quantity

if TYPE_CHECKING:
    from stillwell.journal.reader import JournalReader
    from stillwell.reports.sources import Findings
    from stillwell.station.model import Point, StationFile
    from stillwell.tables.prepare import TableRequest
    from stillwell.tables.table import Table

StationArgument = Annotated[Path, typer.Argument(metavar="STATION", help="The station file.")]
PointArgument = Annotated[str, typer.Argument(metavar="POINT", help="The name after `flow.`.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the figures as JSON, in SI units.")]
FromOption = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Such as 2026-03-01 or yesterday; station time."),
]
ToOption = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="The end, which is left out.")
]
RecomputeOption = Annotated[
    bool, typer.Option("--recompute", help="Put the stored readings through today's station file.")
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")
]
AtOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="Use the rating in force then; default: now.")
]


def quantity(option: str, written: str, dimension: str = "length") -> float:
    try:
        return parse_quantity(written, dimension)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


@contextmanager
def journal_of(station: "StationFile") -> Iterator["JournalReader"]:
    from stillwell.journal.reader import JournalReader

    folder = station.settings.state_folder
    with reading_of(folder), closing(JournalReader(folder)) as reader:
        yield reader


@contextmanager
def reading_of(folder: Path) -> Iterator[None]:
    import sqlite3

    try:
        yield
    except (sqlite3.Error, PermissionError) as error:
        raise InputError(
            f"{folder}: the journal cannot be read ({error}); run this as the daemon's "
            "user, or start the daemon to have it salvaged"
        ) from None


def note_rating_tables(points: "Iterable[Point]", with_doubts: bool = True) -> None:
    """Say what was read from the file of each of these points' ratings."""
    lines = []
    for rating in (rating for point in points for rating in point.ratings):
        if account := getattr(rating.law, "account", None):
            lines += account
            lines += [f"warning: {doubt}" for doubt in rating.law.warnings() if with_doubts]
    for line in dict.fromkeys(lines):
        note(line)


def note_recomputation(findings: "Findings") -> None:
    from stillwell.record import iso_time

    for old, new in findings.renames.items():
        note(f'note: the readings of sensor "{old}" are taken as those of "{new}"')
    for own in findings.shortfalls:
        note(
            f"note: not recomputed from {iso_time(own.start)} to {iso_time(own.end)}: {own.reason}"
        )


def prepare(requests: "Sequence[TableRequest]") -> "list[Table]":
    from stillwell.tables.prepare import prepare_tables

    return prepare_tables(requests, Progress())
