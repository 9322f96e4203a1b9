"""The options of every command that reads a table."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from stillwell.cli.common import note_rating_tables, prepare
from stillwell.cli.output import Progress, note
from stillwell.errors import InputError

if TYPE_CHECKING:
    from stillwell.files.levels import LevelOptions, Readings
    from stillwell.files.options import TableOptions
    from stillwell.files.quality import Verdict
    from stillwell.record import Cycle
    from stillwell.station.model import StationFile

_PANEL = "Reading the file"


def _option(metavar: str | None, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_PANEL)


PointsOption = Annotated[
    list[str] | None,
    typer.Option("--point", metavar="NAME", help="Only this point; may be repeated."),
]
ColumnOption = Annotated[
    list[str] | None, _option("SENSOR=HEADER", "A sensor's column or tag; may be repeated.")
]
UnitOption = Annotated[
    list[str] | None,
    _option("SENSOR=UNIT", "A column's unit, whatever the file says; may be repeated."),
]
RoleColumnOption = Annotated[
    list[str] | None,
    _option("NAME=HEADER", "The header of one of the columns above; may be repeated."),
]
RoleUnitOption = Annotated[
    list[str] | None,
    _option("NAME=UNIT", "A column's unit, whatever the file says; may be repeated."),
]
WhereOption = Annotated[
    list[str] | None, _option("HEADER=VALUE", "Only the rows with this value; may be repeated.")
]
TimeOption = Annotated[
    list[str] | None, _option("HEADER", "The column of times; twice for a date and a time.")
]
MarkOption = Annotated[
    list[str] | None, _option("MARK=MEANING", "What a quality mark means: good, uncertain or bad.")
]
TimezoneOption = Annotated[
    str | None,
    _option(
        "ZONE", "Zone of times that have none, such as UTC+1; default: the file's or the station's."
    ),
]
DateOrderOption = Annotated[
    Literal["dmy", "mdy", "ymd"] | None,
    _option(None, "The order of day, month and year, as in 03/04/2026."),
]
DecimalOption = Annotated[
    Literal["point", "comma"] | None,
    _option(None, "The decimal mark, if 1,234 could be read both ways."),
]
EncodingOption = Annotated[
    str | None, _option("NAME", "Such as cp1250, if headers come out garbled.")
]
SheetOption = Annotated[
    str | None, _option("NAME", "A workbook's sheet, or a file in a zip; default: the first table.")
]


def _typed(text: str) -> str:
    """As it was typed, in a locale that does not know that it is UTF-8."""
    is_garbled = any("\udc80" <= char <= "\udcff" for char in text)
    return os.fsencode(text).decode(errors="replace") if is_garbled else text


def pairs(
    option: str, form: str, given: list[str] | None, names: Iterable[str] = ()
) -> list[tuple[str, str]]:
    """Each NAME=VALUE of an option. One of `names` may itself hold an equals sign."""
    found = []
    for pair in map(_typed, given or ()):
        known = [name for name in names if pair.startswith(f"{name}=")]
        name = max(known, key=len) if known else pair.partition("=")[0]
        if not (value := pair[len(name) + 1 :].strip()):
            raise InputError(f'{option}: write "{pair}" as {form}')
        found.append((name.strip(), value))
    return found


class ReadingOptions(NamedTuple):
    """The options above, as the user wrote them."""

    column: list[str] | None = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    unit: list[str] | None = None
    where: list[str] | None = None
    time: list[str] | None = None
    mark: list[str] | None = None

    def given(self) -> list[str]:
        """The names of those that the user gave."""
        return [f"--{name.replace('_', '-')}" for name, value in self._asdict().items() if value]

    def for_table(self, names: Iterable[str] = (), word: str = "NAME") -> "TableOptions":
        from stillwell.files.options import TableOptions

        where: dict[str, list[str]] = {}
        for header, value in pairs("--where", "HEADER=VALUE", self.where):
            where.setdefault(header, []).append(value)
        return TableOptions(
            dict(pairs("--column", f"{word}=HEADER", self.column, names)),
            dict(pairs("--unit", f"{word}=UNIT", self.unit, names)),
            where,
            self.decimal,
            self.encoding,
            self.sheet and _typed(self.sheet),
            say=note,
        )

    def _marks(self) -> dict[str, "Verdict"]:
        from stillwell.files.quality import FLAG_OF

        verdicts = {str(verdict): verdict for verdict in FLAG_OF}
        marks = {}
        for mark, meaning in pairs("--mark", "MARK=bad", self.mark):
            if meaning not in verdicts:
                raise InputError(
                    f'--mark: "{meaning}" is not a meaning; write good, uncertain or bad'
                )
            marks[mark] = verdicts[meaning]
        return marks

    def for_levels(self, sensors: Iterable[str]) -> "LevelOptions":
        from stillwell.files.levels import LevelOptions
        from stillwell.files.zones import parse_zone

        zone = parse_zone(self.timezone) if self.timezone else None
        if self.timezone and not zone:
            raise InputError(
                f'--timezone: "{self.timezone}" is not a zone; write Europe/Paris, UTC or UTC+1'
            )
        table = self.for_table(sensors, "SENSOR")
        return LevelOptions(
            columns=table.columns,
            zone=zone,
            date_order=self.date_order,
            decimal=table.decimal,
            encoding=table.encoding,
            sheet=table.sheet,
            units=table.units,
            time=list(map(_typed, self.time or ())),
            where=table.where,
            marks=self._marks(),
        )


@contextmanager
def cycles_from_file(
    station: "StationFile", path: Path, given: ReadingOptions
) -> Iterator[tuple[dict[str, float], Iterator["Cycle"]]]:
    """The time between each sensor's readings, and the records. Errors come before either."""
    from stillwell.computer.from_file import check_columns, convert_readings
    from stillwell.files.levels import LevelFile
    from stillwell.reports.gaps import GapsInForce

    options = given.for_levels(station.sensors)
    progress = Progress()
    zone = station.settings.zone
    with LevelFile(
        path, station.sensors, zone, options, lambda read: progress(f"reading {path}", read)
    ) as file:
        check_columns(station, file, path, options)
        note(file.account)
        note_rating_tables(station.points.values())
        for text in file.notes:
            note(f"note: {text}")

        def batches() -> Iterator["Readings"]:
            done = 0
            for batch in file.batches():
                yield batch
                done += len(batch.times)
                progress("converting", done / file.row_count)

        gaps = GapsInForce(station)
        yield (
            file.steps,
            gaps.watching(convert_readings(station, batches(), file.row_count, prepare)),
        )
        for text in gaps.notes():
            note(f"note: {text}")
