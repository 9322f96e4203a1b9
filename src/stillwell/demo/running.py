"""Runs the demo, and prints a table of what its subscriber receives."""

import json
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

from paho.mqtt.client import MQTTMessage

from stillwell.demo.history import DAYS, write_history
from stillwell.demo.processes import LOOPBACK, Daemon, embedded_broker, free_port, subscription
from stillwell.demo.station import station_text
from stillwell_sim import LiveWell, PtyWire, TcpWire, Truth, scenario
from stillwell_sim.sdi12 import sdi12_framing

_LEVEL_TOPIC = "stillwell/demo/level/wet_well"
_FLOW_TOPIC = "stillwell/demo/flow/overflow"
# The first start prepares a table, which is slow on a small computer.
_LONGEST_SILENCE_SECONDS = 600

_ROW = "{:8}  {:>6}  {:>6}  {:>14}  {:>6}  {:>7}  {:>7}  {}"
_HEADER = (
    _ROW.format("time", "level", "flow", "95 % interval", "true", "volume", "true", "regime"),
    _ROW.format("UTC", "m", "L/s", "L/s", "L/s", "m³", "m³", "").rstrip(),
)


def run_demo(duration: float) -> None:
    site = scenario.ragging_well()
    well = LiveWell(site)
    with ExitStack() as stack:
        stop_signals = stack.enter_context(_caught_signals())
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="stillwell-demo-")))
        wire = stack.enter_context(TcpWire(scenario.station_devices(well)))
        sensors = scenario.sdi12_sensors(well)
        stack.enter_context(PtyWire(sensors, folder / "sdi12", sdi12_framing("tekbox")))
        broker_port = stack.enter_context(embedded_broker())
        messages = stack.enter_context(subscription(broker_port, [_LEVEL_TOPIC, _FLOW_TOPIC]))
        web_port = free_port()
        station_file = folder / "station.toml"
        station_file.write_text(
            station_text(site, wire.port, broker_port, web_port), encoding="utf-8"
        )
        write_history(folder / "state", site, time.time())
        daemon = stack.enter_context(closing(Daemon(station_file)))
        print(
            f"A storm fills a simulated wet well, which overflows at {site.pipe.invert:.2f} m.\n"
            f"Its duty pump rags after {scenario.DEMO_RAGS_AT / 60:.0f} min; watch the page.\n"
            f"  sensors  Modbus TCP on {wire.host}:{wire.port}; an OTT "
            "probe and a river radar on SDI-12\n"
            f"  daemon   stillwell run {station_file}\n"
            f"  broker   mqtt://{LOOPBACK}:{broker_port}, topics stillwell/demo/#\n"
            f"  page     http://{LOOPBACK}:{web_port}/ "
            f"(with {DAYS} days of simulated history)\n"
            'The table shows what a subscriber receives; "true" comes from the simulator.\n'
            "Starting the daemon. Ctrl-C stops.\n",
            file=sys.stderr,
        )
        _print_records(messages, well, daemon, duration, stop_signals)


def _print_records(
    messages: SimpleQueue[MQTTMessage],
    well: LiveWell,
    daemon: Daemon,
    duration: float,
    stop_signals: list[int],
) -> None:
    levels: dict[str, float | None] = {}
    started: float | None = None
    last_heard = time.monotonic()
    while started is None or time.monotonic() - started < duration:
        # In this order, because Ctrl-C reaches the daemon too, and that is no failure.
        exit_code = daemon.exit_code
        if stop_signals:
            return
        if exit_code is not None:
            raise daemon.failure(f"stopped unexpectedly (exit code {exit_code})")
        try:
            message = messages.get(timeout=0.1)
        except Empty:
            if time.monotonic() - last_heard > _LONGEST_SILENCE_SECONDS:
                raise daemon.failure(f"sent nothing for {_LONGEST_SILENCE_SECONDS} s") from None
            continue
        last_heard = time.monotonic()
        record = json.loads(message.payload)
        if message.topic == _LEVEL_TOPIC:
            levels[record["time"]] = record["level"]
            continue
        if started is None:
            # The storm waits for the daemon, so that a slow start misses none of it.
            started = last_heard
            well.start()
            print(*_HEADER, sep="\n")
        truth = well.truth_when_read(datetime.fromisoformat(record["time"]).timestamp())
        print(format_row(record, levels.pop(record["time"], None), truth), flush=True)


def format_row(record: dict[str, Any], level: float | None, truth: Truth | None) -> str:
    """One flow record as a line of the table. What is unknown shows as a dash."""
    known = record["flow"] is not None
    flags = f" ({', '.join(record['flags'])})" if record["flags"] else ""
    return _ROW.format(
        f"{datetime.fromisoformat(record['time']):%H:%M:%S}",
        _thousandths(level),
        _litres(record["flow"]),
        f"{_litres(record['low'])} to {_litres(record['high']):>5}" if known else "-",
        _litres(truth.overflow if truth else None),
        _thousandths(record["volume"]),
        _thousandths(truth.overflow_volume if truth else None),
        f"{record['regime'] or '-'}{flags}",
    )


def _litres(flow: float | None) -> str:
    return "-" if flow is None else f"{flow * 1000:.1f}"


def _thousandths(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Notes requests to stop instead of raising, so that a second Ctrl-C cuts no clean-up short."""
    caught: list[int] = []
    previous = {
        number: signal.signal(number, lambda received, _: caught.append(received))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
