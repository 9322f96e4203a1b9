"""What happened between two cycles: a boot, a setting of the clock, new settings, and so on.

They are few, and are kept for good in a file of their own, since every sample depends on them.
"""

import json
from dataclasses import asdict, dataclass
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

from stillwell.journal.frames import Kind, append_durably, framed, read_frames

FILE_NAME = "facts"
# The facts that people enter, which commands write: see logbook/store.py.
LOGBOOK_FILE = "logbook.jsonl"


class Trust(StrEnum):
    """What was thought of the wall clock."""

    CONFIRMED = "confirmed"  # by a time service
    BELIEVED = "believed"  # nothing speaks against it
    AWAITED = "awaited"  # a time service has yet to set it
    DOUBTED = "doubted"  # it started before this release was made, or before the last record
    ON_TRIAL = "on-trial"  # it has leapt, and may yet come back


@dataclass(frozen=True)
class Fact:
    """It holds from the cycle with this sequence number on."""

    sequence: int
    boot: str
    clock: float
    time: float  # as the wall clock then read


@dataclass(frozen=True)
class ClockFact(Fact):
    """A boot, or a change in the wall clock or in the trust put in it."""

    trust: Trust
    flagged: bool  # whether records were stamped `clock-unsynced`

    @cached_property
    def offset(self) -> float:
        return round(self.time - self.clock, 3)


@dataclass(frozen=True)
class SettingsFact(Fact):
    """A station file came into force."""

    key: str
    text: str
    laws: str  # a digest of the laws, with the files that they read
    rules: dict[str, Any]  # totals.rules.Rules, so that a replay needs no station file


@dataclass(frozen=True)
class ResetFact(Fact):
    """A point's resettable total was set to zero."""

    point: str


@dataclass(frozen=True)
class CorrectionFact(Fact):
    """What the logbook did to readings as they were recorded."""

    sensors: dict[str, list[float]]  # the fields of a record.ADJUSTMENT, where any is not 0


@dataclass(frozen=True)
class BreakFact(Fact):
    """After damage or a restore: what was announced up to this time is not wholly known."""


# These names are stored.
_KINDS: dict[str, type[Fact]] = {
    "clock": ClockFact,
    "settings": SettingsFact,
    "reset": ResetFact,
    "break": BreakFact,
    "correction": CorrectionFact,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def read_facts(folder: Path) -> list[Fact]:
    facts = []
    for frame in read_frames(folder / FILE_NAME):
        fields = json.loads(frame.payload)
        if "trust" in fields:
            fields["trust"] = Trust(fields["trust"])
        facts.append(_KINDS[fields.pop("kind")](**fields))
    return list({repr(fact): fact for fact in facts}.values())


def append_facts(folder: Path, facts: list[Fact]) -> None:
    """Each is written twice, since one that was lost would put a whole boot at the wrong time."""
    texts = [json.dumps({"kind": _NAMES[type(fact)], **asdict(fact)}) for fact in facts]
    content = b"".join(framed(Kind.FACT, text.encode()) for text in texts)
    append_durably(folder / FILE_NAME, content * 2)
