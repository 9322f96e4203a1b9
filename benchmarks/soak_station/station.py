"""The daemon under test, on a box whose clock and boot can be changed."""

import json
import signal
import socket
import time
from typing import NamedTuple

from benchmarks.soak_station.site import station_text
from support.box import Box
from support.stations import wait_until

PATIENCE = 180


class Setting(NamedTuple):
    """From this monotonic time, the box's wall clock is that far ahead of the monotonic one."""

    since: float
    offset: float


def _free_ports(count):
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports


class Station:
    """It has a time service in some boots, and none in the others."""

    def __init__(self, folder, url, tcp_port):
        self.path = folder / "station.toml"
        self.box = Box(folder)
        self.web_port, self.plc_port = _free_ports(2)
        self.daemon = None
        self.settings = []
        self._addresses = {
            "url": url,
            "tcp_port": tcp_port,
            "web_port": self.web_port,
            "plc_port": self.plc_port,
        }
        for has_spare in (True, False):
            self.write(has_spare=has_spare)
            self.command("check", "--compile")

    def write(self, **choices):
        self.path.write_text(station_text(self._addresses, **choices))

    def command(self, words, *arguments, statuses=(0,)):
        return self.box.command(*words.split(), self.path, *arguments, statuses=statuses)

    def ask(self, words, *arguments, statuses=(0,)):
        return json.loads(self.command(words, *arguments, "--json", statuses=statuses))

    @property
    def now(self):
        return time.time() + self.box.error

    def set_time(self, seconds):
        since = time.monotonic()
        self.box.set_error(seconds - time.time())
        self.settings.append(Setting(since, self.now - time.monotonic()))

    def reboot(self, has_time_service):
        self.box.reboot()
        if has_time_service:
            self.box.synchronise(self.box.error)

    @property
    def log(self):
        path = self.path.with_suffix(".log")
        return path.read_text() if path.exists() else ""

    def until_logged(self, text, action):
        count = self.log.count(text)
        action()
        process = self.daemon.process
        wait_until(lambda: self.log.count(text) > count or process.poll() is not None, PATIENCE)
        assert process.poll() is None, f"the daemon has ended:\n{self.log[-3000:]}"

    def start(self):
        def launch():
            self.daemon = self.box.run(self.path)

        self.until_logged("status page on", launch)

    def reload(self, answer="reloaded /"):
        self.until_logged(answer, lambda: self.daemon.process.send_signal(signal.SIGHUP))

    def stop(self):
        self.daemon.process.terminate()
        status = self.daemon.process.wait(PATIENCE)
        assert status == 0, f"the daemon ended with {status}:\n{self.log[-3000:]}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.daemon:
            self.daemon.kill()
