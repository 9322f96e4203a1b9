"""All the SQL of `journal.sqlite`. Every method may raise sqlite3.Error."""

import heapq
import json
import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any, Self

import orjson

from stillwell.journal import format1
from stillwell.journal.batch import Batch, Extent
from stillwell.journal.cursor import ENDLESS, Ranges
from stillwell.journal.entries import Chapter, Entries, Message
from stillwell.journal.schema import (
    EVENTS_PER_CYCLE,
    FILE_NAME,
    is_damage,
    prepare_reader,
    prepare_writer,
)
from stillwell.record import LEVEL_HOURS, Channels, Correction, Event, Hour, Spill, added

# Checking every page of a larger file would hold up the start.
_LARGEST_CHECKED = 16 * 2**20
_FORMAT1_BYTES_AT_ONCE = 100_000
# Events that no figure is made from.
_PASSING = "kind IN ('alarm', 'sampler')"


def _loaded(text: Any) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError):
        raise sqlite3.DatabaseError("a row is garbled") from None


def _loaded_quickly(text: Any) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return _loaded(text)  # which takes an infinity


def _message(row: tuple[Any, ...]) -> Message:
    number, kind, name, time, fields, is_correction = row
    event_type = Correction if is_correction else Event
    return Message(number, event_type(kind, name, time, _loaded(fields)))


