"""The routes that take a range of time: history, its CSV, and the report."""

import math
import os
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from http import HTTPStatus

from stillwell.child import ChildError
from stillwell.errors import InputError, suggest
from stillwell.formats.records_json import json_bytes
from stillwell.station.model import StationFile
from stillwell.totals.calendar import DAY, Calendar
from stillwell.totals.figures import Period
from stillwell.web.history.answer import History, as_chart_data, csv_lines, read_history
from stillwell.web.history.books import OpenBooks
from stillwell.web.history.series import VIEWS, View
from stillwell.web.layout import Unit, charted_names
from stillwell.web.limits import Turnstile
from stillwell.web.server import Query, RefusalError, Response

LONGEST_DAYS = 400
_LATEST_TIME = 7_258_118_400  # 2200-01-01
_REPORT_SECONDS = 300
_LOWEST_PRIORITY = 19


def _bad_request(text: str) -> RefusalError:
    return RefusalError(HTTPStatus.BAD_REQUEST, text)


def _time_in(query: Query, key: str, station: StationFile, default: float) -> float:
    if key not in query:
        return default
    try:
        seconds = float(query[key])
    except ValueError:
        try:
            seconds = station.settings.timestamp(datetime.fromisoformat(query[key]))
        except (ValueError, OverflowError):
            seconds = math.nan
    if not 0 <= seconds < _LATEST_TIME:
        raise _bad_request(
            f"`{key}` is not a time; write 2026-03-01, 2026-03-01T08:00Z, or seconds since 1970"
        )
    return seconds


def _period_in(query: Query, station: StationFile) -> Period:
    end = _time_in(query, "to", station, time.time())
    start = _time_in(query, "from", station, end - DAY)
    if end - start < 1:
        raise _bad_request("the range is empty; make `to` later than `from`")
    if end - start > LONGEST_DAYS * DAY:
        raise _bad_request(
            f"the range is {math.ceil((end - start) / DAY)} days and the limit is {LONGEST_DAYS}; "
            "ask for less, or use `stillwell report`"
        )
    return Period(start, end)


def _view_in(query: Query, station: StationFile) -> View:
    kinds = [kind for kind in VIEWS if kind in query]
    if len(kinds) != 1:
        raise _bad_request("name one `point`, `well` or `sensor`, as in ?point=overflow")
    kind = kinds[0]
    names = charted_names(station)[kind]
    if query[kind] not in names:
        fix = suggest(query[kind][:200], names) if names else "the station has none"
        raise RefusalError(HTTPStatus.NOT_FOUND, f"no {kind} of that name has a history; {fix}")
    return VIEWS[kind](station, query[kind])


class Past:
    """One request is worked on at a time, so that many clients take no more memory than one."""

    def __init__(
        self, station: StationFile, open_books: Callable[[], OpenBooks], units: dict[str, Unit]
    ) -> None:
        self._station = station
        self._open_books = open_books
        self._units = units
        self._histories = Turnstile("requests for history", a_minute=120, at_once=12)
        self._reports = Turnstile("reports", a_minute=6, at_once=1)
        self._reporter: subprocess.Popen[bytes] | None = None

    @contextmanager
    def _history(self, query: Query) -> Iterator[tuple[History, OpenBooks]]:
        period = _period_in(query, self._station)
        view = _view_in(query, self._station)
        try:
            with self._histories.turn(), closing(self._open_books()) as books:
                yield read_history(self._station, books, view, period, time.time()), books
                # While the next client is served, this one holds nothing but its answer.
                view.series.clear()
        except (sqlite3.Error, OSError, InputError, ChildError) as error:
            raise RefusalError(
                HTTPStatus.SERVICE_UNAVAILABLE, f"the history cannot be read ({error})"
            ) from error

    def chart_data(self, query: Query) -> Response:
        with self._history(query) as (history, books):
            body = json_bytes(as_chart_data(history, self._station, books))
        return Response("application/json", body)

    def csv(self, query: Query) -> Response:
        with self._history(query) as (history, _):
            lines = csv_lines(history, self._station, self._units)
            # With the mark by which a spreadsheet knows UTF-8.
            body = "".join(f"{line}\n" for line in lines).encode("utf-8-sig")
        return Response("text/csv", body, file_name=self._file_name(history.period, "history.csv"))

    def _file_name(self, period: Period, ending: str) -> str:
        calendar = Calendar.of(self._station.settings)
        days = (calendar.day_of(period.start), calendar.day_of(period.end - 1e-3))
        return "_".join([self._station.settings.id, *map(str, days), ending])

    def report(self, query: Query) -> Response:
        """Made by the command itself, in a process that yields to the measuring."""
        period = _period_in(query, self._station)
        calendar = Calendar.of(self._station.settings)
        first = calendar.day_of(period.start)
        after = calendar.day_of(period.end - 1e-3) + timedelta(days=1)
        command = [sys.executable, "-P", "-m", "stillwell", "report", "--format", "html"]
        command += ["--from", str(first), "--to", str(after), str(self._station.path.absolute())]
        with self._reports.turn():
            page = self._output_of(command)
        return Response("text/html", page, file_name=self._file_name(period, "report.html"))

    def _output_of(self, command: list[str]) -> bytes:
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe) as child:
            self._reporter = child
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, child.pid, _LOWEST_PRIORITY)
            try:
                output, errors = child.communicate(timeout=_REPORT_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
                raise RefusalError(
                    HTTPStatus.SERVICE_UNAVAILABLE,
                    f"the report took over {_REPORT_SECONDS} s; ask for fewer days, or use "
                    "`stillwell report`",
                ) from None
        if child.returncode:
            why = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, f"no report could be made: {why}")
        return output

    def close(self) -> None:
        if self._reporter:
            self._reporter.kill()
