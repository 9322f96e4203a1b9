"""A table file as blocks of lines, whether it is text, a workbook or an archive of one."""

import re
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedReader, TextIOWrapper
from itertools import chain
from pathlib import Path
from typing import IO

from stillwell.errors import InputError
from stillwell.files.columns import listed
from stillwell.files.solinst import is_lev, lev_blocks, xle_blocks
from stillwell.files.text import decoded, open_bytes

LARGEST_FILE = 16 * 2**30
LONGEST_LINE = 100_000
_BLOCK_CHARACTERS = 2**19
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"  # an xlsx workbook is one too
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
# The most lines that one quoted cell may run over.
_LONGEST_CELL = 30
_OPENS_CELL = re.compile(r'(?:^|[,;\t|])\s*"(?:[^"]|"")*$')
_CLOSES_CELL = re.compile(r'(?:[^"]|"")*"\s*(?:[,;\t|]|$)')


class Source:
    """A file that can be read through more than once."""

    def __init__(self, path: Path, encoding: str | None, sheet: str | None) -> None:
        self.path = path
        self.name = path.name  # within any archive
        self.sheet = sheet
        self.other_sheets: list[str] = []
        self.has_empty_formulas = False
        self.ends_in_mid_line = False
        self._encoding = encoding
        with ExitStack() as self._cleanup:
            self._stream = self._cleanup.enter_context(open_bytes(path, LARGEST_FILE))
            if not self._stream.seekable():
                self._copy(self._stream)
            self.is_workbook = self._unpack()
            self._cleanup = self._cleanup.pop_all()
        self._size = self._stream.seek(0, 2)

    def close(self) -> None:
        self._cleanup.close()

    @property
    def fraction_read(self) -> float:
        return self._stream.tell() / max(self._size, 1)

    def _copy(self, stream: IO[bytes]) -> None:
        """Go on from a temporary copy of `stream`."""
        copy = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while block := stream.read(2**20):
            copy.write(block)
            if copy.tell() > LARGEST_FILE:
                raise InputError(f"{self.path}: it holds over 16 GiB, which is the limit; split it")
        copy.seek(0)
        self._stream = BufferedReader(copy.raw)

    @contextmanager
    def _unpacking(self, kind: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # each method of compression has errors of its own
            raise InputError(
                f"{self.path}: not a readable {kind} ({error}); copy it again, or save it as CSV"
            ) from None

    def _starts_with(self, mark: bytes) -> bool:
        return self._stream.peek(len(mark)).startswith(mark)

    def _unpack(self) -> bool:
        """Take the table out of any archive. Returns whether it is a workbook."""
        if self._starts_with(_GZIP):
            import gzip

            with self._unpacking(".gz file"), gzip.open(self._stream) as packed:
                self._copy(packed)  # type: ignore[arg-type]
            self.name = self.name.removesuffix(".gz")
        if self._starts_with(_ZIP):
            self._unzip()
        if self._starts_with(_OLD_WORKBOOK):
            raise InputError(f"{self.path}: this is an old .xls workbook; save it as .xlsx or CSV")
        return self._starts_with(_ZIP)

    def _unzip(self) -> None:
        import zipfile

        with self._unpacking("zip or xlsx file"), zipfile.ZipFile(self._stream) as archive:
            names = [
                name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", name)
            ]
            if "content.xml" in names:
                raise InputError(f"{self.path}: this is an .ods workbook; save it as .xlsx or CSV")
            if "[Content_Types].xml" not in names:
                self.name = self._member(names)
                self.other_sheets = [name for name in names if name != self.name]
                with archive.open(self.name) as packed:
                    self._copy(packed)
        self._stream.seek(0)

    def _member(self, names: list[str]) -> str:
        if self.sheet in names:
            name = self.sheet
            self.sheet = None
            return name
        tables = [name for name in names if not re.search(r"(?i)readme|licen[cs]e|\.pdf$", name)]
        if len(tables) != 1:
            raise InputError(
                f"{self.path}: this archive holds {listed(names) or 'no file'}; "
                "name one with --sheet, or take it out"
            )
        return tables[0]

    def blocks(self) -> Generator[list[str], None, None]:
        """The lines, from the start. A workbook's cells are joined by tabs."""
        self._stream.seek(0)
        if self.is_workbook:
            from stillwell.files.workbooks import workbook_blocks

            with self._unpacking("xlsx workbook"):
                yield from workbook_blocks(self, self._stream, self._size)
            return
        text = decoded(self._stream, self._encoding)
        try:
            start = text.read(2000)
            if "<Body_xle" in start:
                rest = iter(lambda: text.read(_BLOCK_CHARACTERS), "")
                yield from xle_blocks(chain([start], rest))
            elif re.match(r'\s*(\[\s*)?\{\s*"|\s*<(\?xml|!doctype|html)', start, re.IGNORECASE):
                kind = "XML or HTML" if start.lstrip().startswith("<") else "JSON"
                raise InputError(f"{self.path}: this is {kind}, not a table; export it as CSV")
            else:
                blocks = self._text_blocks(text, start)
                first = next(blocks, [])
                every = chain([first], blocks)
                yield from lev_blocks(every) if is_lev(first) else every
        finally:
            if not self._stream.closed:
                text.detach()

    def _text_blocks(self, text: TextIOWrapper, start: str) -> Iterator[list[str]]:
        while block := start + text.read(_BLOCK_CHARACTERS):
            start = ""
            block += text.readline(LONGEST_LINE + 1)
            has_quotes = '"' in block
            for _ in range(_LONGEST_CELL):
                if not has_quotes or block.count('"') % 2 == 0:
                    break
                block += text.readline(LONGEST_LINE + 1)
            # A logger that loses power leaves runs of null characters.
            lines = block.replace("\0", "").split("\n")
            if max(map(len, lines)) > LONGEST_LINE:
                raise InputError(
                    f"{self.path}: a line is past the limit of {LONGEST_LINE:,} characters; "
                    "check that this is a table, saved as CSV or xlsx"
                )
            if has_quotes:
                _join_broken_cells(lines)
            self.ends_in_mid_line = bool(lines[-1])
            yield lines if lines[-1] else lines[:-1]


def _join_broken_cells(lines: list[str]) -> None:
    """Put a quoted cell that holds line breaks on one line. The lines keep their numbers."""
    for first in [at for at, line in enumerate(lines) if line.count('"') % 2]:
        last = first
        while lines[first].count('"') % 2 and _OPENS_CELL.search(lines[first]):
            ahead = range(last + 1, min(last + _LONGEST_CELL, len(lines)))
            last = next((at for at in ahead if '"' in lines[at].replace('""', "")), -1)
            if last < 0 or not _CLOSES_CELL.match(lines[last]):
                break
            lines[first] = " ".join(lines[first : last + 1])
            lines[first + 1 : last + 1] = [""] * (last - first)
