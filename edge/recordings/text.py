"""Bytes become text, however the file was saved."""

import codecs
import io
import re
import unicodedata
from typing import IO

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A UTF-8 mark, also as it looks after a program took it for Windows-1252 or Mac Roman and saved it again.
STRAY_MARKS = re.compile("^(?:\ufeff|ï»¿|Ôªø|Ã¯Â»Â¿)+")
_LEGACY_BYTES = "edge.recordings.legacy"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    # Numbers and times are ASCII in every code page, so a wrong guess here cannot change a value.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY_BYTES, _as_windows_1252)


def encoding_of(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8-sig"


def decoded(stream: IO[bytes], encoding: str) -> io.TextIOWrapper:
    """The stream as text, with every kind of line end as a line feed."""
    return io.TextIOWrapper(stream, encoding, _LEGACY_BYTES if encoding == "utf-8-sig" else "replace")


def fold(text: str) -> str:
    """A name without its case, accents, spaces, punctuation and invisible marks."""
    letters = unicodedata.normalize("NFKD", STRAY_MARKS.sub("", text)).casefold()
    return "".join(filter(str.isalnum, letters))


def shown(cell: str) -> str:
    """A cell for a message. A long or wordy one is left out, since it may hold a name or a serial."""
    cell = cell.strip()
    letters = sum(map(str.isalpha, cell))
    is_one_word = re.fullmatch("[a-z_]{1,20}", cell) is not None
    if len(cell) <= 40 and (letters <= 3 or is_one_word) and not re.search(r"\d{7}", cell):
        return repr(cell)
    return "the cell"
