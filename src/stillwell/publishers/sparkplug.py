"""Sparkplug B 3.0, as an edge node whose metrics all belong to the node: `kind = "sparkplug"`."""

import json
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from socket import socket
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from stillwell.errors import LaterFormatError, check_version
from stillwell.publishers import sparkplug_metrics as metrics
from stillwell.publishers.contract import (
    Link,
    LinkError,
    OnSettled,
    Present,
    Reconnect,
    Source,
    Summary,
)
from stillwell.publishers.mqtt.broker_memory import BrokerMemory
from stillwell.publishers.mqtt.packets import Message
from stillwell.publishers.mqtt.session import MqttSession
from stillwell.publishers.mqtt_settings import MqttSettings, client_id_of, topic_part
from stillwell.publishers.payloads import SHORT_STATUS, fitted_status, packed
from stillwell.publishers.sparkplug_codec import (
    BAD,
    GOOD,
    REBIRTH,
    DataType,
    Metric,
    asks_for_rebirth,
    encode_metric,
    encode_payload,
    join_payload,
)
from stillwell.publishers.sparkplug_metrics import Form, Value
from stillwell.record import Correction, Cycle, Event
from stillwell.settings import Duration

_BD_SEQ_VERSION = 1
# Bytes of a payload beside its metrics, and of a metric beside its text.
_ENVELOPE = 16
_METRIC_ENVELOPE = 64
# Seconds.
_BETWEEN_BIRTHS = 1.0
_FAREWELL = 1.5
_LONGEST_OVERTAKING = 10.0  # a value that is older still follows a step of the clock


def _identifier(text: str) -> str:
    if not text or topic_part(text.replace("%", "")) != text.replace("%", ""):
        raise ValueError("a Sparkplug id cannot be empty, or hold / + or #; choose another")
    return text


Identifier = Annotated[str, AfterValidator(_identifier)]


class SparkplugPublisher(MqttSettings):
    """Publishes records as the metrics of a Sparkplug B edge node."""

    group: Identifier = Field(description="the Sparkplug group id")
    node: Identifier | None = Field(None, description="the edge node id; default: the station's id")
    primary_host: Identifier | None = Field(
        None, description="publish only while this host application is online"
    )
    aliases: bool = Field(True, description="whether data names its metrics by number")
    datatypes: bool = Field(
        True, description="whether data repeats each metric's type, which some decoders need"
    )
    resend: Duration | None = Field(
        None,
        ge=0,
        le=3600,
        description="how much to send again after a lost link or a rebirth; default: 2 keepalives",
    )

    def connector(self, source: Source) -> Callable[[], Link]:
        return partial(_SparkplugLink, self, source, _NodeMemory(self.forms(source)))

    def forms(self, source: Source) -> dict[str, Form]:
        """The metrics of today's station."""
        channels = source.origin.channels
        forms = dict.fromkeys(metrics.JSON_METRICS, Form(DataType.STRING))
        forms |= metrics.record_forms(channels, channels.points if self.period else None)
        return forms | metrics.event_forms(source.subjects) | metrics.HEALTH_FORMS


@dataclass
class _NodeMemory:
    """What outlasts a connection."""

    forms: dict[str, Form]
    broker: BrokerMemory = field(default_factory=BrokerMemory)
    host_time: float = -math.inf  # at which the primary host last came online


def _milliseconds(seconds: float) -> int:
    return max(0, round(seconds * 1000))


def _next_bd_seq(counter: Path) -> int:
    try:
        saved = json.loads(counter.read_text())
        check_version(counter, "bdSeq", saved["version"], _BD_SEQ_VERSION)
        return (int(saved["bdSeq"]) + 1) % 256
    except LaterFormatError as error:
        raise LinkError(str(error)) from None
    except (OSError, ValueError, KeyError, TypeError):
        return 0


