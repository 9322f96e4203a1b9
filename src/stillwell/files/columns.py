"""A table's column headers: their names, however they are spelt, and their units."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from stillwell.files.unit_names import exact_unit, looks_like_unit, stated_unit

_BRACKETED = re.compile(r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]")
_UNIT_LABEL = re.compile(r"(?i)\bunits?\s*[=:]\s*\"?([^\",;)\]}]+)")
_WORD = re.compile(r"[^\s_,;:/.-]+")
_NUMBERS_AND_SIGNS = re.compile(r"\d+|^[-+<>]|[-+]$")
_CAPITALISED_UNIT = re.compile(r"(?<=[a-z])(?:M|MM|Mm|CM|Cm|Ft|FT|Feet|Inches|Met(?:er|re)s)$")
_LINK = re.compile(r"(?:[\s_]+(?:en|in))?[\s_,;:/.-]*$", re.IGNORECASE)
_STATISTIC = re.compile(r"avg|mean|average|smp|inst|min|max|raw|moy|mittel", re.IGNORECASE)
# Brackets that hold a serial number, a format or a statistic say nothing of the unit.
_REMARK = re.compile(rf".*[:#=].*|\d+|-?|{_STATISTIC.pattern}", re.IGNORECASE)
# Units that are as often words, or the tags of instruments.
_ALSO_WORDS = frozenset(
    ("in", "bar", "bars", "foot", "meter", "metre", "pa", "ma", "yard", "pied", "ls", "lh", "ld")
)
_MEASURES = ("length", "flow", "speed", "pressure", "current", "ratio")
_USGS_CODES = {"00065": "ft", "72019": "ft", "62614": "ft", "62615": "ft", "63160": "ft"}
_USGS_CODES |= {"00062": "ft", "00060": "ft3/s", "72137": "ft3/s", "72255": "ft/s", "00045": "in"}
_USGS_CODES |= {"30207": "m", "30209": "m3/s"}
# Headers whose unit is fixed by the agency that writes them.
_USGS_HEADERS = {"gage_height_va": "ft", "discharge_va": "ft3/s", "GH_Inst": "ft"}


@lru_cache(maxsize=2**14)
def plain(name: str) -> str:
    """A name without its case, accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(filter(str.isalnum, letters)) or name.strip()


def plain_value(cell: str) -> tuple[str, ...]:
    """As `plain`, but it keeps apart -1 and 1, 1.1 and 11, or A+ and A."""
    return plain(cell), *_NUMBERS_AND_SIGNS.findall(cell.strip().replace("−", "-"))


