"""The entry point."""

import codecs
import errno
import gc
import os
import sys
from io import TextIOWrapper
from pathlib import Path

from stillwell.errors import InputError

_IN_ASCII = {"³": "3", "²": "2", "–": "-", "−": "-", "×": "x", "±": "+/-", "…": "...", "γ": "gamma"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """For a terminal or a locale that lacks some character."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    spelt = (_IN_ASCII.get(char) or ascii(char)[1:-1] for char in lacking)
    return "".join(spelt), error.end


def _dispatch(arguments: list[str]) -> None:
    match arguments:
        case ["run", station] if not station.startswith("-"):
            # The parser and the other commands would stay in the daemon's memory for good.
            from stillwell.daemon.process import run_daemon

            run_daemon(Path(station))
        case _:
            # Imports and a file's rows make many objects and few cycles, so look for them less.
            gc.set_threshold(50_000)
            from stillwell.cli.app import app

            try:
                app(arguments, prog_name="stillwell")
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                raise InputError(
                    "a disk is full, so the output is incomplete; make room where it goes, or in "
                    "the folder for temporary files (TMPDIR)"
                ) from None


def main() -> None:
    # Nothing here is large enough for numpy's thread pool to pay for its memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    codecs.register_error("stillwell-spell-out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="stillwell-spell-out")
    try:
        _dispatch(sys.argv[1:])
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        sys.exit(2)
