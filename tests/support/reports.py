"""A report of readings held in arrays, made as `report --levels` makes it."""

from datetime import UTC, datetime

import numpy as np

from stillwell.computer.from_file import convert_readings
from stillwell.files.levels import Readings
from stillwell.reports import sources
from stillwell.reports.figures import Scope, report_figures
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables
from stillwell.totals.calendar import Calendar
from stillwell.totals.figures import Period

MIDNIGHT = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
HOUR = 3600
DAY = 86400
ALWAYS = Period(-np.inf, np.inf)


def figures_of(station, findings, hourly=False):
    return report_figures(station, findings, Scope(Calendar.of(station.settings), ALWAYS, hourly))


def report(path, seconds, *columns, hourly=True):
    station = read_station_file(path)
    times = MIDNIGHT + np.asarray(seconds, float)
    steps = dict.fromkeys(station.sensors, float(np.median(np.diff(times))))
    values = np.column_stack(columns).astype(float)
    readings = Readings(times, values, np.zeros(values.shape, np.int64))
    cycles = convert_readings(station, [readings], len(times), prepare_tables)
    return figures_of(station, sources.from_file(station, cycles, steps, lambda _: None), hourly)
