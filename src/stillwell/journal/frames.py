"""Checksummed frames. The journal's own files are runs of them, so damage costs only those hit."""

import os
import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from stillwell.errors import check_version

VERSION = 2

_MAGIC = b"\xa7SW"
_HEAD = struct.Struct("<3sBBI")  # magic, version, kind, length of the payload
_CHECK = struct.Struct("<I")  # CRC of the head and the payload
OVERHEAD = _HEAD.size + _CHECK.size

# fsync would also write the file's times. macOS has nothing else.
sync_file = getattr(os, "fdatasync", os.fsync)


class Kind(IntEnum):
    """What a frame holds. These numbers are stored: never change one."""

    FACT = 1
    BLOCK = 2
    INDEX = 3
    CONTEXT = 4
    CYCLE = 5
    ACCOUNT = 6


class Frame(NamedTuple):
    """A sound frame."""

    kind: int
    payload: bytes


def framed(kind: Kind, *parts: bytes) -> bytes:
    """With these parts as its payload."""
    head = _HEAD.pack(_MAGIC, VERSION, kind, sum(map(len, parts)))
    check = zlib.crc32(head)
    for part in parts:
        check = zlib.crc32(part, check)
    return b"".join([head, *parts, _CHECK.pack(check)])


def frames_in(content: bytes, path: Path) -> Iterator[Frame]:
    """Each sound frame, whatever lies between. Refuses one that a later release wrote."""
    view = memoryview(content)
    start = content.find(_MAGIC)
    while 0 <= start <= len(content) - OVERHEAD:
        _, version, kind, length = _HEAD.unpack_from(content, start)
        end = start + _HEAD.size + length
        check = content[end : end + _CHECK.size]
        if len(check) == _CHECK.size and check == _CHECK.pack(zlib.crc32(view[start:end])):
            check_version(path, "journal", version, VERSION)
            yield Frame(kind, content[start + _HEAD.size : end])
            start = content.find(_MAGIC, end + _CHECK.size)
        else:
            start = content.find(_MAGIC, start + 1)


def read_frames(path: Path) -> Iterator[Frame]:
    """Those of a file, which may have gone."""
    try:
        return frames_in(path.read_bytes(), path)
    except (FileNotFoundError, NotADirectoryError):
        return iter(())


def write_all(file: int, content: bytes, position: int) -> None:
    """A disk that fills takes part of a write, and gives the reason only at the next."""
    written = 0
    while written < len(content):
        written += os.pwrite(file, content[written:], position + written)


def sync_folder(folder: Path) -> None:
    file = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(file)
    finally:
        os.close(file)


def append_durably(path: Path, content: bytes) -> None:
    """All of it reaches the disk, or this raises OSError and the file is as it was."""
    file = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    try:
        size = os.fstat(file).st_size
        try:
            write_all(file, content, size)
            sync_file(file)
        except OSError:
            os.ftruncate(file, size)
            if not size:
                path.unlink()
            raise
    finally:
        os.close(file)
    if not size:
        sync_folder(path.parent)
