"""The Record Access Control Point, by which sensors and meters are asked for stored records."""

import struct
from dataclasses import dataclass
from enum import IntEnum

from firmware_bridge.ble.codecs.fields import DecodeError, Reader, gatt_uuid

CONTROL_POINT = gatt_uuid(0x2A52)

REPORT = 1
ABORT_REQUEST = b"\x03\x00"
_COUNT_REPLY, _RESULT = 5, 6
_ALL, _AT_LEAST, _RANGE = 1, 3, 4
# A sensor's time offset, or a meter's sequence number.
_BY_NUMBER = 1


class Outcome(IntEnum):
    SUCCESS = 1
    NO_RECORDS = 6
    NOT_COMPLETED = 8


@dataclass(frozen=True, slots=True)
class Result:
    request_opcode: int
    code: int


@dataclass(frozen=True, slots=True)
class Count:
    records: int


def report_request(first: int | None = None, last: int | None = None) -> bytes:
    """Ask for every record, for those from `first` on, or for those from `first` to `last`."""
    if first is None:
        return bytes([REPORT, _ALL])
    if last is None:
        return struct.pack("<BBBH", REPORT, _AT_LEAST, _BY_NUMBER, first)
    return struct.pack("<BBBHH", REPORT, _RANGE, _BY_NUMBER, first, last)


def decode_reply(data: bytes) -> Result | Count:
    reader = Reader(data)
    opcode, _operator = reader.take(2)
    if opcode == _RESULT:
        return Result(reader.unsigned(1), reader.unsigned(1))
    if opcode == _COUNT_REPLY:
        return Count(reader.unsigned(2))
    raise DecodeError("not a reply of the record access control point")


def report_outcome(data: bytes) -> int | None:
    """The code that ends a report, or None if `data` answers something else."""
    reply = decode_reply(data)
    return reply.code if isinstance(reply, Result) and reply.request_opcode == REPORT else None
