"""The folder of prepared tables and compiled kernels. Losing it costs time only."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger(__name__)

_CHECKSUM_SIZE = hashlib.sha256().digest_size


def cache_folder() -> Path:
    for variable in ("STILLWELL_CACHE_DIR", "CACHE_DIRECTORY"):
        if folder := os.environ.get(variable):
            return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "stillwell")  # noqa: PTH111


def digest(parts: Iterable[bytes]) -> str:
    """A short name that changes whenever one of the parts does."""
    summary = hashlib.sha256()
    for part in parts:
        summary.update(len(part).to_bytes(8, "little") + part)
    return summary.hexdigest()[:24]


def read_entry(name: str, folder: Path | None = None) -> bytes | None:
    """What `write_entry` stored, or None if it is absent or damaged."""
    try:
        stored = ((folder or cache_folder()) / name).read_bytes()
    except OSError:
        return None
    content = stored[:-_CHECKSUM_SIZE]
    checksum = stored[-_CHECKSUM_SIZE:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write_entry(name: str, content: bytes, folder: Path | None = None) -> bool:
    """Store `content` if the folder allows it. The checksum trails, so a library stays loadable."""
    folder = folder or cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(content + hashlib.sha256(content).digest())
            draft.replace(folder / name)
    except OSError as error:
        log.warning("cannot write to the cache, so the next start will be slower too: %s", error)
        return False
    return True
