"""The daemon as a process: its signals and its log."""

import logging
import os
import signal
import sys
from pathlib import Path

from stillwell.daemon import memory

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
# Seconds. A live value waits this long, at each step, behind a thread that is making a status.
_LONGEST_TURN = 0.0005


def run_daemon(station: Path) -> None:
    # Until the daemon exists there is nothing to save.
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # journald stamps each line itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=logging.INFO, format=f"{stamp}%(levelname)s %(message)s")

    memory.defer_imports()
    from stillwell.daemon.reload import log_doubts
    from stillwell.daemon.service import opened_daemon
    from stillwell.station.reader import read_station_file

    with opened_daemon(read_station_file(station)) as daemon:
        log_doubts(daemon.station)
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: daemon.stop())
        signal.signal(signal.SIGHUP, lambda *_: daemon.reload())
        memory.settle()
        sys.setswitchinterval(_LONGEST_TURN)
        daemon.run()
