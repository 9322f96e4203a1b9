"""What the daemon's benchmarks share: a Modbus device, a subscriber, and a process's costs."""

import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.stations import stillwell, write_station

DAEMON = (sys.executable, "-m", "stillwell", "run")


class Plant:
    """Answers the k-th read of any block with k millimetres, so every sample is identifiable."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.replied_at = {}  # by millimetres, for the last block of each cycle
        self.fault = None
        self._reads = {}

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        with connection, suppress(OSError):
            while len(request := connection.recv(12)) == 12 and self.fault != "hang up":
                transaction, _, _, unit, function, start, count = struct.unpack(">HHHBBHH", request)
                millimetres = self._reads[start] = self._reads.get(start, 0) % 2000 + 1
                level = float("nan") if self.fault == "nan" else millimetres / 1000
                body = bytes([function, 2 * count]) + struct.pack(">f", level) * (count // 2)
                if self.fault == "refuse":
                    body = bytes([function | 0x80, 4])
                if self.fault != "silence":
                    self.replied_at[millimetres] = time.monotonic()
                    connection.sendall(
                        struct.pack(">HHHB", transaction, 0, len(body) + 1, unit) + body
                    )


@contextmanager
def listening(port, take):
    """Calls `take(arrival, topic, payload)` for each message. The broker keeps the session."""
    subscribed = threading.Event()
    client = Client(CallbackAPIVersion.VERSION2, f"bench-{time.time()}", clean_session=False)
    client.reconnect_delay_set(0.1, 0.5)
    client.on_connect = lambda *_: client.subscribe("#", qos=1)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda *given: take(time.monotonic(), given[2].topic, given[2].payload)
    client.connect("127.0.0.1", port)
    client.loop_start()
    subscribed.wait(10)
    try:
        yield
    finally:
        client.disconnect()
        client.loop_stop()


def polled_station(
    folder, plant, url, points, interval, publisher="", extra="", spare_sensors=0, layout="cycle"
):
    """A prepared station file with a sensor and a power law for each point."""
    folder.mkdir(exist_ok=True)
    parts = [f'[bus.plc]\nkind = "modbus-tcp"\nhost = "127.0.0.1"\nport = {plant.port}']
    for n in range(points + spare_sensors):
        parts.append(
            f'[sensor.s{n}]\ndriver = "modbus"\nbus = "plc"\naddress = 1\nregister = {2 * n}'
        )
    for n in range(points):
        law = 'law = "power"\ncoefficient = 0.381\nexponent = 1.58'
        parts.append(f'[flow.p{n}]\nupstream = "s{n}"\n{law}')
    parts.append(f'[publisher.scada]\nkind = "mqtt"\nurl = "{url}"\nlayout = "{layout}"')
    parts.append(publisher)
    path = write_station(folder, *parts, extra, station=f'interval = {interval}\nclock = "trusted"')
    stillwell("check", path, "--compile")
    return path


class Watched:
    """A process, with its costs as Linux counts them."""

    def __init__(self, *command):
        self.started = time.monotonic()
        self._process = subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL)
        self._folder = Path(f"/proc/{self._process.pid}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait(30)

    def _field(self, file, name):
        return int((self._folder / file).read_text().split(f"\n{name}:")[1].split()[0])

    @property
    def cpu_seconds(self):
        # The CPU clock of another process, as clock_getcpuclockid gives it.
        return time.clock_gettime((~self._process.pid << 3) | 2)

    @property
    def mebibytes(self):
        tasks = self._folder.glob("task/*/children")
        assert not any(task.read_text() for task in tasks), "it has a child process"
        return self._field("status", "VmRSS") / 1024

    @property
    def bytes_written(self):
        return self._field("io", "write_bytes")

    @property
    def threads(self):
        return self._field("status", "Threads")

    @property
    def descriptors(self):
        return len(list((self._folder / "fd").iterdir()))


def best_seconds(task, repeats=7):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return min(times)