def _states_in(status: Mapping[str, Any]) -> Iterator[tuple[str, bool | None]]:
    for name, point in status.get("points", {}).items():
        yield metrics.prefix_of("spill", name) + "active", point["spilling"]
    for name, is_active in status.get("alarms", {}).items():
        yield metrics.prefix_of("alarm", name) + "active", is_active


class _SparkplugLink(Link):
    takes_values = True
    watched_seconds: float = 0.0

    def __init__(self, settings: SparkplugPublisher, source: Source, memory: _NodeMemory) -> None:
        origin = source.origin
        self._settings = settings
        self._source = source
        self._memory = memory
        self._points = set(origin.channels.points)
        self._aliases = {name: alias for alias, name in enumerate(memory.forms, 1)}
        self._node = settings.node or topic_part(origin.station_id)
        self.doubt_seconds = 2 * settings.keepalive_seconds
        if settings.resend is not None:
            self.doubt_seconds = settings.resend
        self._told: dict[str, Value] = {}  # what the host has as current
        self._seq = 0  # of the last message
        self._is_born = False  # once the broker is known to have had the birth
        self._is_birth_due = settings.primary_host is None
        self._was_asked = False  # for the birth that is due, by a host that may have missed data
        self._has_host = settings.primary_host is None
        self._birth_tried_at = -math.inf
        self._birth_time = -math.inf  # since 1970
        self._is_status_whole = True
        self._is_closed = False

        counter = origin.folder / f"sparkplug-{topic_part(origin.publisher)}.json"
        self._bd_seq = _next_bd_seq(counter)

        def count() -> None:
            # Only a request that reached a broker counts.
            with suppress(OSError):
                counter.write_text(json.dumps({"version": _BD_SEQ_VERSION, "bdSeq": self._bd_seq}))

        self._session = MqttSession(
            settings, client_id_of(origin), self._death(), memory.broker, count
        )
        self._session.subscribe(self._topic("NCMD"))
        if settings.primary_host:
            self._session.subscribe(f"spBv1.0/STATE/{settings.primary_host}")
        self._note_problem()

    def _topic(self, verb: str) -> str:
        return f"spBv1.0/{self._settings.group}/{verb}/{self._node}"

    def _bd_seq_metric(self, now: int) -> Metric:
        return Metric(self._bd_seq, now, "bdSeq", datatype=DataType.INT64)

    def _death(self) -> Message:
        now = _milliseconds(time.time())
        return Message(self._topic("NDEATH"), encode_payload(now, [self._bd_seq_metric(now)], None))

    def _metric(self, value: Value, is_historical: bool = False, in_birth: bool = False) -> Metric:
        form = self._memory.forms[value.name]
        settings = self._settings
        # Sparkplug has no "uncertain": that is in the `quality` and `flags` metrics.
        quality = None
        if form.datatype in (DataType.DOUBLE, DataType.BOOLEAN):
            quality = BAD if value.value is None else GOOD
        return Metric(
            value.value,
            _milliseconds(value.time),
            name=value.name if in_birth or not settings.aliases else None,
            alias=self._aliases[value.name] if settings.aliases else None,
            datatype=form.datatype if in_birth or settings.datatypes else None,
            historical=is_historical,
            quality=quality,
            unit=form.unit if in_birth else None,
        )

    # Births

    def _values_of(self, present: Present) -> Iterator[Value]:
        if present.records:
            yield from metrics.record_values(present.records)
        for summary in present.summaries:
            yield from metrics.summary_values(summary, self._points)
        for event in present.events:
            yield from metrics.event_values(event)

    def _birth(self, values: Mapping[str, Value]) -> Message:
        seconds = time.time()
        now = _milliseconds(seconds)
        born = [self._bd_seq_metric(now), Metric(False, now, REBIRTH, datatype=DataType.BOOLEAN)]
        for name in self._aliases:
            born.append(self._metric(values.get(name, Value(name, None, seconds)), in_birth=True))
        born.sort(key=lambda metric: metric.milliseconds)
        return Message(self._topic("NBIRTH"), encode_payload(now, born, 0))

    def _be_born(self) -> None:
        self._birth_tried_at = time.monotonic()
        self._birth_time = time.time()
        present = self._source.present()
        self._told = {value.name: value for value in self._values_of(present)}
        self._told |= {value.name: value for value in self._unknown_states(present.status)}
        self._told |= {value.name: value for value in self._untold_health(present.status)}
        texts = [metrics.event_text(own) for own in sorted(present.events, key=lambda e: e.time)]
        if present.status:
            texts.append(self._status_value(present.status))
        message = self._birth(self._told | {value.name: value for value in texts})
        is_in_trouble = message.topic in self._memory.broker.troubles
        if is_in_trouble or len(message.payload) > self._session.room_on(message.topic):
            message = self._birth(self._told)
        if self._session.admits(message):
            self._seq = 0
            self._is_birth_due = False
            self._session.send_behind_barrier([message], self._birth_settled)

    def _birth_settled(self, accepted: bool) -> None:
        self._is_born = accepted
        self._is_birth_due |= not accepted
        if accepted and self._was_asked:
            # Only now is all that went before the birth settled.
            self._was_asked = False
            self.doubts_now = True

    def _declare(self, forms: Mapping[str, Form]) -> None:
        """A session's metrics cannot change, so those of a former name need a new one."""
        if not forms.keys() <= self._aliases.keys():
            self._memory.forms = dict(forms) | self._memory.forms
            self.close(_FAREWELL)
            raise Reconnect("the backlog has former names, which need a new session")

    def _be_born_if_due(self) -> None:
        if self._is_birth_due and time.monotonic() - self._birth_tried_at >= _BETWEEN_BIRTHS:
            self._is_born = False
            self._be_born()

    def has_room(self) -> bool:
        return self._is_born and not self._is_birth_due and self._session.has_room()

    # Data

    def _send(self, past: Iterable[Value], current: Iterable[Value], done: OnSettled) -> None:
        new = list(current)
        all_metrics = [self._metric(value, is_historical=True) for value in past]
        all_metrics += map(self._metric, new)
        all_metrics.sort(key=lambda metric: metric.milliseconds)
        topic = self._topic("NDATA")
        runs = packed(map(encode_metric, all_metrics), self._session.room_on(topic) - _ENVELOPE)
        now = _milliseconds(time.time())
        messages = [
            Message(topic, join_payload(now, run, seq % 256))
            for seq, run in enumerate(runs, self._seq + 1)
        ]
        # All or none, or `seq` would have a hole.
        if not all(map(self._session.admits, messages)):
            done(False)
            return
        self._seq = (self._seq + len(messages)) % 256
        self._told |= {value.name: value for value in new}
        self._session.send_behind_barrier(messages, done)

    def send_live(self, cycle: Cycle, on_settled: OnSettled) -> None:
        past: list[Value] = []
        current: list[Value] = []
        for value in metrics.record_values(cycle):
            # A cycle can have waited for the birth, which holds a newer one.
            told = self._told.get(value.name, value)
            is_overtaken = told.time - _LONGEST_OVERTAKING < value.time < told.time
            (past if is_overtaken else current).append(value)
        self._send(past, current, on_settled)

    def send_history(self, cycles: Sequence[Cycle], on_settled: OnSettled) -> None:
        for channels in {cycle.channels for cycle in cycles}:
            self._declare(metrics.record_forms(channels))
        self._send((own for c in cycles for own in metrics.record_values(c)), (), on_settled)

    def send_summaries(
        self, past: Sequence[Summary], current: Sequence[Summary], on_settled: OnSettled
    ) -> None:
        for summary in {(own.kind, own.name): own for own in past}.values():
            self._declare(metrics.summary_forms(summary, self._points))
        self._send(
            self._values_of(Present(summaries=past)),
            self._values_of(Present(summaries=current)),
            on_settled,
        )

    def send_events(self, events: Sequence[Event], on_settled: OnSettled) -> None:
        past: list[Value] = []
        current: list[Value] = []
        for event in events:
            own = [value for value in metrics.event_values(event) if value.name in self._aliases]
            # A pulse from before the birth may be a repeat, and must not look like a new one.
            is_old_pulse = event.kind == "sampler" and event.time < self._birth_time
            values = past if is_old_pulse or isinstance(event, Correction) else current
            values += [metrics.event_text(event), *own]
        self._send(past, current, on_settled)

    def restate(self, present: Present, on_settled: OnSettled) -> None:
        untold = []
        for value in self._values_of(present):
            told = self._told.get(value.name)
            if told is None or told.time < value.time:
                untold.append(value)
        self._send((), untold, on_settled)

    def _status_value(self, status: Mapping[str, object]) -> Value:
        room = self._session.room_on(self._topic("NDATA")) - _ENVELOPE - _METRIC_ENVELOPE
        text, self._is_status_whole = fitted_status(status, room)
        return Value(metrics.STATUS, text.decode(), time.time())

    def _unknown_states(self, status: Mapping[str, Any]) -> Iterator[Value]:
        """Events say when a state changes, but not when it becomes unknown, or known again."""
        for name, state in _states_in(status):
            told = self._told.get(name)
            was_unknown = told is None or told.value is None
            if name in self._aliases and was_unknown != (state is None):
                yield Value(name, state, time.time())

    def _untold_health(self, status: Mapping[str, Any]) -> Iterator[Value]:
        for value in metrics.health_values(status, time.time()):
            told = self._told.get(value.name)
            if told is None or told.value != value.value:
                yield value

    def send_status(self, status: Mapping[str, object]) -> None:
        values = [self._status_value(status), *self._unknown_states(status)]
        values += self._untold_health(status)
        self._send((), values, lambda accepted: None)

    # The host

    def wait(self, wake: socket, timeout: float) -> None:
        self._be_born_if_due()
        heard_at = self._session.heard_at
        self._session.wait(wake, min(timeout, 0.2) if self._is_birth_due else timeout)
        if self._has_host:
            self.watched_seconds += self._session.heard_at - heard_at
        while self._session.received:
            topic, payload, retained = self._session.received.pop(0)
            if topic != self._topic("NCMD"):
                self._follow_host(payload)
            elif self._has_host and not retained and asks_for_rebirth(payload):
                self._is_birth_due = True
                self._was_asked = True
        self.is_slow = self._session.is_slow
        self._note_problem()

    def _note_problem(self) -> None:
        self.problem = self._session.problem
        if not self._has_host:
            waiting = f'waiting for the primary host "{self._settings.primary_host}"'
            self.problem = self.problem or waiting
        elif not self._is_status_whole:
            self.problem = self.problem or SHORT_STATUS

    def _follow_host(self, state: bytes) -> None:
        try:
            fields = json.loads(state)
            is_online = fields["online"] is True
            stamp = float(fields["timestamp"])
        except (ValueError, KeyError, TypeError, RecursionError):
            return
        last_stamp = self._memory.host_time
        # Equal counts: a host's will carries the time of its birth.
        if not stamp >= last_stamp:
            return
        if is_online:
            has_restarted = -math.inf < last_stamp < stamp
            self._memory.host_time = stamp
            self._was_asked |= has_restarted
            self._is_birth_due |= has_restarted or not self._has_host
            self._has_host = True
            return
        self.doubts_now = True
        if self._has_host:
            self.close(_FAREWELL)
            raise Reconnect(f'the primary host "{self._settings.primary_host}" is offline')

    def close(self, timeout: float) -> None:
        if not self._is_closed:
            self._is_closed = True
            self.doubts_now |= self._was_asked
            self._session.close(self._death(), timeout, with_will=True)
