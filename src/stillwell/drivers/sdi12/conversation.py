"""The commands to one SDI-12 address, kept in step with their replies, which do not name them."""

import time
from typing import NamedTuple

from stillwell.drivers.open_questions import Likeness, OpenQuestions
from stillwell.drivers.sdi12.adapter import Adapter
from stillwell.drivers.sdi12.dialogue import TRIES
from stillwell.drivers.sdi12.protocol import (
    ProtocolError,
    Shape,
    parse_start,
    shape_asked,
    shape_of,
    silence,
)

# The longest replies, in characters. Values come with an address, a CRC and a line ending.
_LONGEST = {Shape.START: 8, Shape.IDENTITY: 35, Shape.VALUES: 81}
_LONGEST_AFTER_M = 41
_AROUND_VALUES = 6
_LONGEST_VALUE = 10
# Not one, since a sensor may sleep through the first.
_IDENTIFICATION_SENDS = 2


class _Question(NamedTuple):
    command: str
    measurement: str = ""  # for a page of values, the command that started it


def _count_values(reply: str) -> int:
    return reply.count("+") + reply.count("-")


def _has_grown(reply: str | None, usual: object) -> bool:
    """A line that has lost its end runs into the next, and so has more values."""
    return isinstance(usual, str) and _count_values(reply or "") > _count_values(usual)


class Conversation:
    """Gives each command its own reply, whatever comes late or twice."""

    def __init__(self, adapter: Adapter, address: str) -> None:
        self._adapter = adapter
        self._address = address
        self._identify = _Question(f"{address}I!")
        self._open = OpenQuestions[_Question](lambda question: shape_asked(question.command))
        self._previous: _Question | None = None
        self._measurement = ""
        self._value_count = 0
        self._answered: set[str] = set()
        self._ignored: set[str] = set()
        self._identifications_ignored = 0
        self._silences = 0  # in a row, to commands other than the identification

    def begin(self) -> None:
        """A new reading starts, so an answer to the last one's commands is too old."""
        self._previous = None

    def ignores(self, measurement: str) -> bool:
        """Whether it has been sent this command, such as "CC", and has never answered it."""
        return f"{self._address}{measurement}!" in self._ignored - self._answered

    def identification(self) -> str | None:
        for _ in range(_IDENTIFICATION_SENDS):
            if reply := self._send(self._identify):
                return reply
        return None

    def exchange(self, command: str) -> str | None:
        """The reply, perhaps garbled, or None. Raises PortError or ProtocolError."""
        shape = shape_asked(command)
        question = _Question(command, self._measurement if command[1] == "D" else "")
        is_resend = question == self._previous
        self._previous = question
        if shape is Shape.START:
            return self._start(question)
        if shape is Shape.VALUES:
            return self._values(question, is_resend)
        return self._send(question)

    def _start(self, question: _Question) -> str | None:
        usual = self._open.last_reply(question)
        reply = self._send(question)
        # It has no CRC, and one wrong digit could mean a wait of a quarter of an hour.
        if reply and isinstance(usual, str) and self._seconds(reply) > self._seconds(usual) + 1:
            reply = self._send(question)
        if reply and shape_of(reply) is Shape.START:
            self._measurement = question.command
            self._value_count = parse_start(reply, self._address)[1]
            self._note(question, reply)
        return reply

    def _seconds(self, reply: str) -> int:
        return parse_start(reply, self._address)[0] if shape_of(reply) is Shape.START else 0

    def _values(self, question: _Question, is_resend: bool) -> str | None:
        self._open.expire(time.monotonic(), self._never_identifies)
        if self._open.could_pass_for(question) and not is_resend:
            self._bring_in_step()
        reply = self._send(question)
        if self._is_doubtful(question, reply):
            self._leave_open(question, True)
            self._bring_in_step()
            doubted = self._open.last_reply(question)
            reply = self._send(question)
            if _has_grown(reply, doubted):
                self._leave_open(question, False)
                raise ProtocolError("the sensor's replies run into each other; check the wiring")
            self._note(question, reply)
        return reply

    def _is_doubtful(self, question: _Question, reply: str | None) -> bool:
        usual = self._open.last_reply(question)
        likeness = self._note(question, reply)
        if likeness is Likeness.BOTH:
            again = self._send(question)
            self._note(question, again)
            return again != reply
        if usual is None and question.command[1] == "R" and question.command[2] != "C":
            # With no CRC and no count announced, only a second reply can vouch for the first.
            return shape_of(reply or "") is Shape.VALUES
        return _has_grown(reply, usual) or likeness is Likeness.OTHERS

    def _note(self, question: _Question, reply: str | None) -> Likeness:
        if shape_of(reply or "") is not shape_asked(question.command):
            return Likeness.NONE
        likeness = self._open.note_reply(question, reply, self._timeout(question), time.monotonic())
        if likeness is Likeness.OWN:
            self._leave_open(question, False)
        return likeness

    @property
    def _never_identifies(self) -> bool:
        """The standard requires it, but then silence is all that there is to go by."""
        has_identified = self._identify.command in self._answered
        return not has_identified and self._identifications_ignored >= _IDENTIFICATION_SENDS

    def _timeout(self, question: _Question) -> float:
        characters = _LONGEST[shape_asked(question.command)]
        if question.measurement:
            characters = min(characters, _AROUND_VALUES + _LONGEST_VALUE * self._value_count)
        elif question.command[1] not in "IMCR":
            characters = _AROUND_VALUES + _LONGEST_VALUE
        if question.measurement[1:2] == "M":
            characters = min(characters, _LONGEST_AFTER_M)
        return self._adapter.time_for(characters)

    def _send(self, question: _Question, at_least: float = 0.0) -> str | None:
        can_prove = self._open.can_prove(question)
        reply = self._adapter.exchange(question.command, max(at_least, self._timeout(question)))
        is_sound = reply is not None and shape_of(reply) is shape_asked(question.command)
        if is_sound:
            self._answered.add(question.command)
        else:
            self._ignored.add(question.command)
        if question != self._identify:
            if is_sound and self._silences >= TRIES:
                # It was dead, which says nothing of whether it identifies itself.
                self._identifications_ignored = 0
            self._silences = self._silences + 1 if reply is None else 0
        if is_sound and can_prove:
            self._open.close_all()
        if not is_sound or self._adapter.has_resent or self._open.is_late(question):
            self._leave_open(question, reply is None)
        return reply

    def _leave_open(self, question: _Question, is_late: bool) -> None:
        self._open.leave_open(question, is_late, self._timeout(question), time.monotonic())

    def _bring_in_step(self) -> None:
        """An identification cannot be mistaken for values, and leaves them in the sensor."""
        can_prove = not self._open.has_shape_of(self._identify)
        quiet_at = self._open.quiet_at
        is_identified = False
        reply = None
        for _ in range(TRIES):
            if is_identified or self._never_identifies:
                break
            reply = self._send(self._identify, quiet_at - time.monotonic())
            is_identified = shape_of(reply or "") is Shape.IDENTITY
            if reply is None:
                self._identifications_ignored += 1
        if not is_identified and self._identify.command in self._answered:
            if reply is None:
                raise silence(self._address)
            raise ProtocolError("the sensor's identification is garbled; check the wiring")
        if not (is_identified and can_prove):
            self._adapter.port.wait_out(quiet_at, self._timeout(self._identify))
        self._open.close_all()
