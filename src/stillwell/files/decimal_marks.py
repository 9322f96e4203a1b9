"""Decides whether the mark in "1,234" or "1.234" is a decimal one."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stillwell.errors import InputError
from stillwell.files.columns import Column
from stillwell.files.numbers import OTHER_MARK, proven_marks
from stillwell.files.table_file import TableFile

_MOST_COMPARED = 2000
# The only letter that a number may hold is the E of its exponent.
_HAS_MARK = re.compile(r"[^a-df-zA-DF-Z]*\d[.,]\d.*")
_HUNDREDS_OR_MORE = re.compile(r"\s*[1-9][0-9]{2,}\s*")


def _is_usual(mark: str, separator: str, has_hundreds: bool) -> bool:
    """Whether a mark followed by three digits is decimal, with nothing else to go by."""
    if mark == ".":
        return separator == "," or not has_hundreds
    return separator == ";" or (separator != "," and not has_hundreds)


def decide_mark(
    table: TableFile, column: Column, cells: Sequence[str], lines: NDArray[np.int64], is_in_mm: bool
) -> str | None:
    """By the column's own cells, else by the table's others. None if its cells have no mark."""
    joined = "".join(cells)
    if "," not in joined and "." not in joined:
        return None
    distinct = list(dict.fromkeys(cells))[:_MOST_COMPARED]
    proven = proven_marks(distinct)
    if len(proven) == 1:
        return proven.pop()
    marked = [at for at, cell in enumerate(cells) if _HAS_MARK.fullmatch(cell)]
    if not marked:
        return None
    written = "," if any("," in cells[at] for at in marked) else "."
    if not proven:
        elsewhere = proven_marks([cell for own in table.sample.cells for cell in own])
        # Next to 950, "1,250" is likely to be in thousands.
        has_hundreds = any(map(_HUNDREDS_OR_MORE.fullmatch, distinct))
        if elsewhere == {written}:
            return written
        if not elsewhere and _is_usual(written, table.dialect.separator, has_hundreds):
            return written
        if elsewhere == {OTHER_MARK[written]} and (has_hundreds or is_in_mm):
            return OTHER_MARK[written]
    example = next(at for at in marked if written in cells[at])
    raise InputError(
        f'{table.path}: line {lines[example]}: in "{cells[example].strip()}", '
        f'under "{column.label}", "{written}" could mark decimals or thousands; '
        f"settle it with {table.options.how_decimal}"
    )
