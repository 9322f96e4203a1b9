"""Reads one gauging: a SonTek FlowTracker2 file, or any table of verticals."""

import json
import zipfile
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from stillwell.errors import InputError
from stillwell.files.options import TableOptions
from stillwell.files.small_table import SmallTable
from stillwell.files.text import decoded, open_bytes
from stillwell.rating.meter_tables import UNDER_ICE, meter_gauging
from stillwell.rating.section_tables import table_gauging
from stillwell.rating.velocity_area import Gauging, Vertical

LARGEST_FILE = 256 * 2**20
MOST_ROWS = 20_000


def _flowtracker_content(path: Path) -> Any:
    """The parsed file, or None if it is of another kind."""
    with open_bytes(path, LARGEST_FILE) as stream:
        if stream.peek(2)[:2] == b"PK" and zipfile.is_zipfile(path):
            with zipfile.ZipFile(stream) as archive:
                if "DataFile.json" not in archive.namelist():
                    return None
                with archive.open("DataFile.json") as member:
                    return json.loads(member.read(LARGEST_FILE))
        text = decoded(stream).read()
        return json.loads(text) if text.lstrip().startswith("{") else None


def _flowtracker_vertical(path: Path, station: dict[str, Any]) -> Vertical:
    vertical = Vertical(float(station["Location (m)"]), float(station["Depth (m)"]))
    kind = station["StationType"]
    figures = station["Calculations"]
    if kind == "Ice":
        raise InputError(f"{path}: {UNDER_ICE}")
    if kind.endswith("Bank"):
        return replace(vertical, edge_factor=float(station["CorrectionFactor"]))
    points = {
        float(point["FractionalDepth"]): float(point["Calculations"]["Velocity (m/s)"]["X"])
        for point in station["PointMeasurements"]
    }
    # The meter's own mean holds its corrections, and what it infers at an island's edge.
    mean = float(figures["MeanVelocityInVertical (m/s)"]["X"])
    if not points and not mean:
        return vertical
    error = (figures.get("VelocityStandardError (m/s)") or {}).get("X")
    return replace(vertical, velocity=mean, points=points, standard_error=error and float(error))


def _flowtracker(path: Path, content: dict[str, Any]) -> Gauging:
    equation = content["Configuration"]["Discharge"]["DischargeEquation"]
    start = content["Properties"].get("StartTime")
    readings = [entry.get("GaugeHeight (m)") for entry in content.get("SupplementalData") or ()]
    return Gauging(
        tuple(_flowtracker_vertical(path, station) for station in content["Stations"]),
        time=datetime.fromisoformat(start) if start else None,
        stages=tuple(float(stage) for stage in readings if stage is not None),
        method="mean-section" if equation == "MeanSection" else "mid-section",
        instrument_flow=float(content["Calculations"]["Discharge (m3/s)"]),
    )


def read_gauging(path: Path, options: TableOptions | None = None) -> Gauging:
    options = options or TableOptions()
    try:
        content = _flowtracker_content(path)
        gauging = _flowtracker(path, content) if content is not None else None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: not a whole FlowTracker2 discharge file ({error}); export it again"
        ) from None
    if gauging and (options.columns or options.units or options.where):
        raise InputError(f"{path}: a FlowTracker2 file has no columns; leave out those options")
    if gauging:
        options.say(f"read {path}: a FlowTracker2 gauging, in m and m/s (file)")
    else:
        table = SmallTable(path, options, MOST_ROWS)
        gauging = meter_gauging(table) or table_gauging(table)
        table.finish()
    verticals = sorted(gauging.verticals, key=lambda vertical: vertical.position)
    for first, second in pairwise(verticals):
        if first.position == second.position:
            raise InputError(f"{path}: two verticals are at {first.position:g} m; keep one")
    gauging = replace(gauging, verticals=tuple(verticals))
    if len(verticals) < 3 or not gauging.measured[1:-1].any() or not gauging.flow:
        raise InputError(
            f"{path}: it needs both banks, and between them a vertical with a depth and a "
            'velocity, in a column "velocity" or columns such as "v0.2" and "v0.8"; '
            f"name another with {options.how('column', 'velocity', 'HEADER')}"
        )
    return gauging
