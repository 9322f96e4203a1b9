"""Finds a running daemon's state folder, even from a station file that has mistakes."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from stillwell.errors import InputError
from stillwell.files.text import read_text


def _keys_of_station(path: Path) -> dict[str, Any]:
    """Line by line, so that a mistake elsewhere in the file does not hide them."""
    keys: dict[str, Any] = {}
    is_inside = False
    for line in read_text(path).splitlines():
        with suppress(tomllib.TOMLDecodeError):
            parsed = tomllib.loads(line)
            if line.lstrip().startswith("["):
                is_inside = parsed == {"station": {}}
            elif is_inside:
                keys = parsed | keys
    return keys


def state_folder_of(path: Path) -> tuple[Path, bool]:
    """And whether the file is sound. A daemon runs on after it has refused a reload."""
    from stillwell.station.reader import read_station_file
    from stillwell.station.settings import StationSettings

    try:
        return read_station_file(path).settings.state_folder, True
    except InputError:
        with suppress(OSError, KeyError, TypeError, ValueError):
            keys = _keys_of_station(path)
            if "state_dir" in keys:
                return path.parent / Path(keys["state_dir"]).expanduser(), False
            return StationSettings.model_validate({"id": keys["id"]}).state_folder, False
        raise
