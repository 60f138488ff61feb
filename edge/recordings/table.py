"""Rows and headers of a table, whatever separates its cells."""

import csv
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Protocol

from edge.errors import InputError
from edge.recordings.collector import Collector
from edge.recordings.files import InputFile
from edge.recordings.text import STRAY_MARKS, decoded, encoding_of, fold

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 100
MAX_LINE_CHARS = 100_000

#: Each row with its line number.
Rows = Generator[tuple[int, list[str]], None, None]


class Header:
    """Finds columns by name, ignoring case, accents, spaces and punctuation."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = list(cells)
        self.names = [fold(cell[:200]) for cell in cells]

    def find(self, pattern: str) -> int | None:
        """The first column whose whole folded name matches."""
        return next(iter(self.find_all(pattern)), None)

    def find_all(self, pattern: str) -> list[int]:
        matches = re.compile(pattern).fullmatch
        return [column for column, name in enumerate(self.names) if matches(name)]

    def has(self, *patterns: str) -> bool:
        return all(self.find_all(pattern) for pattern in patterns)

    def need(self, pattern: str, what: str) -> int:
        if (column := self.find(pattern)) is None:
            raise InputError(f"the header has no column for {what}")
        return column


class RowSource(Protocol):
    """A text file read with one separator, or a sheet of a workbook."""

    separator: str
    line: int
    unfinished: bool

    def __iter__(self) -> Rows: ...


class Table:
    """The rows under a header."""

    #: The column of a heading that the table lacks. Every row ends with an empty cell for it.
    ABSENT = -1

    def __init__(self, source: RowSource, header: Header, header_line: int, out: Collector) -> None:
        self.header = header
        self.separator = source.separator
        self._source = source
        self._header_line = header_line
        self._out = out

    def column(self, pattern: str) -> int:
        column = self.header.find(pattern)
        return self.ABSENT if column is None else column

    def rows(self, *, refuse_extra_cells: bool = False) -> Iterator[list[str]]:
        """Each row that holds anything, padded to the header's width. A reader may change `header` on the way."""
        out, source = self._out, self._source
        previous_width = 0
        try:
            for line, row in source:
                if line <= self._header_line or not (row[0].strip() or "".join(row).strip()):
                    continue
                out.place, width, header_cells = line, len(row), self.header.cells
                if row == header_cells or row[0].startswith("#"):
                    continue
                if source.unfinished and width < min(previous_width, len(header_cells)):
                    out.skip("the file ends in the middle of a row")
                    continue
                extra = refuse_extra_cells and width > len(header_cells)
                if extra and (0 < previous_width < width or "".join(row[len(header_cells) :]).strip()):
                    raise InputError("the row has more cells than the header; is a decimal comma not in quotes?")
                previous_width = width
                row += [""] * max(len(header_cells) + 1 - width, 1)
                yield row
        except InputError:
            out.place = source.line
            raise
        out.place = 0


class TextRows:
    """A text file's rows."""

    def __init__(self, file: InputFile, separator: str) -> None:
        self._file = file
        self.separator = separator
        #: The line being read, for errors that come before its row does.
        self.line = 0
        #: Whether that line stops without a line end, as the last one of a file cut short does.
        self.unfinished = False

    def __iter__(self) -> Rows:
        self.line = 0
        with decoded(self._file.open(), encoding_of(self._file.start(512))) as text:
            lines = self._checked(iter(partial(text.readline, MAX_LINE_CHARS), ""))
            for line in lines:
                yield self.line, self._quoted(line, lines) if '"' in line else line.split(self.separator)

    def _checked(self, lines: Iterable[str]) -> Iterator[str]:
        for self.line, line in enumerate(lines, 1):
            self.unfinished = line[-1] != "\n"
            if not self.unfinished:
                line = line[:-1]
            elif len(line) >= MAX_LINE_CHARS:
                raise InputError(f"a line is longer than {MAX_LINE_CHARS:,} characters")
            else:
                # What DOS and a power cut leave at the end of a file.
                line = line.rstrip("\x1a\0")
            yield line if line.isascii() else STRAY_MARKS.sub("", line)

    def _quoted(self, line: str, following: Iterator[str]) -> list[str]:
        def lines() -> Iterator[str]:
            yield line
            yield from islice(following, 100)
            if not self.unfinished:
                self.line = first
                raise InputError("a quotation mark is never closed")

        first = self.line
        try:
            return next(csv.reader(lines(), delimiter=self.separator, skipinitialspace=True)) or [""]
        except csv.Error:
            raise InputError(f"a quoted cell is longer than {MAX_LINE_CHARS:,} characters") from None
