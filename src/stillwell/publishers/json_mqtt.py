"""JSON over MQTT: `kind = "mqtt"`."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from socket import socket
from typing import Any, Literal

from pydantic import Field, field_validator

from stillwell.formats.records_json import (
    flow_objects,
    json_bytes,
    level_objects,
    record_objects,
    value_objects,
)
from stillwell.publishers.contract import Link, OnSettled, Present, Source, Summary, is_namesake
from stillwell.publishers.mqtt.broker_memory import BrokerMemory
from stillwell.publishers.mqtt.packets import Message
from stillwell.publishers.mqtt.session import MqttSession
from stillwell.publishers.mqtt_settings import MqttSettings, client_id_of, topic_part
from stillwell.publishers.payloads import SHORT_STATUS, fitted_health, fitted_status, packed
from stillwell.publishers.retained import RetainedTopics
from stillwell.record import Correction, Cycle, Event, iso_time
from stillwell.status import STOPPED, as_json

_RECORDS_PER_MESSAGE = 250
_BRACKETS = 2
# Seconds between two looks at whether a status that was refused or shortened can go whole.
_STATUS_RETRY = 5.0
# A connection has one will, which `status` takes. So a verdict says when it has gone unrenewed for
# too long: after this many status intervals, and these seconds more.
_HEALTH_INTERVALS = 2
_HEALTH_GRACE = 30.0


class JsonMqttPublisher(MqttSettings):
    """Publishes records as JSON under `stillwell/<station>/`."""

    layout: Literal["per-point", "cycle"] = Field(
        default="per-point",
        description='"per-point": a retained message for each record; "cycle": one for each cycle',
    )
    prefix: str = Field("stillwell", description="the levels of each topic before the station's id")
    retain: bool = Field(True, description="false for a broker that takes no retained message")

    @field_validator("prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        levels = prefix.removesuffix("/").replace("%", "_").split("/")
        if not all(level and topic_part(level) == level for level in levels):
            raise ValueError(
                'cannot have an empty level, + or #; write it as "stillwell" or "city/sewers"'
            )
        return prefix.removesuffix("/")

    def connector(self, source: Source) -> Callable[[], Link]:
        return partial(_JsonLink, self, source, BrokerMemory())


class _JsonLink(Link):
    takes_values = True

    def __init__(self, settings: JsonMqttPublisher, source: Source, memory: BrokerMemory) -> None:
        origin = source.origin
        self._root = f"{settings.prefix}/{topic_part(origin.station_id)}"
        self._settings = settings
        self._channels = origin.channels
        self._memory = memory
        self._health_lasts = _HEALTH_INTERVALS * source.status_interval + _HEALTH_GRACE
        self._status: Mapping[str, Any] = {}
        self._is_status_whole = True
        self._is_status_refused = False
        self._is_status_in_flight = False
        self._is_status_waiting = False
        self._status_retry_at = 0.0
        path = origin.folder / f"retained-{topic_part(origin.publisher)}.json"
        self._retained = RetainedTopics(path, self._topics(source) if settings.retain else ())
        will = self._message("status", {"online": False})
        self._session = MqttSession(settings, client_id_of(origin), will, memory)
        self._clear_former_topics()

    def _topics(self, source: Source) -> Iterator[str]:
        """Those that are retained under today's settings."""
        channels = self._channels
        paths = [
            "status",
            "health",
            *(f"{kind}/{topic_part(name)}" for kind, name in source.subjects),
        ]
        kinds = [("flow", name) for name in channels.points]
        for name, is_level in zip(channels.sensors, channels.is_level, strict=True):
            kinds.append(("level" if is_level else "value", name))
        if self._settings.period:
            paths += [self._summary_path(kind, name) for kind, name in kinds]
        elif self._settings.layout == "per-point":
            paths += [f"{kind}/{topic_part(name)}" for kind, name in kinds]
        return (f"{self._root}/{path}" for path in paths)

    def _clear_former_topics(self) -> None:
        # Clearing a topic takes a retained message too.
        if self._settings.retain and self._memory.takes_retained:
            for topic in sorted(self._retained.former):
                self._session.send([Message(topic, b"", True)], partial(self._cleared, topic))

    def _cleared(self, topic: str, accepted: bool) -> None:
        # A refusal is final: the rules of a broker need not allow a former topic.
        self._memory.forget(topic)
        self._retained.cleared(topic)

    def _message(self, path: str, content: object, retain: bool = True) -> Message:
        topic = f"{self._root}/{path}"
        return Message(topic, json_bytes(content), retain and self._settings.retain)

    def _arrays(self, path: str, records: Iterable[object]) -> list[Message]:
        topic = f"{self._root}/{path}"
        room = self._session.room_on(topic) - _BRACKETS
        return [
            Message(topic, b"[%b]" % b",".join(run[start : start + _RECORDS_PER_MESSAGE]))
            for run in packed(map(json_bytes, records), room, b",")
            for start in range(0, len(run), _RECORDS_PER_MESSAGE)
        ]

    def _record_messages(self, cycle: Cycle) -> list[Message]:
        make = self._message
        messages = [make(f"level/{topic_part(o['sensor'])}", o) for o in level_objects(cycle)]
        messages += [make(f"value/{topic_part(o['sensor'])}", o) for o in value_objects(cycle)]
        messages += [make(f"flow/{topic_part(o['point'])}", o) for o in flow_objects(cycle)]
        return messages

    def _cycle_messages(self, cycle: Cycle) -> list[Message]:
        records = level_objects(cycle) + value_objects(cycle) + flow_objects(cycle)
        whole = self._message("cycle", records, retain=False)
        if len(whole.payload) > self._session.room_on(whole.topic):
            return self._arrays("cycle", records)
        return [whole] if records else []

    def _event_message(self, event: Event) -> Message:
        # A sampler must not take a retained pulse for a new one, and a correction of the past must
        # not take the place of the present.
        retain = event.kind != "sampler" and not isinstance(event, Correction)
        return self._message(f"{event.kind}/{topic_part(event.name)}", event.fields, retain)

    def _summary_message(self, summary: Summary) -> Message:
        return self._message(self._summary_path(summary.kind, summary.name), summary.fields)

    def _summary_path(self, kind: str, name: str) -> str:
        path = f"summary/{topic_part(name)}"
        return f"{path}/sensor" if is_namesake(kind, name, self._channels.points) else path

    def has_room(self) -> bool:
        return self._session.has_room()

    def send_live(self, cycle: Cycle, on_settled: OnSettled) -> None:
        if self._settings.layout == "per-point":
            self._session.send(self._record_messages(cycle), on_settled)
        else:
            self._session.send(self._cycle_messages(cycle), on_settled)

    def send_history(self, cycles: Sequence[Cycle], on_settled: OnSettled) -> None:
        self._session.send(self._arrays("history", record_objects(cycles)), on_settled)

    def send_summaries(
        self, past: Sequence[Summary], current: Sequence[Summary], on_settled: OnSettled
    ) -> None:
        history = self._arrays("history", (summary.fields for summary in past))
        self._session.send([*history, *map(self._summary_message, current)], on_settled)

    def send_events(self, events: Sequence[Event], on_settled: OnSettled) -> None:
        self._session.send(list(map(self._event_message, events)), on_settled)

    def restate(self, present: Present, on_settled: OnSettled) -> None:
        messages = list(map(self._event_message, present.events))
        messages += map(self._summary_message, present.summaries)
        if present.records and self._settings.layout == "per-point":
            messages += self._record_messages(present.records)
        self._session.send(messages, on_settled)

    def _status_message(self, online: bool) -> tuple[Message, bool]:
        topic = f"{self._root}/status"
        room = self._session.room_on(topic)
        text, is_whole = fitted_status({**self._status, "online": online}, room)
        return Message(topic, text, self._settings.retain), is_whole

    def send_status(self, status: Mapping[str, object]) -> None:
        self._status = status
        # One at a time: on a slow link, a row of them would hold up the live values.
        self._is_status_waiting = self._is_status_in_flight
        if self._is_status_waiting:
            return
        self._is_status_in_flight = True
        message, self._is_status_whole = self._status_message(online=True)
        self._session.send([message], self._status_settled)
        if "health" in status:
            self._send_health(iso_time(time.time() + self._health_lasts))

    def _send_health(self, expires: str | None) -> None:
        topic = f"{self._root}/health"
        health = {**self._status["health"], "time": iso_time(time.time()), "expires": expires}
        text = fitted_health(health, self._session.room_on(topic))
        self._session.send([Message(topic, text, self._settings.retain)])

    def _status_settled(self, accepted: bool) -> None:
        self._is_status_in_flight = False
        self._is_status_refused = not accepted

    def _retry_status(self) -> None:
        now = time.monotonic()
        if now >= self._status_retry_at and self.has_room():
            self._status_retry_at = now + _STATUS_RETRY
            _, fits = self._status_message(online=True)
            if fits or self._is_status_refused:
                self.send_status(self._status)

    def wait(self, wake: socket, timeout: float) -> None:
        if self._is_status_refused or not self._is_status_whole:
            self._retry_status()
            timeout = min(timeout, _STATUS_RETRY)
        self._session.wait(wake, timeout)
        if self._is_status_waiting:
            self.send_status(self._status)
        self.is_slow = self._session.is_slow
        self.problem = self._session.problem or (None if self._is_status_whole else SHORT_STATUS)

    def close(self, timeout: float) -> None:
        if self.is_last and "health" in self._status:
            self._status = {**self._status, "health": as_json(STOPPED)}
            self._send_health(expires=None)
        farewell, _ = self._status_message(online=False)
        self._session.close(farewell, timeout)
