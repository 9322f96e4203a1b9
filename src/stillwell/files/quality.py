"""A file's own word on its readings: quality marks, and the values that loggers write for none."""

import re
from collections.abc import Mapping
from functools import lru_cache
from statistics import mode
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stillwell.files.column_contents import holds_numbers
from stillwell.files.columns import Column, plain, plain_value, words_of
from stillwell.files.sections import Chunk
from stillwell.files.table_file import TableFile
from stillwell.record import Flag

Verdict = Literal["good", "uncertain", "bad"]
FLAG_OF: dict[Verdict, int] = {
    "good": 0,
    "uncertain": int(Flag.DEVICE_WARNING),
    "bad": int(Flag.DEVICE_FAULT),
}
ERROR_VALUES = (
    -777, -888.88, -999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -9999.99, -99999,
    -666.666, -32767, -32768, -99999.9, -999999, -9999999, 99999, 99999.9, 999999, 9999999,
    -99999999, -999999999, 99999999, 999999999,
)  # fmt: skip
# In millimetres these can be true levels.
LIKELY_ERROR_VALUES = (999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 32767, 65535)

_SANDRE_CODES: dict[int, Verdict] = {12: "uncertain", 16: "good", 20: "good"}
_OPC_CODES: tuple[Verdict, ...] = ("bad", "uncertain", "bad", "good")
_QARTOD_CODES: dict[int, Verdict] = {1: "good", 2: "good", 3: "uncertain", 4: "bad", 9: "bad"}
_UNUSABLE_GRADE = -2  # in Aquarius
# Columns of true and false, by a word of their name: what true means, then false.
_SWITCHES: dict[str, tuple[Verdict, Verdict]] = {
    **dict.fromkeys(("good", "valid"), ("good", "bad")),
    **dict.fromkeys(("bad", "invalid"), ("bad", "good")),
    **dict.fromkeys(("questionable", "substituted", "suspect", "fault"), ("uncertain", "good")),
}
_QUALITY = re.compile(
    r"quality|qualite|qualitat|calidad|qualita|kwaliteit|qualifiers?|qualification|qual|qc|qa|qf"
    r"|qcode|qflag|status|statut|estado|validity|validite|flags?|grade|cd|symbol|kvalitet"
    rf"|qartod|(data)?integrity|{'|'.join(_SWITCHES)}"
)
_FILLER = re.compile(r"code|data|value|obs|libelle|opc|name|sensor|signal|is|agg|rollup")
_BAD = re.compile(
    r"\b(bad|fail\w*|fault\w*|err|error|erreur|fehler\w*|invalid\w*|missing|offline|timeout|lost"
    r"|disconnected|not (connected|valid|good|ok|available)|no (data|echo|signal|comms?)|unusable"
    r"|reject\w*|mauvais\w*|defaut|hs|manquant\w*|ungultig|schlecht|storung|gestort|mal[oa]|nok"
    r"|out of service|non valide|eqp|mnt)\b"
)
_NO_FAULT = re.compile(
    r"(no|sans|pas de|kein\w*|sin) (err|fault|fail|alarm|warn|defaut|fehl|stor)\w*"
)
_UNCERTAIN = re.compile(
    r"\b(uncertain|suspect\w*|doubtful|questionable|estimated?|poor|stale|douteu\w+|incertain\w*"
    r"|dudos[oa]|fraglich|unsicher|warning|interpolated|substituted|ice|bkw|e)\b|^[<>]$"
)
_GOOD = re.compile(
    r"(good|ok|okay|valid\w*|normal|bon|bonne|gut|gultig|buen[oa]|pass\w*|approved|provisional"
    r"|fair|excellent|unchecked|unverified|raw|non qualifiee|verified|true|yes|a|p|g|v)\b"
)
_PLAINLY_GOOD = ("good", "g", "ok", "bonne")


@lru_cache(maxsize=2**14)
def _subject(column: Column) -> str | None:
    """What a column of marks is about: "level" for "level_quality", "" for "quality"."""
    words = words_of(column.name)
    if not any(map(_QUALITY.fullmatch, words)):
        return None
    return "".join(
        word for word in words if not (_QUALITY.fullmatch(word) or _FILLER.fullmatch(word))
    )


def is_marks(column: Column) -> bool:
    return _subject(column) is not None and words_of(column.name)[-1:] != ["cd"]


def _commonest(sample: Chunk, column: Column) -> str:
    return mode(sample.filled(column, 400) or [""])


