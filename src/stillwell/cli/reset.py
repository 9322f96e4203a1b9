"""`stillwell reset`."""

from stillwell.cli.common import PointArgument, StationArgument, journal_of, prepare
from stillwell.cli.output import note


def reset(station: StationArgument, point: PointArgument) -> None:
    """Set a point's resettable total to zero. Its permanent total goes on."""
    from stillwell.daemon.requests import ResetRequest, leave_request
    from stillwell.reports.sources import resettable_volume
    from stillwell.station.reader import read_station_file

    file = read_station_file(station)
    file.point(point)
    with journal_of(file) as reader:
        volume = resettable_volume(file, reader, point, prepare)
    leave_request(file.settings.state_folder, ResetRequest(point))
    total = "nothing measured" if volume is None else f"{volume:.3f} m³"
    print(f"The resettable total of {point} stands at {total}.")
    note("The daemon will reset it within seconds, or when it next starts.")
