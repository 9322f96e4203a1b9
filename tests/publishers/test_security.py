"""Passwords, TLS and refusals, against the example Mosquitto set-up."""

import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from stillwell.record import Flag
from support.cycles import make_cycle
from support.delivery import Station, ids
from support.mosquitto import Mosquitto, Subscriber
from support.stations import wait_until

EXAMPLE = Path(__file__).parents[2] / "deploy/mosquitto"
PASSWORD = "s3cret wörd"


@pytest.fixture
def secured(tmp_path):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("Debian packages openssl and mosquitto are not both installed")
    for name in ("broker", "station", "stranger"):
        request = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
        )
        options = (
            f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 "
            f"-keyout {name}.key -out {name}.crt"
        )
        subprocess.run(
            [*request.split(), *options.split()], cwd=tmp_path, check=True, capture_output=True
        )
    subprocess.run(
        ["mosquitto_passwd", "-b", "-c", tmp_path / "passwords", "ps12", PASSWORD], check=True
    )
    shutil.copy(EXAMPLE / "acl", tmp_path)
    (tmp_path / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    text = (
        (EXAMPLE / "stillwell.conf")
        .read_text()
        .replace("listener 8883", "")
        .replace("# cafile", "cafile")
        .replace("# require", "require")
    )
    for folder in ("/etc/mosquitto/certs", "/etc/mosquitto/ca_certificates", "/etc/mosquitto"):
        text = text.replace(folder, str(tmp_path))
    lines = [
        line
        for line in text.replace("stations.crt", "station.crt").splitlines()
        if not line.startswith(("allow_", "max_queued"))
    ]
    with Mosquitto(tmp_path, anonymous=False, extra="\n".join(lines)) as broker:
        files = {"ca_file": "broker.crt", "cert_file": "station.crt", "key_file": "station.key"}
        yield {"url": broker.url.replace("mqtt:", "mqtts:"), "username": "ps12"} | {
            key: tmp_path / name for key, name in files.items()
        }


@pytest.mark.parametrize(
    ("protocol", "source"),
    [("3.1.1", "password_file"), ("5", "password_env"), ("5", "password_credential")],
)
def test_tls_with_a_client_certificate_and_a_password(
    tmp_path, monkeypatch, secured, protocol, source
):
    monkeypatch.setenv("password", PASSWORD)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    where = tmp_path / "password" if source == "password_file" else "password"
    with Station(tmp_path, **secured, protocol=protocol, **{source: where}) as station:
        station.measure(200)
        station.until(connected=True, backlog=0, problem=None)


@pytest.mark.parametrize(
    ("change", "explanation"),
    [
        ({}, "refuses us"),
        ({"ca_file": "stranger.crt"}, "is not trusted"),
        ({"password_file": "absent"}, "cannot read the password"),
    ],
)
def test_a_refusal_is_explained_loses_nothing_and_shows_no_password(
    tmp_path, caplog, secured, change, explanation
):
    (tmp_path / "wrong").write_text("hunter2")
    files = {key: tmp_path / name for key, name in ({"password_file": "wrong"} | change).items()}
    with Station(tmp_path, **secured | files) as station:
        station.measure(3)
        assert explanation in wait_until(lambda: station.publisher.status().problem)
        assert station.publisher.status().backlog == 3
    assert "hunter2" not in caplog.text
    with Station(tmp_path, **secured, password_file=tmp_path / "password") as station:
        station.until(connected=True, backlog=0)


def test_a_websocket_over_tls_carries_a_backlog(tmp_path, secured):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    extra = f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\n"
    extra += f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key"
    with Mosquitto(tmp_path, extra=extra) as broker, Subscriber(broker.port) as subscriber:
        station = Station(tmp_path, f"wss://127.0.0.1:{port}", ca_file=secured["ca_file"])
        station.measure(600)
        with station:
            wait_until(lambda: set(ids(subscriber)) == set(range(1, 601)))


def test_a_refused_topic_is_reported_kept_and_blocks_nothing(tmp_path):
    (tmp_path / "acl").write_text(
        "topic readwrite stillwell/ps12/flow/#\ntopic readwrite stillwell/ps12/level/#\n"
        "topic readwrite stillwell/ps12/status\n"
    )
    with (
        Mosquitto(tmp_path, extra=f"acl_file {tmp_path}/acl") as broker,
        Subscriber(broker.port) as subscriber,
    ):
        offline = Station(tmp_path, broker.url)
        offline.measure(4)
        offline.__exit__()
        with Station(tmp_path, broker.url, protocol="5") as station:
            assert "refuses stillwell/ps12/history" in wait_until(
                lambda: station.publisher.status().problem
            )
            station.measure(2)
            wait_until(lambda: ids(subscriber) == [5, 6])
            station.until(backlog=4)


def test_backlog_is_cut_to_the_brokers_packet_size(tmp_path):
    with (
        Mosquitto(tmp_path, extra="max_packet_size 2000") as broker,
        Subscriber(broker.port) as subscriber,
    ):
        station = Station(tmp_path, broker.url, protocol="5")
        station.measure(300)
        with station:
            station.until(backlog=0, problem=None)
        wait_until(lambda: sorted(ids(subscriber)) == list(range(1, 301)))


def test_a_deadband_thins_the_link_but_not_the_journal(tmp_path, broker, subscriber):
    # Sent: the first, a move of 6 mm from it, a flag raised, the flag cleared, and the heartbeat.
    heads = [0.100, 0.104, 0.096, 0.106, 0.102, 0.102, 0.102, 0.102, 0.102, 0.102, 0.102]
    with Station(tmp_path, broker.url, deadband="5 mm", heartbeat="4 s") as station:
        station.until(connected=True)
        for number, head in enumerate(heads, 1):
            cycle = make_cycle(number)
            cycle.flows["head"], cycle.flows["tail"] = head, 0
            cycle.flows[["flow", "low", "high"]] = (head, 0.95 * head, 1.05 * head)
            cycle.flows["flags"] = Flag.BELOW_RANGE if number == 6 else 0
            station.offer(cycle)
        station.until(backlog=0)
        assert station.journal.last_sequence == len(heads)
    subscriber.wait_for(lambda message: message.json.get("online") is False)
    assert ids(subscriber) == [1, 4, 6, 7, 11]
