"""Keeps cycles: in the tail at once, in blocks later, and in memory while the disk fails."""

import logging
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from stillwell.journal.batch import Block, Context, pack
from stillwell.journal.segments import Segments
from stillwell.journal.tail import Run, Tail, add_to_runs
from stillwell.record import Cycle

log = logging.getLogger(__name__)

# A block bounds what a start reads again, and what a damaged byte can cost.
_BLOCK_CYCLES = 600
_BLOCK_RECORDS = 6000
# Half a day of two sensors and a point at 1 Hz.
_MOST_HELD_BYTES = 2 * 2**20


class SampleLog:
    """The recorder's thread writes it. Any thread may call `unsealed`."""

    def __init__(self, folder: Path, file_size: int, runs: list[Run]) -> None:
        """`runs` are those that the tail holds from an earlier process."""
        self.segments = Segments(folder)
        self.file_size = file_size
        self.tail: Tail | None = None  # None while the disk takes nothing
        self.sealed_bytes = 0
        self.sealed_cycles = 0
        self._folder = folder
        self._lock = threading.Lock()
        self._runs = runs
        self._cycles = sum(len(run.cycles) for run in runs)
        self._records = 0
        self._held: deque[Block] = deque()

    def unsealed(self) -> list[Block | Run]:
        with self._lock:
            runs = [Run(run.context, run.first, run.cycles[:]) for run in self._runs]
            return [*self._held, *runs]

    def add(self, context: Context, sequence: int, cycle: Cycle) -> None:
        """It is kept even if this raises OSError."""
        with self._lock:
            add_to_runs(self._runs, context, sequence, cycle)
        self._cycles += 1
        self._records += len(cycle.levels) + len(cycle.flows)
        if self.tail:
            self.tail.add_cycle(context, sequence, cycle)

    @property
    def is_due_for_sealing(self) -> bool:
        if self.tail and self.tail.size >= self.file_size:
            return True
        return self._cycles >= _BLOCK_CYCLES or self._records >= _BLOCK_RECORDS

    def _write(self, block: Block) -> None:
        self.sealed_bytes += self.segments.append(block, self.file_size)
        self.sealed_cycles += block.extent.last - block.extent.first + 1

    def seal(self, lap: int) -> None:
        """Put everything into the files of samples, and start a lap of the tail. Raises OSError."""
        self.stop_writing()
        while self._held:
            self._write(self._held[0])
            with self._lock:
                self._held.popleft()
        while self._runs:
            self._write(pack(self._runs[0].batch()))
            with self._lock:
                del self._runs[0]
        self._cycles = 0
        self._records = 0
        self.tail = Tail(self._folder, lap, self.file_size)

    def stop_writing(self) -> None:
        if self.tail:
            with suppress(OSError):
                self.tail.close()
        self.tail = None

    def hold(self) -> None:
        """Compress what waits for the disk, so that more can."""
        blocks = [pack(run.batch()) for run in self._runs]
        with self._lock:
            self._held += blocks
            self._runs = []
        self._cycles = 0
        self._records = 0

    @property
    def held(self) -> list[Block]:
        return list(self._held)

    @property
    def holds_too_much(self) -> bool:
        return sum(len(block.payload) for block in self._held) > _MOST_HELD_BYTES

    def drop_held(self, block: Block) -> None:
        with self._lock:
            self._held.remove(block)
