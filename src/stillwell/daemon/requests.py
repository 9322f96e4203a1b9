"""How a command asks something of the daemon: a small file in the state folder."""

import fnmatch
import json
import logging
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stillwell.errors import InputError, LaterFormatError, check_version

log = logging.getLogger(__name__)

VERSION = 1
# The folder is listed this often after each change, since a second one can get the same time.
_LOOKS = 4


@dataclass(frozen=True)
class ResetRequest:
    """Set a point's resettable total to zero."""

    point: str


@dataclass(frozen=True)
class ResendRequest:
    """Send a range of cycles to a publisher again, and one of events."""

    publisher: str
    first: int
    last: int
    events: tuple[int, int] | None = None


Request = ResetRequest | ResendRequest


def leave_request(folder: Path, request: Request) -> None:
    """The daemon acts on it within a second, or when it next starts."""
    fields: dict[str, object] = {"version": VERSION}
    if isinstance(request, ResetRequest):
        fields["reset"] = request.point
    else:
        fields["resend"] = request.publisher
        fields["cycles"] = [request.first, request.last]
        fields["events"] = request.events
    path = folder / f"request-{time.time_ns()}-{os.getpid()}.json"
    try:
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(fields))
        draft.chmod(0o644)
        draft.rename(path)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}); run this as the daemon's user"
        ) from None


def _read(path: Path) -> Request | None:
    """None if the file makes no sense."""
    try:
        fields = json.loads(path.read_text())
        check_version(path, "request", fields["version"], VERSION)
        if "reset" in fields:
            return ResetRequest(str(fields["reset"]))
        first, last = map(int, fields["cycles"])
        events = None
        if fields.get("events"):
            first_event, last_event = map(int, fields["events"])
            events = (first_event, last_event)
        return ResendRequest(str(fields["resend"]), first, last, events)
    except LaterFormatError:
        raise
    except (ValueError, KeyError, TypeError):
        return None


class Inbox:
    """The requests that wait in a state folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._refused: set[Path] = set()
        # When the folder had last changed, at each of the last few looks.
        self._changed_at = deque([-1] * _LOOKS, maxlen=_LOOKS)

    def _waiting(self) -> set[Path]:
        changed_at = os.stat(self._folder).st_mtime_ns  # noqa: PTH116 (quicker)
        if self._changed_at.count(changed_at) == _LOOKS:
            return set()
        self._changed_at.append(changed_at)
        # A glob would take ten times as long.
        names = fnmatch.filter(os.listdir(self._folder), "request-*.json")  # noqa: PTH208
        return {self._folder / name for name in names}

    def take(self) -> Iterator[Request]:
        with suppress(OSError):
            for path in sorted(self._waiting() - self._refused):
                try:
                    request = _read(path)
                except LaterFormatError as error:
                    log.error("%s", error)
                    self._refused.add(path)
                    continue
                path.unlink()
                if request is not None:
                    yield request
