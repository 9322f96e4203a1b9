"""The thread that keeps one publisher connected, and gives its link what there is to send."""

import gc
import logging
import random
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from stillwell.backoff import Backoff
from stillwell.daemon.delivery.backlog import Backlog
from stillwell.daemon.delivery.events import EventFeed, standing_events
from stillwell.daemon.delivery.feed import CycleFeed
from stillwell.daemon.delivery.latest import Latest
from stillwell.daemon.delivery.plan import Plan, Supplies
from stillwell.daemon.delivery.records import RecordFeed
from stillwell.daemon.delivery.status_pace import News, StatusPace
from stillwell.daemon.delivery.stream import (
    REPEATS_FOR_ABSENT_READER,
    REPEATS_FOR_LOST_LINK,
    Stream,
)
from stillwell.journal.timeline import Timeline
from stillwell.publishers.contract import Link, LinkError, Present, Reconnect, Source
from stillwell.record import Cycle
from stillwell.status import PublisherStatus

log = logging.getLogger(__name__)

# Seconds. A cycle that has waited longer is left to the backlog, so as not to pose as current.
_FRESH = 5.0
_FRESH_AFTER_OUTAGE = 1.0
# Seconds. A connection that ends sooner counts as one more failure, and lengthens the back-off.
_STEADY = 5.0
# AWS IoT Core takes one CONNECT a second from a client.
_BETWEEN_CONNECTIONS = 1.05
# Also how soon a recorder that hangs is noticed.
_LONGEST_WAIT = 5.0
_FAREWELL_SECONDS = 1.5
_STOP_SECONDS = 2.0


@dataclass(frozen=True)
class _Duty:
    """What a reload replaces, in one step."""

    plan: Plan
    feed: CycleFeed
    connect: Callable[[], Link]


