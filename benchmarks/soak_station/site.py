"""The simulated site, its three wires, and its station file."""

import threading
import time
from dataclasses import dataclass

from stillwell_sim import (
    Fault,
    LevelTransmitter,
    LiveWell,
    PtyWire,
    Storm,
    TcpWire,
    WetWell,
    noisy,
)
from stillwell_sim.instruments import MoxaE1210, VelocityProbe
from stillwell_sim.modbus_models import VegapulsC
from stillwell_sim.scenario import FLOAT_LEVEL, RADAR_HEIGHT, RAIN_CHANNEL, RAIN_TIP, SENSOR_NOISE
from stillwell_sim.sdi12 import OttPls, sdi12_framing
from stillwell_sim.site import Sewer

ZONE = "Europe/Paris"
INTERVAL = 0.5
TANK_INTERVAL = 2.0
MAX_GAP = 9.0
SUMMARY_PERIOD = 10
SAMPLE_EVERY = 0.5
WEIR_CREST = 0.6
WEIR_WIDTH = 1.0
# The first register of each block.
POINT_BLOCKS = {"overflow": 100, "weir": 140, "sewer": 180, "inlet": 220}
SENSOR_BLOCKS = {"wet_well": 300, "gauge": 320}
WELL_BLOCK = 400
POINTS = tuple(POINT_BLOCKS)
# Seconds. A simulator that is held up for this long may miss a bus's timeout.
_STALL = 0.3

_ON_ANY_WIRE = (Fault.SILENCE, Fault.LATE, Fault.SHORT, Fault.DOUBLE, Fault.NOISE, Fault.ASLEEP)
_ON_TCP = (*_ON_ANY_WIRE, Fault.WRONG_FUNCTION, Fault.WRONG_UNIT, Fault.WRONG_TRANSACTION)
_ON_RTU = (*_ON_ANY_WIRE, Fault.WRONG_FUNCTION, Fault.BAD_CRC)
_ON_SDI12 = (*_ON_ANY_WIRE, Fault.BAD_CRC, Fault.PARITY)
_OF_A_TRANSMITTER = (Fault.FAILURE, Fault.MARKER, Fault.STUCK, Fault.DRIFT)

BUS_OF = {
    **dict.fromkeys(("wet_well", "duty", "assist", "float", "gauge", "depth", "speed"), "tcp"),
    **dict.fromkeys(("upper", "lower"), "rtu"),
    "tank": "sdi12",
}

STATION_FILE = """
[station]
id = "test"
state_dir = "state"
timezone = "{zone}"
interval = {interval}
status_interval = 5
{spare}
[bus.tcp]
kind = "modbus-tcp"
host = "127.0.0.1"
port = {tcp_port}
retry_after = 1

[bus.rtu]
kind = "modbus-rtu"
device = "rtu"
retry_after = 1

[bus.sdi12]
kind = "sdi12"
device = "sdi12"
adapter = "liudr"
boot_time = 0
retry_after = 1

[sensor]
wet_well = {{ driver = "modbus", bus = "tcp", address = 1, register = 0 }}
duty = {{ driver = "moxa-e1210", bus = "tcp", address = 2, channel = 0 }}
assist = {{ driver = "moxa-e1210", bus = "tcp", address = 2, channel = 1 }}
float = {{ driver = "moxa-e1210", bus = "tcp", address = 2, channel = 2 }}
depth = {{ driver = "modbus", bus = "tcp", address = 3, register = 0 }}
speed = {{ driver = "modbus", bus = "tcp", address = 3, register = 2, measures = "velocity" }}
upper = {{ driver = "modbus", bus = "rtu", address = 1, register = 0, stuck_after = 3 }}
lower = {{ driver = "vegapuls-c", bus = "rtu", address = 2, datum = {lower_datum} }}
tank = {{ driver = "ott-pls", bus = "sdi12", span = "4 m", interval = {tank_interval} }}

[sensor.gauge]
driver = "moxa-e1210"
bus = "tcp"
address = 2
channel = 3
measures = "rain"
tip = "0.2 mm"
interval = 2

[flow.overflow]
law = "overflow-pipe"
upstream = "wet_well"
datum = "2.10 m"
diameter = "400 mm"
slope = "2 %"
length = "25 m"
spill_switch = "float"
switch_debounce = 2
spill_min_duration = 3
rain = "gauge"
sample_every = {sample_every}
max_gap = {max_gap}

[flow.weir]
law = "rectangular-weir"
formula = "rehbock"
upstream = "tank"
datum = {weir_crest}
crest_height = {weir_crest}
width = {weir_width}
spill_min_duration = 3
max_gap = {max_gap}

[flow.sewer]
law = "two-level"
upstream = "upper"
downstream = "lower"
section = {{ shape = "circular", diameter = "800 mm" }}
slope = "0.1 %"
length = "100 m"
strickler = 75
roughness = "constant"
spills = false
max_gap = {max_gap}

[flow.inlet]
law = "area-velocity"
upstream = "depth"
velocity = "speed"
section = {{ shape = "circular", diameter = "600 mm" }}
fallback = {{ law = "manning", slope = "0.4 %", strickler = 75 }}
spills = false
max_gap = {max_gap}

[well.station]
sensor = "wet_well"
area = "1 m2"
overflow = "overflow"
pumps = ["duty", "assist"]

[alarm]
high = {{ sensor = "wet_well", above = {high_level}, hysteresis = "5 cm" }}
float = {{ sensor = "float", above = 0, delay = 2 }}
surge = {{ point = "inlet", above = "100 L/s", hysteresis = "20 L/s" }}

[web]
port = {web_port}

[output.plc]
kind = "modbus-server"
port = {plc_port}
station = 0
points = {point_blocks}
sensors = {sensor_blocks}
wells = {{ station = {well_block} }}

[publisher.samples]
kind = "mqtt"
url = "{url}"
keepalive = 5

[publisher.summaries]
kind = "mqtt"
url = "{url}"
prefix = "summaries"
period = {summary_period}
keepalive = 5

[publisher.ignition]
kind = "sparkplug"
url = "{url}"
group = "sewers"
primary_host = "scada"
keepalive = 5
"""
# They come first in the file, so that every other sensor and point changes its place.
SPARE = """
[sensor.spare_level]
driver = "modbus"
bus = "tcp"
address = 4
register = 0

[flow.spare]
law = "power"
upstream = "spare_level"
coefficient = 1
exponent = 1.5
spills = false
"""


