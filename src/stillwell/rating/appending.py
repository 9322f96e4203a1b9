"""Adds a gauging to a station's list, in the list's own columns and units."""

import os
import re
import shutil
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stillwell.errors import InputError, unwritable
from stillwell.files.account import DEFAULT, IN_CELLS
from stillwell.files.columns import Column, plain
from stillwell.files.options import TableOptions
from stillwell.files.text import read_text
from stillwell.files.time_finder import find_times
from stillwell.files.unit_names import stated_unit
from stillwell.rating.gaugings import GAUGING_COVERAGE, GaugingList, Gaugings, Units, read_gaugings
from stillwell.rating.rating_file import read_rating_file
from stillwell.units import FOOT

# Pairs of units that a list with none might be in, with their sizes in SI.
_OTHER_SYSTEMS = {
    ("ft", "cfs"): (FOOT, FOOT**3),
    ("cm", "m3/s"): (0.01, 1.0),
    ("mm", "m3/s"): (0.001, 1.0),
    ("m", "l/s"): (1.0, 0.001),
    ("cm", "l/s"): (0.01, 0.001),
    ("mm", "l/s"): (0.001, 0.001),
    ("m", "m3/h"): (1.0, 1 / 3600),
}
# How closely a number comes back from the file, as a share of it.
_SIX_DIGITS = 2e-5
_THREE_DIGITS = 0.01
# As the logarithm of a ratio: a factor of two.
_CLEARLY_BETTER = 0.7


class NewGauging(NamedTuple):
    """In SI."""

    time: datetime | None
    stage: float
    flow: float
    u: float  # relative, standard


@dataclass(frozen=True)
class Destination:
    """A list of gaugings, and what is known of how to read it."""

    path: Path
    units: Units = (None, None)
    options: TableOptions = field(default_factory=lambda: TableOptions(in_settings=True))
    u_stage: float = 0.0  # m: its rating file's, for a list with a column of them


def _rating_files_of(path: Path) -> list[Path]:
    """Those beside a list that name it as their gaugings."""
    if not path.exists():
        return []
    found = []
    for other in sorted(path.parent.glob("*.toml")):
        with suppress(ValueError):
            named = tomllib.loads(read_text(other)).get("gaugings")
            if isinstance(named, str) and (other.parent / named).resolve() == path.resolve():
                found.append(other)
    return found


def destination(path: Path, units: Mapping[str, str], say: Callable[[str], None]) -> Destination:
    """From a list or its rating file. `units` are the user's, for a list that states none."""
    for name, text in units.items():
        unit = stated_unit(text)
        if not unit or unit.dimension != {"stage": "length", "discharge": "flow"}.get(name):
            raise InputError(
                f"--append-unit: {name}={text} is not understood; write stage=ft or discharge=cfs"
            )
    stage_unit = units.get("stage")
    flow_unit = units.get("discharge")
    is_rating_file = path.suffix.lower() == ".toml"
    files = [path] if is_rating_file else _rating_files_of(path)
    ratings = list(map(read_rating_file, files))
    if len({(rating.stage_unit, rating.flow_unit) for rating in ratings}) > 1:
        raise InputError(
            f"{path}: {files[0].name} and {files[1].name} read it in different units; give "
            "--append the rating file that is right"
        )
    if not ratings:
        return Destination(path, (stage_unit, flow_unit), TableOptions(in_settings=True, say=say))
    rating = ratings[0]
    set_stage_unit, set_flow_unit = rating.stated_units
    return Destination(
        rating.gaugings if is_rating_file else path,
        (stage_unit or set_stage_unit, flow_unit or set_flow_unit),
        rating.table_options(say),
        rating.u_stage,
    )


def _misfit(known: Gaugings, stage: float, flow: float) -> float:
    """How far a gauging lies from the others, as the logarithm of a ratio."""
    order = np.argsort(known.stage)
    stages = known.stage[order]
    span = max(np.ptp(stages), 0.1 * np.abs(stages).max(), 1e-9)
    outside = max(stages[0] - stage, stage - stages[-1], 0) / span
    expected = np.interp(stage, stages, known.flow[order])
    return abs(np.log(max(flow, 1e-12) / max(expected, 1e-12))) + outside


def _check_assumed_units(found: GaugingList, new: NewGauging) -> None:
    """A list that states no unit is taken as SI, unless the gauging fits it in other units."""
    known = found.gaugings.only(found.gaugings.active & (found.gaugings.flow > 0))
    is_assumed = [found.table.unit_of(role).origin == DEFAULT for role in ("stage", "discharge")]
    if not any(is_assumed) or len(known.line) < 2:
        return
    misfits = {}
    for names, sizes in _OTHER_SYSTEMS.items():
        stage_size, flow_size = np.where(is_assumed, sizes, 1.0)
        misfits[names] = _misfit(known, new.stage / stage_size, new.flow / flow_size)
    best = min(misfits, key=misfits.__getitem__)
    if misfits[best] + _CLEARLY_BETTER < _misfit(known, new.stage, new.flow):
        raise InputError(
            f"{found.table.path}: it states no units, and this gauging fits it better in "
            f"{' and '.join(best)} than in m and m3/s; give them with --append-unit "
            "stage=UNIT and --append-unit discharge=UNIT, or write them in its header"
        )


