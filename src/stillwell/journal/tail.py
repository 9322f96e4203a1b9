"""The newest cycles, one frame each, until they are sealed into a block.

The file is written over from its start after each seal, so that a flush seldom has to change its
size as well. Every frame bears the number of its lap, which tells it from those of earlier laps.
"""

import json
import os
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stillwell.journal.batch import RECORD_KINDS, Batch, Context, converted
from stillwell.journal.frames import Kind, framed, read_frames, sync_file, sync_folder, write_all
from stillwell.record import FLOW, LEVEL, Cycle, offset_of

FILE_NAME = "tail"

_LAP = struct.Struct("<q")
_CYCLE = struct.Struct("<qI")  # its sequence number, and how many level records it has
# Compression lets small cycles share a page. Large ones are left as they are, to spare the CPU.
_LARGEST_COMPRESSED = 4096
_STORED = struct.Struct("<?HH")  # whether it is the last block, its length, and that inverted
_LARGEST_STORED = 0xFFFF
# A whole lap of a small station, so that not even the first has to grow the file.
_RESERVED_BYTES = 192 * 1024
_PAGE = 4096


@dataclass
class Run:
    """Cycles with consecutive sequence numbers and one context."""

    context: Context
    first: int
    cycles: list[Cycle] = field(default_factory=list)

    def batch(self) -> Batch:
        return Batch.of(self.context, self.first, self.cycles[:])


def add_to_runs(runs: list[Run], context: Context, sequence: int, cycle: Cycle) -> None:
    last = runs[-1] if runs else None
    if last and last.context == context and last.first + len(last.cycles) == sequence:
        last.cycles.append(cycle)
    else:
        runs.append(Run(context, sequence, [cycle]))


@dataclass
class Lap:
    """What the file holds of its latest lap."""

    number: int = 0
    runs: list[Run] = field(default_factory=list)
    accounts: list[bytes] = field(default_factory=list)


def _described(layout: np.dtype[np.void]) -> dict[str, object]:
    names = layout.names or ()
    return {
        "names": names,
        "formats": [layout[name].str for name in names],
        "offsets": [offset_of(layout, name) for name in names],
        "itemsize": layout.itemsize,
    }


def read_tail(folder: Path) -> Lap:
    lap = Lap()
    context: Context | None = None
    layouts = RECORD_KINDS
    for frame in read_frames(folder / FILE_NAME):
        (number,) = _LAP.unpack_from(frame.payload)
        payload = frame.payload[_LAP.size :]
        if number > lap.number:
            lap = Lap(number)
            context = None
        if number < lap.number:
            continue
        if frame.kind == Kind.ACCOUNT:
            lap.accounts.append(payload)
        elif frame.kind == Kind.CONTEXT:
            stored = json.loads(payload)
            context = Context.from_json(stored["context"])
            layouts = {kind: np.dtype(layout) for kind, layout in stored["layouts"].items()}
        elif frame.kind == Kind.CYCLE and context:
            sequence, level_count = _CYCLE.unpack_from(payload)
            plain = zlib.decompress(payload[_CYCLE.size :], -zlib.MAX_WBITS)
            levels = np.frombuffer(plain, layouts["levels"], level_count)
            flows = np.frombuffer(plain, layouts["flows"], offset=levels.nbytes)
            cycle = Cycle(context.channels, converted(levels, LEVEL), converted(flows, FLOW))
            add_to_runs(lap.runs, context, sequence, cycle)
    return lap


def _deflated(plain: bytes) -> list[bytes]:
    if len(plain) <= _LARGEST_COMPRESSED:
        # A small window and hash table: clearing the default ones costs more than compressing.
        packer = zlib.compressobj(1, wbits=-12, memLevel=3)
        return [packer.compress(plain), packer.flush()]
    # zlib would copy it three times to make these stored blocks (RFC 1951, section 3.2.4).
    parts = []
    for start in range(0, len(plain), _LARGEST_STORED):
        block = plain[start : start + _LARGEST_STORED]
        is_last = start + _LARGEST_STORED >= len(plain)
        parts += [_STORED.pack(is_last, len(block), _LARGEST_STORED - len(block)), block]
    return parts


class Tail:
    """One lap of the file. Every method may raise OSError."""

    def __init__(self, folder: Path, lap: int, most_bytes: int) -> None:
        self._path = folder / FILE_NAME
        self._lap = _LAP.pack(lap)
        self._context: Context | None = None
        self.is_synced = True
        self.size = 0
        is_new = not self._path.exists()
        self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
        if is_new:
            sync_folder(folder)
            self._reserve(min(most_bytes, _RESERVED_BYTES))

    def _reserve(self, size: int) -> None:
        # A page at a time: the kernel caches a larger write as one piece, and rewrites it as one.
        with suppress(OSError):
            for position in range(0, size, _PAGE):
                write_all(self._file, bytes(_PAGE), position)

    def _write(self, kind: Kind, *parts: bytes) -> None:
        content = framed(kind, self._lap, *parts)
        write_all(self._file, content, self.size)
        self.size += len(content)
        self.is_synced = False

    def add_cycle(self, context: Context, sequence: int, cycle: Cycle) -> None:
        if context is not self._context:
            layouts = {kind: _described(layout) for kind, layout in RECORD_KINDS.items()}
            stored = {"context": context.to_json(), "layouts": layouts}
            self._write(Kind.CONTEXT, json.dumps(stored).encode())
            self._context = context
        plain = cycle.levels.tobytes() + cycle.flows.tobytes()
        self._write(Kind.CYCLE, _CYCLE.pack(sequence, len(cycle.levels)), *_deflated(plain))

    def add_account(self, text: bytes) -> None:
        self._write(Kind.ACCOUNT, text)

    def sync(self) -> None:
        if not self.is_synced:
            sync_file(self._file)
            self.is_synced = True

    def check_in_place(self) -> None:
        """Writing to a deleted file would succeed, and keep nothing."""
        if not os.path.samestat(self._path.stat(), os.fstat(self._file)):
            raise FileNotFoundError(f"{self._path} has been replaced")

    def close(self) -> None:
        os.close(self._file)
