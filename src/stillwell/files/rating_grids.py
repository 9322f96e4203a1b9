"""Ratings laid out for print: as a grid, on their side, or in several blocks side by side."""

import re
from typing import Any

import numpy as np

from stillwell.errors import InputError
from stillwell.files.columns import Column
from stillwell.files.layout import kind_of, split_lines
from stillwell.files.numbers import is_number, read_numbers, split_unit
from stillwell.files.sections import Chunk, Section
from stillwell.files.small_table import SmallTable

_OF_TAILS = re.compile(r"(?i)tail|downstream|aval|unterwasser")


def _top_row(table: SmallTable) -> tuple[list[str], int] | None:
    """The row of numbers over the grid, and how many of the table's rows it takes."""
    width = len(table.columns)
    if width < 3 or not len(table.rows.lines) or table.columns[1].header != "column 2":
        return None
    first = [cells[0].strip() for cells in table.rows.cells]
    if not first[0]:
        return first, 1
    above = [line for line in table.file.heading if line.strip(" ,;\t")][-1:]
    for row in split_lines(above, table.file.dialect.separator):
        cells = [" ".join(row[: len(row) - width + 1]), *row[len(row) - width + 1 :]]
        if len(row) >= width and all(is_number(split_unit(cell)[0]) for cell in cells[1:]):
            return cells, 0
    return None


def _numbers(cells: list[str]) -> np.ndarray:
    return read_numbers([cell.replace(",", ".") for cell in cells], ".")[0]


def unfold_grid(table: SmallTable) -> None:
    """Make a list of a grid with heads down its side, and hundredths or tails along its top."""
    if "flow" in table.options.columns or not (found := _top_row(table)):
        return
    (corner, *top), skipped = found
    side = [cell.strip() for cell in table.rows.cells[0][skipped:]]
    heads = _numbers(side)
    steps = _numbers(top)
    is_hundredths = steps[0] == 0 and len(heads) > 1 and steps.max() < np.diff(heads).min() - 1e-9
    has_tails = _OF_TAILS.search(table.file.preamble)
    if not (is_hundredths or has_tails):
        how = table.options.how("column", "flow", "column 2")
        raise InputError(
            f"{table.path}: this is a grid, but what its top row holds is not clear; if it holds "
            f'tails, write "head \\ tail" in its corner, or else choose one column with {how}'
        )
    rows: list[tuple[Any, ...]] = []
    for at, line in enumerate(table.rows.lines[skipped:].tolist()):
        for place, over in enumerate(top):
            flow = table.rows.cells[place + 1][at + skipped]
            if has_tails:
                rows.append((line, side[at], flow, over))
            else:
                rows.append((line, f"{heads[at] + steps[place]:.9f}", flow))
    unit = Column(0, re.split(r"[\\/](?=\s*[^\W\d]{4})", corner)[0]).unit or Column(0, corner).unit
    columns = [Column(0, "head", unit), Column(1, "flow")]
    if has_tails:
        columns.append(Column(2, "tail"))
    lines, *cells = zip(*rows, strict=True)
    section = Section(columns, (table.file.heading,), 1)
    table.replace_rows(Chunk(np.array(lines, np.int64), cells, section))


def turn_upright(table: SmallTable) -> None:
    """Make a list of a table that has a row of heads over a row of flows, each after its name."""
    names = table.cells(table.columns[0])
    if not table.columns[0].is_unnamed or set(map(kind_of, names)) != {"text"}:
        return
    if len(names) < len(table.columns) - 1:
        cells = list(zip(*table.rows.cells[1:], strict=True))
        columns = [Column(at, name) for at, name in enumerate(names)]
        lines = np.full(len(cells[0]), table.rows.lines[0])
        table.replace_rows(Chunk(lines, cells, Section(columns, table.rows.section.preambles, 1)))


def stack_repeats(table: SmallTable) -> None:
    """Make one list of "head, flow, head, flow"."""
    named = [column for column in table.columns if column.header]
    headings = [(column.header, column.stated_unit) for column in named]
    size = len(set(headings))
    count = len(named) // max(size, 1)
    if size < 2 or count < 2 or headings != headings[:size] * count or table.options.columns:
        return
    cells = [
        [cell for column in named[at::size] for cell in table.cells(column)] for at in range(size)
    ]
    columns = [Column(at, *heading) for at, heading in enumerate(headings[:size])]
    section = Section(columns, table.rows.section.preambles, 1)
    table.replace_rows(Chunk(np.tile(table.rows.lines, count), cells, section))
