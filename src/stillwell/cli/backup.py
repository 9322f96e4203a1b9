"""`stillwell backup` and `stillwell restore`."""

from pathlib import Path
from typing import Annotated

import typer

from stillwell.cli.common import StationArgument, reading_of
from stillwell.cli.output import note


def backup(
    station: StationArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write the backup.")],
) -> None:
    """Copy the station's samples, totals and logbook into one file. The daemon may be running."""
    from stillwell.journal.backup import back_up
    from stillwell.station.reader import read_station_file

    read = read_station_file(station)
    with reading_of(read.settings.state_folder):
        back_up(read.settings.state_folder, read.settings.id, file)
    note(f"{file}: {file.stat().st_size / 1e6:.1f} MB. Keep a copy of the station file with it.")


def restore(
    station: StationArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by `stillwell backup`.")],
) -> None:
    """Put a backup in place of the station's samples and totals. Stop the daemon first."""
    from stillwell.journal import backup
    from stillwell.station.reader import read_station_file

    settings = read_station_file(station).settings
    aside = backup.restore(settings.state_folder, settings.id, file)
    note(f"Restored into {settings.state_folder}. Ids go on from above any that were published.")
    if aside:
        note(f"What was there is now in {aside}. Delete it once you are sure.")
