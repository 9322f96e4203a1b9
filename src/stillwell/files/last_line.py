"""Tells a last line that was cut short from one that merely has no line end."""

import re
from collections.abc import Sequence

from stillwell.files.layout import kind_of, split_lines

_NUMBER_SO_FAR = re.compile(r"-?[0-9]{0,15}\.?[0-9]{0,30}")
# A writer that drops trailing zeros shows it within so many rows.
_ROWS_TO_TELL = 10


def _lacks_digits(cell: str, above: Sequence[str]) -> bool:
    if cell.endswith((".", "-")):
        return True
    decimals = {len(text.partition(".")[2]) for text in above}
    keeps_zeros = len(above) >= _ROWS_TO_TELL or any(text.endswith("0") for text in above)
    if len(decimals) == 1 and keeps_zeros and len(cell.partition(".")[2]) < min(decimals):
        return True
    whole = above[-1].partition(".")[0]
    if "." in cell or not whole.strip("-"):
        return False
    if cell == "0":
        return whole == "0" and 0 not in decimals
    # A lost digit divides by ten, which a level seldom does in one step.
    return 5 * abs(int(cell)) < abs(int(whole)) and len(cell) < len(whole)


def is_cut_short(lines: Sequence[str], separator: str) -> bool:
    """Whether the last of these lines stops before the others do."""
    *earlier, last = split_lines(lines, separator)
    earlier = [row for row in earlier if {"number", "time"} & set(map(kind_of, row))]
    if not earlier or not re.search(r"\d", lines[-1]):
        return False
    if len(last) < min(map(len, earlier)) or lines[-1].count('"') % 2:
        return True
    cells = [row[-1].strip().replace(",", ".") for row in (*earlier, last) if len(row) == len(last)]
    *above, cell = cells
    above = [text for text in above if text and _NUMBER_SO_FAR.fullmatch(text)]
    return bool(above and cell and _NUMBER_SO_FAR.fullmatch(cell)) and _lacks_digits(cell, above)
