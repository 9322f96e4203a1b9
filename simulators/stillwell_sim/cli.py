"""`stillwell-sim`: the simulated station alone, to try a station file without hardware."""

import argparse
import errno
import json
import math
import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import NoReturn

from stillwell_sim import scenario
from stillwell_sim.devices import noisy
from stillwell_sim.faults import Fault, Instrument
from stillwell_sim.iio import IioFolder
from stillwell_sim.injection import UNPLUGGED, Injection, Injector
from stillwell_sim.line import Mischief, Pacing, Protocol
from stillwell_sim.live import LiveWell
from stillwell_sim.modbus import RetryingGateway, rtu_framing, tcp_framing
from stillwell_sim.modbus_models import WaveshareAi8
from stillwell_sim.replay import Replay
from stillwell_sim.sdi12 import sdi12_framing
from stillwell_sim.site import DAY, Truth, WetWell
from stillwell_sim.wires import Devices, Framing, PtyWire, TcpWire, Wire

SDI12_BAUD = 1200
DEFAULT_PORT = 5020
DEFAULT_SERIAL = Path("/tmp/stillwell-sim-rtu")

_HEADER = (
    "  time (s)  level (m)  inflow (m³/s)  pumped (m³/s)  overflow (m³/s)  spilled (m³)  starts"
)


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    well = _well(options)
    devices = scenario.station_devices(well, options.noise, options.seed)
    sensors = scenario.sdi12_sensors(well, options.noise, options.seed)
    loop = WaveshareAi8(noisy(lambda: well.truth().level, options.noise, options.seed))
    instruments: dict[str, Instrument] = {
        **{f"modbus-{unit}": device for unit, device in devices.items()},
        **{f"sdi12-{address}": sensor for address, sensor in sensors.items()},
        "iio": loop,
    }
    for instrument in instruments.values():
        instrument.lateness = options.lateness
    tcp = _tcp_wire(options, devices)
    serial = _troubled(PtyWire(devices, options.serial), "rtu", options)
    wires: dict[str, Wire | IioFolder] = {"port": tcp, "serial": serial}
    if options.sdi12:
        line = PtyWire(sensors, options.sdi12, sdi12_framing(options.adapter))
        wires["sdi12"] = _troubled(line, "sdi12", options)
    if options.iio:
        wires["iio"] = IioFolder(loop, options.iio)
    for injection in options.fault:
        known = wires if injection.fault == UNPLUGGED else instruments
        if injection.target not in known:
            _refuse(f"--fault: {injection.fault} needs one of these targets: {', '.join(known)}")
    stop_signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: stop_signals.append(received))

    def plug_in(plug: ExitStack, name: str) -> None:
        _plug_in(plug, name, wires[name])

    with closing(Injector(options.fault, instruments, list(wires), plug_in)) as injector:
        # Before any fault, so that a wire that cannot be opened is refused at once.
        injector.advance_to(-1.0)
        print(
            f"Modbus TCP on {tcp.host}:{tcp.port}\n"
            f"Modbus RTU on {options.serial} (any baud rate, no parity)\n"
            f"Unit {scenario.WET_WELL_UNIT}: wet well level. Unit {scenario.PUMPS_UNIT}: pumps. "
            f"Unit {scenario.INLET_WEIR_UNIT}: head on the inlet V-notch. Ctrl-C stops.",
            file=sys.stderr,
        )
        well.start()
        try:
            _print_truth(well, options.json, options.duration, stop_signals, injector)
        except BrokenPipeError:
            # Or Python would report the closed pipe again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _tcp_wire(options: argparse.Namespace, devices: Devices) -> TcpWire:
    framing: Framing = rtu_framing if options.gateway else tcp_framing
    if options.gateway_retries is not None:
        framing = RetryingGateway(options.gateway_retries)
    wire = TcpWire(devices, options.port, framing)
    wire.greeting = os.fsencode(options.greeting)
    _troubled(wire, "rtu" if options.gateway else "tcp", options)
    return wire


def _troubled(wire: Wire, protocol: Protocol, options: argparse.Namespace) -> Wire:
    if options.baud and protocol == "sdi12":
        wire.pacing = Pacing(SDI12_BAUD, holds_frames=options.adapter != "uart")
    elif options.baud and protocol == "rtu":
        wire.pacing = Pacing(options.baud)
    wire.echoes = options.echo and protocol == "rtu"
    if options.damaged or options.mischief:
        wire.mischief = Mischief(
            protocol,
            options.seed,
            damaged=options.damaged,
            late=options.mischief,
            doubled=options.mischief,
            noisy=options.mischief,
            longest_delay=options.lateness,
        )
    return wire


def _well(options: argparse.Namespace) -> LiveWell:
    if options.replay:
        try:
            replay = Replay(options.replay)
        except (OSError, ValueError) as error:
            _refuse(str(error))
        return LiveWell(WetWell(level=replay.level(0), held=True), level_at=replay.level)
    if options.level is not None:
        return LiveWell(WetWell(level=options.level, held=True))
    return LiveWell(scenario.stormy_well())


