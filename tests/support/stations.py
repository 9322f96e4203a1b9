"""Station files for tests, and the command line run as a user runs it."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path
from textwrap import dedent

CHECKOUT = Path(__file__).parents[2]
# For a .pth file that lends this environment's packages to another.
BORROWED_PATHS = "\n".join(path for path in sys.path if path.endswith("-packages"))
OVERFLOW = 'law = "overflow-pipe"\ndiameter = "400 mm"\nslope = "2 %"\nlength = "25 m"\n'


def write_station(folder, *parts, station=""):
    """A station file with id "test" and its state beside it; `station` adds keys to [station]."""
    path = folder / "station.toml"
    head = f'[station]\nid = "test"\nstate_dir = "state"\n{station}\n'
    path.write_text("\n".join([head, *map(dedent, parts)]), encoding="utf-8")
    return path


def offline_station(folder, law=OVERFLOW, sensor="", station="", downstream=False):
    """One point, "spill", on the sensor "well" and optionally "river"; neither has a driver."""
    second = f"[sensor.river]\n{sensor}" if downstream else ""
    point = '[flow.spill]\nupstream = "well"\n' + ('downstream = "river"' if downstream else "")
    return write_station(folder, "[sensor.well]", sensor, second, point, law, station=station)


def stillwell(*arguments, status=0):
    command = [sys.executable, "-m", "stillwell", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def stillwell_json(*arguments):
    return json.loads(stillwell(*arguments, "--json").stdout)


def wait_until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


class RunningDaemon:
    """`stillwell run` as a process. Leaving the block sends SIGTERM and expects exit 0."""

    def __init__(self, station, through=("-m", "stillwell"), **popen_options):
        self._log = station.with_suffix(".log")
        with self._log.open("a") as log:
            command = [sys.executable, *through, "run", str(station)]
            self.process = subprocess.Popen(command, stderr=log, **popen_options)

    @property
    def log(self):
        return self._log.read_text()

    def wait_for_log(self, text, timeout=60):
        wait_until(lambda: text in self.log or self.process.poll() is not None, timeout)
        assert text in self.log, self.log

    def reload(self):
        """Returns once the station file has been taken up, or refused."""
        count = self.log.count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.log.count("reloaded") > count)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if self.process.returncode == -signal.SIGKILL:
            return
        self.process.terminate()
        try:
            status = self.process.wait(30)
        finally:
            self.kill()
            print(self.log)
        if failure is None:
            assert status == 0
            assert "Traceback" not in self.log
