"""The messages of one connection: how many may be on their way, and what became of each."""

import math
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from stillwell.publishers.contract import LinkError, OnSettled, Reconnect
from stillwell.publishers.mqtt import reasons
from stillwell.publishers.mqtt.broker_memory import BrokerMemory
from stillwell.publishers.mqtt.client import MqttClient
from stillwell.publishers.mqtt.packets import FIRST_FAILURE, Message
from stillwell.publishers.mqtt_settings import MqttSettings

# Unacknowledged messages. AWS IoT Core takes no more.
_WINDOW = 100
_PACKET_OVERHEAD = 16
# A broker works in order, so what it closed the connection on is among the first unanswered.
_MOST_SUSPECTS = 10

# Seconds by which an answer is later than the link's own round trip.
_PROMPT = 0.5
_LATE = 2.0
_LONGEST_ROUND_TRIP = 2.0
_SLOW_WINDOW = 2
# Seconds. Values that take this long are not current, and `problem` says so for a while after.
_BEHIND = 4.0
_BEHIND_SHOWN = 30.0


@dataclass(slots=True)
class _Parcel:
    unsettled: int
    on_settled: OnSettled | None
    is_acknowledged: bool  # or else it goes at QoS 0
    handed_at: float
    accepted: bool = True


class _Flight(NamedTuple):
    topic: str
    size: int
    parcel: _Parcel
    number: int  # in the order of sending


