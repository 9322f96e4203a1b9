"""The machine under a daemon: its boot, its wall clock and its time service."""

import shutil
import subprocess
import sys
import time
import uuid
from datetime import datetime
from pathlib import Path

from support.stations import RunningDaemon


class Box:
    def __init__(self, folder):
        self._folder = folder / "box"
        self._folder.mkdir()
        self._through = ("-P", Path(__file__).with_name("booted.py"), self._folder)
        self.set_error(0)
        self.reboot()

    def run(self, station, **options):
        return RunningDaemon(station, through=self._through, **options)

    def command(self, *arguments, statuses=(0,)):
        """What `stillwell` prints on this box."""
        command = [sys.executable, *self._through, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode in statuses and "Traceback" not in done.stderr, done.stderr
        return done.stdout

    def reboot(self, boot=None, uptime=None):
        (self._folder / "lead").write_text(str(0 if uptime is None else uptime - time.monotonic()))
        (self._folder / "boot").write_text(boot or str(uuid.uuid4()))
        shutil.rmtree(self._folder / "timesync", ignore_errors=True)

    def set_error(self, seconds):
        self.error = seconds
        (self._folder / "error.new").write_text(str(seconds))
        (self._folder / "error.new").rename(self._folder / "error")

    def set_time(self, written):
        self.set_error(datetime.fromisoformat(written).timestamp() - time.time())

    def start_time_service(self):
        (self._folder / "timesync").mkdir(exist_ok=True)

    def synchronise(self, error=0):
        self.set_error(error)
        self.start_time_service()
        (self._folder / "timesync/synchronized").touch()
