"""Journal format 1, as 0.1.0 wrote it: a row for each cycle, and version 1 of the ledger.

A row is a header, level records, then flow records, in one zlib stream.
"""

import json
import logging
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import groupby
from mmap import mmap
from pathlib import Path
from typing import Any

import numpy as np

from stillwell.journal.batch import Batch, Context, converted
from stillwell.journal.ledger import Account, Counts
from stillwell.journal.timeline import SMALLEST_STEP
from stillwell.record import COVERAGE_FACTOR, FLOW, LEVEL, Channels, Spill, Sums

log = logging.getLogger(__name__)

Layout = np.dtype[np.void]

# Stands among an hour's flags, since those of its samples were not added up.
FLAGS_UNKNOWN = "seconds:flags-not-recorded"


def _layout(small_integers: str, floats: str) -> Layout:
    fields = [("id", "<i8", 0), ("time", "<f8", 8), ("clock", "<f8", 16), ("flags", "<i8", 24)]
    fields += [("channel", "<i4", 32)]
    fields += [(name, "i1", 36 + index) for index, name in enumerate(small_integers.split())]
    fields += [(name, "<f8", 40 + 8 * index) for index, name in enumerate(floats.split())]
    names, formats, offsets = zip(*fields, strict=True)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets})


_STORED_LEVEL = _layout("quality", "level raw u_random u_systematic")
_STORED_FLOW = _layout(
    "quality regime",
    "flow low high u_random u_systematic head tail volume "
    "u_upstream u_downstream u_model u_parameter",
)

_HEADER = struct.Struct("<qqq")  # sequence number, key of the channel names, count of level records
_STAMPS = struct.Struct("<8xdd")  # the time and the clock of the record that follows it
_WITNESS = struct.Struct("<q36s")  # the last sequence number given, and in which boot
_ZLIB_START = b"\x48\x0d"
_LARGEST_COMPRESSED = 4096
_CHANNELS = re.compile(rb'\{"sensors": \[[ -~]*?\], "points": \[[ -~]*?\]\}')


def channels_from(text: str) -> Channels:
    names = json.loads(text)
    return Channels(tuple(names["sensors"]), tuple(names["points"]))


def batches_from(
    rows: Iterable[tuple[int, bytes]], names: Callable[[int], Channels]
) -> Iterator[Batch]:
    """Rows as batches. Each has one offset of the clock, and so lies within one boot."""
    unpacked = []
    run = 0
    previous = (0, 0, 0.0)
    for sequence, packed in rows:
        try:
            plain = zlib.decompress(packed)
            _, key, level_count = _HEADER.unpack_from(plain)
            time, clock = _STAMPS.unpack_from(plain, _HEADER.size)
            context = Context(names(key), offset=time - clock)
        except (zlib.error, struct.error, LookupError, TypeError) as error:
            log.error("cycle %d of the journal is damaged and skipped: %r", sequence, error)
            continue
        last_sequence, last_key, last_offset = previous
        has_stepped = abs(context.offset - last_offset) > SMALLEST_STEP
        if sequence != last_sequence + 1 or key != last_key or has_stepped:
            run += 1
        previous = (sequence, key, context.offset)
        flows_start = _HEADER.size + level_count * _STORED_LEVEL.itemsize
        unpacked.append(
            (run, sequence, context, plain[_HEADER.size : flows_start], plain[flows_start:])
        )
    for _, own in groupby(unpacked, lambda row: row[0]):
        _, sequences, contexts, levels, flows = zip(*own, strict=True)
        yield Batch(
            contexts[0],
            sequences[0],
            converted(np.frombuffer(b"".join(levels), _STORED_LEVEL), LEVEL),
            converted(np.frombuffer(b"".join(flows), _STORED_FLOW), FLOW),
            (np.cumsum([0, *map(len, levels)]) // _STORED_LEVEL.itemsize).tolist(),
            (np.cumsum([0, *map(len, flows)]) // _STORED_FLOW.itemsize).tolist(),
        )


def carve_rows(content: mmap) -> Iterator[tuple[int, bytes]]:
    """Each sound row that lies in one piece among a damaged file's bytes, with its sequence."""
    at = -1
    while (at := content.find(_ZLIB_START, at + 1)) >= 0:
        unpacker = zlib.decompressobj()
        candidate = content[at : at + _LARGEST_COMPRESSED]
        try:
            plain = unpacker.decompress(candidate)
        except zlib.error:
            continue
        if unpacker.eof and len(plain) >= _HEADER.size:
            sequence = _HEADER.unpack_from(plain)[0]
            yield sequence, candidate[: len(candidate) - len(unpacker.unused_data)]


def carve_channels(content: mmap) -> Iterator[tuple[int, str]]:
    """Likewise each list of names, with the key by which rows refer to it."""
    import hashlib  # only here, since it brings 4 MiB of OpenSSL

    for found in _CHANNELS.finditer(content):
        with suppress(ValueError):
            channels_from(found[0].decode())
            yield (
                int.from_bytes(hashlib.blake2b(found[0], digest_size=7).digest()),
                found[0].decode(),
            )


def point_sums(stored: Sums) -> Sums:
    """The sums of a point's hour or spill. Spills were followed wherever the flow was known."""
    covered = stored.get("covered", 0.0)
    return stored | {"watched": covered, FLAGS_UNKNOWN: covered} if covered else stored


def spill_key(start: float) -> str:
    return f"0.1.0-{round(start * 1000)}"


def spill_from(point: str, end: float, fields: dict[str, Any]) -> Spill:
    """From the event that ended it, with sums that give the interval that it was sent with."""
    start = datetime.fromisoformat(fields["start"]).timestamp()
    sums = {
        "volume": fields["volume"],
        "model": (fields["high"] - fields["low"]) / 2 / COVERAGE_FACTOR,
        "skew": (fields["high"] + fields["low"]) / 2 - fields["volume"],
        "peak": fields["peak"],
        "covered": max(end - start, 1e-3),
    }
    return Spill(
        point, spill_key(start), start, end, point_sums(sums), cut_short=fields["cut_short"]
    )


def counts_from(stored: list[dict[str, Any]] | None) -> Counts:
    return Counts(*stored) if stored else Counts()


def ceilings_from(entry: dict[str, Any]) -> Account:
    """A version 1 ledger holds nothing but ceilings."""
    counts = counts_from(entry["counts"])
    return Account(entry["serial"], entry["sequence"], counts, volume_ceilings=counts.volumes)


def is_whole(folder: Path, entry: dict[str, Any], stored_sequence: int, boot: str) -> bool:
    """Whether a journal that ends at this cycle holds everything that was ever published."""
    if entry["closed"] and stored_sequence >= entry["sequence"]:
        return True
    with suppress(OSError, struct.error):
        given, witnessed_boot = _WITNESS.unpack((folder / "ledger.witness").read_bytes())
        return bool(witnessed_boot == boot.encode() and stored_sequence >= given)
    return False
