"""The MQTT client: its bytes against paho's and the standards', and brokers that misbehave."""

import socket
import threading
import time
from base64 import b64encode
from contextlib import contextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from stillwell.publishers import LinkError
from stillwell.publishers.json_mqtt import JsonMqttPublisher
from stillwell.publishers.mqtt import session, websocket
from stillwell.publishers.mqtt.broker_memory import BrokerMemory
from stillwell.publishers.mqtt.packets import (
    Answer,
    Codec,
    Connect,
    Delivery,
    Greeting,
    Message,
    Parting,
    ProtocolError,
)
from stillwell.publishers.mqtt.session import MqttSession
from stillwell.publishers.mqtt_settings import BrokerAddress

WILL = Message("stillwell/ps12/status", b"gone", True)
ACCEPTED = b"\x20\x02\x00\x00"
# Each side of each length at which the size takes another byte.
SIZES = (0, 1, 117, 118, 119, 120, 121, 16_373, 16_374, 16_375, 16_376, 16_377, 2_097_152)


@pytest.mark.parametrize("is_version_5", [False, True])
def test_its_packets_are_those_that_paho_makes(monkeypatch, is_version_5):
    protocol = MQTTProtocolVersion.MQTTv5 if is_version_5 else MQTTProtocolVersion.MQTTv311
    paho = Client(CallbackAPIVersion.VERSION2, "stillwell-é", protocol=protocol)
    theirs = []
    monkeypatch.setattr(
        paho, "_packet_queue", lambda _, packet, *__, **___: theirs.append(bytes(packet)) or 0
    )
    paho.will_set(WILL.topic, WILL.payload, 1, True)
    paho.username_pw_set("user", "wörd")
    paho.max_inflight_messages = 0
    with socket.create_server(("127.0.0.1", 0)) as listener:
        clean = {"clean_start": True} if is_version_5 else {}
        paho.connect("127.0.0.1", listener.getsockname()[1], 300, **clean)
        codec = Codec(is_version_5)
        ours = [codec.connect(Connect("stillwell-é", 300, WILL, 1, "user", "wörd"))]
        for size in SIZES:
            message = Message("a/é", bytes(size), retain=size % 2 == 1)
            sent = paho.publish(message.topic, message.payload, 1, message.retain)
            ours.append(codec.publish(message, sent.mid))
        paho.publish("a", b"plain")
        ours.append(codec.publish(Message("a", b"plain"), None))
        ours.append(codec.subscribe("a/+", paho.subscribe("a/+", 1)[1]))
        ours.append(codec.unsubscribe("a/+", paho.unsubscribe("a/+")[1]))
        paho.socket().close()
    assert ours == theirs


def greeting_with(**limits):
    properties = Properties(PacketTypes.CONNACK)
    for name, value in limits.items():
        setattr(properties, name, value)
    body = b"\0\0" + properties.pack()
    return bytes([0x20, len(body)]) + body


@given(st.lists(st.integers(0, 420), max_size=8))
def test_a_brokers_packets_are_found_however_they_are_cut(cuts):
    greeting = greeting_with(
        SessionExpiryInterval=7,
        UserProperty=("a", "b"),
        AssignedClientIdentifier="other",
        ReceiveMaximum=20,
        TopicAliasMaximum=10,
        MaximumQoS=0,
        MaximumPacketSize=131_072,
        ServerKeepAlive=1200,
    )
    # 308 bytes follow: a topic, an id, one property of two bytes, and the payload.
    delivery = b"\x33\xb4\x02\x00\x01t\x00\x09\x02\x01\x01" + bytes(300)
    answers = b"\x40\x02\x01\x00" + b"\x40\x04\x00\x02\x87\x00" + b"\x90\x04\x00\x03\x00\x80"
    stream = greeting + delivery + answers + b"\xe0\x01\x8e"
    edges = [0, *sorted(cuts), len(stream) + 420]
    codec = Codec(is_version_5=True)
    found = []
    for index in range(len(edges) - 1):
        found += codec.receive(stream[edges[index] : edges[index + 1]])
    assert found == [
        Greeting(0, 20, 131_072, 1200, takes_retained=True, takes_qos_1=False),
        Delivery(Message("t", bytes(300), True), 9),
        Answer(256, 0),
        Answer(2, 0x87),
        Answer(3, 0x80),
        Parting(0x8E),
    ]


@given(st.booleans(), st.sampled_from(b"\x20\x30\x32\x40\x90\xb0\xe0"), st.binary(max_size=12))
def test_rubbish_is_refused_and_nothing_else_is_raised(is_version_5, first_byte, body):
    with suppress(ProtocolError):
        assert len(Codec(is_version_5).receive(bytes([first_byte, len(body)]) + body)) == 1


