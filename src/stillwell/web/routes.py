"""What the status page and its sister routes show of a running daemon."""

import json
import logging
import threading
import time
from collections import deque
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from stillwell.formats.records_json import flow_texts, json_bytes
from stillwell.record import LEVEL, Cycle, Records
from stillwell.station.model import StationFile
from stillwell.station.settings import WebSettings
from stillwell.status import HUNG, Status, as_json
from stillwell.web.layout import layout_of, shown_units
from stillwell.web.server import Query, Response, Route, WebServer

if TYPE_CHECKING:
    from stillwell.web.history.books import OpenBooks
    from stillwell.web.past import Past

log = logging.getLogger(__name__)

_STATIC = Path(__file__).with_name("static")
_ASSETS = (
    "page.css", "page.js", "words.js", "now.js", "history.js", "charts.js", "panels.js",
    "events.js", "uplot/uPlot.iife.min.js", "uplot/uPlot.min.css",
    "uplot/LICENSE",
)  # fmt: skip
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
# `recent`, in status.json, is of this many points, over about ten minutes.
_CHARTED_POINTS = 12
_CHARTED_SAMPLES = 600
_FRESH_SECONDS = 0.5
_CHARTED_FIELDS = ["time", "flow", "low", "high"]
_TIME = _CHARTED_FIELDS.index("time")


class _Snapshot(NamedTuple):
    taken_at: float
    status: Status
    records: dict[str, dict[str, Any]]  # each point's latest


class Running(Protocol):
    """What the routes need of the daemon."""

    station: StationFile

    @property
    def latest_flows(self) -> Records: ...

    def status(self) -> Status: ...

    def open_books(self) -> "OpenBooks": ...

    def stalled(self) -> list[str]: ...


def _asset(name: str, _: Query) -> Response:
    content_type = _CONTENT_TYPES.get(name.rpartition(".")[2], "text/plain")
    return Response(content_type, (_STATIC / name).read_bytes())


class StatusPage:
    """Serves the routes, each request from a thread of its own.

    To spare memory, the code of the history and of the metrics is loaded at their first request.
    """

    def __init__(self, daemon: Running, settings: WebSettings) -> None:
        self._daemon = daemon
        self._station = daemon.station
        self._recent: deque[np.ndarray] = deque(maxlen=_CHARTED_SAMPLES)
        self._lock = threading.Lock()
        self._cached: _Snapshot | None = None
        self._server: WebServer | None = None
        self._layout = layout_of(daemon.station, settings)
        self._units = shown_units(settings)
        self._past: Past | None = None
        self._past_lock = threading.Lock()
        routes: dict[str, Route] = {
            **{f"/{name}": partial(_asset, name) for name in _ASSETS},
            "/": partial(_asset, "page.html"),
            "/status.json": self._status,
            "/now.json": self._now,
            "/history.json": lambda query: self._opened_past().chart_data(query),
            "/history.csv": lambda query: self._opened_past().csv(query),
            "/report.html": lambda query: self._opened_past().report(query),
            "/metrics": self._metrics,
            "/healthz": self._health,
        }
        try:
            self._server = WebServer(settings.host, settings.port, routes)
        except (OSError, TypeError) as error:
            # Measuring matters more than the page.
            log.error(
                "no status page on %s:%d (%s); check [web]", settings.host, settings.port, error
            )
        else:
            log.info("status page on http://%s:%d/", settings.host, self._server.server_address[1])

    def remember(self) -> None:
        """Note the current flows for `recent`. Call it about once a second."""
        flows = self._daemon.latest_flows[:_CHARTED_POINTS]
        self._recent.append(np.array(flows[_CHARTED_FIELDS].tolist()))

    def _opened_past(self) -> "Past":
        from stillwell.web.past import Past

        with self._past_lock:
            if self._past is None:
                self._past = Past(self._station, self._daemon.open_books, self._units)
            return self._past

    def _health(self, _: Query) -> Response:
        if stalled := self._daemon.stalled():
            text = f"stalled: {', '.join(stalled)}\n"
            return Response("text/plain", text.encode(), HTTPStatus.SERVICE_UNAVAILABLE)
        return Response("text/plain", b"ok\n")

    def _snapshot(self) -> _Snapshot:
        # However many clients ask, the recorder is disturbed twice a second at most.
        with self._lock:
            if self._cached is None or time.monotonic() - self._cached.taken_at >= _FRESH_SECONDS:
                flows = self._daemon.latest_flows
                texts = flow_texts(Cycle(self._station.channels, np.empty(0, LEVEL), flows))
                records = {
                    name: json.loads(text) if number else {}
                    for name, text, number in zip(
                        self._station.points, texts, flows["id"], strict=True
                    )
                }
                self._cached = _Snapshot(time.monotonic(), self._daemon.status(), records)
            return self._cached

    def _metrics(self, _: Query) -> Response:
        from stillwell.web.metrics import metric_lines

        snapshot = self._snapshot()
        text = "".join(metric_lines(snapshot.status, snapshot.records))
        return Response("text/plain; version=0.0.4", text.encode())

    def _status_with_records(self, snapshot: _Snapshot) -> dict[str, Any]:
        station = self._station
        status = as_json(snapshot.status)
        for name, point in station.points.items():
            started = [rating for rating in point.ratings if rating.start <= time.time()]
            in_force = started[-1] if started else point.ratings[0]
            status["points"][name] |= {
                "record": snapshot.records[name] or None,
                "method": point.ratings[-1].law.method.name.lower(),
                "crest": in_force.datum,
                "interval": station.period(point.settings.upstream),
            }
        status["timezone"] = station.settings.timezone
        return status

    def _status(self, _: Query) -> Response:
        status = self._status_with_records(self._snapshot())
        recent = list(self._recent)
        for channel, name in enumerate(self._station.points):
            samples = (rows[channel].round(6).tolist() for rows in recent if channel < len(rows))
            by_time = {sample[_TIME]: sample for sample in samples if sample[_TIME]}
            status["points"][name]["recent"] = list(by_time.values())
        return Response("application/json", json_bytes(status))

    def _now(self, _: Query) -> Response:
        """What the page asks for every second."""
        snapshot = self._snapshot()
        status = self._status_with_records(snapshot) | {
            "layout": self._layout,
            "now": time.time(),
            "is_hung": snapshot.status.health is HUNG,
        }
        return Response("application/json", json_bytes(status))

    def close(self) -> None:
        if self._past:
            self._past.close()
        if self._server:
            self._server.close()
