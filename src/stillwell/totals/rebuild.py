"""Makes the stored books again, a little at a time, and then says what that has changed."""

import logging
import math
from collections.abc import Callable, Iterator
from datetime import date

from stillwell.journal.books import REBUILD_KEY
from stillwell.journal.cursor import ENDLESS
from stillwell.journal.entries import Entries
from stillwell.journal.store import Store
from stillwell.journal.writer import Journal
from stillwell.record import Event, Spill
from stillwell.totals.announcer import Announcer
from stillwell.totals.bookkeeper import Bookkeeper
from stillwell.totals.calendar import Calendar, seconds_of
from stillwell.totals.dailies import days_of
from stillwell.totals.figures import gap_after, latest_versions
from stillwell.totals.live_state import Review
from stillwell.totals.replay import Replay

log = logging.getLogger(__name__)


def _replace(store: Store, first: int, last: int, entries: list[Entries]) -> None:
    store.strike_out(first, last)
    for own in entries:
        store.enter(own)


def rebuild(
    journal: Journal, replay: Replay, finish: Callable[[Bookkeeper], dict[str, str]]
) -> Iterator[None]:
    """Each chapter is stored as it closes, so a kill loses no work and leaves the books whole.

    `finish` is given the keeper at the newest cycle, and returns the states to store with the
    last entries. Raises sqlite3.Error.
    """
    books = journal.books
    first = replay.first
    for _ in replay.steps():
        replay.keeper.take_news()
        if len(replay.keeper.entries) > 1:
            *closed, current = replay.keeper.entries
            assert current.opening is not None
            with books.lock, books.store.transaction():
                _replace(books.store, first, current.chapter.first - 1, closed)
                first = current.chapter.first
                books.store.set_opening(first, current.opening)
                books.store.set_state(REBUILD_KEY, str(first))
            replay.keeper.entries = [current]
        yield
    if replay.lacks_history:
        replay.raise_totals_to(journal.published_volumes())
    states = finish(replay.keeper) | {REBUILD_KEY: "null"}
    with books.lock, books.store.transaction():
        _replace(books.store, first, ENDLESS, replay.keeper.take_entries())
        for key, text in states.items():
            books.store.set_state(key, text)
    replay.keeper.take_news()


def review_spills(
    journal: Journal, announcer: Announcer, review: Review, open_spills: Callable[[], list[Spill]]
) -> Iterator[None]:
    """Correct what was announced. No start is announced twice. Raises sqlite3.Error."""
    store = journal.books.store
    announced: dict[tuple[str, str], Event] = {}
    with journal.books.lock:
        ended = store.spills_of(review.first_chapter, ENDLESS)
        for _, event in store.figures_announced_since(review.first_chapter):
            if event.kind == "spill":
                announced[event.name, event.fields["spill"]] = event
    running = [spill for spill in open_spills() if spill.is_running]
    spills = latest_versions([*ended, *running])
    known = {(spill.point, spill.key) for spill in spills}
    latest = {spill.point: spill for spill in spills}
    withdrawn = set()
    successors = set()
    for (point, key), event in announced.items():
        if (
            event.fields["event"] != "withdrawn"
            and (point, key) not in known
            and not store.has_spill(point, key)
        ):
            successor = _successor(event, spills)
            is_latest = point not in latest or latest[point].start <= event.time
            announcer.spill_withdrawn(event, is_latest, successor)
            if successor:
                successors.add((point, successor.key))
            withdrawn.add(point)
    for spill in running:
        if announcer.was_ended(spill) or spill.point in withdrawn:
            announcer.spill_goes_on(spill)
        announcer.spill_started(spill, _is_quiet(review, spill.start))
    for spill in ended:
        is_latest = latest[spill.point] is spill and not announcer.has_started_since(spill)
        is_quiet = _is_quiet(review, gap_after(spill).end)
        if is_latest and not is_quiet:
            # Its start was news once, under the name of the one that it replaces.
            is_known = (spill.point, spill.key) in successors
            announcer.spill_started(spill, is_known or _is_quiet(review, spill.start))
        announcer.spill_ended(spill, is_latest, is_quiet)
        yield


def _successor(announced: Event, spills: list[Spill]) -> Spill | None:
    """The first that now covers some of the same time."""
    start = seconds_of(announced.fields["start"])
    end = announced.time if announced.fields["end"] else math.inf
    own = (spill for spill in spills if spill.point == announced.name)
    return next((spill for spill in own if spill.start < end and spill.end > start), None)


def _is_quiet(review: Review, time: float) -> bool:
    return review.quiet_until is not None and time <= review.quiet_until


def days_to_review(
    journal: Journal, calendar: Calendar, review: Review
) -> tuple[set[date], dict[date, set[str]]]:
    """Those with hours that were made again, and the names announced for each date since."""
    store = journal.books.store
    announced: dict[date, set[str]] = {}
    with journal.books.lock:
        starts = store.hour_starts_since(review.first_chapter)
        for _, event in store.figures_announced_since(review.first_chapter):
            if event.kind == "daily":
                day = date.fromisoformat(event.fields["date"])
                announced.setdefault(day, set()).add(event.name)
        spills = store.spills_of(review.first_chapter, ENDLESS)
        spills += store.last_spills_before(review.first_chapter)
    days = {calendar.day_of(start) for start in starts}
    for spill in spills:
        days |= days_of(calendar, spill)
    return days, announced
