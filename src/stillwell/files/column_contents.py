"""What a column holds, to judge by its first cells: numbers, units or neither."""

from stillwell.files.columns import Column
from stillwell.files.layout import kind_of
from stillwell.files.sections import Chunk
from stillwell.files.unit_names import exact_unit, stated_unit
from stillwell.files.vocabulary import names_series, names_time, unit_owner


def _is_of_units(column: Column, cells: set[str]) -> bool:
    if unit_owner(column.header) in ("", "value"):
        # "Unit" may also name a station's pumps.
        return len(cells) < 2 or any(map(stated_unit, cells))
    return bool(cells) and all(exact_unit(own) and (len(own) > 1 or own == "m") for own in cells)


def _content(sample: Chunk, column: Column) -> str:
    known = sample.section.contents
    if column.index not in known:
        cells = sample.filled(column)
        kinds = [kind_of(cell) for cell in cells]
        if kinds.count("number") > max(kinds.count("text"), kinds.count("time")):
            known[column.index] = "numbers"
        else:
            known[column.index] = "units" if _is_of_units(column, set(cells)) else "other"
    return known[column.index]


def holds_numbers(sample: Chunk, column: Column) -> bool:
    return _content(sample, column) == "numbers"


def holds_units(sample: Chunk, column: Column) -> bool:
    return _content(sample, column) == "units"


def may_have_unit(sample: Chunk, column: Column) -> bool:
    """Whether it holds a quantity, and not a tag, a code or a time."""
    is_numeric = holds_numbers(sample, column) or not sample.filled(column)
    return is_numeric and not (names_time(column.header) or names_series(column.header))
