"""What the lines above a header say of units, and of whose readings follow."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stillwell.files.columns import plain, words_of
from stillwell.files.numbers import read_numbers
from stillwell.files.unit_names import Unit, exact_unit, stated_unit
from stillwell.files.vocabulary import names_series, unit_owner

_TOKEN = re.compile(r"[^\s,;:=|()\[\]\"]+")
_FIELD = re.compile(r"\s*(.*?)\s*[:=;,\t][\s:=;,]*(.*)")
_DATE_FORMAT = re.compile(r"(?i)\b(?:[ydhjta]{1,4}[-/.: ]mm|mm[-/.: ][ydsjta]{2,4})\S*")
_INTRODUCES_UNIT = re.compile(r"(?i)(?:\b(?:in|en|units?)\s|[(\[:=,;\t])\s*$")
# Units that are also words or initials, and so count only where a unit is expected.
_ALSO_WORDS = re.compile(
    r"(?i:in|m|a|bars?|foot|met(er|re|ro)|pa|ma|mb|yards?|pied|l[shdj]|mca|mce|atm|pascal|km|'|%)"
    r"|Ft\.?|FT|MM|CM|CMS|DM"
)
_IMPERIAL = re.compile(r"(?i)\b(english|imperial|us customary)\b")
_NO_READING = re.compile(
    r"(?i)(?:missing|no[ _]?data|null|fill|invalid|manquant|lacune|fehlwert|l[uü]cke)[a-z _]{0,30}"
    r"[\s:=,;\"']+(-\d+(?:[.,]\d+)?|(?:99|88)[\d.,]*\d|99)(?![\d:/-]|\s*%)"
)
_ALL_VALUES = (
    "values", "data", "readings", "lengths", "dimensions", "measurements", "valeurs", "werte",
    "messwerte",
)  # fmt: skip
_UNOWNED = ("", "ts", "value", "values", "data", "all", "measurement", "parameter", "y")


class Mention(NamedTuple):
    """A unit named in some text."""

    text: str
    unit: Unit | None  # None if it is given as a unit, but is no known one
    owner: str  # the words that lead up to it
    is_declared: bool  # as in "Unit: cm" or "in cm", and not merely named
    line: str

    @property
    def as_doubt(self) -> str:
        return f'the file names the unit "{self.text}" in "{self.line[:80]}"'


def _tidy(line: str) -> str:
    return line[:500].replace('"', "").strip(" \t,;#/")


def _fields(lines: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Each line with its key and its value, which may be on the next line."""
    tidy = [text for text in map(_tidy, lines) if text]
    for line, following in zip(tidy, [*tidy[1:], ""], strict=False):
        field = _FIELD.fullmatch(line)
        key, value = field.groups() if field else (line, "")
        if not value and (unit_owner(key) == "" or names_series(key) or plain(key) == "offset"):
            value = following
        yield line, key, value


def series_labels(lines: Sequence[str]) -> tuple[str, ...]:
    """The station, site or series that these lines name."""
    return tuple(value for _, key, value in _fields(lines) if value and names_series(key))


def missing_values(lines: Sequence[str]) -> list[float]:
    """The numbers that are said to stand for no reading. Any other may be a count of gaps."""
    found = (number for line in lines for number in _NO_READING.findall(line[:500]))
    return read_numbers([number.replace(",", ".") for number in found], ".")[0].tolist()


def _in_prose(line: str) -> Iterator[Mention]:
    text = _DATE_FORMAT.sub(" ", line)
    tokens = list(_TOKEN.finditer(text))
    start = 0
    for at, token in enumerate(tokens):
        if token.start() < start:
            continue
        before = text[start : token.start()]
        for last in reversed(tokens[at : at + 4]):
            written = text[token.start() : last.end()].rstrip(".")
            unit = exact_unit(written) if not re.search(r"[,;:=|()\[\]\t]", written) else None
            if unit is None or unit.dimension == "duration":
                continue
            is_declared = bool(_INTRODUCES_UNIT.search(before))
            ends_clause = not text[last.end() :].strip()[:1].isalnum()
            if _ALSO_WORDS.fullmatch(written) and not (is_declared and ends_clause):
                continue
            # In "pipe of 400 mm" the unit is the number's own. An offset is in its channel's.
            if not re.search(r"\d\s*$", before):
                yield Mention(written, unit, before, is_declared, line)
            elif re.search(r"(?i)offset|reference", before):
                yield Mention(written, unit, "", False, line)
            start = last.end()
            break


def unit_mentions(lines: Sequence[str], names: Sequence[str]) -> list[Mention]:
    """The units named in `lines`, above a table whose columns have these names."""
    mentions = []
    plain_names = {plain(name) for name in names}
    owners = (plain_names - {""}) | {"ts", "value"}
    channel = ""  # Solinst writes a channel's name alone on a line, then its facts
    taken = ""  # a line that was the value of the key above it
    for line, key, value in _fields(lines):
        owner = unit_owner(key)
        if line == taken:
            continue
        if plain(line) in plain_names:
            channel = line
        elif owner is not None and value and _IMPERIAL.search(value):
            mentions.append(Mention("ft", Unit("ft"), "", False, line))
        elif owner is not None and len(several := list(_in_prose(value))) > 1:
            mentions += [own._replace(is_declared=True, line=line) for own in several]
        elif owner is not None and value and (stated_unit(value) or owner in owners):
            taken = value
            own = channel if owner in _UNOWNED else key
            mentions.append(Mention(value, stated_unit(value), own, True, line))
        elif owner == "" and channel and value:
            taken = value
            mentions.append(Mention(value, None, channel, True, line))
        elif channel and plain(key) == "offset":
            taken = value
            if unit := stated_unit(written := value.lstrip("-+0123456789., \t")):
                mentions.append(Mention(written, unit, channel, False, line))
        elif plain(value) in plain_names and value:
            channel = value
        else:
            mentions += _in_prose(line)
    return mentions


def is_owned_by(mention: Mention, names: Sequence[str]) -> bool:
    """Whether the words just before a unit are one of `names`."""
    filler = ("in", "en", "is", "are", "unit", "units", "unite", "einheit", "of", "given", "de")
    words = [word for word in words_of(mention.owner) if word not in filler]
    endings = {"".join(words[-count:]) for count in range(1, 5)} if words else set()
    endings |= {ending.removesuffix("s") for ending in endings if len(ending) > 3}
    return not endings.isdisjoint(map(plain, names))


def is_general(mention: Mention) -> bool:
    """Whether it is declared for the table's values as a whole, as in "All values in feet"."""
    has_no_owner = words_of(mention.owner) in ([], ["and"])
    return mention.is_declared and (has_no_owner or is_owned_by(mention, _ALL_VALUES))
