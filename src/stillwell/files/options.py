"""What a reader wants of a table, and what the user has said about how to read it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Wanted:
    """A column that a reader looks for."""

    name: str  # as options and messages call it
    dimensions: tuple[str, ...] = ()  # of the units that it may have; none for a bare number
    unit: str | None = None  # where the file states none
    unit_is_set: bool = False  # by the user, in a settings file
    aliases: tuple[str, ...] = ()  # other headers that it goes by
    unit_origin: str | None = None  # if `unit` is neither a setting nor a default
    takes_general_unit: bool = False  # as from "Units: ft", even among other columns of numbers
    bare_units: tuple[str, ...] = ()  # names for a number that is taken as it stands
    words: Mapping[str, str] = field(default_factory=dict, hash=False)  # and the numbers they mean


def as_lists(where: Mapping[str, str | Sequence[str]]) -> dict[str, Sequence[str]]:
    """In a settings file, a header may have one value or several."""
    return {header: [own] if isinstance(own, str) else own for header, own in where.items()}


@dataclass(frozen=True)
class TableOptions:
    """The user's word on a table, from the command line or from a settings file."""

    columns: Mapping[str, str] = field(default_factory=dict)  # header, by the name of a Wanted
    units: Mapping[str, str] = field(default_factory=dict)  # likewise; these override the file
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # cells to keep, by header
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    in_settings: bool = False
    say: Callable[[str], None] = lambda line: None  # is told what was read, and any notes
    # Is told of a doubt that would otherwise stop the reading.
    warn: Callable[[str], None] | None = None

    def how(self, option: Literal["column", "unit", "where"], name: str, value: str) -> str:
        """How the user would set an option, for messages."""
        if self.in_settings:
            key = option if option == "where" else f"{option}s"
            quoted = name if name.isidentifier() else f'"{name}"'
            return f'{key} = {{ {quoted} = "{value}" }}'
        pair = f"{name}={value}"
        return f'--{option} "{pair}"' if " " in pair else f"--{option} {pair}"

    def how_date_order(self, order: str) -> str:
        return f'date_order = "{order}"' if self.in_settings else f"--date-order {order}"

    @property
    def how_decimal(self) -> str:
        if self.in_settings:
            return 'decimal = "comma" or "point"'
        return "--decimal comma or --decimal point"
