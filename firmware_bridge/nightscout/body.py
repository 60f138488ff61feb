"""The bytes of an upload or a reply, as JSON documents, within limits of size and nesting."""

import codecs
import json
import re
import zlib
from array import array
from collections.abc import Iterator
from itertools import pairwise

from edge.errors import InputError

# The largest real upload known is Juggluco's backfill: 10,440 readings in under 4 MB.
MAX_BODY_BYTES = 16 * 2**20
MAX_DOCUMENTS = 50_000
MAX_DOCUMENT_BYTES = 2**19
MAX_NESTING = 32

_TOKEN = re.compile(rb'"[^"]*"?|[\[\]{},]')
# C's printf, with which some apps write their JSON, spells a missing trend this way.
_PRINTF_NAN = re.compile(rb'(?<=\w":)\s*-?(?:nan|inf)(?=\s*[,}])')


class TooLargeError(InputError):
    """A body past one of the limits of size."""


def unpack(body: bytes, content_encoding: str) -> bytes:
    """Undo a Content-Encoding, never producing more than MAX_BODY_BYTES."""
    encoding = content_encoding.strip().lower()
    if encoding in ("", "identity"):
        return body
    if encoding not in ("gzip", "x-gzip", "deflate"):
        raise InputError("Content-Encoding must be gzip, deflate or absent")
    inflater = zlib.decompressobj(wbits=zlib.MAX_WBITS | 32)  # 32: take either header
    try:
        unpacked = inflater.decompress(body, MAX_BODY_BYTES + 1)
    except zlib.error:
        raise InputError(f"the body is not valid {encoding}") from None
    if len(unpacked) > MAX_BODY_BYTES:
        raise TooLargeError(f"the body unpacks to more than {MAX_BODY_BYTES >> 20} MiB")
    if not inflater.eof or inflater.unused_data:
        raise InputError(f"the body is not exactly one whole {encoding} stream")
    return unpacked


class Documents:
    """The members of a JSON array. Each is cut out only when it is wanted, so that the body is not held twice."""

    def __init__(self, text: bytes, separators: "array[int]") -> None:
        self._text, self._separators = text, separators

    def __len__(self) -> int:
        return len(self._separators) - 1

    def __iter__(self) -> Iterator[bytes]:
        return (self._text[before + 1 : after] for before, after in pairwise(self._separators))


def split_documents(body: bytes) -> Documents:
    """The members of a JSON array, or the one object sent without an array, still unparsed.

    Parsing them one at a time keeps memory small, and lets one be malformed without the loss of the others.
    """
    body = body.removeprefix(codecs.BOM_UTF8).strip()
    if body.startswith(b"{"):
        body = b"[" + body + b"]"
    if not body.startswith(b"["):
        raise InputError("the body must be a JSON object or array")
    separators = array("L", [0])
    for end in _member_ends(body):
        if len(separators) > MAX_DOCUMENTS:
            raise TooLargeError(f"the body holds more than {MAX_DOCUMENTS} documents")
        separators.append(end)
    if not body[separators[-2] + 1 : separators[-1]].strip():
        separators.pop()
    return Documents(body, separators)


def _member_ends(body: bytes) -> Iterator[int]:
    # With the escapes blanked out, every quote left opens or closes a string.
    masked = body.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    depth, start = 0, 1
    for token in _TOKEN.finditer(masked):
        position = token.start()
        mark = masked[position]
        if position - start > MAX_DOCUMENT_BYTES:
            raise TooLargeError(f"a document is larger than {MAX_DOCUMENT_BYTES >> 10} KiB")
        if mark in b"[{":
            depth += 1
            if depth > MAX_NESTING:
                raise InputError(f"the body is nested more than {MAX_NESTING} deep")
        elif mark in b"]}":
            depth -= 1
            if depth == 0:
                if token.end() != len(masked) or mark not in b"]":
                    break
                yield position
                return
        elif depth == 1 and mark in b",":
            yield position
            start = position + 1
    raise InputError("the body is not whole JSON: its brackets or quotes do not match")


def parse_document(text: bytes) -> dict[str, object]:
    try:
        # A note in the wrong encoding must not cost the dose that it is written on.
        document = json.loads(_PRINTF_NAN.sub(b"null", text).decode(errors="replace"), strict=False)
    except ValueError:
        raise InputError("the document is not valid JSON") from None
    if not isinstance(document, dict):
        raise InputError("a document must be a JSON object")
    return document