@dataclass
class Gauge:
    """An instrument, and the faults that it can have."""

    device: object
    bus: str
    faults: tuple


class Site:
    """A small well that a storm makes spill every 100 s, with the sewer and a tank beside it."""

    def __init__(self, folder, seed):
        storm = Storm(start=0, duration=50, peak=0.16, every=100)
        self.well = LiveWell(WetWell(area=1.0, storms=[storm], catchment=1000))
        self.given = {}  # by sensor: the monotonic time and the value of each reading
        self.stalls = []  # from when to when a busy machine kept this process waiting
        self._is_over = threading.Event()
        self._seed = 10 * seed
        truth = self.well.truth
        wet_well = LevelTransmitter(self._noisy(lambda: truth().level))
        module = MoxaE1210(
            lambda: (*truth().running, truth().level > FLOAT_LEVEL),
            lambda: {RAIN_CHANNEL: int(truth().rain / RAIN_TIP)},
        )
        probe = VelocityProbe(
            self._noisy(lambda: Sewer().depth_and_velocity(truth().inflow)[0]),
            self._noisy(lambda: Sewer().depth_and_velocity(truth().inflow)[1]),
        )
        upper = LevelTransmitter(self._noisy(lambda: 0.2 + 1.5 * truth().inflow))
        lower = VegapulsC(self._noisy(lambda: RADAR_HEIGHT - 0.12 - 1.3 * truth().inflow))
        tank = OttPls(self._noisy(lambda: 0.5 + 2 * truth().inflow))
        self.gauges = {
            "wet_well": Gauge(wet_well, "tcp", (*_ON_TCP, Fault.FAILURE, Fault.MARKER)),
            "module": Gauge(module, "tcp", _ON_TCP),
            "depth": Gauge(probe, "tcp", (*_ON_TCP, Fault.FAILURE, Fault.MARKER)),
            "upper": Gauge(upper, "rtu", _ON_RTU + _OF_A_TRANSMITTER),
            "lower": Gauge(lower, "rtu", (*_ON_RTU, Fault.FAILURE, Fault.STARTING)),
            "tank": Gauge(tank, "sdi12", (*_ON_SDI12, Fault.FAILURE)),
        }
        for name in ("wet_well", "depth", "upper", "lower", "tank"):
            self._note_readings(name)
        spare = LevelTransmitter(self._noisy(lambda: 0.1))
        self.wires = {
            "tcp": TcpWire({1: wet_well, 2: module, 3: probe, 4: spare}),
            "rtu": PtyWire({1: upper, 2: lower}, folder / "rtu"),
            "sdi12": PtyWire({"0": tank}, folder / "sdi12", sdi12_framing("liudr")),
        }
        self._plugged = set()

    def _noisy(self, source):
        self._seed += 1
        return noisy(source, SENSOR_NOISE, self._seed)

    def _note_readings(self, name):
        device = self.gauges[name].device
        sensed = device.sensed
        self.given[name] = []

        def noted(source):
            value = sensed(source)
            self.given[name].append((time.monotonic(), value))
            return value

        device.sensed = noted

    def _note_stalls(self):
        last = time.monotonic()
        while not self._is_over.wait(_STALL / 4):
            now = time.monotonic()
            if now - last > _STALL:
                self.stalls.append((last, now))
            last = now

    def plug_in(self, bus):
        self.wires[bus].__enter__()
        self._plugged.add(bus)

    def unplug(self, bus):
        self._plugged.remove(bus)
        self.wires[bus].__exit__()

    def unplug_all(self):
        for bus in list(self._plugged):
            self.unplug(bus)

    def __enter__(self):
        for bus in self.wires:
            self.plug_in(bus)
        self.well.start()
        threading.Thread(target=self._note_stalls, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._is_over.set()
        self.unplug_all()


def _inline(table):
    return "{ " + ", ".join(f"{name} = {value}" for name, value in table.items()) + " }"


def station_text(addresses, has_spare=False, high_level=1.8):
    """`addresses` has the broker's `url`, and a `tcp_port`, a `web_port` and a `plc_port`."""
    return STATION_FILE.format(
        **addresses,
        spare=SPARE if has_spare else "",
        high_level=high_level,
        zone=ZONE,
        interval=INTERVAL,
        tank_interval=TANK_INTERVAL,
        lower_datum=RADAR_HEIGHT,
        max_gap=MAX_GAP,
        sample_every=SAMPLE_EVERY,
        summary_period=SUMMARY_PERIOD,
        weir_crest=WEIR_CREST,
        weir_width=WEIR_WIDTH,
        point_blocks=_inline(POINT_BLOCKS),
        sensor_blocks=_inline(SENSOR_BLOCKS),
        well_block=WELL_BLOCK,
    )