class Store:
    """One connection."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self.path = path
        self._database = database
        self._execute = database.execute
        self._channels: dict[int, Channels] = {}

    @classmethod
    def for_writing(cls, folder: Path, log_bytes: int) -> Self:
        path = folder / FILE_NAME
        database = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=0.5)
        store = cls(database, path)
        try:
            prepare_writer(database, path, log_bytes)
            if store.used < _LARGEST_CHECKED and store._value("PRAGMA quick_check(1)") != "ok":
                raise sqlite3.DatabaseError("its pages do not fit together")
        except BaseException:
            store.close()
            raise
        return store

    @classmethod
    def for_reading(cls, folder: Path) -> Self:
        """It changes nothing, works on a full or read-only disk, and is empty with no file."""
        path = folder / FILE_NAME
        if not path.is_file():
            return cls.empty(path)
        try:
            return cls._read_only(f"{path.as_uri()}?mode=ro", path)
        except sqlite3.Error as error:
            if is_damage(error):
                raise
        # SQLite could not make its index of the log, so no writer is there to take turns with.
        log = Path(f"{path}-wal")
        if log.is_file() and log.stat().st_size:
            return cls._read_only(f"{path.as_uri()}?mode=ro&vfs=unix-none", path, alone=True)
        return cls._read_only(f"{path.as_uri()}?immutable=1", path)

    @classmethod
    def empty(cls, path: Path) -> Self:
        return cls._read_only("file::memory:", path)

    @classmethod
    def _read_only(cls, address: str, path: Path, alone: bool = False) -> Self:
        database = sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
        try:
            if alone:
                database.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps that index in memory
            prepare_reader(database, path)
        except BaseException:
            database.close()
            raise
        return cls(database, path)

    def close(self) -> None:
        self._database.close()

    def _value(self, query: str, *arguments: object) -> Any:
        row = self._execute(query, arguments).fetchone()
        return row and row[0]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """What is read in it is of one instant, and what is written lands whole or not at all."""
        with self._database:
            self._execute("BEGIN")
            yield

    def freeze(self) -> None:
        """Until it is closed, it reads the books as they stand now."""
        self._execute("BEGIN")
        self._value("SELECT 1 FROM state")

    @property
    def used(self) -> int:
        pages = self._value("PRAGMA page_count") - self._value("PRAGMA freelist_count")
        return int(pages * self._value("PRAGMA page_size"))

    def copy_to(self, path: Path) -> None:
        target = sqlite3.connect(path)
        try:
            self._database.backup(target)
        finally:
            target.close()

    def state(self, key: str) -> Any:
        return _loaded(self._value("SELECT value FROM state WHERE key = ?", key) or "null")

    def set_state(self, key: str, text: str) -> None:
        self._execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (key, text))

    # The books

    def chapters(self) -> list[Chapter]:
        return [Chapter(*row) for row in self._execute("SELECT * FROM chapter ORDER BY first")]

    def chapter(self, first: int) -> Chapter | None:
        row = self._execute("SELECT * FROM chapter WHERE first = ?", (first,)).fetchone()
        return row and Chapter(*row)

    def chapters_between(self, start: float, end: float) -> list[Chapter]:
        """Those with hours in a range of time."""
        with_hours = "SELECT chapter FROM hour_sums WHERE start >= ? AND start < ?"
        query = f"SELECT * FROM chapter WHERE first IN ({with_hours})"
        return [Chapter(*row) for row in self._execute(query, (start - 3600, end))]

    def next_chapter(self, sequence: int) -> int | None:
        """The first that starts at or after this cycle. Damage may have left only its hours."""
        found = (
            self._value("SELECT min(first) FROM chapter WHERE first >= ?", sequence),
            self._value("SELECT min(chapter) FROM hour_sums WHERE chapter >= ?", sequence),
        )
        return min((first for first in found if first is not None), default=None)

    def opening(self, chapter: int) -> Any:
        return _loaded(
            self._value("SELECT state FROM opening WHERE chapter = ?", chapter) or "null"
        )

    def _hours(self, table: str, condition: str, *arguments: object) -> Iterator[Hour]:
        query = f"SELECT kind, name, start, sums FROM {table} WHERE {condition}"
        for kind, name, start, text in self._execute(query, arguments).fetchall():
            sums = _loaded(text)
            if table == "hour" and kind == "point":
                sums = format1.point_sums(sums)
            yield Hour(kind, name, start, sums)

    def hours(self, start: float, end: float, before_chapter: int = ENDLESS) -> list[Hour]:
        """All but those of levels."""
        within = f"start >= ? AND start < ? AND +kind != '{LEVEL_HOURS}'"
        return [
            *self._hours("hour", within, start, end),
            *self._hours("hour_sums", f"{within} AND +chapter < ?", start, end, before_chapter),
        ]

    def each_hour(self, kind: str, name: str, start: float, end: float) -> Iterator[Hour]:
        """Those of one name, in order, and never all in memory."""

        def stored_in(table: str) -> Iterator[Hour]:
            query = (
                f"SELECT start, sums FROM {table}"
                " WHERE start >= ? AND start < ? AND kind = ? AND name = ? ORDER BY start"
            )
            for hour_start, text in self._execute(query, (start, end, kind, name)):
                sums = _loaded_quickly(text)
                if table == "hour" and kind == "point":
                    sums = format1.point_sums(sums)
                yield Hour(kind, name, hour_start, sums)

        return heapq.merge(stored_in("hour"), stored_in("hour_sums"), key=lambda hour: hour.start)

    def each_spill(self, start: float, end: float) -> Iterator[Spill]:
        """As `spills`, in no order, and never all in memory."""
        yield from self._format1_spills(start, end)
        query = "SELECT fields FROM spill WHERE until >= ? AND start < ?"
        for (fields,) in self._execute(query, (start, end)):
            yield Spill(**_loaded_quickly(fields))

    def point_names(self) -> set[str]:
        """Of every point that has hours."""
        query = "SELECT name FROM {} WHERE kind = 'point'"
        both = f"{query.format('hour')} UNION {query.format('hour_sums')}"
        return {name for (name,) in self._execute(both)}

    def hours_of(self, chapter: int) -> list[Hour]:
        return list(self._hours("hour_sums", "chapter = ?", chapter))

    def hour_starts_since(self, chapter: int) -> list[float]:
        query = "SELECT DISTINCT start FROM hour_sums WHERE chapter >= ?"
        if not chapter:
            query += " UNION SELECT start FROM hour"
        return [start for (start,) in self._execute(query, (chapter,))]

    def _spills(self, condition: str, *arguments: object) -> list[Spill]:
        query = f"SELECT fields FROM spill WHERE {condition} ORDER BY start"
        return [Spill(**_loaded(fields)) for (fields,) in self._execute(query, arguments)]

    def _format1_spills(self, start: float, end: float) -> list[Spill]:
        query = "SELECT name, time, fields FROM event WHERE kind = 'spill' AND time >= ?"
        spills = []
        for name, time, text in self._execute(query, (start,)).fetchall():
            if (fields := _loaded(text))["end"]:
                spills.append(format1.spill_from(name, time, fields))
        return [spill for spill in spills if spill.start < end]

    def spills(self, start: float, end: float, before_chapter: int = ENDLESS) -> list[Spill]:
        """Those that have ended and that touch the range, with any gap that cut them short."""
        condition = "until >= ? AND start < ? AND chapter < ?"
        return [
            *self._format1_spills(start, end),
            *self._spills(condition, start, end, before_chapter),
        ]

    def has_spill(self, point: str, key: str) -> bool:
        return bool(self._value("SELECT 1 FROM spill WHERE point = ? AND key = ?", point, key))

    def last_spills_before(self, chapter: int) -> list[Spill]:
        """Each point's, if it was cut short: the gap after it ends in a later chapter."""
        last_rows = "SELECT max(rowid) FROM spill WHERE chapter < ? GROUP BY point"
        spills = self._spills(f"rowid IN ({last_rows})", chapter)
        return [spill for spill in spills if spill.cut_short]

    def spills_of(self, first_chapter: int, last_chapter: int) -> list[Spill]:
        return self._spills("chapter BETWEEN ? AND ?", first_chapter, last_chapter)

    def enter(self, entries: Entries) -> None:
        chapter = entries.chapter.first
        self._execute(
            "INSERT OR REPLACE INTO chapter VALUES (?,?,?,?,?,?)", astuple(entries.chapter)
        )
        if entries.opening is not None:
            self.set_opening(chapter, entries.opening)
        for hour in entries.hours:
            key = (hour.start, hour.kind, hour.name, chapter)
            same = "start = ? AND kind = ? AND name = ? AND chapter = ?"
            earlier = [own.sums for own in self._hours("hour_sums", same, *key)]
            text = json.dumps(added(*earlier, hour.sums), separators=(",", ":"))
            self._execute(
                "INSERT INTO hour_sums VALUES (?,?,?,?,?)"
                " ON CONFLICT (start, kind, name, chapter) DO UPDATE SET sums = excluded.sums",
                (*key, text),
            )
        for spill in entries.spills:
            until = spill.end
            if spill.cut_short:
                until = math.inf if spill.unknown_until is None else max(spill.unknown_until, until)
            # It stays in the chapter in which it ended.
            self._execute(
                "INSERT INTO spill VALUES (?,?,?,?,?,?) ON CONFLICT (point, key) DO UPDATE SET"
                " chapter = min(chapter, excluded.chapter),"
                " start = excluded.start, until = excluded.until, fields = excluded.fields",
                (spill.point, spill.key, chapter, spill.start, until, json.dumps(vars(spill))),
            )

    def set_opening(self, chapter: int, state: str) -> None:
        self._execute("INSERT OR REPLACE INTO opening VALUES (?, ?)", (chapter, state))

    def strike_out(self, first: int, last: int) -> None:
        """Remove these chapters, so that they can be entered again."""
        self._execute("DELETE FROM chapter WHERE first BETWEEN ? AND ?", (first, last))
        for table in ("opening", "hour_sums", "spill"):
            self._execute(f"DELETE FROM {table} WHERE chapter BETWEEN ? AND ?", (first, last))

    # Events

    def add_message(self, message: Message) -> None:
        event = message.event
        self._execute(
            "INSERT OR REPLACE INTO message VALUES (?,?,?,?,?,?,?)",
            (
                message.number,
                event.fields["id"],
                event.kind,
                event.name,
                event.time,
                json.dumps(event.fields),
                isinstance(event, Correction),
            ),
        )

    def _each_message(self, condition: str, *arguments: object) -> Iterator[Message]:
        query = "SELECT number, kind, name, time, fields, is_correction FROM message WHERE"
        return map(_message, self._execute(f"{query} {condition}", arguments))

    def _messages(self, condition: str, *arguments: object) -> list[Message]:
        return list(self._each_message(condition, *arguments))

    def messages_after(self, number: int, most: int) -> list[Message]:
        condition = "number > ? ORDER BY number LIMIT ?"
        older = self._execute(f"SELECT *, 0 FROM event WHERE {condition}", (number, most))
        return [*map(_message, older.fetchall()), *self._messages(condition, number, most)][:most]

    def standing_messages(self) -> list[Message]:
        """In order: the last on each subject that corrects no older one, from each format."""
        last = "number IN (SELECT max(number) FROM {} WHERE {} GROUP BY kind, name)"
        older = self._execute(f"SELECT *, 0 FROM event WHERE {last.format('event', '1')}")
        newer = self._messages(last.format("message", "NOT is_correction"))
        return sorted([*map(_message, older.fetchall()), *newer], key=lambda own: own.number)

    def last_alarms(self, start: float, end: float, most: int) -> list[Event]:
        condition = "kind = 'alarm' AND time >= ? AND time < ? ORDER BY time DESC LIMIT ?"
        older = self._execute(f"SELECT *, 0 FROM event WHERE {condition}", (start, end, most))
        messages = [*self._messages(condition, start, end, most), *map(_message, older.fetchall())]
        return [message.event for message in messages[:most]]

    def last_message(self, event_id: str) -> Message | None:
        found = self._messages("id = ? ORDER BY number DESC LIMIT 1", event_id)
        return found[0] if found else None

    def figures_announced_since(self, sequence: int) -> Iterator[Message]:
        """Never all in memory, since they can be those of years."""
        return self._each_message(f"number >= ? AND NOT {_PASSING}", sequence * EVENTS_PER_CYCLE)

    @property
    def last_message_number(self) -> int:
        query = "SELECT max(number) FROM {}"
        return max(self._value(query.format(table)) or 0 for table in ("event", "message"))

    # Making room

    def drop_passing_events(self, owed: Ranges, before: int) -> int:
        """Those that were delivered, and numbered under `before`. Returns how many."""
        below = min(owed.pairs[0][0], before)
        count = 0
        for table in ("event", "message"):
            # An alarm's last event says how it stands.
            standing = f"SELECT max(number) FROM {table} WHERE kind = 'alarm' GROUP BY name"
            condition = f"number < ? AND {_PASSING} AND number NOT IN ({standing})"
            count += self._execute(f"DELETE FROM {table} WHERE {condition}", (below,)).rowcount
        return count

    def drop_oldest_figures(self, keep_chapter: int) -> int:
        """The oldest day of hours, and everything as old. Returns how many hours."""
        query = (
            "SELECT min(start) FROM hour UNION SELECT min(start) FROM hour_sums WHERE chapter < ?"
        )
        starts = [start for (start,) in self._execute(query, (keep_chapter,)) if start is not None]
        if not starts:
            return 0
        end = min(starts) + 86400
        count = self._execute("DELETE FROM hour WHERE start < ?", (end,)).rowcount
        count += self._execute(
            "DELETE FROM hour_sums WHERE start < ? AND chapter < ?", (end, keep_chapter)
        ).rowcount
        self._execute("DELETE FROM spill WHERE until < ?", (end,))
        for table in ("event", "message"):
            self._execute(f"DELETE FROM {table} WHERE time < ?", (end,))
        oldest = self._value("SELECT min(chapter) FROM hour_sums") or keep_chapter
        self._execute("DELETE FROM chapter WHERE first < ?", (min(oldest, keep_chapter),))
        self._execute("DELETE FROM opening WHERE chapter < ?", (min(oldest, keep_chapter),))
        return count

    # What journal format 1 left

    def _names(self, key: int) -> Channels:
        if key not in self._channels:
            text = self._value("SELECT names FROM channels WHERE key = ?", key)
            self._channels[key] = format1.channels_from(text)
        return self._channels[key]

    @property
    def has_format1_cycles(self) -> bool:
        return self._value("SELECT 1 FROM cycle LIMIT 1") is not None

    def format1_cycles(self, first: int, last: int) -> tuple[list[Batch], int]:
        """The first few in a range, and the last sequence number read; 0 if there is none."""
        rows = []
        size = 0
        query = "SELECT * FROM cycle WHERE sequence BETWEEN ? AND ? ORDER BY sequence"
        cursor = self._execute(query, (first, last))
        for row in cursor:
            rows.append(row)
            size += len(row[1])
            if size >= _FORMAT1_BYTES_AT_ONCE:
                break
        # An open read would stop the log from being recycled.
        cursor.close()
        return list(format1.batches_from(rows, self._names)), rows[-1][0] if rows else 0

    def format1_extents(self) -> list[Extent]:
        """Its index of times, which leaves some cycles out."""
        query = "SELECT first, last, earliest, latest FROM span WHERE latest >= earliest"
        return sorted(Extent(*row) for row in self._execute(query))

    def format1_changes(self) -> list[tuple[float, str]]:
        return self._execute("SELECT time, settings FROM change ORDER BY time").fetchall()

    def format1_hours(self) -> Iterator[Hour]:
        return self._hours("hour", "1")

    @property
    def last_cycle_in_format1_hours(self) -> int:
        return int(self._value("SELECT max(sequence) FROM hour") or 0) // EVENTS_PER_CYCLE

    def drop_format1_cycles(self, last: int) -> None:
        self._execute("DELETE FROM cycle WHERE sequence <= ?", (last,))

    @property
    def has_format1_room_to_return(self) -> bool:
        """A file that format 1 made does not shrink by itself."""
        return not self._value("PRAGMA auto_vacuum")

    def return_room(self) -> None:
        self._database.executescript(
            "DELETE FROM span; PRAGMA auto_vacuum = FULL; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)"
        )

    def insert_salvaged(self, rows: Iterable[tuple[str, tuple[Any, ...]]]) -> None:
        with self.transaction():
            for table, row in rows:
                places = ",".join("?" * len(row))
                self._execute(f"INSERT OR IGNORE INTO {table} VALUES ({places})", row)
