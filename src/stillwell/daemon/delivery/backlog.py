"""One publisher's view of the stored cycles."""

import sqlite3
from collections.abc import Callable, Iterator

from stillwell.computer.replay import Rerating
from stillwell.journal.batch import Batch
from stillwell.journal.reader import JournalReader
from stillwell.journal.writer import Journal
from stillwell.record import Cycle


class Backlog:
    """It opens a reader when one is needed, and again when the journal's file has been replaced."""

    def __init__(self, journal: Journal, new_rerating: Callable[[], Rerating | None]) -> None:
        self.journal = journal
        self._new_rerating = new_rerating
        self._rerating: Rerating | None = None
        self._reader: JournalReader | None = None
        self._generation = journal.books.generation

    @property
    def is_ready(self) -> bool:
        """Not during a salvage: a cycle that is not back yet would be passed over for good."""
        return not self.journal.is_salvaging

    def cycles(self, first: int, last: int) -> Iterator[tuple[int, Cycle]]:
        for batch in self.batches(first, last):
            yield from batch.cycles()

    def _open_reader(self) -> JournalReader:
        if self._generation != self.journal.books.generation:
            self.close()
        self._generation = self.journal.books.generation
        self._reader = self._reader or self.journal.reader()
        return self._reader

    def ranges_during(self, start: float, end: float) -> list[tuple[int, int]]:
        """Of the cycles with a corrected time between these two."""
        return [(batch.first, batch.last) for batch in self._open_reader().during(start, end)]

    def batches(self, first: int, last: int) -> Iterator[Batch]:
        """With their times corrected."""
        reader = self._open_reader()
        self._rerating = self._rerating or self._new_rerating()
        for batch in reader.batches(first, last):
            yield self._rerating(batch) if self._rerating else batch

    def failed(self, error: Exception) -> None:
        self.close()
        if isinstance(error, sqlite3.Error):
            self.journal.books.report(error)

    def close(self) -> None:
        self._rerating = None
        if self._reader is not None:
            self._reader.close()
            self._reader = None
