"""The likely mistakes in a `[well.NAME]` table."""

from collections.abc import Iterator

from stillwell.station.doubts.doubt import Doubt
from stillwell.station.doubts.elevations import far_doubt, is_near
from stillwell.station.model import StationFile
from stillwell.station.well_settings import SLOWEST_READINGS, WellSettings
from stillwell.units import spelled_duration


def well_doubts(station: StationFile, name: str, well: WellSettings) -> Iterator[Doubt]:
    key = ("well", name)
    if (period := station.period(well.sensor)) > SLOWEST_READINGS:
        yield Doubt(
            (*key, "sensor"),
            f"it is read every {spelled_duration(period)}, too seldom to see pumps start and stop; "
            f"set its `interval` to 15 s or less",
        )
    far_rows = [level for level, _ in well.volumes if not is_near(station, well.sensor, level)]
    if far_rows:
        what = f"a row of well.{name}"
        yield far_doubt(station, well.sensor, (*key, "volumes"), what, far_rows[0])
    if well.spill_level is not None and not is_near(station, well.sensor, well.spill_level):
        what = f"the spill level of well.{name}"
        yield far_doubt(station, well.sensor, (*key, "spill_level"), what, well.spill_level)
    for place, point in station.points.items():
        if point.settings.spills and point.settings.upstream == well.sensor and not well.overflow:
            yield Doubt(
                (*key, "overflow"),
                f"missing, so what spills at flow.{place} would not count in the inflow; add "
                f'overflow = "{place}"',
            )
            break
    if well.sensor in well.pumps:
        yield Doubt((*key, "pumps"), f'"{well.sensor}" is the level sensor; name the pump\'s input')
    if len(set(well.pumps)) < len(well.pumps):
        yield Doubt((*key, "pumps"), "one input is named twice; give each pump its own")
