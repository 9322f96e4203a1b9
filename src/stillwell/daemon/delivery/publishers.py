"""A station's publishers, as the main thread sees them. It never waits for the network."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from stillwell.daemon.delivery.connection import PublisherThread
from stillwell.daemon.delivery.plan import Supplies, plan_for
from stillwell.daemon.delivery.status_pace import News
from stillwell.daemon.requests import ResendRequest
from stillwell.record import Cycle
from stillwell.station.model import StationFile
from stillwell.status import Health, PublisherStatus

# Seconds. A flapping sensor must not turn the status into a stream.
_SHORTEST_STATUS_PERIOD = 1.0
# The share of its period after which a status is due, since it is looked for once a second.
_EARLY = 0.85
_PATIENCE = 180.0
_HEAD_START = 0.002

NewStatus = Callable[[], Mapping[str, object]]


class Signs(NamedTuple):
    """What is quick to find, and calls for a new status when it changes."""

    verdict: Health
    faults: object
    links: object


class Publishers:
    """Any thread may call `status` and `stalled`."""

    def __init__(self, supplies: Supplies) -> None:
        self._supplies = supplies
        self._threads: dict[str, PublisherThread] = {}
        self._leaving: list[PublisherThread] = []  # those that the last reload removed
        self._with_offers: set[PublisherThread] = set()
        self._last_event = 0
        self._status_interval = math.inf
        self._status_sent_at = -math.inf
        self._signs_sent: Signs | None = None

    def __bool__(self) -> bool:
        return bool(self._threads)

    def take_cursors(self, station: StationFile) -> None:
        """Before anything is recorded under it, so that all of that is owed to its publishers."""
        journal = self._supplies.journal
        for name in self._threads.keys() - station.publishers.keys():
            journal.release_cursors(name)
        for name in station.publishers:
            journal.cursor(name)
            journal.cursor(name, of_events=True)

    def use_station(self, station: StationFile, whole: NewStatus, short: NewStatus) -> None:
        """One that carries on is given the `whole` status, and a new one the `short`."""
        self._status_interval = station.settings.status_interval
        self._leaving = [
            thread for name, thread in self._threads.items() if name not in station.publishers
        ]
        for thread in self._leaving:
            thread.begin_stop()
        threads = {}
        for name in station.publishers:
            plan = plan_for(station, name, self._supplies.journal.folder)
            if name in self._threads:
                threads[name] = self._threads[name]
                threads[name].use_plan(plan, whole())
            else:
                threads[name] = PublisherThread(plan, self._supplies)
                threads[name].set_status(short())
                threads[name].start()
        self._threads = threads

    def offer(self, sequence: int, cycle: Cycle) -> None:
        """It goes at the next `release`."""
        for thread in self._threads.values():
            if thread.offer(sequence, cycle):
                self._with_offers.add(thread)

    def release(self) -> None:
        """Call it just before a wait. Sooner, the threads would take costly turns."""
        last_event = self._supplies.journal.last_event
        if last_event != self._last_event:
            self._last_event = last_event
            self._with_offers.update(self._threads.values())
        while self._with_offers:
            self._with_offers.pop().wake()

    def let_go_first(self) -> None:
        """Before long work, which would otherwise hold the interpreter while a live cycle waits."""
        has_live_values = bool(self._with_offers)
        self.release()
        if has_live_values:
            time.sleep(_HEAD_START)

    def send_again(self, request: ResendRequest) -> bool:
        """Returns whether there is such a publisher."""
        thread = self._threads.get(request.publisher)
        if thread is None:
            return False
        thread.send_again(request.first, request.last)
        if request.events:
            thread.send_again(*request.events, of_events=True)
        return True

    def offer_status(self, signs: Signs, news: News, new_status: NewStatus) -> None:
        """If one is due. `news` is the recorder's."""
        sent = self._signs_sent
        if sent is None or signs.faults != sent.faults or signs.verdict.state != sent.verdict.state:
            news = News.URGENT
        elif news is News.NONE and signs != sent:
            news = News.CHANGE
        period = self._status_interval if news is News.NONE else _SHORTEST_STATUS_PERIOD
        now = time.monotonic()
        if now - self._status_sent_at < _EARLY * period:
            return
        self._status_sent_at = now
        self._signs_sent = signs
        self.let_go_first()
        status = new_status()
        for thread in self._threads.values():
            thread.set_status(status, news)

    def status(self) -> dict[str, PublisherStatus]:
        return {name: thread.status() for name, thread in self._threads.items()}

    def stalled(self) -> list[str]:
        oldest = time.monotonic() - _PATIENCE
        return [name for name, thread in self._threads.items() if thread.alive_at < oldest]

    def stop(self) -> None:
        for thread in self._threads.values():
            thread.begin_stop()
        for thread in (*self._threads.values(), *self._leaving):
            thread.stop()
