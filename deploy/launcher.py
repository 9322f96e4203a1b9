"""The `stillwell` command on a box that has the service.

It points commands about the service's station at the service's state. It uses nothing of Stillwell
but its entry point, so it serves whichever release is current.
"""

import os
import re
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

ROOT = Path(os.environ.get("STILLWELL_ROOT") or "/")
SETTINGS = ROOT / "etc/stillwell"
STATE = ROOT / "var/lib/stillwell"
CACHE = ROOT / "var/cache/stillwell"

# Other arguments can be loggers' files of any size.
_LARGEST_STATION_FILE = 2**22


def _station_id(path: Path) -> object:
    """None if this is no station file, or cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if path.is_file() and path.stat().st_size <= _LARGEST_STATION_FILE:
            text = path.read_text(encoding="utf-8-sig", errors="replace")
            return tomllib.loads(re.sub("[\u00a0\u202f]", " ", text))["station"]["id"]
    return None


def _is_about_the_service(arguments: list[str]) -> bool:
    """A trial with another station's file must neither read nor write the service's journal."""
    for path in map(Path, arguments):
        with suppress(OSError, RuntimeError):
            places = (path.parent.resolve(), path.resolve())
            is_in_settings = any(place.is_relative_to(SETTINGS.resolve()) for place in places)
            if is_in_settings and path.is_file():
                return True
        if (station_id := _station_id(path)) is not None:
            return station_id == _station_id(SETTINGS / "station.toml")
    return False


def _owner(folder: Path) -> int | None:
    try:
        return folder.stat().st_uid
    except OSError:
        return None


def _hand_back_state() -> None:
    """The daemon could not write to what root has made there."""
    command = ["chown", "-Rhf", "--from=0", f"--reference={STATE}", f"{STATE}/"]
    subprocess.run(command, check=False)


def _is_shut_out(arguments: list[str]) -> bool:
    names_settings = any(Path(own).is_relative_to(SETTINGS) for own in arguments)
    return names_settings and SETTINGS.exists() and not os.access(SETTINGS, os.X_OK)


def main() -> None:
    if _is_shut_out(sys.argv[2:]):
        print(f"error: {SETTINGS} is not open to this user; run this with sudo", file=sys.stderr)
        sys.exit(2)
    user = os.geteuid()
    is_about_the_service = _is_about_the_service(sys.argv[2:])
    if is_about_the_service:
        os.environ.setdefault("STATE_DIRECTORY", str(STATE))
    # The cache holds code, so no other user loads from the daemon's.
    if _owner(CACHE) == user:
        os.environ.setdefault("CACHE_DIRECTORY", str(CACHE))

    from stillwell.cli.main import main as run_command

    try:
        run_command()
    finally:
        if user == 0 and _owner(STATE):
            _hand_back_state()


if __name__ == "__main__":
    main()
