"""The likely mistakes in what connects a station: buses, publishers, outputs and the page."""

from collections.abc import Iterator
from urllib.parse import urlsplit

from stillwell.files.toml_file import Key
from stillwell.publishers.mqtt_settings import MqttSettings
from stillwell.station.doubts.doubt import WIDEST_MARGIN, Doubt
from stillwell.station.model import StationFile

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_EVERY_ADDRESS = "0.0.0.0"


def host_doubts(station: StationFile) -> Iterator[Doubt]:
    hosts: dict[Key, str] = {
        ("bus", name, "host"): str(getattr(bus, "host", "")) for name, bus in station.buses.items()
    }
    if station.web:
        hosts["web", "host"] = station.web.host
    for key, host in hosts.items():
        # An IPv6 address has several colons.
        if host.count(":") == 1 or "/" in host:
            yield Doubt(key, "write only a name or an address here; the port goes in `port`")


def publisher_doubts(station: StationFile) -> Iterator[Doubt]:
    clients: dict[tuple[str, str], str] = {}
    for name, publisher in station.publishers.items():
        key = ("publisher", name)
        if (publisher.deadband or 0.0) >= WIDEST_MARGIN:
            yield Doubt(
                (*key, "deadband"),
                f"a change of under {publisher.deadband:g} m would not be sent; give the unit, as "
                f'in "{publisher.deadband:g} mm"',
            )
        if not isinstance(publisher, MqttSettings):
            continue
        is_remote = urlsplit(publisher.url).hostname not in _LOOPBACK
        secrets = (publisher.password_file, publisher.password_env, publisher.password_credential)
        if any(secrets) and is_remote and not publisher.uses_tls:
            yield Doubt((*key, "url"), "the password would cross the network bare; use mqtts://")
        if publisher.client_id:
            first = clients.setdefault((publisher.url, publisher.client_id), name)
            if first != name:
                yield Doubt(
                    (*key, "client_id"),
                    f"[publisher.{first}] has it too, so each would cut the other off; change one",
                )


def output_doubts(station: StationFile) -> Iterator[Doubt]:
    taken = {"web": (station.web.host, station.web.port)} if station.web else {}
    for name, output in station.outputs.items():
        for key, text in output.warnings().items():
            yield Doubt(("output", name, key), text)
        if output.address is None:
            continue
        host, port = output.address
        for table, (other_host, other_port) in taken.items():
            is_same_host = host == other_host or _EVERY_ADDRESS in (host, other_host)
            if port and port == other_port and is_same_host:
                yield Doubt(
                    ("output", name, "port"),
                    f"[{table}] has port {port} too, and only one can listen on it; change one",
                )
        taken[f"output.{name}"] = output.address
