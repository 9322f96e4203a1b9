"""Pieces of the station files of running daemons, and the records that they publish."""

from datetime import datetime

from stillwell_sim import TcpWire

# Trusted, so that records are good on a machine whose own clock is not synchronised.
FAST = 'interval = "100 ms"\nclock = "trusted"'
POWER = 'law = "power"\ncoefficient = 1\nexponent = 1\n'
WELL = '[sensor.well]\ndriver = "modbus"\nbus = "b"\naddress = 1\nregister = 0\n'


def publisher(broker):
    return f'[publisher.scada]\nkind = "mqtt"\nurl = "{broker.url}"'


def bus_table(name, wire, adapter=None):
    if isinstance(wire, TcpWire):
        link = f'kind = "modbus-tcp"\nhost = "127.0.0.1"\nport = {wire.port}'
    else:
        kind = f'"sdi12"\nadapter = "{adapter}"\nboot_time = 0' if adapter else '"modbus-rtu"'
        link = f'kind = {kind}\ndevice = "{wire.path}"'
    return f"[bus.{name}]\n{link}\ntimeout = 0.25\nretry_after = 0.5"


def seconds(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def good(record):
    return record["quality"] == "good"


def next_flow(subscriber, point, condition):
    seen = {id(message) for message in subscriber.messages}
    topic = f"stillwell/test/flow/{point}"
    return subscriber.wait_for(
        lambda m: m.topic == topic and id(m) not in seen and m.payload and condition(m.json), 60
    ).json
