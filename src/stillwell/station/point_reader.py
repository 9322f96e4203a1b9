"""Reads a `[flow.NAME]` table, with its one law or its dated ratings."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from stillwell.files.toml_file import Key, TomlFile
from stillwell.hydraulics.law import Downstream, Law
from stillwell.station.model import Point, Rating
from stillwell.station.settings import (
    PointSettings,
    RatingPeriod,
    StationSettings,
)
from stillwell.station.table_reader import Table, check_reference, only, read_plugin, without


def _rating(
    file: TomlFile, key: Key, table: Table, datum: float | None, station: StationSettings
) -> Rating | None:
    """One of several ratings, with the period in which it holds."""
    own_keys = ("from", "until", "datum")
    period = file.validate(key, RatingPeriod, only(table, own_keys))
    law = read_plugin(file, key, without(table, own_keys), Law, own_keys)
    if period is None or law is None:
        return None
    start = -math.inf if period.start is None else station.timestamp(period.start)
    end = math.inf if period.end is None else station.timestamp(period.end)
    if end <= start:
        file.report((*key, "until"), "this is not after `from`; correct the dates")
    datum = datum if period.datum is None else period.datum
    return Rating(table["law"], law, datum or 0.0, file.where(key), start, end, datum is not None)


def _ratings(
    file: TomlFile, key: Key, table: Table, datum: float | None, station: StationSettings
) -> list[Rating]:
    """The point's ratings in order of time; empty if any has a problem."""
    own_keys = [*PointSettings.model_fields, "rating"]
    if "rating" not in table:
        law = read_plugin(file, key, without(table, own_keys), Law, own_keys)
        if law is None:
            return []
        return [
            Rating(table["law"], law, datum or 0.0, file.where(key), has_datum=datum is not None)
        ]
    for extra in without(table, own_keys):
        file.report(
            (*key, extra), "with several ratings, a law's keys go in each; move or remove it"
        )
    key = (*key, "rating")
    tables = table["rating"]
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        file.report(key, f"write each rating as a table under [[flow.{key[1]}.rating]]")
        return []
    read = [_rating(file, (*key, index), own, datum, station) for index, own in enumerate(tables)]
    if None in read:
        return []
    ratings = sorted(filter(None, read), key=lambda rating: rating.start)
    for index, (earlier, later) in enumerate(pairwise(ratings)):
        if earlier.start == later.start or later.start < earlier.end < math.inf:
            file.report(
                (*key, read.index(later)), "its period overlaps another's; correct the dates"
            )
        ratings[index] = replace(earlier, end=min(earlier.end, later.start))
    return ratings


def read_point(file: TomlFile, name: str, table: Table, station: StationSettings) -> Point | None:
    key = ("flow", name)
    for field in ("upstream", "downstream", "velocity", "spill_switch", "rain"):
        check_reference(file, (*key, field), table.get(field), "sensor")
    settings = file.validate(key, PointSettings, only(table, PointSettings.model_fields))
    datum = settings.datum if settings and "datum" in table else None
    ratings = _ratings(file, key, table, datum, station)
    if settings is None or not ratings:
        return None
    _check_downstream(file, (*key, "downstream"), settings, ratings)
    return Point(settings, tuple(ratings))


def _check_downstream(
    file: TomlFile, key: Key, settings: PointSettings, ratings: Iterable[Rating]
) -> None:
    neediest = max(ratings, key=lambda rating: rating.law.downstream)
    if settings.downstream is None:
        if neediest.law.downstream is Downstream.REQUIRED:
            file.report(key, f'missing; this "{neediest.name}" law needs a second sensor: name it')
    elif settings.downstream == settings.upstream:
        file.report(key, "this is the upstream sensor; name another one")
    elif neediest.law.downstream is Downstream.UNUSED:
        file.report(key, f'this "{neediest.name}" law cannot use a second level; remove the key')