def _mark_columns(sample: Chunk, column: Column) -> list[Column]:
    columns = sample.section.columns
    names = {plain(column.header), plain(column.name)}
    own = [other for other in columns if other != column and _subject(other) in names]
    shared = [other for other in columns if other != column and _subject(other) == ""]
    if len({plain(other.header) for other in shared}) < len(shared):
        # One of the same name follows each column of values.
        after = [other for other in columns[column.index + 1 :] if other.header]
        end = next((c.index for c in after if c not in shared and holds_numbers(sample, c)), None)
        shared = [
            other for other in shared if other in after and (end is None or other.index < end)
        ]
    unnamed = [other for other in columns if other.is_unnamed and other.index > column.index]
    return own or shared or [c for c in unnamed if plain(_commonest(sample, c)) in _PLAINLY_GOOD]


def _of_number(number: float, column: Column, sample: set[str]) -> Verdict | None:
    name = plain(column.name)
    if name == "validity" and "1" not in sample and number not in (0, 2):
        return None
    if "validit" in name:  # WinCC's Validity is 1 on ordinary rows
        return "good" if number == 1 else "bad"
    if name.endswith("qcagg") or "qartod" in name:
        return _QARTOD_CODES.get(int(number))
    if "grade" in name and number == _UNUSABLE_GRADE:
        return "bad"
    if "qualification" in name:
        return _SANDRE_CODES.get(int(number))
    if "192" in sample or "opc" in name:  # OPC keeps the quality in the top two bits of a byte
        return _OPC_CODES[int(number) % 256 // 64]
    return None


def _of_switch(mark: str, column: Column) -> Verdict | None:
    word = next((word for word in words_of(column.name) if word in _SWITCHES), None)
    if word is None:
        return None
    if_true, if_false = _SWITCHES[word]
    if mark.lower() in ("1", "1.0", "true", "yes"):
        return if_true
    return if_false if mark.lower() in ("0", "0.0", "false", "no") else None


class Marks:
    """The quality marks of one column of values."""

    def __init__(
        self, table: TableFile, sample: Chunk, column: Column, given: Mapping[str, Verdict]
    ) -> None:
        self._table = table
        self._given = {plain_value(mark): verdict for mark, verdict in given.items()}
        self.columns = _mark_columns(sample, column)
        self._seen = {own: set(sample.filled(own, len(sample.lines))) for own in self.columns}
        self._usual = {own: _commonest(sample, own) for own in self.columns}
        table.account.use(*self.columns)

    def describe(self) -> list[str]:
        return [f'marked by "{column.label}"' for column in self.columns if self._seen[column]]

    def _verdict(self, mark: str, column: Column) -> Verdict | None:
        if verdict := self._given.get(plain_value(mark)) or _of_switch(mark, column):
            return verdict
        if re.fullmatch(r"-?[0-9]{1,10}(\.0*)?", mark):
            verdict = _of_number(float(mark), column, self._seen[column])
            # Codes differ from site to site. The commonest is taken to mean nothing amiss.
            return verdict or ("good" if mark == self._usual[column] else None)
        text = " ".join(words_of(mark)) or mark
        if _NO_FAULT.fullmatch(text):
            return "good"
        if _BAD.search(text) or (text in ("false", "no") and "valid" in plain(column.name)):
            return "bad"
        if _UNCERTAIN.search(text):
            return "uncertain"
        if not mark or _GOOD.match(text):
            return "good"
        # A mark that the file sets against "good" is something less.
        is_rated = any(plain(other) in _PLAINLY_GOOD for other in self._seen[column])
        return "uncertain" if is_rated else None

    def flags(self, chunk: Chunk) -> NDArray[np.int64]:
        flags = np.zeros(len(chunk.lines), np.int64)
        for column in self.columns:
            cells = chunk.cells[column.index]
            verdicts = {cell: self._verdict(cell.strip(), column) for cell in dict.fromkeys(cells)}
            if len(self._seen[column]) < 100:
                self._seen[column].update(filter(None, map(str.strip, verdicts)))
            for verdict in ("bad", "uncertain", None):
                marks = {cell for cell, own in verdicts.items() if own == verdict}
                if marks:
                    rows = np.fromiter(map(marks.__contains__, cells), bool)
                    flags[rows] |= FLAG_OF[verdict or "good"]
                    self._count(chunk, column, rows, verdict)
        return flags

    def _count(
        self, chunk: Chunk, column: Column, rows: np.ndarray, verdict: Verdict | None
    ) -> None:
        fate = {
            "bad": "are taken as faults",
            "uncertain": "are flagged as uncertain",
            None: "are kept, as the mark is unknown (say what it means with --mark MARK=bad)",
        }[verdict]
        reason = f'readings marked under "{column.label}" {fate}'
        example = chunk.cells[column.index][int(rows.argmax())]
        self._table.skipped.add_lines(reason, chunk.lines[rows], example)