class PublisherThread:
    """It lasts as long as its name is in the station file. No method waits for the network."""

    def __init__(self, plan: Plan, supplies: Supplies) -> None:
        self.alive_at = time.monotonic()
        self._name = plan.origin.publisher
        self._supplies = supplies
        journal = supplies.journal
        self._cycles = Stream(journal.cursor(self._name))
        self._events = Stream(journal.cursor(self._name, of_events=True))
        self._asked: deque[tuple[Stream, int, int]] = deque()
        self._backlog = Backlog(journal, supplies.new_rerating)
        self._latest = Latest(plan.origin.channels)
        self._pace = StatusPace()
        self._hung_status: Mapping[str, object] | None = None
        self._duty = self._duty_for(plan, journal.opening_timeline)
        self._link: Link | None = None  # only while connected
        self._problem: str | None = None
        self._is_stopping = False
        self._interrupted = threading.Event()  # by a stop or a reload
        self._wake_lock = threading.Lock()
        self._is_woken = False  # whether a byte waits in `_wake`
        self._wake, self._waker = socket.socketpair()
        self._wake.setblocking(False)
        self._waker.setblocking(False)
        # A daemon thread: a name lookup cannot be interrupted, and must not hold up the exit.
        self._thread = threading.Thread(
            target=self._run, name=f"publisher {self._name}", daemon=True
        )

    def _duty_for(self, plan: Plan, timeline: Timeline) -> _Duty:
        feed: CycleFeed
        if plan.settings.summary_seconds:
            from stillwell.daemon.delivery.summaries import SummaryFeed

            feed = SummaryFeed(plan, self._supplies, self._cycles, self._backlog, timeline)
        else:
            feed = RecordFeed(plan, self._cycles, self._backlog, self._latest)

        def present() -> Present:
            events = standing_events(self._supplies.journal, plan.subjects)
            return replace(feed.present(), events=events, status=self._pace.status)

        source = Source(plan.origin, plan.subjects, present, plan.status_seconds)
        return _Duty(plan, feed, plan.settings.connector(source))

    # For the recorder's thread

    def start(self) -> None:
        self._thread.start()

    def use_plan(self, plan: Plan, status: Mapping[str, object]) -> None:
        self.set_status(status)
        if plan != self._duty.plan:
            self._latest = self._latest.under(plan.origin.channels)
            self._duty = self._duty_for(plan, self._supplies.journal.timeline)
            self._interrupted.set()
            self.wake()

    def offer(self, sequence: int, cycle: Cycle) -> bool:
        """Hand over a cycle that is in the journal. Returns whether to `wake` it for that.

        The cycle's arrays must not change afterwards.
        """
        has_news = self._duty.feed.offer(sequence, cycle)
        self._latest.note(sequence, cycle)
        return has_news

    def send_again(self, first: int, last: int, of_events: bool = False) -> None:
        """Because a user asks."""
        stream = self._events if of_events else self._cycles
        stream.cursor.ask(first, last, even_undelivered=not of_events)
        self._asked.append((stream, first, last))
        self.wake()

    def set_status(self, status: Mapping[str, object], news: News = News.URGENT) -> None:
        """Do not change it later."""
        self._pace.offer(status, news)
        self.wake()

    def status(self) -> PublisherStatus:
        link = self._link
        feed = self._duty.feed
        problem = feed.problem or link.problem if link else self._problem
        backlog = self._cycles.cursor.undelivered.count(feed.owed_up_to())
        return PublisherStatus(link is not None, backlog, problem)

    def begin_stop(self) -> None:
        self._is_stopping = True
        self._interrupted.set()
        self.wake()

    def stop(self) -> None:
        """Send what is fresh, wait briefly for its acceptance, and leave the status offline."""
        self.begin_stop()
        if self._thread.ident is None:
            self._close_wake()
        else:
            self._thread.join(_STOP_SECONDS)

    def wake(self) -> None:
        with self._wake_lock:
            if not self._is_woken:
                self._is_woken = True
                self._waker.send(b"\0")

    def _take_wake_up(self) -> None:
        with self._wake_lock:
            if self._is_woken:
                self._is_woken = False
                with suppress(BlockingIOError):  # a plugin's link may have read it
                    self._wake.recv(1)

    def _close_wake(self) -> None:
        with self._wake_lock:
            self._is_woken = True  # for good, so that a closed descriptor is never written to
            self._wake.close()
            self._waker.close()

    # Its own thread

    def _run(self) -> None:
        backoff = Backoff(first=0.5, longest=15.0)
        while True:
            self._interrupted.clear()
            duty = self._duty
            began = time.monotonic()
            self.alive_at = began
            is_promising = self._try_connection(duty)
            now = time.monotonic()
            if is_promising or (self._link is not None and now - began > _STEADY):
                backoff.succeeded()
            if self._link is not None:
                self._link = None
                gc.collect()  # a dead connection holds its unsent messages in reference cycles
            backoff.failed(now)
            # Jitter keeps a fleet from returning to a restarted broker all at once.
            wait = (backoff.retry_at - now) * random.uniform(0.5, 1.0)
            if not self._is_stopping:
                self._interrupted.wait(max(wait, began + _BETWEEN_CONNECTIONS - now))
            if self._is_stopping:
                break
        self._close_wake()

    def _try_connection(self, duty: _Duty) -> bool:
        """Returns whether the next one should do better than this."""
        try:
            self._connect_and_serve(duty)
        except LinkError as error:
            self._report(str(error))
            return isinstance(error, Reconnect)
        except Exception as error:  # a faulty plugin must not end publishing for good
            self._report(f"unexpected {error!r}", traceback=True)
            return False
        return True

    def _report(self, problem: str, traceback: bool = False) -> None:
        if problem != self._problem:
            log.warning(
                "publisher %s: %s; samples are kept and will follow",
                self._name,
                problem,
                exc_info=traceback,
            )
        self._problem = problem

    def _connect_and_serve(self, duty: _Duty) -> None:
        link = duty.connect()
        log.info("publisher %s: connected", self._name)
        try:
            with closing(self._backlog):
                self._serve(link, duty)
        except BaseException:
            link.close(0.0)
            self._doubt(REPEATS_FOR_ABSENT_READER if link.doubts_now else REPEATS_FOR_LOST_LINK)
            raise
        link.is_last = self._is_stopping
        link.close(_FAREWELL_SECONDS)
        # The link of another plan knows nothing of who listened to this one.
        self._doubt(REPEATS_FOR_ABSENT_READER)

    def _doubt(self, most_repeats: int) -> None:
        self._cycles.doubt(most_repeats)
        self._events.doubt(most_repeats)

    def _serve(self, link: Link, duty: _Duty) -> None:
        """Returns at a stop or a change of plan."""
        plan = duty.plan
        status_interval = plan.status_seconds
        longest_wait = _FRESH if self._problem is None else _FRESH_AFTER_OUTAGE
        self._asked.clear()
        self._cycles.begin_connection(link.doubt_seconds)
        self._events.begin_connection(link.doubt_seconds)
        self._pace.begin_connection()
        duty.feed.begin_connection()
        events = EventFeed(self._events, self._supplies.journal, plan.subjects)
        self._link = link
        self._problem = None
        connected_at = time.monotonic()
        watched_before = 0.0
        earlier_doubts = self._cycles.cursor.in_doubt.pairs + self._events.cursor.in_doubt.pairs
        has_doubts = link.doubt_seconds or earlier_doubts
        logged_problem = None
        while True:
            self._take_wake_up()
            # Read first, so that what was offered before a stop is not left behind.
            is_over = self._is_stopping or self._duty is not duty
            now = time.monotonic()
            self.alive_at = now
            self._watch_recorder()
            if self._pace.is_due(status_interval) and link.has_room():
                link.send_status(self._pace.take(status_interval))
            up_to = duty.feed.send_live(link, now - longest_wait)
            longest_wait = _FRESH
            self._follow_requests(link)
            wait = events.send(link)
            if is_over:
                return
            wait = min(wait, duty.feed.send_backlog(link, up_to), _LONGEST_WAIT)
            if has_doubts:
                watched = (
                    now - connected_at if link.watched_seconds is None else link.watched_seconds
                )
                self._cycles.pass_time(watched - watched_before)
                self._events.pass_time(watched - watched_before)
                watched_before = watched
            if link.problem and link.problem != logged_problem:
                log.warning("publisher %s: %s", self._name, link.problem)
                logged_problem = link.problem
            link.wait(self._wake, wait)

    def _watch_recorder(self) -> None:
        """One that hangs offers no status, and would leave its last verdict standing."""
        status = self._supplies.status_if_hung()
        if status and self._pace.status is not self._hung_status:
            self._hung_status = status
            self._pace.offer(status, News.URGENT)

    def _follow_requests(self, link: Link) -> None:
        if link.doubts_now:
            link.doubts_now = False
            self._doubt(REPEATS_FOR_ABSENT_READER)
        while self._asked:
            stream, first, last = self._asked.popleft()
            stream.put_back(first, last)
