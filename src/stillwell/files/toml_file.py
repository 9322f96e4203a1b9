"""Reads a TOML settings file, and collects its problems so that all are reported at once."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from stillwell.errors import InputError
from stillwell.files.text import read_text
from stillwell.settings import Settings, explain

Key = tuple[str | int, ...]
Model = TypeVar("Model", bound=Settings)

MOST_TABLES = 5000

_NAME = r"""[\w-]+|"[^"]*"|'[^']*'"""
_DOTTED = rf"(?:{_NAME})(?:\s*\.\s*(?:{_NAME}))*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")

# What a line that is not TOML looks like, and its fix. The first to match counts.
_LINE_FIXES = (
    ("[“”‘’«»]", 'replace the curly quotes with straight ones (")'),
    (r"\\", "write paths with /, or put them in single quotes"),
    (r"=\s*-?\d+,\d", "write a decimal point, not a comma"),
    (r"^\s*(;|//)", "start a comment with #"),
    (
        r"^\s*\[[^=,]*$",
        'write a heading as [sensor.wet_well]; with spaces or accents, [sensor."a b"]',
    ),
    (r"^[^=,]*$|=\s*(#|$)", "write each setting on one line, as key = value"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false, in small letters"),
    (
        r"=\s*-?(\.\d+|\d+\.|0\d+)\s*(#|$)",
        "write a number as 0.5 or 2, with no spare point or zero",
    ),
    (r"=\s*\(", "put a list in square brackets"),
)


def _names(dotted: str) -> Key:
    return tuple(name.strip("\"'") for name in re.findall(_NAME, dotted))


def _key_lines(text: str) -> dict[Key, int]:
    """The line on which each table and key starts, which tomllib does not tell."""
    lines: dict[Key, int] = {}
    table: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            table = _names(header[2])
            if header[1] == "[[":
                table = next(
                    (*table, index) for index in range(number) if (*table, index) not in lines
                )
            key = table
        elif assignment := _ASSIGNMENT.match(line):
            key = table + _names(assignment[1])
        else:
            continue
        for length in range(1, len(key) + 1):
            lines.setdefault(key[:length], number)
    return lines


def _spelled(key: Key) -> str:
    """As in flow.spill.rating[2].from."""
    parts = []
    for name in key:
        if isinstance(name, int):
            parts.append(f"[{name + 1}]")
        elif re.fullmatch(r"[\w-]+", name):
            parts.append(f".{name}")
        else:
            parts.append(f".{json.dumps(name, ensure_ascii=False)}")
    return "".join(parts).removeprefix(".")


def _syntax_fix(text: str, error: tomllib.TOMLDecodeError) -> str:
    if "overwrite" in str(error) or "twice" in str(error):
        return "a key or table appears twice; remove one"
    at = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(at[1]) - 1] if at else ""
    if "Unclosed" in str(error):
        return "a comma or a closing bracket is missing, on this line or above it"
    for pattern, fix in _LINE_FIXES:
        if re.search(pattern, line):
            return fix
    return 'text, and a number with its unit, go in straight quotes: key = "400 mm"'


class TomlFile:
    """A parsed file and the problems found in it so far."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        """`text` stands for what the file once held."""
        self.path = path
        # Text pasted from a manual or a web page brings spaces that TOML does not accept.
        self.text = re.sub("[\u00a0\u202f]", " ", read_text(path) if text is None else text)
        try:
            self.content: dict[str, Any] = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: {error}; {_syntax_fix(self.text, error)}") from None
        self._lines = _key_lines(self.text)
        self._problems: list[tuple[int, str]] = []

    def _line(self, key: Key) -> int:
        parents = (key[:length] for length in range(len(key), 0, -1))
        return next((self._lines[parent] for parent in parents if parent in self._lines), 0)

    def where(self, key: Key) -> str:
        line = self._line(key)
        place = f"{self.path}:{line}" if line else str(self.path)
        return f"{place}: {_spelled(key)}" if key else place

    def report(self, key: Key, problem: str) -> None:
        self._problems.append((self._line(key), f"{self.where(key)}: {problem}"))

    def validate(
        self, key: Key, model: type[Model], table: object, sibling_keys: Iterable[str] = ()
    ) -> Model | None:
        """`table` as a `model`, or None with its problems reported.

        `sibling_keys` are read from the same table by someone else: they serve as suggestions.
        """
        context = {"folder": self.path.parent, "sibling_keys": {model: tuple(sibling_keys)}}
        try:
            return model.model_validate(table, context=context)
        except ValidationError as error:
            for details in error.errors():
                for problem in explain(details).splitlines():
                    self.report(key + details["loc"], problem)
            return None

    def named_tables(self, section: str) -> dict[str, Mapping[str, Any]]:
        """The `[section.NAME]` tables, by name."""
        tables = self.content.get(section, {})
        if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
            self.report((section,), f"each one needs a table with its own name: [{section}.NAME]")
            tables = tables if isinstance(tables, dict) else {}
        if len(tables) > MOST_TABLES:
            raise InputError(
                f"{self.path}: more than {MOST_TABLES:,} [{section}.NAME] tables; split the station"
            )
        for name in tables:
            if not name.strip() or len(name) > 100 or not name.isprintable():
                self.report((section, name), "a name has 1 to 100 printable characters; rename it")
        return {name: table for name, table in tables.items() if isinstance(table, dict)}

    def raise_problems(self) -> None:
        if self._problems:
            in_order = sorted(self._problems, key=lambda problem: problem[0])
            raise InputError(*dict.fromkeys(text for _, text in in_order))