def _time_cells(found: GaugingList, time: datetime) -> dict[Column, str]:
    table = found.table
    try:
        parts = find_times(table.file, table.rows, found.time_headers).parts
    except InputError:  # no row has a time yet
        columns = [c for c in table.columns if plain(c.name) in ("time", "datetime", "date")]
        parts = {"stamp": columns[0]} if columns else {}
    if parts.keys() >= {"stamp", "clock"}:
        return {parts["stamp"]: f"{time:%Y-%m-%d}", parts["clock"]: f"{time:%H:%M:%S}"}
    return {parts["stamp"]: time.isoformat(timespec="seconds")} if "stamp" in parts else {}


def _new_line(found: GaugingList, new: NewGauging, u_stage: float) -> str:
    """A row in the file's own columns, units, separator and decimal mark."""
    table = found.table
    separator = table.file.dialect.separator
    written = "".join(table.cells(found.stage) + table.cells(found.flow))
    has_commas = table.options.decimal == "comma" or (separator != "," and "," in written)
    cells = _time_cells(found, new.time) if new.time else {}

    def write(column: Column, role: str, value: float, digits: int = 6) -> None:
        text, origin = table.unit_of(role)
        unit = stated_unit(text or "")
        assert unit
        share = new.flow if unit.dimension == "ratio" else 1.0
        number = f"{float(f'{value / share / unit.factor:.{digits}g}'):g}"
        cells[column] = number.replace(".", ",") if has_commas else number
        if origin == IN_CELLS:
            cells[column] += f" {text}"
        elif unit_column := table.unit_column_of(role):
            cells[unit_column] = text or ""

    write(found.stage, "stage", new.stage)
    write(found.flow, "discharge", new.flow)
    if spread := found.u_flow:
        write(spread.column, spread.wanted.name, new.u * new.flow * spread.coverage, 3)
    if spread := found.u_stage:
        write(spread.column, spread.wanted.name, u_stage * spread.coverage, 3)
    if found.active:
        cells[found.active] = "1"
    for header, values in table.options.where.items():
        cells[table.file.named(header, table.columns)] = values[0]
    return separator.join(cells.get(column, "") for column in table.columns)


def _new_file(to: Destination, new: NewGauging) -> bytes:
    stage_unit = to.units[0] or "m"
    flow_unit = to.units[1] or "m3/s"
    stage, flow = (
        value / (unit.factor if (unit := stated_unit(text)) else 1)
        for value, text in ((new.stage, stage_unit), (new.flow, flow_unit))
    )
    stamp = new.time.isoformat(timespec="seconds") if new.time else ""
    return (
        f"time,stage ({stage_unit}),discharge ({flow_unit}),uncertainty (%),active\n"
        f"{stamp},{stage:.6g},{flow:.6g},{100 * GAUGING_COVERAGE * new.u:.3g},1\n"
    ).encode()


def _extended(to: Destination, before: bytes, new: NewGauging) -> bytes:
    if b"\0" in before:
        raise InputError(f"{to.path}: only plain CSV can be added to; save it as CSV in UTF-8")
    known = read_gaugings(to.path, to.units, options=to.options)
    same = np.isclose(known.stage, new.stage, _SIX_DIGITS)
    same &= np.isclose(known.flow, new.flow, _SIX_DIGITS, atol=0)
    if same.any():
        raise InputError(f"{to.path}: line {known.line[same][0]} already holds this gauging")
    found = GaugingList(to.path, to.units, to.options)
    _check_assumed_units(found, new)
    ending = re.search(rb"\r\n|\r|\n|$", before)
    newline = (ending and ending[0]) or b"\n"
    return before.rstrip(b"\r\n") + newline + _new_line(found, new, to.u_stage).encode() + newline


def append(to: Destination, new: NewGauging) -> None:
    """The file changes whole or not at all."""
    path = to.path
    target = path.resolve()
    draft = target.with_name(f".{os.getpid()}.{path.name}")
    try:
        before = path.read_bytes() if path.exists() else b""
        draft.write_bytes(_extended(to, before, new) if before.strip() else _new_file(to, new))
        found = [np.nan] * 3
        with suppress(InputError):
            added = read_gaugings(draft, to.units, options=replace(to.options, say=lambda _: None))
            found = [added.stage[-1], added.flow[-1], added.u_flow[-1]]
        expected = (new.stage, new.flow, new.u * new.flow)
        if not np.allclose(found, expected, (_SIX_DIGITS, _SIX_DIGITS, _THREE_DIGITS)):
            raise InputError(
                f"{path}: its columns cannot hold this gauging; it needs one header, with stage, "
                "discharge and uncertainty, and nothing after its rows"
            )
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        draft.unlink(missing_ok=True)
