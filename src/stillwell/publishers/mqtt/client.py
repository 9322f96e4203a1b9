"""One connection to a broker, driven from the caller's thread."""

import math
import socket
import time
from collections.abc import Callable

from stillwell.publishers.contract import LinkError, Reconnect
from stillwell.publishers.mqtt import packets, reasons
from stillwell.publishers.mqtt.broker_memory import BrokerMemory
from stillwell.publishers.mqtt.packets import FIRST_FAILURE, Answer, Message
from stillwell.publishers.mqtt.transport import CONNECT_TIMEOUT, Transport
from stillwell.publishers.mqtt_settings import MqttSettings

_NEVER_SUBSCRIBED = "stillwell/barrier"
# After this many closings in a row at CONNECT, one is tried without the will.
_CLOSINGS_BEFORE_TRIAL = 2


class MqttClient:
    """Its session is clean, so nothing is sent again but by the caller."""

    def __init__(self, settings: MqttSettings, client_id: str) -> None:
        """Reaches the broker, or raises LinkError. Then `connect`, and in any case `close`."""
        self._password = settings.password() if settings.username else None
        self._transport = Transport(settings)
        self.broker = self._transport.broker
        self.received: list[Message] = []
        self.answers: list[Answer] = []
        self.round_trip = 0.0  # of the CONNECT
        self.keepalive = math.ceil(settings.keepalive_seconds)  # the broker's, if it states one
        self.most_in_flight = math.inf
        self.largest_packet = math.inf
        self._username = settings.username
        self._client_id = settings.client_id or client_id
        self._codec = packets.Codec(is_version_5=settings.protocol == "5")
        self._greeting: packets.Greeting | None = None
        self._parting_reason = 0
        self._packet_id = 0
        # Monotonic times.
        self.heard_at = time.monotonic()
        self._said_at = self.heard_at
        self._pinged_at = math.inf  # while an answer is awaited

    def connect(self, will: Message, memory: BrokerMemory, on_reached: Callable[[], None]) -> None:
        """`on_reached` is called once the request to connect has gone to a broker."""
        is_trial = memory.closings_at_connect == _CLOSINGS_BEFORE_TRIAL
        will = will._replace(retain=will.retain and memory.takes_retained)
        self._ask_to_connect(None if is_trial else will, int(memory.takes_qos_1))
        on_reached()
        greeting = self._await_greeting(memory)
        if greeting.reason >= FIRST_FAILURE:
            raise self._refusal(memory, greeting.reason)
        if is_trial:
            self.disconnect(with_will=False)
            memory.closings_at_connect += 1
            # The link may only have come back: the will is blamed if the next is closed again.
            reason = self._closed_at_connect(memory)
            memory.is_will_refused = True
            raise Reconnect(reason)
        memory.closings_at_connect = 0
        memory.is_will_refused = False
        memory.takes_retained = greeting.takes_retained
        memory.takes_qos_1 = greeting.takes_qos_1
        self.most_in_flight = greeting.most_in_flight or math.inf
        self.largest_packet = greeting.largest_packet or math.inf
        self.keepalive = greeting.keepalive or self.keepalive

    def _ask_to_connect(self, will: Message | None, will_qos: int) -> None:
        password = self._password
        self._password = None
        if len(password or "") > packets.LONGEST_TEXT:
            raise LinkError("the password is longer than MQTT allows; check where it comes from")
        request = packets.Connect(
            self._client_id, self.keepalive, will, will_qos, self._username, password
        )
        self._transport.add(self._codec.connect(request))
        self.flush()

    def _await_greeting(self, memory: BrokerMemory) -> packets.Greeting:
        asked_at = time.monotonic()
        deadline = asked_at + min(CONNECT_TIMEOUT, 2 * self.keepalive)
        while self._greeting is None:
            if self._transport.is_lost:
                memory.closings_at_connect += 1
                raise LinkError(self._closed_at_connect(memory))
            if (remaining := deadline - time.monotonic()) <= 0:
                raise LinkError(f"{self.broker} does not answer; check that the port is MQTT's")
            self._receive(None, remaining)
        self.round_trip = time.monotonic() - asked_at
        return self._greeting

    def _refusal(self, memory: BrokerMemory, reason: int) -> LinkError:
        if reason == reasons.RETAIN_NOT_SUPPORTED and memory.takes_retained:
            memory.takes_retained = False
            return Reconnect(f"{self.broker} keeps no retained messages, so none is asked for")
        if reason == reasons.QOS_NOT_SUPPORTED and memory.takes_qos_1:
            memory.takes_qos_1 = False
            return Reconnect(f"{self.broker} takes only QoS 0, so that is used")
        return LinkError(f"{self.broker} refuses us {reasons.explained(reason)}")

    def _closed_at_connect(self, memory: BrokerMemory) -> str:
        if memory.is_will_refused:
            return (
                f"{self.broker} takes us only without a will, which is retained and at QoS 1; set "
                '`retain = false`, or `protocol = "5"` to follow its limits'
            )
        return (
            f"{self.broker} closed the connection; check `protocol`, `retain`, and whether it "
            "wants TLS, a WebSocket or a client certificate"
        )

    def _next_id(self) -> int:
        self._packet_id = self._packet_id % packets.LAST_PACKET_ID + 1
        return self._packet_id

    def publish(self, message: Message) -> int:
        """At QoS 1. Like the next two, it waits for `flush`, and returns the id of its answer."""
        self._transport.add(self._codec.publish(message, self._next_id()))
        return self._packet_id

    def publish_with_barrier(self, message: Message) -> int:
        """At QoS 0. TCP keeps order, so the answer to a later request shows that it arrived."""
        self._transport.add(self._codec.publish(message, None))
        self._transport.add(self._codec.unsubscribe(_NEVER_SUBSCRIBED, self._next_id()))
        return self._packet_id

    def subscribe(self, topic: str) -> int:
        self._transport.add(self._codec.subscribe(topic, self._next_id()))
        return self._packet_id

    def flush(self) -> None:
        self._said_at = time.monotonic()
        self._transport.flush()

    def exchange(self, wake: socket.socket | None, timeout: float) -> None:
        """Read and write until something happens, `wake` is readable or time is up."""
        if not self._transport.is_lost:
            self._receive(wake, timeout)
        if self._parting_reason >= FIRST_FAILURE:
            why = reasons.explained(self._parting_reason)
            raise LinkError(f"{self.broker} closed the connection {why}")
        now = time.monotonic()
        if self._transport.is_lost or now - self._pinged_at >= self.keepalive:
            raise LinkError(f"the connection to {self.broker} was lost")
        is_quiet = now - min(self.heard_at, self._said_at) >= self.keepalive
        if is_quiet and self._pinged_at == math.inf:
            self._pinged_at = now
            self._transport.add(packets.PING)
            self.flush()

    def _receive(self, wake: socket.socket | None, timeout: float) -> None:
        try:
            data = self._transport.receive(wake, timeout)
            if not data:
                return
            incoming = self._codec.receive(data)
        except packets.ProtocolError as error:
            raise LinkError(
                f"{self.broker} does not speak MQTT ({error}); check the port, and `protocol`"
            ) from None
        self.heard_at = time.monotonic()
        # On a slow link the answer to a ping waits behind others, which show as much.
        self._pinged_at = math.inf
        for packet in incoming:
            if isinstance(packet, Answer):
                self.answers.append(packet)
            elif isinstance(packet, packets.Delivery):
                self._take(packet)
            elif isinstance(packet, packets.Greeting):
                self._greeting = packet
            elif isinstance(packet, packets.Parting):
                self._parting_reason = packet.reason

    def _take(self, delivery: packets.Delivery) -> None:
        self.received.append(delivery.message)
        if delivery.packet_id is not None:
            self._transport.add(self._codec.acknowledge(delivery.packet_id))
            self.flush()

    def disconnect(self, with_will: bool) -> None:
        self._transport.add(self._codec.disconnect(with_will))
        self.flush()

    def close(self) -> None:
        """Without a `disconnect` before it, the broker sends the will."""
        self._transport.close()
