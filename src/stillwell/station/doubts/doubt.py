"""A likely mistake in a station file, and how it is told."""

from collections.abc import Iterable
from typing import NamedTuple

from stillwell.files.toml_file import Key, TomlFile
from stillwell.station.model import StationFile

# m. A margin for noise that is this large was meant in millimetres or centimetres.
WIDEST_MARGIN = 1.0


class Doubt(NamedTuple):
    """A likely mistake: the key to look at, and what is odd, with the fix."""

    key: Key
    text: str


def worded(station: StationFile, doubts: Iterable[Doubt]) -> list[str]:
    """Each with its file, line and key."""
    if not (doubts := list(doubts)):
        return []
    file = TomlFile(station.path, station.text)
    return [f"{file.where(doubt.key)}: {doubt.text}" for doubt in doubts]
