"""The likely mistakes in a `[flow.NAME]` table."""

import time
from collections.abc import Iterator

from stillwell.hydraulics.channel_law import ChannelLaw, RoutedLaw
from stillwell.hydraulics.law import Downstream
from stillwell.station.doubts.doubt import WIDEST_MARGIN, Doubt
from stillwell.station.doubts.elevations import crest_doubt, tail_doubt
from stillwell.station.doubts.sensors import twin_doubts
from stillwell.station.model import Point, Rating, StationFile
from stillwell.station.reach import head_sensors
from stillwell.units import spelled_duration

# m. A law that starts above this counts from a datum of its own, as a table of stages does.
_NEAR_ZERO = 0.1


def _reach_doubts(station: StationFile, place: str, rating: Rating) -> Iterator[Doubt]:
    law = rating.law
    if not (isinstance(law, ChannelLaw) and law.downstream is Downstream.REQUIRED):
        return
    if law.section.is_closed and "roughness" not in law.model_fields_set:
        yield Doubt(
            ("flow", place, "roughness"),
            "missing, so it is taken as constant, which gives up to 30 % more flow than the "
            'method\'s paper; add roughness = "depth-varying", as there, or "constant" if '
            "`strickler` was calibrated so",
        )
    if isinstance(law, RoutedLaw):
        longest = law.routing.longest_interval
        for name in station.points[place].sensors:
            if longest and (period := station.period(name)) > longest:
                yield Doubt(
                    ("sensor", name, "interval"),
                    f"it is read every {spelled_duration(period)}, too seldom to follow a wave, so "
                    f"flow.{place} would always fall back to steady flow; make it 5 s, or at most "
                    f"{longest:g} s",
                )


def _key_doubts(station: StationFile, place: str, point: Point) -> Iterator[Doubt]:
    settings = point.settings
    key = ("flow", place)
    if settings.spills and settings.spill_start >= WIDEST_MARGIN:
        yield Doubt(
            (*key, "spill_start"),
            f"no spill would count under a head of {settings.spill_start:g} m; it is a head, not a "
            f'level, and needs its unit, as in "{settings.spill_start:g} mm"',
        )
    if point.is_measured and not (settings.spill_switch or "spills" in settings.model_fields_set):
        yield Doubt(
            (*key, "spills"),
            "missing, so all its flow counts as a spill; add spills = false for a sewer or a "
            "rising main, or spills = true for an overflow",
        )
    if settings.max_gap and settings.max_gap < (period := station.period(settings.upstream)):
        yield Doubt(
            (*key, "max_gap"),
            f"readings are {spelled_duration(period)} apart, so no volume would be counted; make "
            'it longer, with its unit, as in "15 min"',
        )
    yield from twin_doubts(station, (*key, "downstream"), settings.upstream, settings.downstream)


def point_doubts(station: StationFile, place: str, point: Point) -> Iterator[Doubt | None]:
    yield from _key_doubts(station, place, point)
    settings = point.settings
    key = ("flow", place)
    now = time.time()
    is_rated = any(rating.start <= now < rating.end for rating in point.ratings)
    if station.has_driver(settings.upstream) and not is_rated:
        yield Doubt(
            (*key, "rating"),
            "none applies now, so there would be no flow; correct `from` or `until`, or add one",
        )
    if key in station.unsurveyed or not point.has_head:
        return
    upstream = station.sensors[settings.upstream]
    for rating in point.ratings:
        if rating.end <= now:
            continue
        yield from _reach_doubts(station, place, rating)
        # A station datum at the crest shows in a sensor's datum below it.
        is_at_zero = abs(rating.crest) < _NEAR_ZERO and upstream.datum >= 0
        if is_at_zero and settings.spills and not (rating.has_datum or point.is_measured):
            yield Doubt(
                (*key, "datum"),
                "missing, so the crest is taken to be at 0 m, and any level above that is a spill; "
                'add the elevation of the crest or invert, or datum = "0 m" if that is it',
            )
        for name in head_sensors(station, point):
            if ("sensor", name) not in station.unsurveyed:
                yield crest_doubt(station, place, rating, name)
        if settings.downstream and ("sensor", settings.downstream) not in station.unsurveyed:
            yield tail_doubt(station, place, rating, settings.downstream)