def _plug_in(plug: ExitStack, option: str, wire: Wire | IioFolder) -> None:
    try:
        plug.enter_context(wire)
    except OSError as error:
        if isinstance(wire, TcpWire):
            reason = "is in use" if error.errno == errno.EADDRINUSE else "cannot be opened"
            _refuse(f"port {wire.port} {reason}: choose another with --port (0: any free one)")
        path = getattr(wire, "path", "")
        _refuse(f"{path} cannot be created ({error.strerror}): choose another path with --{option}")


def _print_truth(
    well: LiveWell,
    as_json: bool,
    duration: float,
    stop_signals: list[int],
    injector: Injector,
) -> None:
    if not as_json:
        print(_HEADER)
    next_second = 0
    while not stop_signals:
        truth = well.truth()
        injector.advance_to(truth.time)
        if truth.time >= next_second:
            print(json.dumps(asdict(truth)) if as_json else _row(truth), flush=True)
            next_second = math.floor(truth.time) + 1
        if truth.time >= duration:
            return
        time.sleep(0.05)


def _row(truth: Truth) -> str:
    return (
        f"{truth.time:10.1f}{truth.level:11.3f}{truth.inflow:15.4f}{truth.pumped_flow:15.4f}"
        f"{truth.overflow:17.4f}{truth.overflow_volume:14.3f}  {', '.join(map(str, truth.starts))}"
    )


def _refuse(problem: str) -> NoReturn:
    print(f"stillwell-sim: {problem}", file=sys.stderr)
    sys.exit(2)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stillwell-sim",
        description="A simulated pumping station in a storm, on Modbus TCP (loopback only) and "
        "Modbus RTU (a pseudo-terminal). Prints the true values every second.",
    )
    add = parser.add_argument
    add("--port", type=_port, default=DEFAULT_PORT, help="TCP port, 0 for any (%(default)s)")
    add("--serial", type=Path, default=DEFAULT_SERIAL, help="link to the RTU port (%(default)s)")
    gateway = parser.add_mutually_exclusive_group().add_argument
    gateway("--gateway", action="store_true", help="carry RTU frames on the TCP port")
    gateway(
        "--gateway-retries",
        type=_delay,
        metavar="SECONDS",
        help="be a Modbus TCP gateway that spends this long on a silent device, such as 2.2",
    )
    add("--greeting", default="", help="text sent to each new TCP client")
    add("--baud", type=_baud, help="pace RTU replies at this speed, and SDI-12 at its own")
    add("--echo", action="store_true", help="echo each RTU request")
    add("--damaged", type=_share, default=0.0, help="the share of replies that are damaged")
    add(
        "--mischief",
        type=_share,
        default=0.0,
        help="the share of replies that come late; as many come twice, and as many with noise",
    )
    add("--lateness", type=_delay, default=1.0, help="of a late reply, in s (%(default)s)")
    add("--sdi12", type=Path, help="also serve SDI-12, with a link to its port here")
    add("--adapter", choices=("liudr", "tekbox", "uart"), default="liudr", help="for --sdi12")
    add("--iio", type=Path, help="also make this folder, as Linux IIO shows an ADS1115")
    add("--replay", type=Path, help="take the well's level from this CSV file of time and metres")
    add(
        "--fault",
        type=_injection,
        action="append",
        default=[],
        metavar="TARGET:FAULT[:FROM[:TO]]",
        help=f"such as modbus-1:silence:10:20, in seconds; faults: {', '.join(Fault)}, {UNPLUGGED}",
    )
    add("--level", type=_metres, help="hold the well at this level in m; it spills above 2.10")
    add(
        "--noise",
        type=_metres,
        default=scenario.SENSOR_NOISE,
        help="standard deviation of the sensors' noise, in m (%(default)s)",
    )
    add("--seed", type=int, default=0, help="seed of the noise and the damage (%(default)s)")
    add("--duration", type=_seconds, default=math.inf, help="stop after this many seconds")
    add("--json", action="store_true", help="print one JSON object per line")
    return parser


def _injection(text: str) -> Injection:
    target, fault, start, end, *_ = [*text.split(":"), "", "", ""]
    if fault not in (*Fault, UNPLUGGED):
        raise argparse.ArgumentTypeError(
            f"write TARGET:FAULT, with one of: {', '.join(Fault)}, {UNPLUGGED}"
        )
    injection = Injection(target, fault, _seconds(start or "0"), _seconds(end or "inf"))
    if injection.end < injection.start:
        raise argparse.ArgumentTypeError(f"write its start and then its end, not {text!r}")
    return injection


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) <= 65535):
        raise argparse.ArgumentTypeError(f"write a port from 0 to 65535, not {text!r}")
    return int(text)


def _baud(text: str) -> int:
    if not (text.isdecimal() and int(text) >= 300):
        raise argparse.ArgumentTypeError(f"write a speed of 300 or more, not {text!r}")
    return int(text)


def _share(text: str) -> float:
    return _number(text, 1, "a share from 0 to 1, such as 0.02")


def _metres(text: str) -> float:
    return _number(text, 1000, "a number of metres from 0 to 1000")


def _seconds(text: str) -> float:
    return _number(text, math.inf, "a number of seconds, 0 or more")


def _delay(text: str) -> float:
    return _number(text, DAY, "a number of seconds, up to a day")


def _number(text: str, highest: float, expected: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= highest:
        raise argparse.ArgumentTypeError(f"write {expected}, not {text!r}")
    return value
