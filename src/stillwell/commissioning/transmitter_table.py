"""Chooses the rows of a rating table for a spreadsheet or a transmitter, and finds its error."""

import math
from collections.abc import Callable

import numpy as np

from stillwell.record import Floats

# Errors are relative to the flow, but to no less than this share of the table's greatest.
SMALL_FLOW = 0.01
MOST_ROWS = 100_000

Curve = Callable[[Floats], Floats]


def _fine_heads(first: float, last: float) -> Floats:
    """On whole tenths of a millimetre, which can be typed into a transmitter."""
    heads = np.unique((first + (last - first) * np.linspace(0, 1, 3000) ** 2).round(4))
    return np.array([first, *heads[(heads > first) & (heads < last)], last])


def _error(heads: Floats, flows: Floats, rows: Floats, row_flows: Floats, greatest: float) -> float:
    gaps = np.abs(np.interp(heads, rows, row_flows) - flows)
    return float(np.max(gaps / np.maximum(flows, max(SMALL_FLOW * greatest, 1e-30))))


def table_error(curve: Curve, rows: Floats) -> float:
    """How far straight lines between the rows stray from the curve, at worst."""
    heads = np.union1d(_fine_heads(rows[0], rows[-1]), (rows[:-1] + rows[1:]) / 2)
    flows = curve(heads)
    return _error(heads, flows, rows, curve(rows), flows[-1])


def even_heads(first: float, last: float, step: float | None, unit: float) -> Floats:
    """Multiples of `step`, by default a round number of the unit that gives 100 to 250 rows."""
    if step is None:
        decade = 10 ** math.floor(math.log10((last - first) / unit / 100))
        multiple = max(n for n in (1, 2, 5) if n * decade * unit * 100 <= (last - first) * 1.001)
        step = unit * decade * multiple
    inner = step * np.arange(math.floor(first / step + 1e-6) + 1, math.ceil(last / step - 1e-6))
    return np.array([first, *inner, last])


def best_heads(curve: Curve, first: float, last: float, count: int) -> Floats:
    """The `count` heads that make the greatest error about as small as it can be."""
    heads = _fine_heads(first, last)
    flows = curve(heads)

    def error(start: int, end: int) -> float:
        ends = [start, end]
        between = slice(start, end + 1)
        return _error(heads[between], flows[between], heads[ends], flows[ends], flows[-1])

    def longest_strides(tolerance: float) -> list[int]:
        rows = [0]
        while rows[-1] < len(heads) - 1 and len(rows) <= count:
            good = rows[-1] + 1
            bad = len(heads)
            while bad - good > 1:
                middle = (good + bad) // 2
                if error(rows[-1], middle) <= tolerance:
                    good = middle
                else:
                    bad = middle
            rows.append(good)
        return rows

    tight = 1e-7
    loose = 100.0
    for _ in range(16):
        middle = math.sqrt(tight * loose)
        if len(longest_strides(middle)) <= count:
            loose = middle
        else:
            tight = middle
    rows = longest_strides(loose)
    while len(rows) < min(count, len(heads)):
        widest = int(np.argmax(np.diff(rows)))
        rows.insert(widest + 1, (rows[widest] + rows[widest + 1]) // 2)
    return heads[rows]