def words_of(name: str) -> list[str]:
    """The plain words of "Water level", "water_level" or "WaterLevel"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return [plain(word) for word in re.findall(r"[^\W_]+", spaced)]


def usgs_unit(text: str) -> str | None:
    """The unit of a USGS parameter, alone or in a name such as X_00065_00000."""
    parts = re.split(r"[_:]", text)
    codes = [part for part in parts if part in _USGS_CODES]
    return _USGS_CODES[codes[-1]] if codes and parts[-1] != "cd" else _USGS_HEADERS.get(text)


class _Parts(NamedTuple):
    name: str
    unit: str | None = None
    possible_unit: str | None = None


def _without_preposition(unit: str) -> str:
    """From "in feet" or "en mm", but not from "in H2O" or "in WC"."""
    return re.sub(r"^(in|en) (?=[a-gk-v])", "", unit)


def _is_measure(text: str) -> bool:
    unit = exact_unit(text)
    return bool(unit and unit.dimension in _MEASURES and (len(text) > 1 or text in "m%"))


def _unit_at_end(name: str) -> _Parts | None:
    """As in "level_mm", "Level, in" or "LevelFt"."""
    for word in list(_WORD.finditer(name))[1:]:
        rest = name[word.start() :]
        before = name[: word.start()]
        if rest.lower() == "in" and before.endswith("_"):
            return _Parts(name, None, "in")  # as often an inlet
        if rest == "M":
            return _Parts(name, None, "m")
        is_other = len(rest) > 1 and exact_unit(rest) and not _STATISTIC.fullmatch(rest)
        is_tag = rest.isupper() and rest.lower() in ("ls", "lh", "ld")
        follows_comma = before.rstrip().endswith(",") and stated_unit(rest)
        if not is_tag and (_is_measure(rest) or is_other or follows_comma):
            return _Parts(_LINK.sub("", before) or before, _without_preposition(rest))
    if capitalised := _CAPITALISED_UNIT.search(name):
        return _Parts(name[: capitalised.start()], capitalised[0].lower())
    return None


def _unit_within(name: str) -> _Parts | None:
    """As in "Level_ft_Avg" or "mm of water level"."""
    words = list(_WORD.finditer(name))
    for size in (3, 2, 1):
        for first, last in zip(words, words[size - 1 :], strict=False):
            text = name[first.start() : last.end()]
            if not _is_measure(text):
                continue
            before = _LINK.sub("", name[: first.start()])
            after = name[last.end() :].strip(" _,;:/.-")
            if before and _STATISTIC.fullmatch(after):
                is_mean = after.lower() not in ("min", "max", "raw")
                return _Parts(before if is_mean else f"{before} {after}", text)
            if text.lower() in _ALSO_WORDS or (text.isupper() and not before):
                continue
            if text.split()[0].islower() or text == "kPa":
                return _Parts(f"{before} {after}".strip(), text)
            return _Parts(name, None, text)
    return None


def _split_header(header: str) -> _Parts:
    header = header.replace("（", "(").replace("）", ")")
    brackets = _BRACKETED.findall(header)
    name = " ".join(_BRACKETED.sub(" ", header).split())
    if labelled := _UNIT_LABEL.search(header):
        return _Parts(name, labelled[1].strip())
    for text in brackets:
        if stated_unit(text) and not (_STATISTIC.fullmatch(text) and len(brackets) > 1):
            return _Parts(name, _without_preposition(text))
    if _is_measure(name) and name.lower() not in _ALSO_WORDS:
        return _Parts(name, name)
    if parts := _unit_at_end(name) or _unit_within(name):
        return parts
    before, *last = re.split(r"[\s_,]+(?=[^\s_,]+$)", name)
    if last and looks_like_unit(last[0]):
        return _Parts(_LINK.sub("", before), last[0])
    unknown = [text for text in brackets if not _REMARK.fullmatch(text)]
    return _Parts(name, unknown[0] if unknown else None)


@dataclass(frozen=True)
class Column:
    """A column of a table file, and the unit that its heading gives it."""

    index: int
    header: str
    stated_unit: str | None = None  # from a row of units, or from the file's format

    @cached_property
    def _parts(self) -> _Parts:
        return _split_header(self.header[:200])

    @property
    def name(self) -> str:
        return self._parts.name

    @cached_property
    def unit(self) -> str | None:
        """As written, known or not."""
        in_header = self._parts.unit or usgs_unit(self.header)
        # The row under the names may hold something else, such as "Mean".
        if in_header and stated_unit(in_header) and not stated_unit(self.stated_unit or ""):
            return in_header
        return self.stated_unit or in_header

    @property
    def possible_unit(self) -> str | None:
        """A word of the header that may be a unit, or may be something else."""
        return self._parts.possible_unit

    @property
    def numbered(self) -> str:
        """Its name by its place, which serves whatever its header."""
        return f"column {self.index + 1}"

    @property
    def is_unnamed(self) -> bool:
        return self.label == self.numbered

    @property
    def label(self) -> str:
        """What messages and options call it."""
        return self.header or self.numbered


def find_columns(columns: Sequence[Column], names: Iterable[str]) -> list[Column]:
    """The columns that go by the first of `names` to match: exactly, or else loosely."""
    for name in names:
        whole = [column for column in columns if name == column.label]
        exact = [column for column in columns if name == column.name]
        loose = [c for c in columns if plain(name) in (plain(c.header), plain(c.name))]
        if found := whole or exact or loose:
            return found
    return []


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names in quotes, kept short enough to read."""
    every = list(names)
    shown = ", ".join(f'"{name[:80]}"' for name in every[:most])
    return shown + (f" and {len(every) - most} more" if len(every) > most else "")
