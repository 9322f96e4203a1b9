"""The demo's station file."""

from stillwell.demo.processes import LOOPBACK
from stillwell_sim import TcpWire, WetWell, scenario


def station_text(site: WetWell, modbus_port: int, broker_port: int, web_port: int) -> str:
    pipe = site.pipe
    return f"""\
[station]
id = "demo"
site = "a simulated station"
interval = "1 s"
state_dir = "state"

[bus.plc]
kind = "modbus-tcp"
host = "{TcpWire.host}"
port = {modbus_port}

[sensor.wet_well]
driver = "modbus"
bus = "plc"
address = {scenario.WET_WELL_UNIT}
register = 0
fallback = "probe"

[sensor.duty]
driver = "modbus"
bus = "plc"
address = {scenario.PUMPS_UNIT}
register = 0
type = "uint16"
measures = "contact"

[sensor.assist]
driver = "modbus"
bus = "plc"
address = {scenario.PUMPS_UNIT}
register = 3
type = "uint16"
measures = "contact"

[sensor.gauge]
driver = "moxa-e1210"
bus = "plc"
address = 16
channel = {scenario.RAIN_CHANNEL}
measures = "rain"
tip = {scenario.RAIN_TIP}
interval = "5 s"

[bus.sdi12]
kind = "sdi12"
device = "sdi12"
adapter = "tekbox"

[sensor.probe]
driver = "ott-pls"
bus = "sdi12"
address = "0"
span = "4 m"

[sensor.river]
driver = "ott-rls"
bus = "sdi12"
address = "1"
datum = {scenario.RADAR_HEIGHT}

[flow.overflow]
law = "overflow-pipe"
upstream = "wet_well"
downstream = "river"
datum = {pipe.invert}
diameter = {pipe.diameter}
slope = "2 %"
length = "25 m"
spill_min_duration = "2 s"
rain = "gauge"

[well.station]
sensor = "wet_well"
area = {site.area}
overflow = "overflow"
pumps = ["duty", "assist"]

[alarm.ragging]
well = "station"
watch = "ragging"

[web]
port = {web_port}

[publisher.demo]
kind = "mqtt"
url = "mqtt://{LOOPBACK}:{broker_port}"
"""