class MqttSession:
    """Messages go in the order given. One that the broker is known not to take is not sent."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        will: Message,
        memory: BrokerMemory,
        on_reached: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_reached` is called once the request to connect has gone to a broker."""
        self._client = MqttClient(settings, client_id)
        try:
            self._client.connect(will, memory, on_reached)
        except BaseException:
            self._client.close()
            raise
        self.received = self._client.received
        self._memory = memory
        self._largest_message = settings.largest_message
        self._queued: deque[tuple[Message, _Parcel]] = deque()
        self._in_flight: dict[int, _Flight] = {}
        self._last_sent = 0
        self._last_answered = 0
        self._is_trying_suspect = False
        self._subscriptions: dict[int, str] = {}
        self._subscription_problem: str | None = None
        self._most_in_flight = min(_WINDOW, self._client.most_in_flight)
        # Shrinks on a slow link, so that a new value does not queue behind old ones.
        self._window = _WINDOW
        self._round_trip = min(self._client.round_trip, _LONGEST_ROUND_TRIP)
        self._spacing = 1 / settings.most_messages_a_second
        # Monotonic times.
        self._next_message_at = -math.inf
        self._progress_at = 0.0
        self._behind_at = -math.inf

    @property
    def heard_at(self) -> float:
        return self._client.heard_at

    @property
    def is_slow(self) -> bool:
        return self._window <= _SLOW_WINDOW

    @property
    def problem(self) -> str | None:
        if problem := self._subscription_problem or self._memory.problem:
            return problem
        if time.monotonic() - self._behind_at < _BEHIND_SHOWN:
            return (
                f"the link to {self._client.broker} is too slow, and live values are behind; if "
                "that lasts, set a `period` or a `deadband`"
            )
        return None

    def _longest_wait(self, now: float) -> float:
        for flight in self._in_flight.values():
            return now - flight.parcel.handed_at
        return now - self._queued[0][1].handed_at if self._queued else 0.0

    def has_room(self) -> bool:
        if len(self._in_flight) + len(self._queued) >= self._window:
            return False
        return self._longest_wait(time.monotonic()) < self._round_trip + _LATE

    def _largest_taken(self, topic: str) -> float:
        return self._client.largest_packet - len(topic.encode()) - _PACKET_OVERHEAD

    def room_on(self, topic: str) -> int:
        """The largest payload to make of something that can be cut or shortened."""
        chosen = self._largest_message - len(topic.encode()) - _PACKET_OVERHEAD
        learned = self._memory.ceiling(topic, time.monotonic())
        return int(min(chosen, self._largest_taken(topic), learned))

    def admits(self, message: Message) -> bool:
        """If not, `problem` says why."""
        topic = message.topic
        size = len(message.payload)
        if self._client.largest_packet < math.inf and size > self._largest_taken(topic):
            reason = (
                f"{self._client.broker} takes {self._client.largest_packet} bytes at most, and a "
                f"message on {topic} has {size}; raise its limit"
            )
            self._memory.refused(topic, reason, time.monotonic(), int(self._largest_taken(topic)))
            return False
        if self._memory.troubles and size > self._memory.ceiling(topic, time.monotonic()):
            self._memory.held_back(topic)
            return False
        return True

    def subscribe(self, topic: str) -> None:
        self._subscriptions[self._client.subscribe(topic)] = topic
        self._client.flush()

    def send(self, messages: Sequence[Message], on_settled: OnSettled | None = None) -> None:
        """At QoS 1. Settled when the broker has answered for each."""
        self._queue(messages, on_settled, self._memory.takes_qos_1)

    def send_behind_barrier(
        self, messages: Sequence[Message], on_settled: OnSettled | None = None
    ) -> None:
        """At QoS 0. Settled when the broker has answered a request that followed each."""
        self._queue(messages, on_settled, is_acknowledged=False)

    def _queue(
        self, messages: Sequence[Message], on_settled: OnSettled | None, is_acknowledged: bool
    ) -> None:
        if not messages and on_settled:
            on_settled(True)
        parcel = _Parcel(len(messages), on_settled, is_acknowledged, time.monotonic())
        self._queued += [(message, parcel) for message in messages]
        self._send_queued()

    def _send_queued(self) -> None:
        last_sent = self._last_sent
        self._transmit_queued()
        if self._last_sent != last_sent:
            self._client.flush()

    def _transmit_queued(self) -> None:
        while self._queued and len(self._in_flight) < self._most_in_flight:
            message, parcel = self._queued[0]
            if not self.admits(message):
                self._queued.popleft()
                self._settle(parcel, accepted=False)
                continue
            is_suspect = self._memory.is_suspect(message.topic, len(message.payload))
            if self._in_flight and (is_suspect or self._is_trying_suspect):
                return
            if self._spacing and not self._takes_turn():
                return
            self._queued.popleft()
            self._is_trying_suspect = is_suspect
            self._transmit(message, parcel)

    def _takes_turn(self) -> bool:
        now = time.monotonic()
        if now < self._next_message_at:
            return False
        self._next_message_at = now + self._spacing
        return True

    def _transmit(self, message: Message, parcel: _Parcel) -> None:
        if not self._in_flight:
            self._progress_at = time.monotonic()
        if message.retain and not self._memory.takes_retained:
            message = message._replace(retain=False)
        self._last_sent += 1
        flight = _Flight(message.topic, len(message.payload), parcel, self._last_sent)
        if parcel.is_acknowledged:
            packet_id = self._client.publish(message)
        else:
            packet_id = self._client.publish_with_barrier(message)
        self._in_flight[packet_id] = flight

    def wait(self, wake: socket.socket | None, timeout: float) -> None:
        keepalive = self._client.keepalive
        # A ping goes after one keep-alive of silence, and the broker allows one and a half.
        timeout = min(timeout, keepalive / 4)
        if self._queued and self._spacing:
            timeout = min(timeout, self._spacing)
        if self._in_flight:
            timeout = min(timeout, _LATE / 2)
        try:
            self._client.exchange(wake, timeout)
            if self._client.answers:
                self._take_answers()
            if self._queued:
                self._send_queued()
            now = time.monotonic()
            if self._longest_wait(now) > _BEHIND:
                self._behind_at = now
                self._give_up_on_overtaken(now)
            if self._in_flight and now - self._progress_at > keepalive:
                raise LinkError(f"{self._client.broker} has acknowledged nothing for {keepalive} s")
        except LinkError as error:
            raise self._with_blame(error) from None

    def _take_answers(self) -> None:
        answers = self._client.answers
        self._client.answers = []
        now = time.monotonic()
        for packet_id, reason in answers:
            is_refused = reason >= FIRST_FAILURE
            if flight := self._in_flight.pop(packet_id, None):
                self._progress_at = now
                self._fit_window(now - flight.parcel.handed_at, now)
                self._conclude(flight, reasons.explained(reason) if is_refused else None, now)
                self._last_answered = max(self._last_answered, flight.number)
            elif (topic := self._subscriptions.pop(packet_id, None)) and is_refused:
                self._subscription_problem = (
                    f"{self._client.broker} refuses the subscription to {topic} "
                    + reasons.explained_for_subscription(reason)
                )

    def _conclude(self, flight: _Flight, refusal: str | None, now: float) -> None:
        if refusal:
            reason = f"{self._client.broker} refuses {flight.topic} {refusal}"
            self._memory.refused(flight.topic, reason, now)
        else:
            self._memory.accepted(flight.topic, flight.size)
        self._settle(flight.parcel, accepted=not refusal)

    def _give_up_on_overtaken(self, now: float) -> None:
        """Answers come in order, so a late message that another has overtaken was dropped."""
        while self._in_flight and self._longest_wait(now) > _BEHIND:
            packet_id, oldest = next(iter(self._in_flight.items()))
            if oldest.number > self._last_answered:
                return
            del self._in_flight[packet_id]
            self._conclude(oldest, "(no answer); check its access rules and quotas", now)

    def _fit_window(self, seconds: float, now: float) -> None:
        lateness = seconds - self._round_trip
        if lateness > _LATE:
            self._window = max(self._window // 2, 1)
        elif lateness < _PROMPT:
            self._window = min(self._window + 1, _WINDOW)
        if seconds > _BEHIND or self.is_slow:
            self._behind_at = now

    def _settle(self, parcel: _Parcel, accepted: bool) -> None:
        parcel.unsettled -= 1
        parcel.accepted &= accepted
        if not parcel.unsettled and parcel.on_settled:
            parcel.on_settled(parcel.accepted)

    def _with_blame(self, error: LinkError) -> LinkError:
        self._take_answers()
        flights = list(islice(self._in_flight.values(), _MOST_SUSPECTS))
        self._in_flight.clear()
        self._queued.clear()
        if not flights:
            return error
        topic, size, *_ = flights[0]
        if not self._is_trying_suspect:
            for flight in flights:
                self._memory.suspect(flight.topic, flight.size)
            return error
        reason = (
            f"{error} at a message of {size} bytes on {topic}, and not for the first time; check "
            "the broker's access rules, and its limits against `largest_message` and `retain`"
        )
        self._memory.blame(topic, size, reason, time.monotonic())
        return Reconnect(reason)

    def close(
        self, farewell: Message | None = None, timeout: float = 0.0, with_will: bool = False
    ) -> None:
        """Unless the farewell is acknowledged, the connection is cut so that the will is sent."""
        deadline = time.monotonic() + timeout
        verdicts: list[bool] = []
        try:
            if farewell and timeout > 0:
                with suppress(LinkError):
                    self.send([farewell], verdicts.append)
                    while not verdicts and (remaining := deadline - time.monotonic()) > 0:
                        self.wait(None, remaining)
                    if verdicts == [True]:
                        self._client.disconnect(with_will)
        finally:
            self._client.close()
