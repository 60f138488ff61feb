"""The Insulin Delivery service, apart from its history. `e2e` says whether the pump's features announce protection."""

import struct
from dataclasses import dataclass

from firmware_bridge.ble.codecs.fields import DecodeError, Reader, gatt_uuid, strip_crc
from firmware_bridge.ble.codecs.record_access import Outcome
from firmware_bridge.crc import mcrf4xx, with_crc

SERVICE = gatt_uuid(0x183A)
STATUS_CHANGED = gatt_uuid(0x2B20)
STATUS = gatt_uuid(0x2B21)
FEATURES = gatt_uuid(0x2B23)
STATUS_READER = gatt_uuid(0x2B24)
RECORD_ACCESS = gatt_uuid(0x2B27)
HISTORY = gatt_uuid(0x2B28)

THERAPY_HALTED = (0x33, 0x3C)
THERAPY_RUNNING = 0x55
TEMPORARY_ABSOLUTE, TEMPORARY_RELATIVE = 0x33, 0x3C

# The pump indicates a flag only as it rises, so the one for new history must be lowered again.
REARM_HISTORY_REQUEST = struct.pack("<HH", 0x030C, 1 << 7)
ACTIVE_BASAL_REQUEST = struct.pack("<H", 0x0365)
_ACTIVE_BASAL_REPLY = 0x036A

_REPORT, _RESULT, _SUCCESS = 0x33, 0x0F, 0xF0
_ALL, _AT_LEAST, _NEWEST = 0x33, 0x55, 0x69
_ANY_EVENT, _REFERENCE_TIMES = 0x0F, 0x33


def protect(request: bytes, number: int) -> bytes:
    """Add the E2E trailer to a control point's `number`th request on this connection, counted from 0."""
    return with_crc(request + bytes([number % 255 + 1]), mcrf4xx)


def _open(data: bytes, e2e: bool) -> Reader:
    return Reader(strip_crc(data, mcrf4xx)[:-1] if e2e else data)


def history_request(first_sequence: int) -> bytes:
    return struct.pack("<BBBI", _REPORT, _AT_LEAST, _ANY_EVENT, first_sequence)


def reference_times_request(*, newest_only: bool = False) -> bytes:
    return bytes([_REPORT, _NEWEST if newest_only else _ALL, _REFERENCE_TIMES])


def report_outcome(data: bytes, e2e: bool) -> int | None:
    """The code that ends a report, numbered as a sensor would, or None if `data` answers something else."""
    opcode, _operator, request_opcode, code = _open(data, e2e).take(4)
    if (opcode, request_opcode) != (_RESULT, _REPORT):
        return None
    return Outcome.SUCCESS if code == _SUCCESS else code


@dataclass(frozen=True, slots=True)
class Features:
    concentration_u_per_ml: float
    bits: int

    @property
    def e2e(self) -> bool:
        return bool(self.bits & 1)


def decode_features(data: bytes) -> Features:
    reader = Reader(data)
    crc, _counter, concentration = reader.take(2), reader.take(1), reader.sfloat()
    bits = reader.unsigned(3)
    if bits >> 23:
        bits |= reader.unsigned(reader.remaining) << 24
    features = Features(concentration, bits)
    if features.e2e or crc != b"\xff\xff":
        strip_crc(data[2:] + crc, mcrf4xx)  # Here alone the CRC comes first.
    return features


@dataclass(frozen=True, slots=True)
class Status:
    therapy_state: int
    operational_state: int
    reservoir_u: float
    flags: int


def decode_status(data: bytes, e2e: bool) -> Status:
    reader = _open(data, e2e)
    status = Status(reader.unsigned(1), reader.unsigned(1), reader.sfloat(), reader.unsigned(1))
    reader.end()  # A vendor's longer layout would otherwise give a wrong amount.
    return status


def decode_status_changed(data: bytes, e2e: bool) -> int:
    return _open(data, e2e).unsigned(2)


@dataclass(frozen=True, slots=True)
class Annunciation:
    instance_id: int
    type: int
    status: int


def decode_annunciation(data: bytes, e2e: bool) -> Annunciation | None:
    reader = _open(data, e2e)
    return Annunciation(reader.unsigned(2), reader.unsigned(2), reader.unsigned(1)) if reader.unsigned(1) & 1 else None


@dataclass(frozen=True, slots=True)
class ActiveBasal:
    scheduled_u_per_h: float
    temporary_u_per_h: float | None = None
    remaining_min: int = 0


def decode_active_basal(data: bytes, e2e: bool) -> ActiveBasal | None:
    """None if the status reader answered something else, such as that no rate is active."""
    reader = _open(data, e2e)
    if reader.unsigned(2) != _ACTIVE_BASAL_REPLY:
        return None
    flags, _profile, scheduled = reader.unsigned(1), reader.unsigned(1), reader.sfloat()
    if not flags & 1:
        return ActiveBasal(scheduled)
    kind, value, _duration, remaining_min = reader.unsigned(1), reader.sfloat(), reader.take(2), reader.unsigned(2)
    if kind == TEMPORARY_ABSOLUTE:
        return ActiveBasal(scheduled, value, remaining_min)
    # One implementation calls the factor a percentage, and 90 times the rate must never be believed.
    if kind == TEMPORARY_RELATIVE and value < 10:
        return ActiveBasal(scheduled, round(scheduled * value, 4), remaining_min)
    raise DecodeError("a temporary rate of an unknown kind")
