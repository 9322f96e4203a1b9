"""Numbers as people and loggers write them, read a column at a time."""

import math
import re
from collections.abc import Sequence

import numpy as np

from stillwell.files.unit_names import exact_unit
from stillwell.record import Floats

MISSING_MARKS = frozenset(
    "|na|n/a|n.a.|nan|null|none|nil|missing|nd|n.d.|inf|-inf|-|--|---|–|—|.|?|*".split("|")  # noqa: SIM905
) | {"#n/a", "#na", "#-1", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"}
OTHER_MARK = {",": ".", ".": ","}
_TIDY = str.maketrans("−－０１２３４５６７８９．，", "--0123456789.,", " \u00a0\u202f'’\t")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
# A space may group digits in threes, but anywhere else it parts two numbers.
_STRAY_SPACE = re.compile(r"\d\s+(\d\d?|\d{4,})(?!\d)|\d\t+\d")
_WITH_UNIT = re.compile(
    r"\s*([-+−]?[\d.,][\d.,\s]{0,30}?(?:[eE][-+]?\d+)?)\s*(?![eE][-+]?\d)((?:[^\W\d]|[%‰°]).{0,20}?)\s*"
)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING_MARKS


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY)))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit in a cell such as "420 mm"; else the cell, and no unit."""
    parts = _WITH_UNIT.fullmatch(cell)
    return (parts[1], parts[2]) if parts and is_number(parts[1]) else (cell, "")


def is_quantity(cell: str) -> bool:
    unit = exact_unit(split_unit(cell)[1])
    return unit is not None and unit.dimension != "duration"


def proven_marks(cells: Sequence[str]) -> set[str]:
    """The marks that some cell proves to be decimal: "0,5" and "1.234,5" do, "1,234" does not."""
    proven = set()
    for cell in filter(_NUMBER.fullmatch, (cell.translate(_TIDY) for cell in cells)):
        marks = re.findall("[.,]", cell)
        if len(marks) > 1:
            last = marks[-1]
            if _GROUPED[marks[0]].fullmatch(cell):
                proven.add(last if last != marks[0] else OTHER_MARK[last])
        elif marks and not _GROUPED[marks[0]].fullmatch(cell):
            proven.add(marks[0])
    return proven


def _one_number(cell: str, decimal: str) -> float | None:
    if is_missing(cell):
        return math.nan
    if _STRAY_SPACE.search(cell):
        return None
    text = cell.translate(_TIDY)
    grouping = OTHER_MARK[decimal]
    if _GROUPED[grouping].fullmatch(text):
        text = text.replace(grouping, "")
    try:
        return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None
    except ValueError:
        return None


def read_numbers(cells: Sequence[str], decimal: str) -> tuple[Floats, list[int]]:
    """The cells' values, NaN where missing, and the places of those that are no number at all."""
    joined = "\n".join(cells)
    grouping = OTHER_MARK[decimal]
    # Most columns can go straight to float(), which would also accept "1_000".
    try:
        if grouping in joined or "_" in joined:
            raise ValueError
        quick = joined.replace(",", ".").split("\n") if decimal == "," else cells
        values = np.fromiter(map(float, quick), float)
        if len(values) != len(cells):
            raise ValueError
        unreadable = []
    except ValueError:
        known = {cell: _one_number(cell, decimal) for cell in set(cells)}
        values = np.array(list(map(known.__getitem__, cells)), float)
        unreadable = [
            i for i in np.flatnonzero(np.isnan(values)).tolist() if known[cells[i]] is None
        ]
    values[~np.isfinite(values)] = np.nan
    return values, unreadable
