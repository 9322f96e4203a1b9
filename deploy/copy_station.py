"""Copies a station file, with every file that it names, to where the service can read them.

    python copy_station.py STATION COPY
    python copy_station.py STATION         only says what is wrong with it

Files in or under the station's folder keep their place beside the copy. Others go into `files/`,
and the copy names them there. The system's own files, named by absolute paths, stay where they are.
"""

import dataclasses
import filecmp
import itertools
import json
import os
import re
import shutil
import stat
import sys
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from stillwell.errors import InputError, unwritable
from stillwell.publishers import PublisherSettings
from stillwell.settings import ExistingFile
from stillwell.station.buses import open_buses
from stillwell.station.reader import read_station_file

# The service sees these as they are, and others keep them up to date, as with certificates.
_SYSTEM_FOLDERS = ("/etc", "/usr", "/var/lib", "/run/credentials", "/run/secrets")
_COMMENT_OR_STRING = re.compile(
    r"#[^\n]*"
    r'|"""(?:\\.|[^\\])*?"{3,5}'
    r"|'''.*?'{3,5}"
    r'|"(?:\\.|[^"\\\n])*"'
    r"|'[^'\n]*'",
    re.DOTALL,
)


class Named(NamedTuple):
    """A path among a station's settings."""

    key: str
    path: Path
    # Not so a device, the state folder, or a file that another program writes readings to.
    is_setting: bool


def _must_exist(field: FieldInfo) -> bool:
    return get_args(ExistingFile)[-1] in field.metadata or ExistingFile in get_args(
        field.annotation
    )


def _named_paths(part: object, key: str = "", is_setting: bool = False) -> Iterator[Named]:
    if isinstance(part, Path):
        yield Named(key, part, is_setting)
    elif isinstance(part, BaseModel):
        for name, field in type(part).model_fields.items():
            # A publisher's secrets may be missing when the file is read.
            is_secret = isinstance(part, PublisherSettings)
            yield from _named_paths(getattr(part, name), name, is_secret or _must_exist(field))
    elif isinstance(part, Mapping | list | tuple):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _named_paths(item, key, is_setting)
    elif dataclasses.is_dataclass(part):
        for name in vars(part):
            if not isinstance(getattr(part, name), Path):
                yield from _named_paths(getattr(part, name))


class Copier:
    """Chooses a place for each file, and never one that holds something else."""

    def __init__(self, station: Path, copy: Path) -> None:
        self.places: dict[Path, Path] = {}
        self._origin = station.absolute().parent
        self._folder = copy.parent
        self._reserved = (copy, self._folder / "station.toml")

    def _is_free(self, place: Path, source: Path) -> bool:
        target = self._folder / place
        if place in self.places.values() or target in self._reserved:
            return False
        return not os.path.lexists(target) or filecmp.cmp(source, target, shallow=False)

    def _place_for(self, source: Path) -> Path:
        wanted = Path("files", source.name)
        if (
            source.is_relative_to(self._origin)
            and ".." not in source.relative_to(self._origin).parts
        ):
            wanted = source.relative_to(self._origin)
        numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(2))
        candidates = itertools.chain([wanted], numbered)
        return next(place for place in candidates if self._is_free(place, source))

    def rewritten(self, token: str, files: set[Path]) -> str:
        """A comment or a string of the station file, as it should stand in the copy."""
        if token.startswith("#"):
            return token
        written = Path(tomllib.loads(f"path = {token}")["path"])
        source = self._origin / os.path.expanduser(written)  # noqa: PTH111 (never raises)
        is_systems = written.is_absolute() and any(map(written.is_relative_to, _SYSTEM_FOLDERS))
        if source not in files or is_systems:
            return token
        if source not in self.places:
            self.places[source] = self._place_for(source)
        if self.places[source] == written:
            return token
        return json.dumps(str(self.places[source]), ensure_ascii=False)


def _copy_file(source: Path, target: Path) -> None:
    if target.exists():
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.draft")
    is_public = source.stat().st_mode & stat.S_IROTH
    draft.touch()
    draft.chmod(0o644 if is_public else 0o640)
    shutil.copyfile(source, draft)
    draft.replace(target)


def copy_station(station: Path, copy: Path) -> None:
    """Raises InputError."""
    read = read_station_file(station)
    named = list(_named_paths(read))
    files = {own.path for own in named if own.is_setting and own.path.is_file()}
    copier = Copier(station, copy)
    try:
        text = _COMMENT_OR_STRING.sub(lambda found: copier.rewritten(found[0], files), read.text)
        for source, place in copier.places.items():
            _copy_file(source, copy.parent / place)
            print(f"Copied {source} to {copy.parent / place}.")
        copy.write_text(text, encoding="utf-8")
    except OSError as error:
        raise unwritable(Path(error.filename or copy), error) from None
    for before, after in zip(named, _named_paths(read_station_file(copy)), strict=True):
        if before.path not in files and before.path != after.path:
            print(f"warning: `{before.key}` now means {after.path}, not {before.path}")
    if read.settings.state_dir:
        print(
            "warning: the service may write only under /var/lib/stillwell; remove `state_dir`, "
            "or allow that folder with ReadWritePaths= (systemctl edit stillwell)"
        )


if __name__ == "__main__":
    try:
        if len(sys.argv) > 2:
            copy_station(Path(sys.argv[1]), Path(sys.argv[2]))
        else:
            open_buses(read_station_file(Path(sys.argv[1])))
    except InputError as error:
        sys.exit("\n".join(f"error: {problem}" for problem in error.problems))
