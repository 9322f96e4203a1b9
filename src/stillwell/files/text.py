"""Opens a user's text file, in whichever encoding it was saved."""

import codecs
import io
from pathlib import Path

from stillwell.errors import InputError

LARGEST_SETTINGS_FILE = 8 * 2**20


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


# Bytes that are not UTF-8 are read as Western European. Digits are the same in every code page, so
# a wrong guess can garble a name but never a value.
codecs.register_error("stillwell-legacy", _as_windows_text)


def open_bytes(path: Path, largest: int) -> io.BufferedReader:
    try:
        if (size := path.stat().st_size) > largest:
            raise InputError(
                f"{path}: {size / 2**20:,.0f} MiB is past the limit of {largest / 2**20:,.0f} MiB "
                "for this kind of file; check that it is the right one, or split it"
            )
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def decoded(stream: io.BufferedReader, encoding: str | None = None) -> io.TextIOWrapper:
    """The stream as text, with any byte-order mark dropped and lines ending in a line feed."""
    start = stream.peek(512)[:512]
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.count(0) > len(start) / 4:  # UTF-16 with no mark: every other byte is 0
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    elif encoding is None or start.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    try:
        text = io.TextIOWrapper(stream, encoding, errors="stillwell-legacy")
        codecs.getincrementaldecoder(encoding)("stillwell-legacy").decode(start)
    except LookupError:
        raise InputError(f'"{encoding}" is not an encoding; write one such as cp1250') from None
    except UnicodeError:
        raise InputError(
            f'"{encoding}" is not the encoding of this file; leave it out, or write one such as '
            "cp1250"
        ) from None
    return text


def read_text(path: Path) -> str:
    with open_bytes(path, LARGEST_SETTINGS_FILE) as stream:
        return decoded(stream).read(LARGEST_SETTINGS_FILE)
