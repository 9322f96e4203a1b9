"""`stillwell run` and `stillwell reload`."""

from stillwell.cli.common import StationArgument
from stillwell.cli.output import note
from stillwell.cli.state_folder import state_folder_of
from stillwell.errors import InputError

# Seconds. A slow box may have tables to build first.
_RELOAD_PATIENCE = 900.0


def run(station: StationArgument) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. SIGHUP reloads the station file."""
    from stillwell.daemon.process import run_daemon

    run_daemon(station)


def reload(station: StationArgument) -> None:
    """Have the running daemon take up its changed station file, and wait until it has."""
    from stillwell.journal.questions import ask

    folder, _ = state_folder_of(station)
    try:
        is_reloaded = ask(folder, "reload", _RELOAD_PATIENCE)
    except InputError as error:
        raise InputError(*str(error).splitlines()) from None
    if not is_reloaded:
        raise InputError(
            f"{station}: no daemon runs on the state folder {folder}; start it, or restart it if "
            "its state folder has changed"
        )
    note("The daemon has reloaded its station file.")
