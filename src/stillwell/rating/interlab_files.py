"""Reads the results of an inter-laboratory test."""

import re
from pathlib import Path

import numpy as np

from stillwell.errors import InputError
from stillwell.files.column_contents import holds_units
from stillwell.files.columns import Column, plain
from stillwell.files.numbers import split_unit
from stillwell.files.options import TableOptions, Wanted
from stillwell.files.small_table import SmallTable
from stillwell.files.unit_names import Unit, stated_unit
from stillwell.files.vocabulary import FLOW_NAMES
from stillwell.rating.gaugings import without_error_values
from stillwell.rating.interlab import Results
from stillwell.record import Floats

MOST_RESULTS = 100_000
_LAB = Wanted("lab", aliases=("laboratory", "instrument", "team", "participant", "labo"))
_LEVEL = Wanted("level", aliases=("niveau", "site"))
_VALUE = Wanted("value", ("flow",), aliases=("result", *FLOW_NAMES, "valeur"))


def _result_columns(table: SmallTable) -> list[Column]:
    """One for all the results, or one for each repeat."""
    if column := table.find(_VALUE):
        return [column]
    words = "|".join(map(plain, ("transect", _VALUE.name, *_VALUE.aliases)))
    repeats = [c for c in table.unused() if re.fullmatch(rf"({words})\d+", plain(c.name))]
    if repeats:
        return [table.take(column, _VALUE.name) for column in repeats]
    if column := table.infer(_VALUE, by_unit=True):
        return [column]
    # "Transect" most often numbers the results, and holds them only if they are no count.
    lone = [column for column in table.unused() if plain(column.name) == "transect"]
    if lone and not all(cell.isdigit() for cell in table.cells(lone[0]) if cell):
        return [table.take(lone[0], _VALUE.name)]
    return [table.require(_VALUE)]


def _in_one_unit(table: SmallTable, columns: list[Column]) -> Floats:
    """[row, column], in the first unit that the file names, whatever it measures."""
    written = [table.options.units.get(_VALUE.name), *(column.unit for column in columns)]
    written += [split_unit(cell)[1] for column in columns for cell in table.cells(column)]
    for column in table.columns:
        written += table.cells(column) if holds_units(table.rows, column) else []
    units = {text: stated_unit(text) for text in written if text}
    wanted = Wanted(_VALUE.name, unit=next(iter(units), None))
    size = 1.0
    first = next(iter(units.values()), None)
    if first and all(unit and unit.dimension == first.dimension for unit in units.values()):
        wanted = Wanted(_VALUE.name, (first.dimension,), wanted.unit)
        size = first.factor
    values = np.array([table.values(column, wanted, without_error_values) for column in columns])
    if not wanted.dimensions:
        values = without_error_values(values, Unit("m/m"))
    return values.T / size


def read_results(path: Path, options: TableOptions | None = None) -> dict[str, Results]:
    """By level, then laboratory, in the file's own unit."""
    table = SmallTable(path, options, MOST_RESULTS)
    labs = table.cells(table.require(_LAB))
    names = table.cells(column) if (column := table.find(_LEVEL)) else [""] * len(labs)
    values = _in_one_unit(table, _result_columns(table))
    table.finish()
    levels: dict[str, Results] = {}
    for row, found in enumerate(values):
        if len(found := found[np.isfinite(found)]):
            if not labs[row]:
                raise InputError(f"{path}: line {table.rows.lines[row]}: name its laboratory")
            levels.setdefault(names[row], {}).setdefault(labs[row], []).extend(found.tolist())
    if not levels:
        raise InputError(f"{path}: it holds no result; check that it is the right file")
    return levels
