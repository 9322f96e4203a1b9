"""Says whether this release's daemon would start on a station file and its state, and gets its
tables and kernel ready. It changes no state, so an earlier release may be running meanwhile.

    python preflight.py STATION
"""

import sys
from contextlib import suppress
from pathlib import Path

from stillwell.computer.plan import plan_computer
from stillwell.daemon.recorder import refuse_later_states
from stillwell.errors import InputError
from stillwell.journal import ledger, tail
from stillwell.kernel.loader import best_kernel, interpreted_kernel
from stillwell.station.buses import open_buses
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables


def preflight(path: Path) -> None:
    """Raises InputError."""
    station = read_station_file(path)
    open_buses(station)
    folder = station.settings.state_folder
    refuse_later_states(folder)
    ledger.newest_entry(folder, [])
    # Damage is no reason to refuse: the daemon salvages what it can.
    with suppress(OSError):
        tail.read_tail(folder)
    _, requests = plan_computer(station, interpreted_kernel())
    prepare_tables(requests)
    if station.settings.kernel == "auto":
        best_kernel()


if __name__ == "__main__":
    try:
        preflight(Path(sys.argv[1]))
    except InputError as error:
        sys.exit("\n".join(f"error: {problem}" for problem in error.problems))