def test_a_websocket_follows_the_examples_of_its_standard(monkeypatch):
    # RFC 6455, sections 1.3 and 5.7.
    randoms = {16: b"the sample nonce", 4: bytes.fromhex("37fa213d")}
    monkeypatch.setattr(websocket.os, "urandom", randoms.get)
    end = websocket.WebSocket(BrokerAddress("::1", 80, "/a b"))
    assert end.outgoing.startswith(b"GET /a%20b HTTP/1.1\r\nHost: [::1]:80\r\n")
    assert b64encode(b"the sample nonce") in end.outgoing
    end.outgoing.clear()
    stream = b"HTTP/1.1 101 Go\r\nsec-websocket-accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n\r\n"
    stream += b"\x02\x03Hel" + b"\x89\x05Hello" + b"\x80\x02lo" + b"\x82\x7e\x01\x00" + bytes(256)
    assert b"".join(end.receive(bytes([byte])) for byte in stream) == b"Hello" + bytes(256)
    assert end.outgoing.hex() == "8a8537fa213d7f9f4d5158"
    assert end.wrapped(bytes(65_536))[:10].hex() == "82ff0000000000010000"
    end.receive(b"\x88\x00")
    assert end.is_closed


@contextmanager
def scripted_broker(*answers, scheme="mqtt", **keys):
    """It gives one answer to each thing that it hears. Yields the settings, and what it heard."""
    heard = []

    def serve():
        with suppress(OSError), listener.accept()[0] as connection:
            for answer in answers:
                heard.append(connection.recv(65_536))
                connection.sendall(answer)
            while data := connection.recv(65_536):
                heard.append(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        url = f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
        yield JsonMqttPublisher(url=url, **keys), heard


def serve_until(link, condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        link.wait(None, 0.05)


@pytest.mark.parametrize(
    ("answer", "keys", "explanation"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n" + 90 * b" ", {}, "does not speak MQTT"),
        (b"\x20\x02\x00\x01", {"protocol": "5"}, "try the other `protocol`"),
        (b"\x20\x02\x00\x05", {}, r"\(Not authorized\); check `username`"),
        (b"\x20\x03\x00\xf0\x00", {"protocol": "5"}, "reason code 0xf0"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", {"scheme": "ws"}, "404 Not Found.*any path in `url`"),
        (b"HTTP/1.1 101 Go\r\n\r\n", {"scheme": "ws"}, "not to our request"),
        (ACCEPTED + 9 * b"\0", {"scheme": "mqtts"}, "breaks off the handshake"),
    ],
)
def test_a_wrong_answer_to_connecting_is_explained(answer, keys, explanation):
    with (
        scripted_broker(answer, **keys) as (settings, _),
        pytest.raises(LinkError, match=explanation),
    ):
        MqttSession(settings, "id", WILL, BrokerMemory())


def test_a_refused_subscription_is_reported():
    with scripted_broker(ACCEPTED, b"\x90\x03\x00\x01\x80") as (settings, _):
        link = MqttSession(settings, "id", WILL, BrokerMemory())
        link.subscribe("commands")
        serve_until(link, lambda: link.problem)
        link.close()
    assert "refuses the subscription to commands" in link.problem


def test_a_message_that_is_never_answered_is_not_taken_for_delivered(monkeypatch):
    monkeypatch.setattr(session, "_BEHIND", 0.1)
    verdicts = {}
    with scripted_broker(ACCEPTED, b"", b"\x40\x02\x00\x02") as (settings, heard):
        link = MqttSession(settings, "id", WILL, BrokerMemory())
        link.send([Message("dropped", b"1")], lambda accepted: verdicts.update(dropped=accepted))
        serve_until(link, lambda: len(heard) == 2)
        link.send([Message("taken", b"2")], lambda accepted: verdicts.update(taken=accepted))
        serve_until(link, lambda: len(verdicts) == 2)
        link.close()
    assert verdicts == {"dropped": False, "taken": True}
    assert "refuses dropped (no answer)" in link.problem


def test_the_brokers_own_keepalive_is_kept_and_an_unanswered_ping_ends_the_link():
    greeting = greeting_with(ServerKeepAlive=1)
    with scripted_broker(greeting, protocol="5", keepalive=600) as (settings, heard):
        link = MqttSession(settings, "id", WILL, BrokerMemory())
        with pytest.raises(LinkError, match="was lost"):
            serve_until(link, lambda: False)
        link.close()
    assert heard[1:] == [b"\xc0\x00"]


def test_a_message_rate_spaces_the_messages(broker):
    settings = JsonMqttPublisher(url=broker.url, message_rate=50)
    link = MqttSession(settings, "id", WILL, BrokerMemory())
    verdicts = []
    began = time.monotonic()
    link.send([Message("paced", b"")] * 11, verdicts.append)
    serve_until(link, lambda: verdicts)
    link.close()
    assert verdicts == [True]
    assert time.monotonic() - began >= 10 / 50


def test_a_message_larger_than_the_sockets_buffers_arrives_whole(broker, subscriber):
    link = MqttSession(JsonMqttPublisher(url=broker.url), "id", WILL, BrokerMemory())
    payload = bytes(range(256)) * 40_000
    verdicts = []
    link.send([Message("large", payload)], verdicts.append)
    serve_until(link, lambda: verdicts)
    link.close()
    assert subscriber.wait_for(lambda message: message.topic == "large").payload == payload
