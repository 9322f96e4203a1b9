"""The folder of prepared tables and compiled kernels. Losing it costs time only."""

import importlib
import logging
import os
import tempfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

_CHECKSUM_SIZE = 4


def cache_folder() -> Path:
    for variable in ("STILLWELL_CACHE_DIR", "CACHE_DIRECTORY"):
        if folder := os.environ.get(variable):
            return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "stillwell")  # noqa: PTH111


@cache
def _sha256() -> Any:
    """Python's own if it has one, under either name: hashlib's brings 4 MiB of OpenSSL."""
    for name in ("_sha2", "_sha256"):
        with suppress(ImportError):
            return importlib.import_module(name).sha256
    return importlib.import_module("hashlib").sha256


def digest(parts: Iterable[bytes]) -> str:
    """A short name that changes whenever one of the parts does."""
    sha256 = _sha256()
    summary = sha256()
    for part in parts:
        summary.update(len(part).to_bytes(8, "little") + part)
    return summary.hexdigest()[:24]


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_SIZE)


def read_entry(name: str, folder: Path | None = None) -> bytes | None:
    """What `write_entry` stored, or None if it is absent or damaged."""
    try:
        stored = ((folder or cache_folder()) / name).read_bytes()
    except OSError:
        return None
    content = stored[:-_CHECKSUM_SIZE]
    checksum = stored[-_CHECKSUM_SIZE:]
    return content if content and _checksum(content) == checksum else None


def write_entry(name: str, content: bytes, folder: Path | None = None) -> bool:
    """Store `content` if the folder allows it. The checksum trails, so a library stays loadable."""
    folder = folder or cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(content + _checksum(content))
            draft.replace(folder / name)
    except OSError as error:
        log.warning("cannot write to the cache, so the next start will be slower too: %s", error)
        return False
    return True
